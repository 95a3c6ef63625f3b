"""The compiled loop of the simulator: draws the next firing, and lets `step` do the rest.

A cell of a unit's memory holds the time left on its clock. The cell one width further
says whether that clock will fire at an instant that is fixed in advance.
"""

from __future__ import annotations

import math
import sys
from typing import Any, NamedTuple

import numpy as np

from sbm.compiler import step
from sbm.compiler.graph import Array
from sbm.compiler.groups import detach, place_at_start, tidy
from sbm.compiler.lowering import NONE
from sbm.compiler.machine import amount
from sbm.compiler.native.jit import kernel, lean
from sbm.compiler.native.primitives import STEP_MODULES
from sbm.compiler.native.reference import by_reference

FAMILIES = (
    "deterministic",
    "weibull",
    "lognormal",
    "gamma",
    "uniform",
    "lindley",
    "inverse_gaussian",
    "hyperexp",
)
FIXED, WEIBULL, LOGNORMAL, GAMMA, UNIFORM, LINDLEY, INVERSE_GAUSSIAN, HYPEREXP = range(
    len(FAMILIES)
)
_DUE = 1e-300  # no time left; 0 would mean that the clock is not drawn
_SAME_INSTANT = 1e-11  # sums of fixed times that differ by this part are equal but for rounding

LAW = np.dtype([("family", np.int64), ("a", float), ("b", float), ("c", float)])
WAY = np.dtype([("group", np.int64), ("arrow", np.int64), ("rate", float)])
_WHOLE = (
    "seed", "runs", "most_events", "goal", "discrete",  # the task
    "events", "cut_short", "hopeless",  # its outcome
    "group", "arrow", "clocks", "tidy_at", "is_fixed",  # the next firing
)  # fmt: skip
TASK = np.dtype([*((name, np.int64) for name in _WHOLE), ("shift", float), ("elapsed", float)])


class Simulation(NamedTuple):
    """`totals` holds, for the run under way, the columns of one row of `sums`.

    They are: each watched value now; its integral; its entries; each counter; whether the
    system has been up throughout; whether the state's signature is not among `signatures`.
    """

    task: Any
    laws: Array
    watched_slots: Array
    times: Array
    signature_weights: Array
    signatures: Array
    ways: Array
    ticking: Array
    totals: Array
    at_fixed_instants: Array
    sums: Array


def _simulate(machine: Any, simulation: Simulation) -> None:
    """Each run ends at the last of the times or, if there is a goal, when that holds."""
    m, sim = by_reference(machine), by_reference(simulation)
    np.random.seed(sim.task.seed)
    for _ in range(sim.task.runs):
        _run(m, sim)
        if m.now.fault != NONE or sim.task.hopeless > 0:
            return


@lean
def _run(m: Any, sim: Simulation) -> None:
    task = sim.task
    place_at_start(m)
    task.is_fixed, task.tidy_at = 1, 0
    now, seen, events, shift = 0.0, 0, 0, task.shift * np.random.random()
    while True:
        step.settle(m, False)
        step.conclude(m, False)
        _record(m, sim, events == 0)
        if m.now.fault != NONE or (task.goal != NONE and sim.totals[task.goal] != 0):
            break
        wait = _choose_firing(m, sim)
        if task.goal != NONE:
            if wait == math.inf or (events & (events - 1) == 0 and _is_listed(m, sim)):
                task.hopeless += 1
                break
        else:
            seen = _observe(m, sim, seen, now - shift, wait)
            if seen == len(sim.times):
                break
        if events == task.most_events:
            task.cut_short += 1
            break
        _let_time_pass(m, sim, wait)
        now, events = now + wait, events + 1
        step.fire(m, task.group, task.arrow)
    task.events += events + 1 + len(sim.times) // 8
    task.elapsed += now


@lean
def _record(m: Any, sim: Simulation, is_start: bool) -> None:
    totals, watched = sim.totals, len(sim.watched_slots)
    if is_start:
        for column in range(len(totals)):
            totals[column] = 0
        totals[len(totals) - 2] = 1
    for column in range(watched):
        value: Any = amount(m, sim.watched_slots[column])
        if value != 0 and totals[column] == 0 and not is_start:
            totals[2 * watched + column] += 1
            sim.at_fixed_instants[2 * watched + column] |= sim.task.is_fixed
        totals[column] = value
    for counter in range(len(m.tallies)):
        if m.tallies[counter] > 0 and not is_start:
            totals[3 * watched + counter] += m.tallies[counter]
            sim.at_fixed_instants[3 * watched + counter] |= sim.task.is_fixed
        m.tallies[counter] = 0
    if totals[0] == 0:  # the up condition is watched first
        totals[len(totals) - 2] = 0


@lean
def _observe(m: Any, sim: Simulation, seen: int, now: float, wait: float) -> int:
    """Add the run's totals to the sums, at each time that comes before the next firing."""
    totals, watched = sim.totals, len(sim.watched_slots)
    while seen < len(sim.times) and sim.times[seen] * (1 + _SAME_INSTANT) + 1e-200 < now + wait:
        totals[len(totals) - 1] = not _is_listed(m, sim)
        for column in range(len(totals)):
            sim.sums[seen, column] += totals[column]
        for column in range(watched):
            sim.sums[seen, watched + column] += totals[column] * max(sim.times[seen] - now, 0)
        seen += 1
    return seen


@lean
def _is_listed(m: Any, sim: Simulation) -> bool:
    signature, low, high = 0, 0, len(sim.signatures)
    for mode in range(len(sim.signature_weights)):
        signature += sim.signature_weights[mode] * m.census[mode]
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if sim.signatures[middle] < signature else (low, middle)
    return bool(low < len(sim.signatures) and sim.signatures[low] == signature)


@lean
def _choose_firing(m: Any, sim: Simulation) -> float:
    """The wait until the next firing, whose group and arrow go into the task."""
    task = sim.task
    if m.now.groups > task.tidy_at:
        tidy(m, True)
        task.tidy_at = m.now.groups + m.now.groups // 4 + 1
    task.group, task.arrow, task.clocks = NONE, NONE, 0
    soonest, total, ways, g = math.inf, 0.0, 0, 0
    while g < m.now.groups:
        mode, first_way = m.modes[m.groups[g].mode], ways
        for head in range(mode.first_arrow, mode.end_arrow):
            a = step.running_arrow(m, g, head)
            if a != NONE and m.arrows[a].rate == NONE:
                soonest = _enter_race(m, sim, g, a, soonest)
            elif a != NONE:
                way = sim.ways[ways]
                way.group, way.arrow, way.rate = g, a, amount(m, m.arrows[a].rate)
                ways += 1
        for index in range(first_way, ways):  # only now is the size of the group final
            total += sim.ways[index].rate * m.groups[g].units
            sim.ways[index].rate = total
        g += 1
    if task.discrete:
        task.is_fixed = 0
        return 1.0 if total > 0 else math.inf
    wait = -math.log(1 - np.random.random()) / total if total > 0 else math.inf
    if wait >= soonest:
        if task.arrow != NONE:
            task.is_fixed = m.memory[
                task.group * m.now.stride + m.now.width + m.arrows[task.arrow].cell
            ]
        return soonest
    mark, index = total * np.random.random() if ways > 1 else 0.0, 0
    while index < ways - 1 and sim.ways[index].rate <= mark:
        index += 1
    task.group, task.arrow, task.is_fixed = sim.ways[index].group, sim.ways[index].arrow, 0
    return wait


@lean
def _enter_race(m: Any, sim: Simulation, g: int, a: int, soonest: float) -> float:
    """Draw the clock if it is fresh, and let it lead if it is due first."""
    task, law = sim.task, sim.laws[a]
    place = g * m.now.stride + m.arrows[a].cell
    if m.memory[place] == 0:
        if m.groups[g].units > 1:  # the others get their own draws, as a later group
            detach(m, g, m.groups[g].units - 1)
            task.tidy_at += 1
        m.memory[place] = max(_sample(law), _DUE)
        m.memory[place + m.now.width] = task.is_fixed != 0 and law.family == FIXED
    sim.ticking[task.clocks] = place
    task.clocks += 1
    left: float = m.memory[place]
    if task.arrow != NONE:
        rival = sim.laws[task.arrow]
        slack = (
            _SAME_INSTANT * max(law.a, rival.a)
            if law.family == FIXED and rival.family == FIXED
            else 0.0
        )
        goes_first = m.arrows[a].order < m.arrows[task.arrow].order
        if not (left <= soonest + slack if goes_first else left < soonest - slack):
            return soonest
    task.group, task.arrow = g, a
    return left


@lean
def _let_time_pass(m: Any, sim: Simulation, wait: float) -> None:
    watched = len(sim.watched_slots)
    for column in range(watched):
        sim.totals[watched + column] += sim.totals[column] * wait
    for clock in range(sim.task.clocks):
        place = sim.ticking[clock]
        m.memory[place] = max(m.memory[place] - wait, _DUE)


@lean
def _sample(law: Any) -> float:
    family, a, b = law.family, law.a, law.b
    if family == WEIBULL:
        return float(b * (-math.log(1 - np.random.random())) ** (1 / a))
    if family == LOGNORMAL:
        return math.exp(a + b * np.random.standard_normal())
    if family in (GAMMA, LINDLEY):
        is_gamma = family == GAMMA
        shape = a if is_gamma else 1.0 + (np.random.random() * (a + 1) >= a)
        return float(np.random.standard_gamma(shape) / (b if is_gamma else a))
    if family == UNIFORM:
        return float(a + (b - a) * np.random.random())
    if family == INVERSE_GAUSSIAN:
        return float(np.random.wald(a, b))
    if family == HYPEREXP:
        return float(-math.log(1 - np.random.random()) / (b if np.random.random() < a else law.c))
    return float(a)


simulate = kernel(_simulate, (*STEP_MODULES, sys.modules[__name__]), allocates=False)
