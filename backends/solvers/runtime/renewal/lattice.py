"""The transforms of the terms of the curves that begin at each sum of fixed delays."""

from __future__ import annotations

import heapq
from bisect import bisect_right
from collections.abc import Collection
from fractions import Fraction

import numpy as np

from sbm.backends.solvers.runtime.basics import Array
from sbm.backends.solvers.runtime.renewal.laplace import LaplaceEquations
from sbm.backends.solvers.runtime.renewal.onsets import common_measure

_MOST_KINKS_NEARBY = 300
_TOO_SMOOTH = 1e-22  # of the most that has arrived in an entry
_LEAST = 1e-60


def lattice_on(renewal: LaplaceEquations, s: Array) -> Lattice | None:
    equations = renewal.by_delay(s)
    return None if equations is None else Lattice(renewal, s, equations)


class Lattice:
    """Inside, kinks and delays are whole numbers of ticks, which add faster than fractions."""

    def __init__(
        self, renewal: LaplaceEquations, s: Array, equations: dict[Fraction, tuple[Array, Array]]
    ) -> None:
        self.renewal, self.s, self.tick = renewal, s, common_measure(renewal.delays)
        self.rewards = {self._ticks(delay): rewards for delay, (_, rewards) in equations.items()}
        links, rewards = equations.pop(Fraction(0))
        self.solve = renewal.solver(links, lost=s[:, None] * rewards[..., -1])
        self.delays = [self._ticks(delay) for delay in equations]
        later = np.reshape(
            [links for links, _ in equations.values()], (len(equations), *links.shape)
        )
        self.arriving = renewal.follower(later)
        self.arrivals = {0: np.tile(renewal.start, (len(s), 1))}
        self.alive: list[int] = []

    @property
    def last_alive(self) -> Fraction:
        return self.alive[-1] * self.tick

    def explore(
        self, times: Array, sharp_kinks: Collection[Fraction], reach: float, most: int
    ) -> dict[Fraction, Array] | None:
        """The terms in reach of the times. A kink too smooth to matter has no successors."""
        terms: dict[int, Array] = {}
        queue, ordered, tick = [0], sorted(times.tolist()), float(self.tick)
        sharp = {self._ticks(kink) for kink in sharp_kinks}
        peaks = np.zeros(self.renewal.size)

        def is_near(kink: int) -> bool:
            place = bisect_right(ordered, kink * tick - reach)
            return bool(kink and place < len(ordered) and ordered[place] < kink * tick + reach)

        while queue and queue[0] * tick < ordered[-1] + reach:
            kink = heapq.heappop(queue)
            roughness = np.abs(self.arrivals[kink][len(self.s) // 8 :]).max(axis=0)
            peaks = np.maximum(peaks, roughness)
            if kink not in sharp and not np.any(roughness > _TOO_SMOOTH * peaks + _LEAST):
                del self.arrivals[kink]
                continue
            self.alive.append(kink)
            for delay in self.delays:
                if kink + delay not in self.arrivals:
                    heapq.heappush(queue, kink + delay)
            nearby = {kink + delay for delay in self.rewards if is_near(kink + delay)}
            self._pass(kink, terms, nearby)
            if len(self.alive) > most or len(terms) > _MOST_KINKS_NEARBY + 4 * len(times):
                return None
        return {kink * self.tick: term for kink, term in terms.items()}

    def follow(self, explored: Lattice, kinks: Collection[Fraction]) -> dict[Fraction, Array]:
        """The terms at these kinks, by way of those that mattered in the other lattice."""
        return self._through(explored.alive, {self._ticks(kink) for kink in kinks})

    def all_terms(self, kinks: list[Fraction]) -> dict[Fraction, Array]:
        """The kinks are all the first sums of the delays, in order."""
        passed = [self._ticks(kink) for kink in kinks]
        return self._through(passed, set(passed))

    def _through(self, passed: list[int], wanted: Collection[int]) -> dict[Fraction, Array]:
        terms: dict[int, Array] = {}
        last = max(wanted)
        for kink in passed:
            if kink <= last and kink in self.arrivals:
                self._pass(kink, terms, wanted)
        return {kink * self.tick: term for kink, term in terms.items()}

    def _pass(self, kink: int, terms: dict[int, Array], wanted: Collection[int]) -> None:
        visits = self.solve(self.arrivals.pop(kink))
        for delay, arriving in zip(self.delays, self.arriving(visits), strict=True):
            self.arrivals[kink + delay] = arriving + self.arrivals.get(kink + delay, 0)
        for delay, rewards in self.rewards.items():
            if kink + delay in wanted:
                earned = self.renewal.earned(visits, rewards, self.s)
                terms[kink + delay] = earned + terms.get(kink + delay, 0)

    def _ticks(self, time: Fraction) -> int:
        return int(time / self.tick)
