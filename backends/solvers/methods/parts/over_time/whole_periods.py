"""Totals over many periods of a plant's calendars.

What one period earns changes smoothly from one period to the next, between the kinks of the slower
parts. So the sum over a run of periods is that of a polynomial through a few of them.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Iterator, Sequence
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sbm.backends.solvers.methods.parts.over_time.plant_tracks import PlantTracks
from sbm.backends.solvers.methods.parts.over_time.ticks import gains_at_ticks
from sbm.backends.solvers.methods.parts.over_time.tracks.track import (
    RepeatingTrack,
    Track,
    too_many_periods,
)
from sbm.backends.solvers.plants.combinations import Combination
from sbm.backends.solvers.runtime.basics import Valuation
from sbm.backends.solvers.runtime.combining.integration import (
    MOST_PANELS,
    Spans,
    gram_terms,
    totals_in,
)
from sbm.compiler.arrays import Array
from sbm.dsl.expressions.expr import Expr

_AIM = 1e-10
_FEW_PANELS = 1000  # they are all integrated
_SAMPLES = (5, 9, 17)  # of a run; each set holds the one before
_SHORTEST_RUN = 12
_MOST_RISE = 8  # within a run no chance may grow by more than exp(this), or a peak could hide
_WORTHWHILE = 0.6  # of the panels in all the periods
_MOST_PERIODS = 1e12
_ROUNDING = 1e-13


class _PeriodSpan(NamedTuple):
    """A run of periods from `first` on, of which so many `samples` are integrated."""

    first: int
    length: int
    samples: int = _SAMPLES[0]


class _SummingPlan(NamedTuple):
    period: Fraction
    runs: list[_PeriodSpan]
    panels: float  # about how many it takes


class _RunSum(NamedTuple):
    """By curve."""

    value: Array
    size: Array
    roughness: Array
    doubt: Array


def common_multiple(periods: Collection[Fraction]) -> Fraction:
    return Fraction(
        math.lcm(*(period.numerator for period in periods)),
        math.gcd(*(period.denominator for period in periods)),
    )


def cumulative(
    tracks: PlantTracks,
    combinations: Sequence[Combination],
    times: Array,
    quantities: Sequence[Expr] = (),
) -> Valuation:
    """From 0 to each of the ascending times above 0. Given their `quantities`, with the ticks."""
    plan = _cheapest_plan(tracks, combinations, times)
    if plan is not None:
        return _PeriodSums(tracks, combinations, quantities, plan.period).up_to(times, plan.runs)
    everything = Spans.up_to(times[-1])
    gains = [gains_at_ticks(tracks, quantity, everything).up_to(times) for quantity in quantities]
    return _with_gains(tracks.between_ticks(combinations, times), gains)


def _with_gains(found: Valuation, gains: list[Valuation]) -> Valuation:
    for row, own in enumerate(gains):
        found.values[row] += own.values
        found.errors[row] += own.errors
    return found


def _cheapest_plan(
    tracks: PlantTracks, combinations: Sequence[Combination], times: Array
) -> _SummingPlan | None:
    """The period is that of the quickest calendars. The others count among the slower parts."""
    every, end = tracks.read_by(combinations), float(times[-1])
    calendars = [track for track in every if isinstance(track, RepeatingTrack)]
    in_all = end * sum(track.panels for track in calendars)
    if in_all <= _FEW_PANELS:
        return None
    calendars.sort(key=lambda track: track.cycle)
    cycles = [track.cycle for track in calendars]
    found = []
    for period in sorted(set(itertools.accumulate(cycles, lambda *two: common_multiple(two)))):
        quick = [track for track in calendars if period % track.cycle == 0]
        slow = [track for track in every if track not in quick]
        slow_panels = end * sum(track.panels for track in calendars if track not in quick)
        if _SHORTEST_RUN < end / period < _MOST_PERIODS and slow_panels < MOST_PANELS:
            found.append(_plan(period, quick, slow, times))
    best = min(found, key=lambda plan: plan.panels, default=None)
    return best if best and best.panels < _WORTHWHILE * in_all else None


def _plan(
    period: Fraction, quick: list[RepeatingTrack], slow: list[Track], times: Array
) -> _SummingPlan:
    length, end = float(period), float(times[-1])
    count = math.floor(end / length * (1 - _ROUNDING))
    kinks = np.concatenate([times, *(track.kinks(end) for track in slow)])
    kinks = kinks[kinks <= end] / length
    # A period that holds a kink or one of the times belongs to no run.
    broken = np.floor(np.append(kinks * (1 - _ROUNDING), kinks * (1 + _ROUNDING)))
    has_settled = np.inf
    if all(isinstance(track, RepeatingTrack) for track in slow):
        has_settled = max(track.settling(end) for track in quick) / length
    gentle = _gentle_cuts(quick, length, math.ceil(min(has_settled, count)))
    cuts = np.unique(np.concatenate([broken, broken + 1, gentle]))
    cuts = cuts[cuts <= count].astype(int)
    firsts, lengths = cuts[:-1], np.diff(cuts)
    is_long = lengths >= _SHORTEST_RUN
    runs = list(map(_PeriodSpan, firsts[is_long].tolist(), lengths[is_long].tolist()))
    integrated = end / length - sum(run.length - _SAMPLES[0] for run in runs)
    panels = integrated * length * sum(track.panels for track in quick) + len(kinks)
    return _SummingPlan(period, runs, panels)


def _gentle_cuts(quick: list[RepeatingTrack], length: float, count: int) -> Array:
    """In periods: at the powers of 4, and between them as often as the chances rise steeply."""
    stages = np.append(4.0 ** np.arange(1, math.log(count, 4)), count)
    if len(stages) == 1:
        return stages
    rises = length * np.max([track.rises(stages[:-1] * length) for track in quick], axis=0)
    cuts = [stages]
    for (low, high), rise in zip(itertools.pairwise(stages), rises, strict=True):
        parts = math.ceil((high - low) * np.clip(rise / _MOST_RISE, 0, 1))
        if parts > MOST_PANELS:
            raise too_many_periods(count)
        cuts.append(np.floor(np.linspace(low, high, parts + 1)))
    return np.concatenate(cuts)


class _PeriodSums:
    def __init__(
        self,
        tracks: PlantTracks,
        combinations: Sequence[Combination],
        quantities: Sequence[Expr],
        period: Fraction,
    ) -> None:
        self.tracks, self.combinations, self.quantities = tracks, combinations, quantities
        self.period = period
        self._earned: dict[int, Array] = {}  # by period: the values and the errors, by curve

    def up_to(self, times: Array, runs: list[_PeriodSpan]) -> Valuation:
        rest = self._rest(times, runs)
        sums = self._summed(runs)
        ends = np.append(rest.highs, [self._start(run.first + run.length) for run in sums])
        of_rest = self._integrated(rest, self.tracks.octaves(self.combinations, times))
        values = np.column_stack([of_rest.values, *(own.value for own in sums.values())])
        errors = np.column_stack(
            [of_rest.errors, *(own.roughness + own.doubt for own in sums.values())]
        )
        order = np.argsort(ends)
        lasts = np.searchsorted(ends[order], times, "right") - 1
        return Valuation(*(own[:, order].cumsum(axis=1)[:, lasts] for own in (values, errors)))

    def _rest(self, times: Array, runs: list[_PeriodSpan]) -> Spans:
        """What lies in no run, cut at the times."""
        starts = [self._start(run.first) for run in runs]
        ends = [self._start(run.first + run.length) for run in runs]
        cuts = np.unique(np.concatenate([[0], times, starts, ends]))
        is_outside = ~np.isin(cuts[:-1], starts)
        return Spans(cuts[:-1][is_outside], cuts[1:][is_outside])

    def _summed(self, runs: list[_PeriodSpan]) -> dict[_PeriodSpan, _RunSum]:
        """A run that is rough gets more samples, and then is halved."""
        sums: dict[_PeriodSpan, _RunSum] = {}
        while runs:
            self._learn({period for run in runs for period in _sampled_periods(run)})
            sums |= {run: self._sum_of(run) for run in runs}
            runs = []
            for run in _rough_runs(sums):
                del sums[run]
                runs += _finer(run)
        return sums

    def _learn(self, periods: set[int]) -> None:
        new = sorted(periods - self._earned.keys())
        if not new:
            return
        if len(self._earned) > MOST_PANELS / 2:
            raise too_many_periods(new[-1])
        lows, highs = (np.array([self._start(period + k) for period in new]) for k in (0, 1))
        found = np.array(self._integrated(Spans(lows, highs), np.zeros(0)))
        self._earned |= zip(new, np.moveaxis(found, -1, 0), strict=True)

    def _sum_of(self, run: _PeriodSpan) -> _RunSum:
        values, errors = np.stack([self._earned[period] for period in _sampled_periods(run)], -1)
        _, terms = _rule_for_a_run(run.length, run.samples)
        weights = terms[0]
        return _RunSum(
            value=values @ weights,
            size=np.abs(values) @ np.abs(weights),
            roughness=np.abs(values @ terms[1:].T).max(axis=1, initial=0),
            doubt=errors @ np.abs(weights),
        )

    def _integrated(self, spans: Spans, cuts: Array) -> Valuation:
        tracks, combinations = self.tracks, self.combinations
        kinks = [track.kinks_in(spans) for track in tracks.read_by(combinations)]
        gains = [gains_at_ticks(tracks, own, spans).within(spans) for own in self.quantities]
        smooth = totals_in(
            lambda nodes: tracks.at(combinations, nodes),
            np.concatenate([cuts, *kinks]),
            spans,
            tracks.plant.model.discrete,
        )
        return _with_gains(smooth, gains)

    def _start(self, period: int) -> float:
        return period * self.period.numerator / self.period.denominator


def _rough_runs(sums: dict[_PeriodSpan, _RunSum]) -> Iterator[_PeriodSpan]:
    """What has faded is judged against its share of the runs before it."""
    earlier = np.zeros(1)
    for run, own in sorted(sums.items(), key=lambda item: item[0]):
        allowed = _AIM * np.maximum(own.size, earlier / len(sums)) + own.doubt
        earlier = earlier + own.size
        if (own.roughness > allowed).any():
            yield run


def _finer(run: _PeriodSpan) -> list[_PeriodSpan]:
    if run.samples < _SAMPLES[-1]:
        return [run._replace(samples=_SAMPLES[_SAMPLES.index(run.samples) + 1])]
    half = run.length // 2
    return [
        run._replace(length=half),
        run._replace(first=run.first + half, length=run.length - half),
    ]


def _sampled_periods(run: _PeriodSpan) -> list[int]:
    offsets, _ = _rule_for_a_run(run.length, run.samples)
    return [run.first + offset for offset in offsets]


@lru_cache(maxsize=1024)
def _rule_for_a_run(length: int, samples: int) -> tuple[list[int], Array]:
    """The periods to integrate. Then a row of weights for the sum, and two for the last terms.

    Both ends are among them, so that what fades quickly is seen. A short run has them all.
    """
    if length <= 2 * samples:
        return list(range(length)), np.ones((1, length))
    shares = (1 - np.cos(np.linspace(0, np.pi, samples))) / 2
    offsets = np.unique(np.round(shares.round(12) * (length - 1)))
    [terms] = gram_terms(offsets[None], np.array([[float(length)]]))
    return offsets.astype(int).tolist(), terms[[0, -2, -1]]
