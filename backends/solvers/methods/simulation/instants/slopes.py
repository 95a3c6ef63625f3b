"""How the rate at a time is read from the counts in a few short windows after it."""

from __future__ import annotations

import bisect
import math
from typing import NamedTuple

import numpy as np

from sbm.backends.solvers.methods.simulation.instants.kinks import SMOOTH, Kinks
from sbm.backends.solvers.runtime.renewal.onsets import as_typed
from sbm.compiler.arrays import Array

_SHARE = 20  # windows in the time over which a rate can change
_MOST_WINDOWS = 3


class Slope(NamedTuple):
    """The rate is the sum of the weights times the rises after 1, 2, … windows, per window."""

    window: float
    weights: Array


STEP = Slope(window=1.0, weights=np.ones(1))  # in discrete time


def slopes_at(times: Array, spacing: float, quickest: float, kinks: Kinks) -> list[Slope]:
    """`spacing` is the mean time between events, and `quickest` that of the fastest clock."""
    instants = list(kinks.orders)
    slopes = []
    for time in times:
        exact = as_typed(time)
        place = bisect.bisect_right(instants, exact)
        since = float(exact - instants[place - 1])
        orders = [order for found in kinks.orders[instants[place - 1]].values() for order in found]
        power = _broken_power(orders)
        scale = min(spacing, time or spacing / 10)
        if since > 0 and power is not None:
            scale = min(scale, since)
        elif min(orders) < SMOOTH:  # a fast clock that started there is over soon
            scale = min(scale, max(since, quickest))
        window = scale / _SHARE
        if place < len(instants):  # the windows end well before the next kink
            window = min(window, float(instants[place] - exact) / (_MOST_WINDOWS + 1))
        powers = [1.0, power, 2.0] if since == 0 and power is not None else [1.0, 2.0]
        slopes.append(Slope(window, _weights(powers)))
    return slopes


def _broken_power(orders: list[float]) -> float | None:
    """The lowest power of the time between 1 and 2 that a count may have after a kink."""
    powers = [order if order > 1 else 1 + order for order in orders if order != math.floor(order)]
    return min(powers, default=None)


def _weights(powers: list[float]) -> Array:
    """They give the linear term of any sum of these powers, of which the first is 1."""
    windows = np.arange(1.0, len(powers) + 1)
    rises = np.array([windows**power for power in powers])
    return np.linalg.solve(rises, np.eye(len(powers))[0])
