"""A quick lower bound on the number of states, so that a hopeless search is never begun."""

from __future__ import annotations

import math

from sbm.compiler.lowering import NONE, Lowered
from sbm.dsl.model import Unit

_ENOUGH = 10**18


def fewest_states(lowered: Lowered) -> int:
    """Units that roam some modes whatever the others do can be spread over them in any way."""
    driven = {arrow.source for arrow in lowered.arrows[lowered.first_triggered :]}
    bound = 1
    for unit in lowered.model.units:
        modes = min(_free_modes(lowered, unit, driven), 64)
        bound = min(_ENOUGH, bound * math.comb(unit.size + modes - 1, modes - 1))
    return bound


def _free_modes(lowered: Lowered, unit: Unit, driven: set[int]) -> int:
    def can_stay(mode: int) -> bool:
        arrows = lowered.arrows[lowered.modes[mode].first_arrow : lowered.modes[mode].end_arrow]
        must_leave = lowered.model.discrete and not all(is_positive(a.rate_miss) for a in arrows)
        return mode not in driven and not must_leave

    def is_positive(slot: int) -> bool:
        expr = lowered.slots[slot].expr
        return expr.op == "param" or (expr.op == "number" and expr.value > 0)

    reached = [mode for mode in unit.modes if lowered.modes[mode].start > 0]
    if len(reached) != 1 or not can_stay(reached[0]):
        return 1
    for mode in reached:
        for arrow in lowered.arrows[
            lowered.modes[mode].first_arrow : lowered.modes[mode].end_arrow
        ]:
            is_free = arrow.guard == arrow.crew == NONE and arrow.is_head
            if len(reached) < 64 and is_free and (arrow.rate == NONE or is_positive(arrow.rate)):
                branches = lowered.branches[arrow.first_branch : arrow.end_branch]
                targets = {b.target for b in branches if is_positive(b.weight)}
                reached += sorted(filter(can_stay, targets - set(reached)))
    return len(reached)
