"""The transforms of the terms of the curves that begin at each sum of fixed delays."""

from __future__ import annotations

import functools
import heapq
import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Collection
from fractions import Fraction

import numpy as np

from sbm.backends.solvers.runtime.basics import Array, unit_vector
from sbm.backends.solvers.runtime.renewal.laplace import LaplaceEquations
from sbm.backends.solvers.runtime.renewal.onsets import as_typed, common_measure
from sbm.backends.solvers.runtime.renewal.recurrence import far_outputs

_MOST_KINKS_NEARBY = 300
_TOO_SMOOTH = 1e-22  # of the most that has arrived in an entry
_LEAST = 1e-60
_FEW_TICKS = 300  # are passed one by one
_MOST_LEAPING = 64  # past visits that the future depends on


def lattice_on(renewal: LaplaceEquations, s: Array, horizon: float) -> Lattice | None:
    """Its terms are true up to the horizon, from their own kinks."""
    equations = renewal.by_delay(s, horizon)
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
        self._later, self.has_leapt = later, False
        self.arrivals = {0: np.tile(renewal.start, (len(s), 1))}
        self.alive: list[int] = []

    @property
    def last_alive(self) -> Fraction:
        return self.alive[-1] * self.tick

    @property
    def leap_beyond(self) -> float:
        """From this time on, squaring is quicker than passing every kink."""
        size = float(self._depths.sum())
        return (
            max(_FEW_TICKS, size**3 / 4) * float(self.tick) if size <= _MOST_LEAPING else math.inf
        )

    def leap(self, times: Array, reach: float) -> dict[Fraction, Array] | None:
        """The terms in reach of the times, by squaring. None if they are too many or too large."""
        width = Fraction(reach) / self.tick
        if 2 * width > _MOST_KINKS_NEARBY:
            return None
        wanted: set[int] = set()
        for time in times:
            middle = as_typed(time) / self.tick
            wanted.update(range(max(1, math.ceil(middle - width)), math.floor(middle + width) + 1))
        self.has_leapt = True
        terms = self._far_terms(sorted(wanted))
        return terms if all(np.isfinite(term).all() for term in terms.values()) else None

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
        if explored.has_leapt:
            return self._far_terms([self._ticks(kink) for kink in kinks])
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

    @functools.cached_property
    def _depths(self) -> Array:
        """By entry: the longest delay with which a visit has an effect."""
        depths = np.zeros(self.renewal.size)
        for delay, links in zip(self.delays, self._later, strict=True):
            has_effect = np.asarray(self.rewards[delay].any(axis=(0, 2)))
            has_effect[self.renewal.link_source[links.any(axis=0)]] = True
            depths[has_effect] = np.maximum(depths[has_effect], delay)
        return depths

    def _far_terms(self, kinks: list[int]) -> dict[Fraction, Array]:
        entries = np.flatnonzero(self._depths)
        if not kinks or not len(entries):
            return {}
        earned = functools.partial(self.renewal.earned, s=self.s)
        links, outputs = defaultdict(list), defaultdict(list)
        for entry in entries.tolist():
            unit = np.tile(unit_vector(self.renewal.size, entry), (len(self.s), 1))
            for delay, arrivals in zip(self.delays, self.arriving(unit), strict=True):
                visits = self.solve(arrivals)
                links[delay].append(visits[:, entries])
                outputs[delay].append(
                    earned(unit, self.rewards[delay]) + earned(visits, self.rewards[0])
                )
        terms = far_outputs(
            first=self.solve(self.arrivals[0])[:, entries],
            links={delay: np.stack(rows, axis=1) for delay, rows in links.items()},
            outputs={delay: np.stack(rows, axis=1) for delay, rows in outputs.items()},
            ticks=kinks,
        )
        return {kink * self.tick: terms[:, i] for i, kink in enumerate(kinks) if terms[:, i].any()}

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
