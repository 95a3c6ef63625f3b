"""Uniformisation of a large chain, which stops once the future can be told from the present."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Protocol

import numpy as np

from sbm.backends.solvers.numeric import native_loops
from sbm.backends.solvers.numeric.steady import solver_for
from sbm.backends.solvers.runtime.basics import AccuracyError, unit_vector
from sbm.backends.solvers.runtime.chains.chain import Chain, chosen
from sbm.backends.solvers.runtime.chains.evolution import evolve, staying_chances
from sbm.compiler.arrays import Array
from sbm.compiler.progress import progress

if TYPE_CHECKING:
    from sbm.backends.solvers.methods.markov.krylov import Arnoldi

# From a stretch of time to the rewards' point values at its end, and what they earn in it.
Future = Callable[[float], tuple[Array, Array]]

_NEGLIGIBLE = 1e-40  # a chance
_SETTLED = 1e-9
_PATIENCE, _MOST_WORK = 2e9, 2e11  # in passes over an edge
_FEWEST_JUMPS, _MOST_JUMPS = 256, 2048  # in one stride
_MOST_DENSE = 2500
_LONGEST_LEAP = 1e14  # in jumps: beyond this the slow flows are lost in the resolvent's rounding
_LAZY = 0.02  # if every state stays with this chance, what changes quickly also dies quickly


class Ending(Protocol):
    def future(self, x: Array, earned: Array, rewards: Array) -> Future | None: ...


class Settling:
    """Once every share is close to its long-run value, it stays so."""

    def __init__(self, chain: Chain) -> None:
        self.chain = chain

    @cached_property
    def limit(self) -> Array:
        return solver_for(self.chain).long_run(self.chain).time

    def future(self, x: Array, earned: Array, rewards: Array) -> Future | None:
        # What is further off than that can go anywhere, so it must be small beside every value.
        astray = np.maximum(np.abs(x - self.limit) - _SETTLED * self.limit, 0).sum()
        if astray > _SETTLED:
            return None
        sizes = np.abs(rewards)
        if np.any((astray - _NEGLIGIBLE) * sizes.max(axis=0) > _SETTLED * (self.limit @ sizes)):
            return None
        level = self.limit @ rewards
        return lambda stretch: (level, level * stretch)


class Decaying:
    """Once the up states keep their proportions, reliability falls at a constant rate.

    That is believed only if it gives the mean time to failure that is known exactly. The rewards
    are the reliability and the unreliability.
    """

    def __init__(self, chain: Chain, discrete: bool) -> None:
        self.chain, self.discrete = chain, discrete
        size = len(chain.start)
        self.is_down = np.arange(size) == size - 1
        failing = self.is_down[chain.target]
        self.hazards = np.bincount(chain.source[failing], chain.weight[failing], size)[:-1]
        self.shape = np.zeros(len(self.hazards))
        self.settling = Settling(chain)

    @cached_property
    def mtsf(self) -> float:
        return self._mean_time(self.chain.start)

    def _mean_time(self, start: Array) -> float:
        mean, _ = solver_for(self.chain).mean_time(self.chain._replace(start=start), self.is_down)
        return mean

    def future(self, x: Array, earned: Array, rewards: Array) -> Future | None:
        alive, failed = x[:-1].sum(), x[-1]
        if alive < 1e-50:
            return lambda stretch: (np.array([0, 1]), np.array([0, stretch]))
        previous, self.shape = self.shape, x[:-1] / alive
        if native_loops.distance(self.shape, previous, _NEGLIGIBLE) > 100 * _SETTLED:
            return None
        if math.isinf(self.mtsf):
            return self.settling.future(x, earned, rewards)
        hazard = self.shape @ self.hazards
        if not math.isclose(earned[0] + alive / hazard, self.mtsf, rel_tol=_SETTLED / 5):
            return None
        if earned[0] < self.mtsf / 2:
            remaining = (self.mtsf - earned[0]) / alive
        else:  # what is left of the MTSF has too few digits
            remaining = self._mean_time(np.append(self.shape, 0))
        if not math.isclose(hazard * remaining, 1, rel_tol=_SETTLED / 10):
            return None
        rate = -np.log1p(-hazard) if self.discrete else hazard

        def decay(stretch: float) -> tuple[Array, Array]:
            reliability = alive * np.exp(-rate * stretch)
            failing = -alive * np.expm1(-rate * stretch)
            time_up = failing / hazard
            return np.array([reliability, failed + failing]), np.array([time_up, stretch - time_up])

        return decay


class March:
    def __init__(self, chain: Chain, rewards: Array, discrete: bool) -> None:
        is_move = chain.source != chain.target
        source, target, weight = chosen(is_move, chain.source, chain.target, chain.weight)
        leaving = np.bincount(source, weight, len(chain.start))
        self.chain, self.rewards, self.discrete = chain, rewards, discrete
        fastest = float(leaving.max())
        self.pace = 1.0 if discrete or fastest == 0 else 1.02 * fastest
        self.inward = native_loops.by_target(len(leaving), source, target, weight / self.pace)
        self.stay = np.maximum(1 - leaving / self.pace, 0)
        if discrete:
            loops = np.bincount(chain.source[~is_move], chain.weight[~is_move], len(leaving))
            self.stay = staying_chances(leaving, loops)
        self.cost = len(source) + len(leaving)
        self.now = 0.0
        self.x = chain.start.astype(float)
        self.earned = np.zeros(rewards.shape[1])

    def through(self, times: Array, ending: Ending) -> tuple[Array, Array, Array]:
        """The point values, the cumulative ones, and the absolute noise of those two."""
        ordered, place = np.unique(times, return_inverse=True)
        point, cumulative = np.zeros((2, len(ordered), len(self.earned)))
        noise = np.zeros((2, *point.shape))
        future, may_leap, checked = None, True, 0.0
        with progress("time", float(ordered[-1])) as report:
            for index, time in enumerate(ordered):
                while future is None and self.now < time:
                    work_done = self._work(self.now)
                    work_left = self._work(ordered[-1] - self.now)
                    if may_leap and work_done > _PATIENCE and work_left > 10 * _PATIENCE:
                        may_leap = False
                        if leap := self._leap(ordered[index:] - self.now, ending):
                            levels, gains, noise[:, index:] = leap
                            point[index:], cumulative[index:] = levels, self.earned + gains
                            return point[place], cumulative[place], noise[:, place]
                    if work_done > _MOST_WORK:
                        raise AccuracyError(
                            f"this chain is too stiff to follow beyond t = {self.now:g}"
                        )
                    self._advance(min(time, self.now + self._stride()))
                    if self._is_time_to_check(checked, ordered[-1]):
                        future = ending.future(self.x, self.earned, self.rewards)
                        checked = self.now
                    report(self.now)
                if future is None:
                    point[index], cumulative[index] = self.x @ self.rewards, self.earned
                else:
                    level, gain = future(time - self.now)
                    point[index], cumulative[index] = level, self.earned + gain
        return point[place], cumulative[place], noise[:, place]

    def _work(self, stretch: float) -> float:
        return stretch * self.pace * self.cost

    def _stride(self) -> float:
        """A quarter of the time so far, within bounds."""
        jumps = min(max(_FEWEST_JUMPS, int(self.now * self.pace / 4)), _MOST_JUMPS)
        return jumps / self.pace

    def _is_time_to_check(self, checked: float, end: float) -> bool:
        jumps_since = (self.now - checked) * self.pace
        jumps_left = (end - self.now) * self.pace
        return jumps_since >= _FEWEST_JUMPS - 1 and jumps_left > _FEWEST_JUMPS

    def _advance(self, until: float) -> None:
        jumps = (until - self.now) * self.pace
        exactly = unit_vector(round(jumps) + 1, round(jumps)) if self.discrete else _poisson(jumps)
        beyond = np.append(np.cumsum(exactly[:0:-1])[::-1], 0)
        shares = np.array([exactly, beyond / self.pace])
        sums = np.zeros((2, len(self.x)))
        native_loops.propagate(self.inward, self.stay, self.x, shares, sums)
        chances, spent = sums
        self.x, self.now = chances / chances.sum(), until
        self.earned = self.earned + spent @ self.rewards

    def _leap(self, stretches: Array, ending: Ending) -> tuple[Array, Array, Array] | None:
        """For a stiff chain: all at once, at a cost that does not grow with the rates."""
        chain = self.chain._replace(start=self.x)
        noise = np.zeros((2, len(stretches), len(self.earned)))
        if len(self.x) <= _MOST_DENSE:
            point, cumulative = evolve(chain, stretches, self.discrete)
            return point @ self.rewards, cumulative @ self.rewards, noise
        if self.discrete and self.stay.min() < _LAZY:
            return None
        from sbm.backends.solvers.methods.markov.krylov import Arnoldi

        arnoldi = Arnoldi(chain, self.rewards, self.discrete)
        is_far = stretches * self.pace > _LONGEST_LEAP
        settled = self._leap_to_the_end(arnoldi, ending) if is_far.any() else None
        is_far &= settled is not None
        found = arnoldi.curves(stretches[~is_far])
        if found is None:
            return None
        point, cumulative = np.zeros_like(noise)
        point[~is_far], cumulative[~is_far], noise[:, ~is_far] = found
        for place in np.flatnonzero(is_far):
            assert settled is not None
            point[place], cumulative[place] = settled(stretches[place])
        return point, cumulative, noise

    def _leap_to_the_end(self, arnoldi: Arnoldi, ending: Ending) -> Future | None:
        """The future beyond the longest leap, if the chain has settled by then."""
        for stretch, x, gained in arnoldi.ever_later(self.now, _LONGEST_LEAP / self.pace):
            if future := ending.future(x, self.earned + gained, self.rewards):
                return _postponed(future, stretch, gained)
        return None


def _postponed(future: Future, wait: float, gained: Array) -> Future:
    def from_now(stretch: float) -> tuple[Array, Array]:
        level, gain = future(stretch - wait)
        return level, gained + gain

    return from_now


def _poisson(mean: float) -> Array:
    """Chances of 0, 1, … jumps, built outward from the mode so that none underflows on the way."""
    mode = int(mean)
    below = np.cumprod(np.arange(mode, 0, -1) / mean)[::-1]
    above = np.cumprod(mean / np.arange(mode + 1, mode + 45 + 14 * math.sqrt(mean)))
    chances = np.concatenate([below, [1.0], above])
    return np.asarray(np.where(chances > 1e-45, chances, 0) / chances.sum())
