"""Quick lower bounds on the size of a graph, so that a hopeless search is never begun."""

from __future__ import annotations

import math
from typing import NamedTuple

from sbm.compiler.lowering.lowered import Lowered
from sbm.compiler.lowering.rows import NONE, ArrowRow
from sbm.dsl import limits
from sbm.dsl.expressions.expr import PARAM
from sbm.dsl.meaning.checked_model import Unit

_ENOUGH = 10**18
_MOST_MODES = 64


class Size(NamedTuple):
    states: int
    transitions: int


def most_transitions(most_states: int) -> int:
    """A low limit on states does not bar a small graph that is dense."""
    return limits.TRANSITIONS_PER_STATE * max(most_states, 100_000)


def least_size(lowered: Lowered) -> Size:
    """Units that roam some modes whatever the others do can be spread over them in any way."""
    driven = {arrow.source for arrow in lowered.arrows[lowered.first_triggered :]}
    states = steps = 1
    for unit in lowered.model.units:
        can_move = _free_modes(lowered, unit, driven)
        spreads = math.comb(unit.size + len(can_move) - 1, unit.size)
        states = min(_ENOUGH, states * spreads)
        # In one step of discrete time, none may move, or any number of those in one mode.
        moves = spreads * unit.size * sum(can_move) // len(can_move)
        steps = min(_ENOUGH, steps * (spreads + moves))
    return Size(states, steps - states if lowered.model.discrete else 0)


def _free_modes(lowered: Lowered, unit: Unit, driven: set[int]) -> list[bool]:
    """For each mode that the unit can reach and wait in by itself, whether it can go on so."""

    def arrows_of(mode: int) -> list[ArrowRow]:
        return lowered.arrows[lowered.modes[mode].first_arrow : lowered.modes[mode].end_arrow]

    def is_positive(slot: int) -> bool:
        expr = lowered.slots[slot].expr
        return expr.reads == PARAM or (expr.op == "number" and expr.value > 0)

    def can_stay(mode: int) -> bool:
        if mode in driven:
            return False
        if lowered.model.discrete:
            return all(is_positive(arrow.rate_miss) for arrow in arrows_of(mode))
        return True

    def always_runs(arrow: ArrowRow) -> bool:
        if arrow.guard != NONE or arrow.crew != NONE or not arrow.is_head:
            return False
        if lowered.model.clocks_restart and lowered.model.discrete and arrow.phases > 1:
            return False  # others may fire so often that it never gets to its last phase
        return arrow.rate == NONE or is_positive(arrow.rate)

    def targets(mode: int) -> set[int]:
        found = set()
        for arrow in filter(always_runs, arrows_of(mode)):
            for branch in lowered.branches[arrow.first_branch : arrow.end_branch]:
                if is_positive(branch.weight) and branch.target != mode and can_stay(branch.target):
                    found.add(branch.target)
        return found

    reached = [mode for mode in unit.modes if lowered.modes[mode].start > 0]
    if len(reached) != 1 or not can_stay(reached[0]):
        return [False]
    for mode in reached:  # grows as it goes
        new = sorted(targets(mode) - set(reached))
        reached += new[: _MOST_MODES - len(reached)]
    return [bool(targets(mode)) for mode in reached]
