"""A part that is a Markov chain. No term is negative, so small chances keep their digits."""

from __future__ import annotations

import math
from fractions import Fraction
from functools import cached_property

import numpy as np

from sbm.backends.solvers.methods.markov.over_time import markov_curves
from sbm.backends.solvers.methods.parts.over_time.tracks.track import (
    RepeatingTrack,
    Track,
    TrackRows,
    cannot_follow,
    too_many_periods,
)
from sbm.backends.solvers.runtime.calendar.many_periods import class_periods, steepest_rises
from sbm.backends.solvers.runtime.chains.chain import Chain
from sbm.backends.solvers.runtime.chains.evolution import evolve
from sbm.backends.solvers.runtime.combining.integration import MOST_PANELS, NODES, Spans
from sbm.compiler.arrays import Array

SMALL_CHAIN = 400  # states
_SMOOTH = 0.02  # a wave that changes less than this in a step can be summed from some of its steps
_ROUNDING = 1e-14  # of a chance of staying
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
        size = len(self.chain.start)
        if size > SMALL_CHAIN:
            return math.inf
        roots = np.linalg.eigvals(_one_step(self.chain))
        slowest = np.abs(roots[np.abs(1 - roots) > _SMOOTH]).max(initial=0.1)
        return size - _FADED / math.log(slowest) if slowest < 1 - 1e-12 else math.inf


class CyclingTrack(ChainTrack, RepeatingTrack):
    """A small chain in discrete time that comes round after so many `steps`."""

    panels = 1 / NODES

    def __init__(self, chain: Chain, rewards: Array, steps: int) -> None:
        super().__init__(chain, rewards, discrete=True)
        self.steps = steps

    @property
    def cycle(self) -> Fraction:
        return Fraction(self.steps)

    def kinks_in(self, spans: Spans) -> Array:
        if spans.length > NODES * MOST_PANELS:
            raise too_many_periods(spans.length / self.steps)
        return np.concatenate(
            [np.arange(low, high, NODES) for low, high in zip(*spans, strict=True)]
        )

    def rises(self, times: Array) -> Array:
        chances, _ = evolve(self.chain, np.append(times, times + self.steps), discrete=True)
        return np.asarray(steepest_rises(*np.split(chances, 2)) / self.steps)


def chain_track(chain: Chain, rewards: Array, discrete: bool) -> ChainTrack:
    if discrete and len(chain.start) <= SMALL_CHAIN:
        links = _one_step(chain) > _ROUNDING * np.eye(len(chain.start))
        if (steps := math.lcm(*class_periods(links, chain.start))) > 1:
            return CyclingTrack(chain, rewards, steps)
    return ChainTrack(chain, rewards, discrete)


def _one_step(chain: Chain) -> Array:
    steps = np.zeros((len(chain.start), len(chain.start)))
    np.add.at(steps, (chain.source, chain.target), chain.weight)
    return np.asarray(steps + np.diag(1 - steps.sum(axis=1)))
