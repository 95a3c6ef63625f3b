"""Transforms as sums of terms, each of which begins after a fixed delay."""

from __future__ import annotations

from collections import defaultdict
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from sbm.compiler.arrays import Array

MOST_TERMS = 400
_FADED = 1e-14  # of the most that an earlier term had


class TermKey(NamedTuple):
    """It stands for the factor exp(-s ticks)/s^order."""

    ticks: int
    order: Fraction | int = 0

    def then(self, other: TermKey) -> TermKey:
        return TermKey(self.ticks + other.ticks, self.order + other.order)

    def is_within(self, last_tick: int) -> bool:
        """Above order 1 a term adds nothing at the instant at which it begins."""
        return self.ticks <= last_tick and self.order <= 1


PLAIN = TermKey(0)
Series = dict[TermKey, Array]  # the last axis is that of the points s


class TooManyKinksError(Exception):
    """A series does not fade soon enough to be followed."""


def add_term(series: Series, key: TermKey, term: Array) -> None:
    series[key] = series[key] + term if key in series else term


class Fading:
    """Sees the terms of a series in ascending order, and tells which still matter."""

    def __init__(self) -> None:
        self._peaks: dict[Fraction | int, Any] = defaultdict(float)
        self._count = 0

    def matters(self, key: TermKey, sizes: Array) -> bool:
        """Each entry is held against its own past, so that what is rare keeps its digits."""
        self._count += 1
        if self._count > MOST_TERMS or not np.isfinite(sizes).all():
            raise TooManyKinksError
        self._peaks[key.order] = np.maximum(self._peaks[key.order], sizes)
        return bool(np.any(sizes > _FADED * self._peaks[key.order]))
