"""The Laplace transform of one period under a general clock, at complex points."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from sbm.backends.solvers.runtime.basics import Array
from sbm.backends.solvers.runtime.clocks.exponentials import Exponentials
from sbm.backends.solvers.runtime.clocks.lifetimes import LARGEST_LOG, Lifetime, Uniform
from sbm.backends.solvers.runtime.clocks.races import Race
from sbm.backends.solvers.runtime.clocks.uniformisation import Block
from sbm.backends.solvers.runtime.renewal.far_line import POINTS_OF_A_PANEL

_NODES, _WIDTHS = np.polynomial.legendre.leggauss(16)
_FORGOTTEN = 40.0  # exp(-this) counts as 0
_FADING = 200  # radians after which a smooth tail adds nothing to a wave


class _UniformPiece(Lifetime):
    """A uniform law as it is just after `time`, continued without its later kinks."""

    def __init__(self, law: Lifetime, time: float) -> None:
        self.law, self.has_begun = law, time >= law.low

    def density(self, log_time: Array) -> Any:
        if not self.has_begun:
            return np.zeros_like(log_time)
        return np.exp(log_time) / (self.law.high - self.law.low)

    def survival(self, log_time: Array) -> Any:
        if not self.has_begun:
            return np.ones_like(log_time)
        return 1 - (np.exp(log_time) - self.law.low) / (self.law.high - self.law.low)


class PeriodKernel:
    """Its transforms have a row for each point s, and a column for each row of the race and pair.

    A pair is an entry of the block and a state that can follow it within the period.
    """

    def __init__(self, race: Race, block: Block) -> None:
        self.race = race
        self.exponentials = Exponentials(block.rates_with_exit())
        reach = (self.exponentials.jump > 0) | np.eye(len(block.states) + 1, dtype=bool)
        for _ in range(len(block.states).bit_length()):
            reach = reach.astype(float) @ reach > 0
        self.entries, self.followers = np.nonzero(reach[:-1, :-1] & block.is_entry[:, None])
        self.begun, self.state = block.states[self.entries], block.states[self.followers]
        self.rows = len(race.clocks) + 2
        lows = {life.low for life, _ in race.random if life.low < race.end}
        self.kinks: list[float] = sorted({0.0, *lows, race.end} - {math.inf})
        self.smooth = [life for life, _ in race.random if not isinstance(life, Uniform)]
        self.ratio = 2 ** (1 / math.ceil(math.sqrt(len(block.states)) / 3))
        self.last, self.very_last = self._last_time(1e-40), self._last_time(1e-300)

    def transform(self, s: Array, horizon: float) -> Array:
        """Of a period that is the true one up to the horizon. Later kinks would only add noise."""
        result = np.zeros((len(s), self.rows * len(self.begun)), complex)
        for kink, following in zip(self.kinks, [*self.kinks[1:], self.race.end], strict=True):
            if kink <= horizon:
                length = min(following - kink, self._remembered(s, kink))
                fading = self._fading(s, kink) if math.isinf(following) else math.inf
                term = self._integral(s, kink, length, {kink: 1}, fading) + self._deadline(kink)
                result += np.exp(-s * kink)[:, None] * term
        return result

    def cut_transform(self, s: Array, horizon: float) -> tuple[Array, Array]:
        """For any s: of a period cut off at the horizon, and by pair of what is cut off."""
        cut = min(horizon, self.very_last)
        result = np.zeros((len(s), self.rows * len(self.begun)), complex)
        for kink, following in zip(self.kinks, [*self.kinks[1:], self.race.end], strict=True):
            if kink <= cut:
                term = self._integral(s, kink, min(following, cut) - kink, {kink: 1})
                result += np.exp(-s * kink)[:, None] * (term + self._deadline(kink))
        lasts = self.race.lasts_until(cut) if cut < self.race.end else 0.0
        return result, np.exp(-s * cut)[:, None] * self._by_pair(
            np.array([cut]), np.array([[lasts]])
        )

    def by_kink(self, s: Array, horizon: float) -> dict[float, Array]:
        """The transform is the sum of exp(-s*kink) times these, and each is smooth in time."""
        terms = {}
        for i, kink in enumerate(self.kinks):
            signs = {kink: 1}
            if i > 0:  # the piece before ends here
                signs[self.kinks[i - 1]] = -1
            length = min(horizon, self.very_last - kink)
            terms[kink] = self._integral(s, kink, length, signs) + self._deadline(kink)
        return terms

    def leading_terms(self) -> dict[float, tuple[Array, Array]]:
        """At each kink after 0: the chances of the deadline, and the jumps of the densities."""
        terms = {}
        for before, kink in itertools.pairwise(self.kinks):
            time = np.array([kink])
            rows = -self._piece(before).weights(np.log(time), 1 / time)
            if kink < self.race.end:
                rows += self._piece(kink).weights(np.log(time), 1 / time)
            terms[kink] = self._deadline(kink), self._by_pair(time, rows)
        return terms

    def _deadline(self, kink: float) -> Array:
        rows = np.zeros((self.rows, 1))
        if kink == self.race.end:
            rows[-1] = self.race.lasts_until(kink)
        return self._by_pair(np.array([kink]), rows)

    def _remembered(self, s: Array, origin: float) -> float:
        return float(min(_FORGOTTEN / s[0].real, self.last - origin))

    def _fading(self, s: Array, origin: float) -> float:
        """Around this time a long tail may be faded out, for none of these waves sees that."""
        lowest = float(np.abs(s.imag).min())
        if lowest == 0 or origin > 0:
            return math.inf
        spread = min([1, 8 / len(self.exponentials.jump), *(life.spread for life in self.smooth)])
        fading = _FADING / lowest / spread
        return float(fading) if 4 * fading < self._remembered(s, origin) else math.inf

    def _integral(
        self,
        s: Array,
        origin: float,
        length: float,
        signs: dict[float, int],
        fading: float = math.inf,
    ) -> Array:
        """Over `length` from `origin`, of the pieces of the race that begin at the signed times."""
        length = min(length, 1.8 * fading)
        result = np.zeros((self.rows, len(self.begun), len(s)), complex)
        if length > 0:
            edges = self._panels(origin, length, float(np.abs(s).max()))
            offsets, rows = self._rule(origin, edges, signs)
            if math.isfinite(fading):
                from scipy.special import erfc

                rows *= erfc(8 * (offsets / fading - 1)) / 2
            used = np.flatnonzero(rows.any(axis=1))
            if len(used) > 0:
                for sums in self._batch_sums(s, origin, offsets, rows[used]):
                    result[used] += sums
        return result.reshape(-1, len(s)).T

    def _rule(self, origin: float, edges: Array, signs: dict[float, int]) -> tuple[Array, Array]:
        """Gauss's nodes in each panel, as offsets from the origin, and their rows of weights."""
        half = np.diff(edges)[:, None] / 2
        offsets = (edges[:-1, None] + half * (1 + _NODES)).ravel()
        widths = (half * _WIDTHS).ravel()
        times = origin + offsets
        rows = np.zeros((self.rows, len(times)))
        for time, sign in signs.items():
            if time < self.race.end:
                rows += sign * self._piece(time).weights(np.log(times), widths / times)
        if origin == 0:
            self._mend_first_panel(rows, edges[1])
        return offsets, rows

    def _batch_sums(self, s: Array, origin: float, offsets: Array, rows: Array) -> Iterator[Array]:
        """By row, pair and point: the sum over each batch of nodes that fits the memory."""
        count = max(16, 2_000_000 // max(len(s), self.exponentials.jump.size * self.rows))
        for first in range(0, len(offsets), count):
            batch = slice(first, first + count)
            weights = self._by_pair(origin + offsets[batch], rows[:, batch])
            yield _against_waves(weights, offsets[batch], s).reshape(len(rows), -1, len(s))

    def _by_pair(self, times: Array, rows: Array) -> Array:
        chances = self.exponentials.at(times)[:, self.entries, self.followers]
        return np.asarray(rows.T[:, :, None] * chances[:, None, :]).reshape(len(times), -1)

    def _piece(self, time: float) -> Race:
        clocks = [
            (_UniformPiece(life, time) if isinstance(life, Uniform) else life, count)
            for life, count in self.race.clocks
        ]
        return Race(clocks)

    def _panels(self, origin: float, length: float, frequency: float) -> Array:
        """Short near the origin, around each peak, and against the wavelength."""
        peaks = [math.exp(life.centre) for life in self.smooth]
        scale = min(length, 1 / self.exponentials.pace, *peaks)
        edges = [np.arange(0, length, 12 / frequency), np.array([length])]
        graded = min(scale, origin or scale) / 16
        edges.append(graded * self.ratio ** np.arange(math.log(length / graded, self.ratio)))
        if origin == 0 and self.smooth:  # a density may be infinite at 0
            least = 1e-13 * min(scale, 1 / frequency)
            while least > 1e-250 and self._may_tie_before(least):
                least *= 1e-10
            edges.append(least * 4.0 ** np.arange(math.log(graded / least, 4)))
        for life in self.smooth:
            log_times = life.centre + min(life.spread, 1) * np.arange(-36, 15, 0.75)
            edges.append(np.exp(log_times) - origin)
        joined = np.unique(np.concatenate(edges))
        return np.asarray(joined[(joined >= 0) & (joined <= length)])

    def _early_chances(self, time: float) -> list[tuple[int, float]]:
        log_time = np.log(np.array([time]))
        return [
            (kind, 1 - float(life.survival(log_time)[0]))
            for kind, (life, _) in enumerate(self.race.clocks)
            if life in self.smooth
        ]

    def _may_tie_before(self, time: float) -> bool:
        chances = []
        for kind, chance in self._early_chances(time):
            _, count = self.race.clocks[kind]
            chances += [chance] * min(2, count)
        return len(chances) > 1 and math.prod(sorted(chances)[-2:]) > 1e-12

    def _mend_first_panel(self, rows: Array, end: float) -> None:
        for kind, chance in self._early_chances(end):
            if chance > 1e-13:
                rows[1 + kind, : len(_NODES)] = chance * _WIDTHS / 2

    def _last_time(self, chance: float) -> float:
        """The smooth clocks outlast this with no more than that chance."""
        if not self.smooth:
            return math.inf
        earliest = min(self.smooth, key=lambda life: life.centre)
        log_times = earliest.centre + min(earliest.spread, 1) * 1.1 ** np.arange(200)
        log_times = np.minimum(log_times, LARGEST_LOG)
        survival: Any = math.prod(life.survival(log_times) for life in self.smooth)
        is_over = survival < chance
        is_over[-1] = True
        return math.exp(log_times[np.argmax(is_over)])


def _against_waves(weights: Array, times: Array, s: Array) -> Array:
    """By column of the weights and point: the sum over the times, with exp(-s t).

    That is the product of two small tables, where the points come in runs of the same spacing.
    """
    run = next(n for n in (math.isqrt(len(s)), POINTS_OF_A_PANEL, 1) if _repeats(s, n))
    coarse = np.exp(-np.outer(times, s[::run]))
    fine = np.exp(-np.outer(times, s[:run] - s[0]))
    if weights.shape[1] < run:
        sums = (weights[:, :, None] * coarse[:, None, :]).reshape(len(times), -1).T @ fine
        return np.asarray(sums.reshape(weights.shape[1], -1)[:, : len(s)])
    waves = (coarse[:, :, None] * fine[:, None, :]).reshape(len(times), -1)
    # As pairs of reals: a complex product would take twice as long.
    return np.asarray((weights.T @ waves.view(float)).view(complex)[:, : len(s)])


def _repeats(s: Array, run: int) -> bool:
    rebuilt = np.add.outer(s[::run], s[:run] - s[0]).ravel()[: len(s)]
    return bool(np.abs(rebuilt - s).max() <= 2e-15 * np.abs(s).max())
