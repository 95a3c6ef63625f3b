"""A member that fails at a constant rate, and is then down for a fixed time."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import gammainc, gammaln, xlogy

from sbm.backends.solvers.methods.parts.over_time.tracks.members import Doubled
from sbm.backends.solvers.methods.parts.over_time.tracks.track import Track, TrackRows
from sbm.compiler.arrays import Array

MOST_FAILURES = 10  # the rate times the repair time: beyond it the waves last too long
_SETTLED = 1e-13


class FixedRepairTrack(Track):
    """Its rows are those of `Doubled`.

    A repair only shifts time by its length d. So the chance of being up at kd + x is the sum, over
    j, of that at (k - j)d times Poisson's chance of j failures in the time x.
    """

    error = 1e-12

    def __init__(self, rate: float, repair: float) -> None:
        self.rate, self.repair = rate, repair
        self.quickest, load = min(1 / rate, repair), rate * repair
        counts = np.arange(100)
        self._counts = counts[
            : 2 + np.flatnonzero(_poisson(counts, load) > 1e-18 * load).max(initial=0)
        ]
        weights, recent = _poisson(self._counts, load)[::-1], len(self._counts)
        up = [0.0] * (recent + 1) + [1.0]  # at each multiple of the repair time; before 0 it is 0
        while not math.isclose(min(up[-recent - 2 :]), max(up[-recent - 2 :]), rel_tol=_SETTLED):
            up.append(float(weights @ up[-recent:] / weights.sum()))
        self._up, self._start = np.array(up), recent + 1
        self._last = len(up) - 1 - self._start

    def at(self, times: Array) -> TrackRows:
        wholes = np.floor(times / self.repair * (1 + 1e-15))
        is_settled = wholes > self._last
        failures = self.rate * np.where(is_settled, 0, np.maximum(times - wholes * self.repair, 0))
        places = self._start + np.minimum(wholes, self._last).astype(int)[:, None] - self._counts
        now, before = self._up[places], self._up[places - 1]
        exactly = _poisson(self._counts, failures[:, None])
        beyond = gammainc(self._counts + 1, failures[:, None])
        later = gammainc(self._counts + 1, self.rate * self.repair) - beyond
        up, down = (now * exactly).sum(axis=1), (now * beyond + before * later).sum(axis=1)
        returning = self.rate * (before * exactly).sum(axis=1)
        return TrackRows(np.array(Doubled(up, down, self.rate * up, returning)))

    def kinks(self, end: float) -> Array:
        return self.repair * np.arange(self._last + 1)


def _poisson(counts: Array, mean: Array | float) -> Array:
    return np.asarray(np.exp(xlogy(counts, mean) - mean - gammaln(counts + 1)))
