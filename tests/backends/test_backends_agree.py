"""Every backend against `solve`, on random models."""

import math
import random
import tempfile
from collections import Counter
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from functools import cache
from itertools import chain, product
from pathlib import Path

import numpy as np
import pytest

import sbm
from sbm.backends.solvers.methods.simulation.engine import batches
from sbm.compiler.exploring.explore import glimpse
from sbm.compiler.lowering.binding import at_values
from sbm.compiler.lowering.lowered import Lowered
from sbm.compiler.lowering.size import least_size
from sbm.compiler.native.explorer import explore_natively
from sbm.dsl.expressions.expr import quantities_in

from support.random_models import FAMILIES, random_model, render, varied_model
from support.storm import as_exported, storm_values

pytestmark = pytest.mark.filterwarnings("ignore::sbm.SbmWarning")

AGREES = "agrees"
MEAN_TIMES = ("mtsf", "passage")
REFUSALS = ("no-formula", "too-large", "too-many-states", "not-solvable", "not-markov")


class DoesNotApply(Exception):
    pass


def close_to(expected, tolerance=1e-9):
    return pytest.approx(expected, rel=tolerance, abs=tolerance / 1000, nan_ok=True)


def solved(model, most_states, at=None):
    result = model.solve(at=at, precision=0.5, budget=1000)
    if result.method == "simulation":
        raise DoesNotApply("no exact solution")
    if result.states > most_states:
        raise DoesNotApply("too slow")
    return result


def unless_refused(backend, *arguments, **options):
    try:
        return backend(*arguments, **options)
    except sbm.ModelError as error:
        if error.code in REFUSALS:
            raise DoesNotApply(error.code) from error
        raise


def pasted(spec, formulas):
    """The values of the formulas, as measures of the model."""
    lines = [f"let {name} = {expr}" for name, expr in formulas.steps]
    lines += [f"measure pasted_{name} = {expr}" for name, expr in formulas.measures.items()]
    result = sbm.parse(render(spec) + "\n".join(lines)).solve()
    return {name: result[f"pasted_{name}"] for name in formulas.measures}


def compare_formulas(spec, **options):
    model = sbm.parse(render(spec))
    expected = dict(solved(model, 20))
    found = pasted(spec, unless_refused(model.formulas, **options))
    assert found == close_to(without_left_out(expected, found))
    return AGREES


def without_left_out(expected, found):
    """A model that goes by its parts has all measures but the mean times."""
    is_by_parts = found.keys().isdisjoint(MEAN_TIMES)
    return {n: v for n, v in expected.items() if not (is_by_parts and n in MEAN_TIMES)}


def compare_general_formulas(spec):
    """Several arbitrary distributions seldom leave a formula, so each is tried alone."""
    clocks = {dist for dist in spec.dists if dist.name or dist.kind not in ("exp", "geometric")}
    solved(sbm.parse(render(spec)), 20)
    for arbitrary in sorted(clocks, key=repr):
        variant = deepcopy(spec)
        for owner in variant.events + variant.transitions:
            if owner.dist:
                owner.dist = replace(owner.dist, name="g" if owner.dist == arbitrary else None)
        with suppress(DoesNotApply):
            return compare_formulas(variant, general=True)
    raise DoesNotApply("no-formula")


def other_values(spec):
    """Points that move every param, and that remove arrows. See `random_models` for the names."""
    rng = random.Random(render(spec))
    moved = {name: rng.choice([0.15, 0.35, 0.6, 0.85]) for name in spec.params}
    ends = {"r": [0], "p": [0, 1]}
    edges = [{name: end} for name in spec.params for end in ends.get(name[0], [])]
    return [{}, moved, *rng.sample(edges, min(3, len(edges)))]


def compare_compiled(spec):
    model = sbm.parse(render(spec))
    solved(model, 60)
    module = unless_refused(model.compile)
    points = [model.params | values for values in other_values(spec)]
    at_once = module.measures(**{n: np.array([p[n] for p in points]) for n in spec.params})
    for position, point in enumerate(points):
        expected = dict(solved(model.set(point), math.inf))
        found = module.measures(**point)
        assert found == close_to(expected), f"at {point}"
        found = {n: np.broadcast_to(v, len(points))[position] for n, v in at_once.items()}
        assert found == close_to(expected), f"in an array, at {point}"
    return AGREES


def with_missions(spec):
    """The text, with each sort of mission measure over a horizon and a rate that are params."""
    goal = spec.measures["passage"].removeprefix("time_to")
    measures = {
        "risk": "unreliability(horizon)",
        "clear": f"1 - within({goal}, 2*horizon)",
        "now": "point(profit, horizon)",
        "so_far": "cumulative(profit + failure_frequency, horizon)",
        "median": "quantile(mtsf, 0.47)",
        "spread": "sd(passage)",
        "first_profit": f"until(profit, {goal})",
        "worth": "discounted(profit, interest) - availability",
    }
    lines = [f"measure {name} = {expr}" for name, expr in measures.items()]
    return render(spec) + "\n".join(["param horizon = 3, interest = 0.1", *lines]), list(measures)


def compare_compiled_missions(spec):
    solved(sbm.parse(render(spec)), 30)
    text, names = with_missions(spec)
    model = sbm.parse(text)
    module = unless_refused(model.compile, measures=names)
    others = [{"horizon": 3, "interest": 0.1}, {"horizon": 1, "interest": 0.4}, {"horizon": 0}]
    pairs = zip(other_values(spec), others, strict=False)
    points = [model.params | values | more for values, more in pairs]
    at_once = module.measures(**{n: np.array([p[n] for p in points]) for n in model.params})
    for position, point in enumerate(points):
        result = model.set(point).solve(names, precision=0.5, budget=1000)
        expected = close_to(dict(result), 1e-8 if result.method == "markov" else 1e-6)
        if result.method != "simulation":
            assert {n: v[position] for n, v in at_once.items()} == expected, f"at {point}"
    assert module.measures() == close_to({n: v[0] for n, v in at_once.items()})
    return AGREES


def with_curves(measures, curves):
    values = dict(measures) | {f"reliability {i}": v for i, v in enumerate(curves.reliability)}
    for kind, by_name in (("point", curves.point), ("cumulative", curves.cumulative)):
        values |= {f"{kind} {n} {i}": v for n, row in by_name.items() for i, v in enumerate(row)}
    return values


def simulated_intervals(model, exact, seed):
    """(exact value, low, high) by name, for each value that the simulation had to estimate."""
    times = exact.transient.times
    result = model.simulate(at=times, seed=seed, precision=0.05, budget=100_000, workers=1)
    disowned = any("long run may not have been reached" in note for note in result.notes)
    intervals = {n: i for n, i in result.intervals.items() if not disowned or n in MEAN_TIMES}
    values = with_curves(result, result.transient)
    lows = with_curves({n: i[0] for n, i in intervals.items()}, result.transient.low)
    highs = with_curves({n: i[1] for n, i in intervals.items()}, result.transient.high)
    return {
        name: (float(truth), float(lows[name]), float(highs[name]))
        for name, truth in with_curves(exact, exact.transient).items()
        # No sample can show that a ratio is 0/0.
        if name in lows and not math.isnan(truth) and values[name] != close_to(truth, 1e-6)
    }


def far_off(intervals):
    """Those that miss by more than their own width: six standard errors from their middle."""
    return {
        name: (truth, low, high)
        for name, (truth, low, high) in intervals.items()
        if not (low <= truth <= high or 2 * low - high <= truth <= 2 * high - low)
    }


def compare_simulation(spec):
    """For each interval, whether it holds the exact value."""
    model = sbm.parse(render(spec))
    exact = solved(model, 100, at=[1, 4] if spec.discrete else [0.7, 2.9])
    intervals = simulated_intervals(model, exact, seed=1)
    if suspects := far_off(intervals):
        # A skewed estimate is far off now and then by chance; a wrong one is so again.
        again = far_off(simulated_intervals(model, exact, seed=2))
        wrong = {name: again[name] for name in suspects if name in again}
        assert not wrong, f"exact, low, high: {wrong}"
    return [low <= truth <= high for truth, low, high in intervals.values()]


def compare_storm(spec):
    model = sbm.parse(render(spec))
    exact = solved(model, 60)
    expected = as_exported(spec, exact)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.prism")
        unless_refused(model.export, path)
        found = storm_values(path)
        if found != close_to(expected):
            # Storm loses digits on stiff chains. Its fractions are too slow to use every time.
            found = storm_values(path, in_fractions=True)
    assert found == close_to(expected)
    return AGREES


def contents(graph):
    """The graph by its states rather than their numbers, with parallel edges summed."""
    states, numbers = [tuple(state) for state in graph.states], Counter()
    for state, weight in zip(graph.start_states, graph.start_weights, strict=True):
        numbers["start", states[state]] += weight
    for edge, weight in enumerate(graph.weight):
        ends = states[graph.source[edge]], states[graph.target[edge]]
        key = (*ends, int(graph.arrow[edge]), int(graph.fate[edge]))
        for column, count in enumerate([1, *graph.tallies[edge]]):
            numbers[key, column] += weight * count
    for index, state in enumerate(states):
        numbers.update({(state, i): value for i, value in enumerate(graph.watched[index])})
        numbers.update({(state, "clock", arrow): n for arrow, n in graph.clocks_in(index)})
    numbers.update({("taken", i): int(bool(flag)) for i, flag in enumerate(graph.taken)})
    numbers.update({("stopped", i): int(bool(flag)) for i, flag in enumerate(graph.stopped)})
    return dict(numbers, distinct=graph.distinct, size=graph.size)


def compare_explorers(spec):
    model = sbm.parse(render(spec))._checked
    quantities = quantities_in(measure.expr for measure in model.measures.values())
    kinds = {dist.kind for dist in spec.dists}
    has_phases = kinds <= {"exp", "erlang", "hyperexp", "lindley"}
    for in_phases in [True] if spec.discrete else [False] + [True] * has_phases:
        lowered = Lowered(model, at_values(model), quantities, in_phases=in_phases)
        exact = glimpse(lowered, 300)
        if exact is None or not exact.is_complete:
            raise DoesNotApply("too slow")
        least = least_size(lowered)
        assert least.states <= exact.size
        assert least.transitions <= len(exact.source)
        found, expected = contents(explore_natively(lowered, 10**6)), contents(exact)
        assert found == close_to(expected, 1e-12)
    return AGREES


# For each comparison: the seeds in each family, and the least share of models it must apply to.
PLAN = {
    compare_formulas: (range(2, 7), 0.5),
    compare_general_formulas: (range(1, 7), 0.2),
    compare_compiled: (range(2, 6), 0.5),
    compare_compiled_missions: (range(2, 4), 0.5),
    compare_simulation: (range(3), 0.5),
    compare_storm: (range(2, 9), 0.5),
    compare_explorers: (range(12), 0.7),
}

# Cases that few seeds reach.
RARE = [
    (compare_formulas, "phase", 12),  # factors with coefficients beyond 32 bits
    (compare_simulation, "phase", 14),  # a trap that lies beyond the first failure
    (compare_storm, "markov", 47),  # a state that is never left
    (compare_storm, "markov", 59),  # a rate that is 0 in some state
]


# Seeds of the models with planned stops, `clocks restart`, and `on` a move or an immediate.
VARIED = {
    compare_formulas: [2],
    compare_compiled: [3],
    compare_simulation: [0],
    compare_explorers: range(5),
}


def cases(compare):
    return [(compare, family, seed) for family in FAMILIES for seed in PLAN[compare][0]]


@cache
def outcome(compare, family, seed):
    """What the comparison returns, or None if the backend does not apply."""
    spec = random_model(seed, family)
    print(render(spec))
    try:
        return compare(spec)
    except DoesNotApply:
        return None


@pytest.mark.parametrize(("compare", "family", "seed"), [*chain(*map(cases, PLAN)), *RARE])
def test_backend_agrees(compare, family, seed):
    outcome(compare, family, seed)


@pytest.mark.parametrize("compare", VARIED)
def test_backend_agrees_on_varied_models(compare):
    applied = []
    for family, seed in product(FAMILIES, VARIED[compare]):
        with suppress(DoesNotApply):
            applied.append(compare(varied_model(seed, family)))
    assert len(applied) >= len(FAMILIES) * len(VARIED[compare]) / 2


@pytest.mark.parametrize("family", FAMILIES)
def test_a_simulation_without_a_table_agrees_on_varied_models(family, monkeypatch):
    monkeypatch.setattr(batches, "tabulate", lambda lowered: None)
    spec = varied_model(4, family)
    spec.clocks_restart = True
    assert compare_simulation(spec)


@pytest.mark.parametrize("compare", PLAN)
def test_backend_applies_to_a_fair_share(compare):
    applied = [outcome(*case) is not None for case in cases(compare)]
    assert np.mean(applied) >= PLAN[compare][1]


def test_intervals_cover_at_about_their_level():
    covered = [hit for case in cases(compare_simulation) for hit in outcome(*case) or []]
    assert len(covered) >= 200
    # The intervals of one model miss together, so the share varies more than a binomial one.
    assert np.mean(covered) >= 0.88
