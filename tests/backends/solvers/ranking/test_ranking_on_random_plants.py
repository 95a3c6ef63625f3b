"""Importance and cut sets against their definitions, on small random plants and trees."""

import math
import random
from collections import Counter

import pytest

import sbm

from support import brute_ranking as brute
from support import close
from support.random_plants import random_plant
from support.specs import render

pytestmark = pytest.mark.filterwarnings("ignore::sbm.SbmWarning")

PLANTS = [("markov", seed) for seed in range(14)]
PLANTS += [(family, seed) for family in ("phase", "discrete") for seed in range(3)]
PLANTS += [("calendar", seed) for seed in (2, 3, 4, 5)]  # whose whole chains have an exact method


def plant_text(family, seed):
    """For even seeds every unit has an `up when`. The first one always has."""
    spec = random_plant(seed, family)
    for unit in spec.units if seed % 2 == 0 else [max(spec.units, key=lambda unit: unit.size)]:
        unit.up = unit.up or "ok"
        unit.kind = unit.kind and f"Of_{unit.name}"  # it may no longer be like the others
    spec.measures = {}
    return render(spec)


def tree_text(seed):
    """Gates of every sort over a few independent units, each of which may stand many times."""
    rng = random.Random(f"tree {seed}")
    lines = [
        "kind K(q) { modes ok, out\nok -> out after exp(q)\nout -> ok after exp(1)\nup when ok }"
    ]
    names = []
    for place in range(rng.randint(4, 6)):
        lines.append(
            f"unit u{place}[{rng.choice([1, 1, 1, 1, 2, 3])}] = K({rng.randint(1, 30)}/100)"
        )
        names.append(f"u{place}")
    for place in range(rng.randint(2, 7)):
        inputs = rng.sample(names, rng.randint(2, 4))
        inputs[0] = names[-1] if names[-1] not in inputs else inputs[0]
        if seed % 2 and rng.random() < 0.4:
            inputs[-1] = f"(not {inputs[-1]})"
        weighted = " + ".join(f"{rng.choice([1, 1, 2, 3])}*{name}" for name in inputs)
        vote = f"({weighted} >= {rng.randint(2, 5)})"
        gate = rng.choice([" and ".join(inputs), " or ".join(inputs), vote, weighted])
        lines.append(f"let g{place} = {gate}")
        names.append(f"g{place}")
    return "\n".join(
        [*lines, f"up when {names[-1]} >= {rng.randint(1, 2) if gate is weighted else 1}\n"]
    )


def assert_importance(text, time=None):
    found = sbm.parse(text).importance(at=time, budget=1000)
    assert found.intervals is None
    for name, expected in brute.importance_by_definition(text, time).items():
        # The definition subtracts, and so loses digits that the plant's own way keeps.
        floor = 1e-8 * expected["size"]
        assert found[name]["birnbaum"] == close(
            expected["birnbaum"], 1e-7, floor if floor > 0 else 0
        )
        assert found[name]["raw"] == close(expected["raw"], 1e-7)
        assert found[name]["rrw"] == close(expected["rrw"], 1e-7)
        if abs(expected["birnbaum"]) > 1e-3 * expected["size"] or math.isnan(expected["birnbaum"]):
            assert found[name]["criticality"] == close(expected["criticality"], 1e-5)


def assert_cut_sets(text, time=None):
    model = sbm.parse(text)
    found = model.cutsets(at=time, top=10_000, budget=1000)
    cuts = [cut["units"] for cut in found.cutsets]
    assert found.by_order == Counter(sum(cut.values()) for cut in cuts)
    assert found.count == len(cuts)
    reachable = brute.verdicts_in_reachable_states(text)
    is_usual = not any("reads more of" in note for note in found.notes)
    if brute.has_every_combination(text, reachable):
        assert_same_sets(cuts, brute.minimal_sets_in(text, reachable))
        if is_usual:
            assert all(len(verdicts) == 1 for verdicts in reachable.values())
            has_note = any("up again" in note for note in found.notes)
            assert has_note or brute.is_monotone(reachable)
    free = brute.verdicts_in_all_combinations(text)
    if is_usual and free and all(len(verdicts) == 1 for verdicts in free.values()):
        assert_same_sets(cuts, brute.minimal_sets_in(text, free))
    if not cuts:
        return
    chances = [cut["probability"] for cut in found.cutsets]
    assert chances == close(brute.chances_by_definition(text, cuts, time), 1e-7)
    assert chances == close(sorted(chances, reverse=True))
    order = max(1, sum(cuts[len(cuts) // 2].values()))
    few = model.cutsets(at=time, top=2, order=order)
    within = [c for c, cut in zip(chances, cuts, strict=True) if sum(cut.values()) <= order]
    assert few.count == len(within)
    assert [cut["probability"] for cut in few.cutsets] == close(within[:2], 1e-7)


def assert_same_sets(found, expected):
    assert sorted(sorted(cut.items()) for cut in found) == sorted(
        sorted(cut.items()) for cut in expected
    )


@pytest.mark.parametrize(("family", "seed"), PLANTS)
def test_importance_in_a_random_plant(family, seed):
    assert_importance(plant_text(family, seed))


@pytest.mark.parametrize(("family", "seed"), PLANTS)
def test_the_cut_sets_of_a_random_plant(family, seed):
    assert_cut_sets(plant_text(family, seed))


@pytest.mark.parametrize(("family", "seed"), PLANTS[::6])
def test_a_random_plant_at_a_time(family, seed):
    assert_importance(plant_text(family, seed), time=4)
    assert_cut_sets(plant_text(family, seed), time=4)


@pytest.mark.parametrize("seed", range(10))
def test_a_random_tree(seed):
    assert_importance(tree_text(seed))
    assert_cut_sets(tree_text(seed))
    if "not" not in tree_text(seed):
        assert not any("up again" in note for note in sbm.parse(tree_text(seed)).cutsets().notes)
