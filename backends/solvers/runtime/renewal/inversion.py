"""From Laplace transforms back to time, also where the curves have kinks and jumps.

The Bromwich integral of a transform times a Gaussian filter converges fast, and gives the curve
smoothed over a width sigma. That equals the curve except within `_REACH` widths of a kink.
Kinks lie at sums of the fixed delays, and the curve is a sum of smooth terms, one beginning at
each, with a transform of its own. So for each kink near t, that term's smoothed value is exchanged
for its true one. Sigma is halved until the result stands still. Where random stays come
between the delays, later kinks are ever smoother, and from some time on none matters.
At a kink itself, and at 0, the term that begins there is not inverted: its limit is known exactly.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from sbm.backends.solvers.runtime.basics import Array
from sbm.backends.solvers.runtime.renewal.laplace import LaplaceEquations
from sbm.backends.solvers.runtime.renewal.lattice import lattice_on
from sbm.backends.solvers.runtime.renewal.onsets import MOST_KINKS, Onsets, as_typed

TOLERANCE = 1e-6
_AIM = 2e-8
_REACH, _FILTER_ORDER, _BANDWIDTH = 10, 8, 11
_DAMPING = 6  # the real part of s, times the latest time: rounding grows by exp(this)
# A line's period, in latest times. The curve one period later comes in, times exp(-_DAMPING*this).
_FEWEST_PERIODS, _PERIODS_AFTER_A_KINK, _MOST_PERIODS = 5, 9, 24
_ALIASED = 2e-13  # of the transform's size
_BAND = 4  # times within this factor share their points
_GROWTH = 4  # sigma may grow by twice this from one band to the next
_NOISE = 1e-6  # a value is measured against at least this fraction of its transform's size
_ROUNDING = 1e-11  # of that size: a finer sigma gains nothing below it
_RESIDUE = 5e-13  # of that size: what is left of terms that cancel
_MANY = 32  # a time of this many delays or narrow lifetimes lies far beyond the first waves
_MOST_WORK = 6e7
_MOST_KINKS_FADING = 5000
_PROBES = np.array([0.3719, 0.6183, 0.9127])


class _Band(NamedTuple):
    """Times that are inverted together, from the `coarsest` sigma to the `needed` one at least."""

    times: Array
    wanted: Array  # by time and column
    coarsest: float
    needed: float
    has_kinks: bool


class Inverted(NamedTuple):
    """`values` and absolute `doubts` are by time and column, the relative `errors` by time."""

    values: Array
    errors: Array
    doubts: Array


class _InvertedBand(NamedTuple):
    values: Array
    errors: Array
    doubts: Array
    resolved: float  # the coarsest sigma that gave the same; infinite if the first one did


class _AfterKink(NamedTuple):
    """A time that follows a kink closely."""

    place: int  # among the times
    kink: Fraction
    gap: float


class _BromwichLine:
    """Points on a Bromwich line, for times up to `latest` at the smoothing width `sigma`."""

    def __init__(self, latest: float, sigma: float, periods: float = _FEWEST_PERIODS) -> None:
        period = periods * latest
        count = math.ceil(_BANDWIDTH / sigma * period / (2 * math.pi))
        self.s = (_DAMPING * periods + 2j * math.pi * np.arange(count)) / period
        y = -((sigma * self.s) ** 2) / 2
        series = sum(y**j / math.factorial(j) for j in range(_FILTER_ORDER))
        self.weights = 2 / period * np.exp(-y) * series
        self.weights[0] /= 2

    def back(self, transform: Array, times: Array, batch: slice = slice(None)) -> Array:
        """The values, and the size of what was summed to get them."""
        waves = np.exp(np.outer(times, self.s[batch])) * self.weights[batch]
        return np.array([(waves @ transform).real, np.abs(waves) @ np.abs(transform)])


def invert(
    renewal: LaplaceEquations,
    onsets: Onsets,
    times: Array,
    quiet: Array,
    gives_up: bool = False,
    wanted: Array | None = None,
) -> Inverted:
    """A column's values are not judged until after its `quiet` time, and only where `wanted`.

    Of an infinite rate, this is only the finite part.
    If it `gives_up`, no time is tried after one that misses the tolerance.
    """
    values, errors = np.zeros((len(times), len(quiet))), np.where(times == 0, 0, np.inf)
    doubts = np.zeros_like(values)
    values[times == 0] = onsets.jumps(np.zeros(1))
    resolved = math.inf  # a sigma that followed every wave in the band before
    calm, has_kinks = _end_of_kinks(renewal, onsets, times.max()), True
    first_probe = _first_probe(renewal)
    for members, probes in _bands(times, first_probe):
        band = np.concatenate([times[members], probes])
        needed = min(resolved, _unproven(renewal, band.min()))
        if has_kinks and band.min() > calm:
            has_kinks = False
            needed = min(
                needed, float(renewal.delays[-1]) / 3
            )  # so far the kinks carried the waves
        # A sigma above twice the needed one serves only to let the next band be coarser.
        is_last = band.max() == times.max()
        useful = 0 if is_last else min(_unproven(renewal, band.min() * _BAND), _GROWTH * needed)
        coarsest = band.min() / _REACH
        while coarsest > 2 * max(needed, useful):
            coarsest /= 2
        is_judged = band[:, None] > quiet
        if wanted is not None:
            is_judged[: len(members)] &= wanted[members]
        task = _Band(band, is_judged, coarsest, needed, has_kinks)
        found = _inverted_band(renewal, onsets, task)
        values[members] = found.values[: len(members)]
        errors[members] = found.errors[: len(members)]
        doubts[members] = found.doubts[: len(members)]
        # Before any wave can show, only a steep start needs a fine sigma.
        resolved = found.resolved if band.max() * _BAND >= first_probe else math.inf
        if gives_up and not np.all(errors[members] <= TOLERANCE):
            break
    return Inverted(values, errors, doubts)


def _unproven(renewal: LaplaceEquations, time: float) -> float:
    """The sigma that follows the waves that are too young to be judged by then."""
    young = [sharp for sharp in renewal.sharp_times if sharp * _MANY * _BAND > time]
    return min(young, default=math.inf) / 3


def _end_of_kinks(renewal: LaplaceEquations, onsets: Onsets, latest: float) -> float:
    """A time after which the curves are smooth over a third of the longest delay, or infinity."""
    if not renewal.delays or latest < _MANY * _BAND * renewal.delays[-1]:
        return math.inf
    longest = float(renewal.delays[-1])
    lattice = lattice_on(renewal, _BromwichLine(_REACH * longest / 3, longest / 3).s)
    if lattice is None:  # at higher frequencies the terms fade sooner
        lattice = lattice_on(renewal, _BromwichLine(_REACH * longest / 12, longest / 12).s)
    if lattice is None:
        return math.inf
    lattice.explore(np.array([latest]), onsets.sharp_kinks, reach=0, most=_MOST_KINKS_FADING)
    return math.inf if lattice.arrivals else float(lattice.last_alive) + _MANY * longest


def _first_probe(renewal: LaplaceEquations) -> float:
    """Early enough to see every wave. Sharp times are followed unasked for longer."""
    sharpest = min(renewal.sharp_times, default=math.inf)
    return min(_MANY * sharpest, _BAND * renewal.shortest_wave)


def _bands(times: Array, first_probe: float) -> Iterator[tuple[Array, Array]]:
    """Ascending. From the first probe on every band is probed, to learn if waves have died out."""
    latest, tops = times.max(), []
    earliest = min(times[times > 0].min(initial=math.inf), first_probe)
    while latest >= earliest:
        tops.append(latest)
        latest /= _BAND
    for top in reversed(tops):
        members = np.flatnonzero((times <= top) & (times > top / _BAND))
        is_probed = first_probe <= top < times.max()
        probes = top * _PROBES if is_probed else np.zeros(0)
        if len(members) or is_probed:
            yield members, probes


def _inverted_band(renewal: LaplaceEquations, onsets: Onsets, band: _Band) -> _InvertedBand:
    times, wanted, sigma, needed, has_kinks = band
    periods = _periods_for(renewal, band)
    results: dict[float, Array] = {}
    values = np.full(wanted.shape, np.nan)
    errors = np.full(len(times), np.inf)
    doubts, comparisons = np.full(wanted.shape, np.inf), 0
    while len(results) < 2 or renewal.work(times.max(), sigma) < _MOST_WORK:
        is_compared = bool(results) and sigma <= needed
        level = comparisons + 1 if is_compared else comparisons
        sharp = _sharpened(renewal, onsets, times, sigma, level) if has_kinks else np.zeros(1)
        if sharp is not None:
            values, size = sharp + _smoothed(renewal, times, sigma, periods)
            previous = results[min(results)] if results else values
            results[sigma] = values
            if is_compared:
                comparisons += 1
                scale = np.where(wanted, np.abs(values) + _NOISE * size + 1e-200, 1)
                floor = np.where(wanted, _ROUNDING * size, 0)
                gaps = np.where(wanted, np.abs(values - previous) + 1e-15 * size, 0)
                doubts = gaps + _RESIDUE / 10 * size
                errors = np.nan_to_num((gaps / scale).max(axis=1, initial=0), nan=np.inf)
                if np.all(gaps <= np.clip(floor, _AIM * scale, TOLERANCE / 2 * scale)):
                    widest = _widest_agreeing(results, wanted, allowed=5 * _AIM * scale + floor)
                    resolved = math.inf if widest == times.min() / _REACH else widest
                    cleaned = _without_residue(values, size, gaps, onsets.falls_on(times))
                    removed = (np.abs(values - cleaned) / scale).max(
                        axis=1, initial=0, where=wanted
                    )
                    doubts += np.abs(values - cleaned)
                    return _InvertedBand(cleaned, np.maximum(errors, removed), doubts, resolved)
        elif renewal.work(times.max(), sigma) > _MOST_WORK:
            break
        sigma /= 2
    return _InvertedBand(values, errors, doubts, min(needed, sigma))


def _periods_for(renewal: LaplaceEquations, band: _Band) -> float:
    """A curve that goes on rising needs a longer period. At u it is below c F(c) exp(c u)."""
    latest, shares = band.times.max(), np.arange(1, 16) / 15
    s = shares * _DAMPING / latest
    transform = renewal.transform(s.astype(complex), latest + 1.5 * _REACH * band.coarsest)
    sizes = np.abs(transform) * (s * np.exp(s * band.times.min()))[:, None]
    sizes = sizes[:, band.wanted.any(axis=0) & (sizes[-1] > 0)]
    periods = np.log(sizes[:-1] / sizes[-1] / _ALIASED) / (_DAMPING * (1 - shares[:-1, None]))
    enough = np.fmin.reduce(periods, axis=0, initial=_MOST_PERIODS)
    return float(enough.max(initial=_FEWEST_PERIODS))


def _without_residue(values: Array, size: Array, gaps: Array, is_kink: Array) -> Array:
    """What cannot be told from 0 is 0, as where the terms of a curve cancel at a kink."""
    residue = np.where(is_kink[:, None], np.maximum(_RESIDUE * size, gaps), gaps)
    return np.where(np.abs(values) <= residue, 0, values)


def _widest_agreeing(results: dict[float, Array], wanted: Array, allowed: Array) -> float:
    """The largest sigma whose values agree with those of the smallest."""
    finest = results[min(results)]
    return max(
        sigma
        for sigma, values in results.items()
        if np.all(np.abs(values - finest) <= allowed, where=wanted)
    )


def _smoothed(renewal: LaplaceEquations, times: Array, sigma: float, periods: float) -> Array:
    line = _BromwichLine(times.max(), sigma, periods)
    count = max(64, min(4096, 2_000_000 // renewal.cost))
    horizon = times.max() + 1.5 * _REACH * sigma
    result = np.zeros((2, len(times), 2 * renewal.columns))
    for first in range(0, len(line.s), count):
        batch = slice(first, first + count)
        result += line.back(renewal.transform(line.s[batch], horizon), times, batch)
    return result


def _sharpened(
    renewal: LaplaceEquations, onsets: Onsets, times: Array, sigma: float, level: int
) -> Array | None:
    """What turns the smoothed values into true ones; None if too many kinks are in reach."""
    result = np.zeros((2, len(times), 2 * renewal.columns))
    values, sizes = result
    reach = _REACH * sigma
    if not renewal.delays or renewal.delays[0] > times.max() + reach:
        return result
    line = _BromwichLine(reach, sigma)
    exact_times = [as_typed(time) for time in times]
    lattice = lattice_on(renewal, line.s)
    if lattice is None:
        return None
    terms = lattice.explore(times, onsets.sharp_kinks, reach, MOST_KINKS)
    if terms is None:
        return None
    values += onsets.jumps(times)
    # Each term's smoothed value is taken out, and then its true one is put in, by bands of gaps.
    bands: dict[int, list[_AfterKink]] = defaultdict(list)
    for kink, transform in terms.items():
        near = np.flatnonzero(np.abs(times - float(kink)) < reach)
        gaps = np.array([float(exact_times[i] - kink) for i in near])
        smoothed, size = line.back(transform, gaps)
        values[near] -= smoothed
        sizes[near] += size
        is_after = gaps > 0
        for place, gap in zip(near[is_after], gaps[is_after], strict=True):
            band = math.floor(math.log(reach / gap, _BAND))
            bands[band].append(_AfterKink(place, kink, gap))
    for members in bands.values():
        gaps = np.array([member.gap for member in members])
        kinks = {member.kink for member in members}
        finer = gaps.min() / _REACH / 2 ** min(level, 3)
        close = _BromwichLine(gaps.max(), finer, _PERIODS_AFTER_A_KINK)
        closer = lattice_on(renewal, close.s)
        if closer is None:
            return None
        transforms = closer.follow(lattice, kinks)
        for place, kink, gap in members:
            if kink in transforms:  # else it has faded at these higher frequencies
                result[:, place] += close.back(transforms[kink], np.array([gap]))[:, 0]
    return result
