"""Importance and cut sets by their definitions, from the whole chain and from all combinations."""

import itertools
import math
from collections import Counter, defaultdict

import numpy as np

import sbm
from sbm.backends.solvers.choosing.answers import Answers
from sbm.backends.solvers.choosing.bench import Bench
from sbm.backends.solvers.questions.kinds import LongRun, OverTime
from sbm.backends.solvers.questions.problem import Problem
from sbm.dsl.expressions.evaluation import Evaluator
from sbm.dsl.expressions.expr import CREW, node

from support.parts_and_whole import WHOLE


def ranked(text):
    return [u for u in sbm.parse(text)._checked.units if u.up_modes is not None and u.size]


def of_whole_chain(text, measures, time=None):
    """The values of averages, which are given as texts."""
    lines = [f"measure wanted{place} = {measure}\n" for place, measure in enumerate(measures)]
    model = sbm.parse(text + "".join(lines))._checked
    exprs = {f"wanted{place}": model.measures[f"wanted{place}"].expr for place in range(len(lines))}
    problem = Problem(model, exprs)
    if time is None:
        values = Answers(Bench(problem, WHOLE), [LongRun(tuple(problem.quantities))]).joint.values
        return [values[expr] for expr in exprs.values()]
    curves = Answers(Bench(problem, WHOLE), [OverTime(np.array([time], float))]).joint.curves
    return [curves.point[name][0] for name in exprs]


@np.errstate(all="ignore")
def importance_by_definition(text, time=None):
    """By unit: the four measures, and the larger of the two chances that Birnbaum compares."""
    units, measures = ranked(text), []
    for unit in units:
        for members in (f"{unit.size} - {unit.name}", unit.name):
            measures += [f"mean(if(up, 0, {members}))", f"mean({members})"]
    system, *means = np.array(of_whole_chain(text, ["prob(not up)", *measures], time))
    found = {}
    for unit, (both, down, alone, working) in zip(units, np.reshape(means, (-1, 4)), strict=True):
        birnbaum = both / down - alone / working
        found[unit.name] = {
            "birnbaum": birnbaum,
            "criticality": birnbaum * down / unit.size / system,
            "raw": both / down / system,
            "rrw": system / (alone / working),
            "size": max(both / down, alone / working),
        }
    return found


def chances_by_definition(text, cuts, time=None):
    sizes = {unit.name: unit.size for unit in ranked(text)}
    tests = [[f"{name} <= {sizes[name] - down}" for name, down in cut.items()] for cut in cuts]
    never_false = f"{next(iter(sizes))} >= 0"
    return of_whole_chain(text, [f"prob({' and '.join(t) or never_false})" for t in tests], time)


def verdicts_in_reachable_states(text):
    """For each number down of each ranked unit that occurs: whether the system is up, or both."""
    model = sbm.parse(text)._checked
    graph = Problem(model, {}).floats.affordable
    verdicts = defaultdict(set)
    for state, is_up in zip(graph.states, graph.up.tolist(), strict=True):
        census = Counter()
        for group in state:
            census[group.mode] += group.units
        verdicts[_down(model, census)].add(is_up)
    return verdicts


def verdicts_in_all_combinations(text):
    """The same with the members spread over their modes in every way. None if it reads a crew."""
    model = sbm.parse(text)._checked
    if model.up.reads & CREW:
        return None
    spreads = [
        itertools.combinations_with_replacement(unit.modes, unit.size)
        for unit in model.units
        if not unit.is_event
    ]
    verdicts = defaultdict(set)
    for spread in itertools.product(*spreads):
        census = Counter(itertools.chain(*spread))
        counts = {node("count", (), mode.index): census[mode.index] for mode in model.modes}
        verdicts[_down(model, census)].add(bool(Evaluator(counts)(model.up)))
    return verdicts


def has_every_combination(text, verdicts):
    return len(verdicts) == math.prod(unit.size + 1 for unit in ranked(text))


def minimal_sets_in(text, verdicts):
    names = [unit.name for unit in ranked(text)]
    bad = np.array([down for down, is_up in verdicts.items() if False in is_up])
    minimal = [down for down in bad if (bad <= down).all(axis=1).sum() == 1]
    return [{n: int(k) for n, k in zip(names, down, strict=True) if k} for down in minimal]


def is_monotone(verdicts):
    """For verdicts that the members down decide, in every combination."""
    return not any(
        False in is_up and True in verdicts.get((*down[:at], down[at] + 1, *down[at + 1 :]), ())
        for down, is_up in verdicts.items()
        for at in range(len(down))
    )


def _down(model, census):
    return tuple(
        unit.size - sum(census[mode] for mode in unit.up_modes)
        for unit in model.units
        if unit.up_modes is not None and unit.size
    )
