"""The simulator's native loop. Its mover is a machine (`stepping`) or a table (`walking`)."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sbm.backends.solvers.methods.simulation.engine import stepping, walking
from sbm.backends.solvers.methods.simulation.engine.clocks import SAME_INSTANT
from sbm.compiler.arrays import Array
from sbm.compiler.jit.decorators import by_type, entry_point, inlined, lean
from sbm.compiler.jit.reference import by_reference
from sbm.compiler.lowering.rows import NONE

_WHOLE = (
    "seed", "runs", "most_events", "goal", "discrete",  # the task
    "events", "cut_short", "hopeless", "at_rest", "fault",  # its outcome
    "is_fixed",  # whether the present instant was fixed in advance
    "group", "arrow", "clocks", "tidy_at",  # the machine's own
    "state", "half", "first", "end",  # the table's own
)  # fmt: skip
_REAL = ("shift", "discount", "elapsed", "worth")  # `worth` is that of a gain at present
TASK = np.dtype([*((name, np.int64) for name in _WHOLE), *((name, float) for name in _REAL)])
ALIVE, UNLISTED = -2, -1  # the last columns of the totals
_TIMES_PER_EVENT = 8  # to observe at so many times costs as much as one event


class RunArrays(NamedTuple):
    """`totals` holds, for the run under way, the columns of one row of `sums`.

    They are: each watched value now; its integral; its entries; each counter; whether the
    system has never failed, or never reached the goal if there is one; whether the state's
    signature is not among `signatures`.

    `arrivals` is empty, or has the time at which each run reached the goal. That is infinite
    for a run that never can, and NaN for one that was still on its way.
    """

    task: Any
    laws: Array
    watched_slots: Array
    times: Array
    signature_weights: Array
    signatures: Array
    ways: Array
    ticking: Array
    values: Array  # of the state that a step has led to
    counts: Array  # of that step
    totals: Array
    at_fixed_instants: Array
    sums: Array
    arrivals: Array


def _of_mover(name: str) -> Callable[..., Any]:
    def pick(mover: Any) -> Any:
        is_table = mover.target.instance_class is walking.StepTable
        return getattr(walking if is_table else stepping, name)

    return by_type(pick)


_advance = _of_mover("advance")
_choose = _of_mover("choose")
_signature = _of_mover("signature")


def _simulate(machine_or_table: Any, simulation: RunArrays) -> None:
    """Each run ends at the last of the times or, if there is a goal, when that holds.

    With both, a run's totals stay as they were at the goal for the rest of the times.
    """
    mover, sim = by_reference(machine_or_table), by_reference(simulation)
    np.random.seed(sim.task.seed)
    for run in range(sim.task.runs):
        arrival = _run(mover, sim)
        if len(sim.arrivals) > 0:
            sim.arrivals[run] = arrival
        if sim.task.fault != NONE or sim.task.hopeless > 0:
            return


@lean
def _run(mover: Any, sim: RunArrays) -> float:
    task = sim.task
    task.is_fixed, task.worth = 1, 1.0
    now, seen, events = 0.0, 0, 0
    arrival = math.nan
    wait = -1.0  # below 0: go to the start
    shift = task.shift * np.random.random()
    while True:
        _advance(mover, sim, wait)
        _record(sim, wait)
        if task.fault != NONE:
            break
        if task.goal != NONE and sim.values[task.goal] != 0:
            arrival = now
            break
        wait = _choose(mover, sim)
        if task.fault != NONE:
            break
        if len(sim.times) == 0:
            if wait == math.inf or (_is_time_to_look(events) and _is_listed(mover, sim)):
                task.hopeless += 1
                arrival = math.inf
                break
        elif _comes_before(sim, sim.times[seen], now - shift + wait):
            sim.totals[UNLISTED] = 0 if _is_listed(mover, sim) else 1
            seen = _observe(sim, seen, now - shift, wait)
            if seen == len(sim.times):
                if wait == math.inf:
                    task.at_rest += 1
                if wait == math.inf or sim.totals[UNLISTED] == 0:
                    arrival = math.inf
                break
        if events == task.most_events:
            task.cut_short += 1
            break
        now, events = now + wait, events + 1
    if task.goal != NONE and seen < len(sim.times):
        _freeze(sim, seen)
    task.events += events + 1 + len(sim.times) // _TIMES_PER_EVENT
    task.elapsed += now
    return arrival


@inlined
def _is_time_to_look(events: int) -> bool:
    """At 0, 1, 2, 4, 8… events: a run stays in a trap, so it need not be caught at once."""
    return events & (events - 1) == 0


@inlined
def _record(sim: RunArrays, wait: float) -> None:
    """Add the wait, and the step that ended it, to the run's totals."""
    totals, watched, is_fixed = sim.totals, len(sim.values), sim.task.is_fixed
    if wait < 0:
        for column in range(len(totals)):
            totals[column] = sim.values[column] if column < watched else 0
        totals[ALIVE] = 1
    elif len(sim.times) > 0:
        length = _discounted(sim.task, wait)
        if sim.task.discount > 0:
            sim.task.worth *= math.exp(-sim.task.discount * wait)
        worth = sim.task.worth
        for column in range(watched):
            value, before = sim.values[column], totals[column]
            entries = 1 if value != 0 and before == 0 else 0
            totals[column] = value
            totals[watched + column] += before * length
            totals[2 * watched + column] += entries * worth
            if is_fixed:
                sim.at_fixed_instants[2 * watched + column] |= entries
        for counter in range(len(sim.counts)):
            totals[3 * watched + counter] += sim.counts[counter] * worth
            if is_fixed:
                sim.at_fixed_instants[3 * watched + counter] |= sim.counts[counter]
    has_failed = totals[0] == 0  # the model's `unfailed` is watched first
    totals[ALIVE] = 0.0 if has_failed and sim.task.goal == NONE else totals[ALIVE]


@inlined
def _discounted(task: Any, length: float) -> float:
    """The worth of a gain of 1 per unit of time, from the present for so long."""
    if task.discount == 0:
        return length
    decay = task.discount * length
    share = -math.expm1(-decay) / decay if decay > 0 else 1.0
    return float(task.worth * length * share)


@inlined
def _comes_before(sim: RunArrays, time: float, firing: float) -> bool:
    """A value at t is read after whatever fires at t, which a random time never does."""
    if sim.task.is_fixed or sim.task.discrete:
        return time * (1 + SAME_INSTANT) + 1e-200 < firing
    return time * (1 - SAME_INSTANT) < firing


@lean
def _observe(sim: RunArrays, seen: int, now: float, wait: float) -> int:
    """Add the run's totals to the sums, at each time that comes before the next firing."""
    totals, watched = sim.totals, len(sim.values)
    while seen < len(sim.times) and _comes_before(sim, sim.times[seen], now + wait):
        for column in range(len(totals)):
            sim.sums[seen, column] += totals[column]
        length = _discounted(sim.task, max(sim.times[seen] - now, 0.0))
        for column in range(watched):
            sim.sums[seen, watched + column] += totals[column] * length
        seen += 1
    return seen


@lean
def _freeze(sim: RunArrays, seen: int) -> None:
    """The run is over, and gains nothing more at the times that are left."""
    for column in range(len(sim.values)):
        sim.totals[column] = 0
    sim.totals[ALIVE], sim.totals[UNLISTED] = 0, 0
    sim.task.at_rest += 1
    _observe(sim, seen, 0.0, math.inf)


@lean
def _is_listed(mover: Any, sim: RunArrays) -> bool:
    signature, low, high = _signature(mover, sim), 0, len(sim.signatures)
    while low < high:
        middle = (low + high) // 2
        if sim.signatures[middle] < signature:
            low = middle + 1
        else:
            high = middle
    return bool(low < len(sim.signatures) and sim.signatures[low] == signature)


simulate = entry_point(_simulate, allocates=False)
