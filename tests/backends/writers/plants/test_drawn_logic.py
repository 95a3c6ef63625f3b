"""What is drawn must say what the model says, in every state."""

import itertools
import random
from collections import Counter
from dataclasses import replace

import networkx as nx
import pytest

import sbm
from sbm.backends.writers.diagram.plant.blocks import BlockDiagram
from sbm.backends.writers.diagram.plant.clauses import Rule, below
from sbm.backends.writers.diagram.plant.structure import PlantStructure
from sbm.dsl.expressions.evaluation import Evaluator
from sbm.dsl.expressions.expr import CREW, node

from support.drawn_plants import PART, plant_of
from support.random_plants import random_plant
from support.specs import render

UNITS = f"""{PART}
unit a = Part(9, 1), b = Part(9, 1), c[3] = Part(9, 1), none[0] = Part(9, 1)
unit d[2] {{
  modes full, half, out
  full -> half after exp(1)
  half -> out after exp(1)
  up when full or half
}}
"""
CONDITIONS = {
    "a and (b or c >= 2)": Rule.ALL,
    "a + b + c >= 3": Rule.VOTE,
    "a + b + c > 3": Rule.VOTE,
    "a + b + c == 5": Rule.ALL,
    "a + b + c != 0": Rule.ANY,
    "a.failed + b.failed + c.failed <= 1": Rule.VOTE,
    "2 <= (a and b) + c + (d > 1)": Rule.VOTE,
    "100*d.full + 50*d.half + 30*c >= 170": Rule.SUM,
    "(3*a + 2*c)/4 - 0.5*d.out > 1": Rule.SUM,
    "5*a*b + 2*c + if(d >= 1, 4, 1) >= 9": Rule.SUM,
    "min(3*a + c, 2*d) >= 3": Rule.ALL,
    "max(c, d) >= 2": Rule.ANY,
    "c == 2": Rule.OTHER,
    "c*d >= 2": Rule.OTHER,
    "none >= 1": Rule.OTHER,
    "c >= sqrt(2)": Rule.OTHER,
    "a and not b or not a and b": Rule.ANY,
    "not d.out": Rule.MEMBERS,
}


def value_as_drawn(structure, clause, counts):
    def of_input(each):
        shown = structure.upright(each)
        value = value_as_drawn(structure, shown, counts)
        return value if shown is each else not value  # under a gate "not"

    members = sum(counts[mode] for mode in clause.modes)
    inputs = [of_input(each) for each in clause.inputs]
    match clause.rule:
        case Rule.COUNT:
            return members
        case Rule.MEMBERS:
            return members >= clause.least
        case Rule.ALL:
            return all(inputs)
        case Rule.ANY:
            return any(inputs)
        case Rule.VOTE:
            return sum(inputs) >= clause.least
        case Rule.SUM:
            total = sum(w * value for w, value in zip(clause.weights, inputs, strict=True))
            return total > clause.least if clause.is_strict else total >= clause.least
    return holds(structure.model, clause.sense.condition, counts)


def holds(model, condition, counts):
    leaves = {node("count", (), mode.index): counts[mode.index] for mode in model.modes}
    return bool(Evaluator(leaves)(condition))


def assert_says_the_same(model, states):
    structure = PlantStructure(model, most=1000)
    meant = model.failure if structure.is_tree else model.up
    for counts in states:
        assert value_as_drawn(structure, structure.top, counts) == holds(model, meant, counts)
    return structure


def all_states(model):
    spreads = [itertools.combinations_with_replacement(u.modes, u.size) for u in model.units]
    return [Counter(itertools.chain(*choice)) for choice in itertools.product(*spreads)]


@pytest.mark.parametrize("condition", CONDITIONS)
def test_each_form_as_blocks_and_as_a_tree(condition):
    model = sbm.parse(f"{UNITS}up when {condition}")._checked
    assert assert_says_the_same(model, all_states(model)).working.rule is CONDITIONS[condition]
    model = sbm.parse(f"{UNITS}up when {condition}\nfailed when not up")._checked
    assert assert_says_the_same(model, all_states(model)).is_tree


def test_random_plants():
    rules = set()
    for seed in range(60):
        model = sbm.parse(render(random_plant(seed, "markov")))._checked
        if not model.failure.reads & CREW:
            rng = random.Random(seed)
            states = [
                Counter(
                    mode for unit in model.units for mode in rng.choices(unit.modes, k=unit.size)
                )
                for _ in range(30)
            ]
            rules.update(clause.rule for clause in below(assert_says_the_same(model, states).top))
    assert rules >= {Rule.ALL, Rule.ANY, Rule.VOTE, Rule.SUM}


def test_the_wires_lead_through_exactly_where_the_system_works():
    """Read off the picture itself, in which the long series takes several lines."""
    chain = [f"link_number_{i}" for i in range(14)]
    condition = f"let side = b and (c or d)\nup when (a or side) and {' and '.join(chain)}"
    model = plant_of([*"abcd", *chain], condition)._checked
    [sheet] = BlockDiagram(PlantStructure(model, most=150)).sketches()
    pieces = [
        (start, end)
        for stroke in sheet.strokes
        if stroke.style == "solid"
        for start, end in itertools.pairwise(stroke.points)
    ]
    sides = {
        shape: [(shape.x - shape.width / 2, shape.y), (shape.x + shape.width / 2, shape.y)]
        for shape in (each for each in map(hashable, sheet.shapes) if each.outline != "none")
    }
    points = [*itertools.chain(*pieces), *itertools.chain(*sides.values())]
    wires = nx.Graph()
    for (x0, y0), (x1, y1) in pieces:
        (left, right), (top, bottom) = sorted((x0, x1)), sorted((y0, y1))
        on = [(x, y) for x, y in points if left - 0.01 < x < right + 0.01]
        nx.add_path(wires, [rounded(p) for p in on if top - 0.01 < p[1] < bottom + 0.01])
    entry, exit_ = (ends for shape, ends in sides.items() if shape.outline == "ellipse")
    names = [unit.name for unit in model.units]
    for down in [*itertools.combinations(names, 1), *itertools.combinations(names[:5], 3)]:
        closed = wires.copy()
        for shape, ends in sides.items():
            if shape.lines and shape.lines[0] not in down:
                closed.add_edge(*map(rounded, ends))
        counts = Counter(unit.modes[1 if unit.name in down else 0] for unit in model.units)
        has_path = nx.has_path(closed, rounded(entry[1]), rounded(exit_[0]))
        assert has_path == holds(model, model.up, counts), down


def hashable(shape):
    return replace(shape, lines=tuple(shape.lines))


def rounded(point):
    return round(point[0], 3), round(point[1], 3)
