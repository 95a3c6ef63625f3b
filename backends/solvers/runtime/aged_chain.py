"""A chain whose states tell which clocks are under way, and which of them are of one age."""

from typing import Any, NamedTuple

import numpy as np

STARTS = -1  # in `origins`, a new cohort
ABSENT = -2  # and a place beyond the last cohort


class AgedChain(NamedTuple):
    """Clocks are numbered in file order, and the cohorts of a state in the order of their starts.

    The weight of an edge is a rate. Where `clock` is not -1 it is the chance of this outcome when
    such a clock of the cohort `fired` fires, times the number of them in that cohort.
    """

    start: np.ndarray
    source: np.ndarray  # ascending
    target: np.ndarray
    weight: np.ndarray
    clock: np.ndarray
    fired: np.ndarray
    origins: np.ndarray  # by edge and cohort of the target: the source's cohort
    members: np.ndarray  # by state, cohort and clock: how many are under way
    is_running: np.ndarray  # by state and cohort
    law: np.ndarray  # by clock: its place in `lifetimes`. One that runs on keeps only its law
    lifetimes: Any
