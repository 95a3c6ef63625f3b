"""Interval arithmetic on arrays, for every operator of the language."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from sbm.backends.solvers.runtime.basics import euler_gamma

_LOWEST_POINT_OF_GAMMA = 1.4616321449683623


class Ends(NamedTuple):
    """Numbers, or arrays by time. Both are NaN where the value is undefined throughout."""

    low: Any
    high: Any

    @property
    def is_wide(self) -> Any:
        return np.less(self.low, self.high)

    @property
    def reaches_zero(self) -> Any:
        """Whether it holds both 0 and other values."""
        return self.is_wide & (self.low <= 0) & (self.high >= 0)

    def within(self, limits: Ends) -> Ends:
        return Ends(np.clip(self.low, *limits), np.clip(self.high, *limits))


ANYTHING = Ends(-np.inf, np.inf)


def image(operation: Callable[..., Any], operands: Sequence[Ends]) -> Ends:
    """All the values of an operation that is monotone in each operand on either side of 0.

    Values that are undefined, such as 0/0 at a corner or the root of a negative end, are left out.
    """
    corners = itertools.product(*map(_turning_points, operands))
    values = np.broadcast_arrays(*(operation(*corner) for corner in corners))
    # Adding 0 turns -0 into 0.
    return Ends(np.fmin.reduce(values) + 0.0, np.fmax.reduce(values) + 0.0)


def image_of_gamma(ends: Ends) -> Ends:
    """It falls to one lowest point and rises again. Below 0 it has a pole at each whole number."""
    lowest = np.clip(_LOWEST_POINT_OF_GAMMA, *ends)
    at_low, at_lowest, at_high = map(euler_gamma, (ends.low, lowest, ends.high))
    most = np.where(ends.is_wide & (ends.low == 0), np.inf, np.fmax(at_low, at_high))
    has_poles = ends.is_wide & (ends.low < 0)
    return Ends(np.where(has_poles, -np.inf, at_lowest), np.where(has_poles, np.inf, most))


def _turning_points(ends: Ends) -> list[Any]:
    """The ends, and 0 from each side that the interval has: 1/-0 is minus infinity."""
    low, high = np.asarray(ends.low, float) + 0.0, np.asarray(ends.high, float) + 0.0
    if not np.any(ends.is_wide):
        return [low]
    comes_from_below = (low < 0) & (high >= 0)
    if not np.any(comes_from_below):
        return [low, high]
    high = np.where(comes_from_below & (high == 0), -0.0, high)
    zero_from_below = np.where(comes_from_below, -0.0, low)
    zero_from_above = np.where(comes_from_below & (high > 0), 0.0, low)
    return [low, high, zero_from_below, zero_from_above]
