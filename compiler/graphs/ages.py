"""Which clocks with memory are under way in each state, and what each edge does to them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

NEW = -1  # the origin of a cohort that starts with the edge


class Clocks(NamedTuple):
    """So many clocks of one arrow. For paused ones it is the first arrow that has the clock."""

    arrow: int
    number: int


class Cohort(NamedTuple):
    """Clocks of one age: they started together, and have run and paused together since."""

    is_running: bool
    clocks: tuple[Clocks, ...]  # in file order


@dataclass(frozen=True)
class Ages:
    """The cohorts of a state are in the order of their starts.

    Where a step pauses a part of a cohort, the paused part comes first and both have one origin.
    A clock of the source that neither fires nor is found in the target is lost.
    """

    cohorts: list[tuple[Cohort, ...]]  # by state
    fired: list[int]  # by edge: the source's cohort in which a clock fires, or NONE
    origins: list[tuple[int, ...]]  # by edge and cohort of the target: the source's cohort, or NEW
