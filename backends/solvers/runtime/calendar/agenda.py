"""One period of a chain on fixed calendars, in arrays.

The states fall into sectors, by the clocks that run in them and have no fixed instant to end at.
Sector 0 has none. The states of a stretch are numbered through, sector after sector.
"""

from typing import Any, NamedTuple

import numpy as np


class Sector(NamedTuple):
    """The states under one set of clocks, between two instants.

    The rows of `effects` go by kernel and state. Kernel 0 is a unit of time in the state, and each
    other the firing of one clock. The columns are the inlets of all sectors, then the quantities.
    """

    rates: np.ndarray  # of the moves that the clocks outlast; a last state takes the other moves
    inlets: np.ndarray  # the states in which the clocks can start between the instants
    effects: np.ndarray


class Handover(NamedTuple):
    """What the steps of an instant do, from the states before it to those after it."""

    kept: np.ndarray  # the chances of arriving with the clocks running on
    fresh: np.ndarray  # and with all clocks new
    readings: np.ndarray  # by state, step and quantity: the level before it, or what it counts
    steps: tuple[int, ...]  # the transitions that fire


class AgendaItem(NamedTuple):
    """An instant, and the stretch from it to the next. Equal ones share their `sectors`."""

    start: float
    length: float
    handover: Handover
    sectors: tuple[Sector, ...]
    begins: tuple[bool, ...]  # by sector: whether its clocks can start at the instant


class Agenda(NamedTuple):
    """`start` has the chances at time 0, before whatever fires then, with all clocks new."""

    period: float
    items: list[AgendaItem]
    closing: np.ndarray  # by state of the last stretch: its number in the next period
    sizes: tuple[int, ...]  # of the sectors, between two periods
    start: np.ndarray
    clocks: list[Any]  # by sector: its lifetimes, each with how many run
    columns: int


def slices_of(sizes: Any) -> list[slice]:
    ends = np.cumsum(sizes, dtype=int).tolist()
    return [slice(end - size, end) for size, end in zip(sizes, ends, strict=True)]


def sector_sizes(sectors: tuple[Sector, ...]) -> list[int]:
    return [len(sector.rates) - 1 for sector in sectors]


def is_cut_short(agenda: Agenda, sector: int) -> bool:
    """Whether the calendars never let the clocks of a sector grow old."""
    is_running = np.zeros(len(agenda.start), bool)
    is_running[slices_of(agenda.sizes)[sector]] = True
    while is_running.any():
        before = is_running
        for item in agenda.items:
            is_running = is_running @ (item.handover.kept > 0)
            own = is_running[slices_of(sector_sizes(item.sectors))[sector]]
            moves = item.sectors[sector].rates[:-1, :-1] > 0
            while (own @ moves > own).any():
                own |= own @ moves
        is_running = np.isin(np.arange(len(before)), agenda.closing[is_running])
        if np.array_equal(is_running, before):
            return False
    return True
