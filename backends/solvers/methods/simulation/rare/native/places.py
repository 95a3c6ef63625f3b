"""The place of a state: its counts, the levels of its clocks' ages, and the last milestone.

A key is a sum of random codes, one for each of those. Two places with one key would only be
steered alike, which does no harm.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from sbm.backends.solvers.methods.simulation.rare.native.moving import amount
from sbm.backends.solvers.methods.simulation.rare.native.records import ESTIMATE
from sbm.compiler.arrays import Array
from sbm.compiler.jit.decorators import lean
from sbm.compiler.lowering.rows import NONE

BEFORE_THE_START = 2  # a key; all others are odd
_MILESTONE_CODE = 0x2545F4914F6CDD1C
_UNEVEN_BITS = 24  # the low ones of a key
_ROUNDED_UP = 1 + 1e-12  # an age that was moved to a level has reached it


def compact(places: Array) -> Array:
    """The same table with few empty rows, for it goes with every batch."""
    used = places[places["key"] != 0]
    table = np.zeros(2 ** (2 * len(used)).bit_length(), places.dtype)
    keys = table["key"]
    for place in used:
        row = _first_row(int(place["key"]), len(table))
        while keys[row] != 0:
            row = (row + 1) % len(table)
        table[row] = place
    return table


@lean
def _first_row(key: int, rows: int) -> int:
    return (key >> _UNEVEN_BITS) & (rows - 1)


@lean
def level_of(p: Any, head: int, age: float) -> int:
    level = 0
    while p.levels[head, level] <= age * _ROUNDED_UP:
        level += 1
    return level


@lean
def milestone_of(p: Any, now: float) -> int:
    passed = 0
    while p.milestones[passed] <= now * (1 + 1e-15):
        passed += 1
    return passed


@lean
def locate(m: Any, p: Any, now: float) -> None:
    """Note the machine's place in the task, or NONE, and whether it is at home."""
    key = 0
    for index in range(len(p.gauges)):
        key += int(amount(m, p.gauges[index, 0])) * p.gauges[index, 1]
    for g in range(m.now.groups):
        group = m.groups[g]
        mode = m.modes[group.mode]
        code = p.mode_codes[group.mode]
        for a in range(mode.first_arrow, mode.end_arrow):
            if m.arrows[a].cell != NONE and m.arrows[a].is_head:
                age = m.memory[g * m.now.stride + m.arrows[a].cell]
                code += level_of(p, a, age) * p.racers[a].code
        key += code * group.units
    find(p, key | 1, milestone_of(p, now))


@lean
def find(p: Any, key: int, milestone: int) -> None:
    task = p.task
    task.place = _row_of(p, key + milestone * _MILESTONE_CODE, milestone)
    task.is_home = task.place != NONE and p.places[task.place].is_home != 0


@lean
def _row_of(p: Any, key: int, milestone: int) -> int:
    """In a table with open addressing. While the chart is made, a new key gets a row."""
    task, last = p.task, len(p.places) - 1
    row = _first_row(key, len(p.places))
    while p.places[row].key != key:
        if p.places[row].key != 0:
            row = (row + 1) & last
        elif task.purpose == ESTIMATE:
            return NONE
        elif task.places == task.most_places:
            task.is_full = 1
            return NONE
        else:
            p.places[row].key, p.places[row].milestone = key, milestone
            task.places += 1
    return row
