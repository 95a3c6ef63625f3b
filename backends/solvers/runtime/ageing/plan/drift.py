"""The exponential chain that moves under the general clocks, at any number of times."""

import math

import numpy as np

from sbm.backends.solvers.runtime.clocks.exponentials import Exponentials

PER_OCTAVE = 32  # times in the table
EARLY_OCTAVES = 40  # before these, each chance is a power of the time
STENCIL = 6


class Drift:
    """The chance of each state, from the first. `rates` has a last row and column for the exit.

    Logarithms are interpolated, so that tiny chances keep their relative accuracy.
    """

    def __init__(self, rates: np.ndarray, longest: float) -> None:
        self.size = len(rates) - 1
        exponentials = Exponentials(rates)
        self.is_still = not (rates * (1 - np.eye(len(rates)))).any()
        self.pace = 0.0 if self.is_still else exponentials.pace
        self.end = 660 / self.pace if self.pace else math.inf  # by then all have left
        if self.size > 1:
            self._tabulate(exponentials, longest)

    def cuts(self, longest: float) -> np.ndarray:
        """Times between which the chances vary gently."""
        if self.is_still:
            return np.zeros(0)
        span = max(min(longest, self.end) * self.pace, 1.0)
        return np.asarray(4.0 ** np.arange(math.ceil(math.log(span, 4))) / self.pace)

    def at(self, times: np.ndarray) -> np.ndarray:
        """The states are along a new last axis."""
        if self.size == 1:
            return np.asarray(np.exp(-self.pace * times)[..., None])
        place = np.log2(np.maximum(times, 1e-305) * self.pace) + EARLY_OCTAVES
        place = np.minimum(place * PER_OCTAVE, len(self._logs) - 1)
        inside = np.maximum(place, 0)
        first = np.clip(inside.astype(int) - STENCIL // 2 + 1, 0, len(self._logs) - STENCIL)
        offset = (inside - first)[..., None]
        logs = self._differences[-1][first]
        for degree in range(STENCIL - 2, -1, -1):
            logs *= (offset - degree) / (degree + 1)
            logs += self._differences[degree][first]
        logs += (place - inside)[..., None] * self._early_slopes
        return np.where(logs > -640, np.exp(logs), 0)

    def _tabulate(self, exponentials: Exponentials, longest: float) -> None:
        octave = 2 ** (np.arange(PER_OCTAVE) / PER_OCTAVE) / self.pace
        early = np.outer(2.0 ** np.arange(-EARLY_OCTAVES, 0), octave)
        table = [exponentials.at(times)[:, 0, :-1] for times in early]
        matrices, reached = exponentials.at(octave), 1 / self.pace
        while True:
            table.append(matrices[:, 0, :-1])
            if reached > longest or table[-1].max() < 1e-290:
                break
            matrices = matrices @ matrices
            matrices /= matrices.sum(axis=2, keepdims=True)
            reached *= 2
        self.end = 2 * reached
        self._logs = np.log(np.maximum(np.concatenate(table), 1e-305))
        self._differences = [np.diff(self._logs, degree, axis=0) for degree in range(STENCIL)]
        powers = np.round((self._logs[PER_OCTAVE] - self._logs[0]) / math.log(2))
        self._early_slopes = powers * math.log(2) / PER_OCTAVE
