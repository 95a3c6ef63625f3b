"""Splitting, sorting and merging the groups that make up a state.

Like `step` and `crews`, this module runs both as Python and under Numba, so it keeps to
loops over integers and to the primitives of `machine`.
"""

from __future__ import annotations

from sbm.compiler.lowering.rows import NONE
from sbm.compiler.rules.machine import IDLE, SERVED, WAITING, Machine, draw, share


def add_group(m: Machine, mode: int, units: int, status: int, ticket: int) -> int:
    g = m.now.groups
    m.now.groups += 1
    group = m.groups[g]
    group.mode, group.units, group.status, group.ticket = mode, units, status, ticket
    group.plan, group.branch, group.moved = NONE, NONE, 0
    for cell in range(m.now.stride):
        m.memory[g * m.now.stride + cell] = 0
    m.census[mode] += units
    if status == SERVED:
        m.census[m.now.modes + mode] += units
    return g


def clear(m: Machine) -> None:
    m.now.groups = 0
    for place in range(2 * m.now.modes):
        m.census[place] = 0


def forget_clocks(m: Machine) -> None:
    for place in range(m.now.groups * m.now.stride):
        m.memory[place] = 0


def forget_all_but_calendars(m: Machine) -> None:
    for g in range(m.now.groups):
        if not m.modes[m.groups[g].mode].keeps_time:
            for cell in range(m.now.stride):
                m.memory[g * m.now.stride + cell] = 0


def copy_group(m: Machine, to: int, original: int) -> None:
    a, b = m.groups[to], m.groups[original]
    a.mode, a.units, a.status, a.ticket = b.mode, b.units, b.status, b.ticket
    a.plan, a.branch, a.moved = b.plan, b.branch, b.moved
    stride = m.now.stride
    for cell in range(stride):
        m.memory[to * stride + cell] = m.memory[original * stride + cell]


def detach(m: Machine, g: int, units: int) -> int:
    """A group of that many of g's units: g itself, or a new last group."""
    if m.groups[g].units == units:
        return g
    new = m.now.groups
    m.now.groups += 1
    copy_group(m, new, g)
    m.groups[new].units = units
    m.groups[g].units -= units
    return new


def set_status(m: Machine, g: int, status: int) -> None:
    group = m.groups[g]
    if group.status == SERVED:
        m.census[m.now.modes + group.mode] -= group.units
    if status == SERVED:
        m.census[m.now.modes + group.mode] += group.units
    group.status = status
    group.ticket = 0


def pick_unit(m: Machine, mode: int) -> int:
    """One unit of the mode that has no plan yet, not a served one if that can be avoided."""
    unserved, everyone = 0, 0
    chosen, candidates = NONE, 0
    for g in range(m.now.groups):
        group = m.groups[g]
        if group.mode == mode and group.plan == NONE:
            everyone += group.units
            if group.status != SERVED:
                unserved += group.units
            chosen = g
            candidates += 1
    if candidates > 1:
        eligible = unserved if unserved > 0 else everyone
        for g in range(m.now.groups):
            group = m.groups[g]
            fits = group.mode == mode and group.plan == NONE
            fits = fits and (unserved == 0 or group.status != SERVED)
            m.odds[g] = share(group.units if fits else 0, eligible)
        chosen = draw(m, m.now.groups)
    return NONE if chosen == NONE else detach(m, chosen, 1)


def absorb_from(m: Machine, first: int) -> None:
    """Merge the groups from `first` on into equal ones, so that a long run of moves stays cheap."""
    for new in range(m.now.groups - 1, first - 1, -1):
        for g in range(new):
            if _compare(m, g, new) == 0 and m.groups[g].moved == m.groups[new].moved:
                m.groups[g].units += m.groups[new].units
                m.now.groups -= 1
                copy_group(m, new, m.now.groups)
                break


def normalise(m: Machine, ages_matter: bool) -> None:
    """Bring the groups into the one order and number that stands for this state."""
    _sort(m)
    _merge_neighbours(m, ages_matter, along_lines=False)
    if m.now.crews > 0:
        _merge_neighbours(m, ages_matter, along_lines=True)


def _sort(m: Machine) -> None:
    """By insertion, for a step leaves few groups out of order."""
    spare = m.now.groups
    for g in range(1, spare):
        if _compare(m, g - 1, g) > 0:
            copy_group(m, spare, g)
            place = g
            while place > 0 and _compare(m, place - 1, spare) > 0:
                copy_group(m, place, place - 1)
                place -= 1
            copy_group(m, place, spare)


def _merge_neighbours(m: Machine, ages_matter: bool, along_lines: bool) -> None:
    """Those that are equal, or with `along_lines` those that differ only in their ticket."""
    kept = 0
    for g in range(1, m.now.groups):
        if along_lines:
            are_alike = _continues_run(m, kept, g, ages_matter)
        else:
            are_alike = _compare(m, kept, g) == 0
        if are_alike:
            m.groups[kept].units += m.groups[g].units
        else:
            kept += 1
            if kept != g:
                copy_group(m, kept, g)
    m.now.groups = min(m.now.groups, kept + 1)


def _continues_run(m: Machine, a: int, b: int, ages_matter: bool) -> bool:
    """Whether two neighbours in a line are alike, now and for as long as they wait."""
    first, second = m.groups[a], m.groups[b]
    if first.status != WAITING or second.status != WAITING or first.mode != second.mode:
        return False
    if ages_matter and m.modes[first.mode].ages_in_line:
        return False
    if a > 0 and m.groups[a - 1].ticket == first.ticket:
        return False
    if b + 1 < m.now.groups and m.groups[b + 1].ticket == second.ticket:
        return False
    return _compare_memory(m, a, b) == 0


def _compare(m: Machine, a: int, b: int) -> int:
    """Groups outside any line come first, by mode; then each crew's line, in its order."""
    first, second = m.groups[a], m.groups[b]
    if first.ticket != 0 or second.ticket != 0:
        line_a = m.modes[first.mode].crew if first.ticket != 0 else NONE
        line_b = m.modes[second.mode].crew if second.ticket != 0 else NONE
        if line_a != line_b:
            return line_a - line_b
        if first.ticket != second.ticket:
            return first.ticket - second.ticket
    if first.mode != second.mode:
        return first.mode - second.mode
    if first.status != second.status:
        return first.status - second.status
    return _compare_memory(m, a, b)


def _compare_memory(m: Machine, a: int, b: int) -> int:
    for cell in range(m.now.width):
        first, second = m.memory[a * m.now.stride + cell], m.memory[b * m.now.stride + cell]
        if first != second:
            return 1 if first > second else -1
    return 0


def join_line(m: Machine, g: int, status: int, at_head: bool) -> None:
    """Tickets are never 0. Those given at one instant follow the order of the modes."""
    set_status(m, g, status)
    turn = m.now.epoch * m.now.modes
    m.groups[g].ticket = (-turn if at_head else turn) + m.groups[g].mode


def place_at_start(m: Machine) -> None:
    clear(m)
    m.now.epoch = 1
    for mode in range(m.now.modes):
        if m.modes[mode].start > 0:
            g = add_group(m, mode, m.modes[mode].start, IDLE, ticket=0)
            if m.modes[mode].crew != NONE:
                join_line(m, g, WAITING, at_head=False)
