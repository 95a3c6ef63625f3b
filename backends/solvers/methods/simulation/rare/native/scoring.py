"""What a probe earns for the targets, while it waits and as it moves."""

from __future__ import annotations

import math
from typing import Any

from sbm.backends.solvers.methods.simulation.rare.native.moving import amount
from sbm.backends.solvers.methods.simulation.rare.native.records import (
    ARRIVAL,
    AT_A_TIME,
    COUNTED,
    ENDS,
    ENTRIES,
    ESTIMATE,
    OVER_TIME,
    STARTS,
)
from sbm.compiler.jit.decorators import lean
from sbm.compiler.lowering.rows import NONE

_ROUNDING = 1e-11


@lean
def read_targets(m: Any, p: Any) -> None:
    """In the state that the moves will start from."""
    for column in range(len(p.targets)):
        target = p.targets[column]
        if target.kind <= ENTRIES:
            departure = amount(m, target.source) - target.usual
            target.before = departure if abs(departure) > _ROUNDING * abs(target.usual) else 0.0


@lean
def score_move(m: Any, p: Any, move: Any, place: int, weight: float, has_arrived: bool) -> None:
    """The move has been made, from the time in the task."""
    task = p.task
    then = task.now + move.wait
    for column in range(len(p.targets)):
        target = p.targets[column]
        gain = 0.0
        if target.kind == ARRIVAL:
            gain = math.pow(then, target.source) if has_arrived else 0.0
        elif move.kind == STARTS:
            continue
        elif target.kind == COUNTED:
            gain = float(m.tallies[target.source])
        elif target.kind == ENTRIES:
            gain = 1.0 if target.before == 0 and amount(m, target.source) != 0 else 0.0
        elif target.before != 0:
            _score_wait(p, move, place, column, weight * target.before)
        if gain != 0:
            # In discrete time a firing belongs to the step that leads to it.
            worth = math.exp(-task.discount * (then - task.discrete))
            _earn(p, place, _first_time_from(p, then), column, weight * gain * worth)


@lean
def _score_wait(p: Any, move: Any, place: int, column: int, value: float) -> None:
    task = p.task
    since, left = task.now, move.wait
    for row in range(_first_time_from(p, since), len(p.times)):
        is_passed = move.kind == ENDS or p.times[row] < task.now + move.wait
        if p.targets[column].kind == OVER_TIME:
            length = min(p.times[row] - since, left)
            _earn(p, place, row, column, value * _worth_of_time(p, since, length))
            since, left = p.times[row], left - length
        elif p.targets[column].kind == AT_A_TIME and is_passed:
            _earn(p, place, row, column, value)
        if not is_passed:
            return


@lean
def _worth_of_time(p: Any, since: float, length: float) -> float:
    rate = p.task.discount
    if rate == 0:
        return length
    per_unit = -math.expm1(-rate) if p.task.discrete else rate
    return float(-math.exp(-rate * since) * math.expm1(-rate * length) / per_unit)


@lean
def _first_time_from(p: Any, now: float) -> int:
    low, high = 0, len(p.times) - 1
    while low < high:
        middle = (low + high) // 2
        if p.times[middle] < now:
            low = middle + 1
        else:
            high = middle
    return low


@lean
def _earn(p: Any, place: int, row: int, column: int, gain: float) -> None:
    p.sums[row, column] += gain
    if p.task.purpose != ESTIMATE and place != NONE:
        p.earned[place, p.bands[row], column] += abs(gain)
