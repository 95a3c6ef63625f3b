"""A part that is a Markov chain. No term is negative, so small chances keep their digits."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from sbm.backends.solvers.methods.markov.over_time import markov_curves
from sbm.backends.solvers.methods.parts.over_time.tracks.track import (
    Track,
    TrackRows,
    cannot_follow,
)
from sbm.backends.solvers.runtime.chains.chain import Chain
from sbm.backends.solvers.runtime.combining.integration import MOST_PANELS, NODES
from sbm.compiler.arrays import Array

SMALL_CHAIN = 400  # states
_SMOOTH = 0.02  # a wave that changes less than this in a step can be summed from some of its steps
_FADED = 40  # exp(-this) counts as 0


class ChainTrack(Track):
    """`rewards` is by state and row."""

    def __init__(self, chain: Chain, rewards: Array, discrete: bool) -> None:
        self.chain, self.rewards, self.discrete = chain, rewards, discrete
        self.error = 1e-12 if len(chain.start) <= SMALL_CHAIN else 1e-8
        fastest = np.bincount(chain.source, chain.weight, 1).max()
        self.quickest = 1 / fastest if fastest else math.inf

    def at(self, times: Array) -> TrackRows:
        return TrackRows(markov_curves(self.chain, self.rewards, times, self.discrete)[0].T)

    def kinks(self, end: float) -> Array:
        """In discrete time, so close that every step is summed until the curves are smooth."""
        if not self.discrete:
            return np.zeros(0)
        last = min(end, self._calm)
        if last > NODES * MOST_PANELS:
            what = f"one has to be followed for over {NODES * MOST_PANELS:,} steps"
            raise cannot_follow(what, "ask for earlier times")
        return np.arange(0, last, NODES, dtype=float)

    @cached_property
    def _calm(self) -> float:
        chain, size = self.chain, len(self.chain.start)
        if size > SMALL_CHAIN:
            return math.inf
        steps = np.zeros((size, size))
        np.add.at(steps, (chain.source, chain.target), chain.weight)
        steps += np.diag(1 - steps.sum(axis=1))
        roots = np.linalg.eigvals(steps)
        slowest = np.abs(roots[np.abs(1 - roots) > _SMOOTH]).max(initial=0.1)
        return size - _FADED / math.log(slowest) if slowest < 1 - 1e-12 else math.inf
