"""From Laplace transforms back to time, also where the curves have kinks and jumps.

The Bromwich integral of a transform times a Gaussian filter converges fast, and gives the curve
smoothed over a width sigma. That equals the curve except within `FILTER_REACH` widths of a kink.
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
from sbm.backends.solvers.runtime.renewal.lines import (
    FILTER_REACH,
    PERIODS_AFTER_A_KINK,
    BromwichLine,
    is_far_off,
    periods_for,
    smoothed_evenly,
    smoothed_on_panels,
    work_of_a_line,
)
from sbm.backends.solvers.runtime.renewal.onsets import (
    FEW_KINKS,
    MOST_KINKS,
    Onsets,
    as_typed,
    common_measure,
)

TOLERANCE = 1e-6
_AIM = 2e-8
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
    leaps: bool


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


class _KinkCourse(NamedTuple):
    """Kinks either fade, or last and are reached by squaring. Each time may be infinite."""

    calm: float  # after this the curves are smooth over a third of the longest delay
    leap_beyond: float


class _AfterKink(NamedTuple):
    """A time that follows a kink closely."""

    place: int  # among the times
    kink: Fraction
    gap: float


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
    kinks, has_kinks = _course_of_kinks(renewal, onsets, times.max()), True
    first_probe = _first_probe(renewal)
    for members, probes in _bands(times, first_probe, kinks.leap_beyond):
        band = np.concatenate([times[members], probes])
        needed = min(resolved, _unproven(renewal, band.min()))
        if has_kinks and band.min() > kinks.calm:
            has_kinks = False
            longest = float(renewal.delays[-1])
            needed = min(needed, longest / 3)  # so far the kinks carried the waves
        if not len(members) and is_far_off(renewal, band.max(), needed):
            resolved = needed  # the panels will find the waves that are left
            continue
        # A sigma above twice the needed one serves only to let the next band be coarser.
        is_last = band.max() == times.max()
        useful = 0 if is_last else min(_unproven(renewal, band.min() * _BAND), _GROWTH * needed)
        if leaps := bool(band.max() > kinks.leap_beyond):
            needed, useful = _leaping_sigma(renewal), 0
        coarsest = band.min() / FILTER_REACH
        while coarsest > 2 * max(needed, useful):
            coarsest /= 2
        is_judged = band[:, None] > quiet
        if wanted is not None:
            is_judged[: len(members)] &= wanted[members]
        task = _Band(band, is_judged, coarsest, needed, has_kinks, leaps)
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


def _course_of_kinks(renewal: LaplaceEquations, onsets: Onsets, latest: float) -> _KinkCourse:
    unknown = _KinkCourse(calm=math.inf, leap_beyond=math.inf)
    if not renewal.delays or latest < _MANY * _BAND * renewal.delays[-1]:
        return unknown
    longest = float(renewal.delays[-1])
    for share in (3, 12):  # at higher frequencies the terms fade sooner
        line = BromwichLine(FILTER_REACH * longest / share, longest / share)
        if lattice := lattice_on(renewal, line.s, 3 * line.horizon):
            break
    else:
        return unknown
    leap_beyond = lattice.leap_beyond if onsets.is_complete else math.inf
    most = FEW_KINKS if leap_beyond < latest else _MOST_KINKS_FADING
    lattice.explore(np.array([latest]), onsets.sharp_kinks, reach=0, most=most)
    if lattice.arrivals:
        return _KinkCourse(math.inf, leap_beyond)
    return _KinkCourse(float(lattice.last_alive) + _MANY * longest, math.inf)


def _leaping_sigma(renewal: LaplaceEquations) -> float:
    """Where every kink nearby is split off, only narrow laws and stages make waves."""
    narrow = set(renewal.sharp_times).difference(map(float, renewal.delays))
    few_kinks = min(2 * renewal.delays[-1], 6 * common_measure(renewal.delays))
    return min([3 * float(few_kinks), renewal.shortest_wave, *narrow]) / 3


def _first_probe(renewal: LaplaceEquations) -> float:
    """Early enough to see every wave. Sharp times are followed unasked for longer."""
    sharpest = min(renewal.sharp_times, default=math.inf)
    return min(_MANY * sharpest, _BAND * renewal.shortest_wave)


def _bands(times: Array, first_probe: float, leap_beyond: float) -> Iterator[tuple[Array, Array]]:
    """Ascending. From the first probe on every band is probed, to learn if waves have died out."""
    latest, tops = times.max(), []
    earliest = min(times[times > 0].min(initial=math.inf), first_probe)
    while latest >= earliest:
        tops.append(latest)
        latest /= _BAND
    # A probe serves the later bands, but not those that are reached by squaring.
    asked = [top for top in tops if np.any((times <= top) & (times > top / _BAND))]
    last_probed = max((top for top in asked if top <= leap_beyond), default=0)
    for top in reversed(tops):
        members = np.flatnonzero((times <= top) & (times > top / _BAND))
        is_probed = first_probe <= top < last_probed
        probes = top * _PROBES if is_probed else np.zeros(0)
        if len(members) or is_probed:
            yield members, probes


def _inverted_band(renewal: LaplaceEquations, onsets: Onsets, band: _Band) -> _InvertedBand:
    times, wanted, sigma, needed, has_kinks, _ = band
    is_judged = np.asarray(wanted.any(axis=0))
    periods = periods_for(renewal, times, sigma, is_judged)
    results: dict[float, Array] = {}
    values = np.full(wanted.shape, np.nan)
    errors = np.full(len(times), np.inf)
    doubts, comparisons = np.full(wanted.shape, np.inf), 0
    while len(results) < 2 or work_of_a_line(renewal, times.max(), sigma) < _MOST_WORK:
        is_compared = bool(results) and sigma <= needed
        level = comparisons + 1 if is_compared else comparisons
        sharp = _sharpened(renewal, onsets, band, sigma, level) if has_kinks else np.zeros(1)
        if sharp is not None:
            if is_far_off(renewal, times.max(), sigma):
                smooth = smoothed_on_panels(renewal, times, sigma, is_judged, len(results))
            else:
                smooth = smoothed_evenly(renewal, times, sigma, periods)
            values, size = sharp + smooth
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
                    resolved = math.inf if widest == times.min() / FILTER_REACH else widest
                    cleaned = _without_residue(values, size, gaps, onsets.falls_on(times))
                    removed = (np.abs(values - cleaned) / scale).max(
                        axis=1, initial=0, where=wanted
                    )
                    doubts += np.abs(values - cleaned)
                    return _InvertedBand(cleaned, np.maximum(errors, removed), doubts, resolved)
        elif work_of_a_line(renewal, times.max(), sigma) > _MOST_WORK:
            break
        sigma /= 2
    return _InvertedBand(values, errors, doubts, min(needed, sigma))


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


def _sharpened(
    renewal: LaplaceEquations, onsets: Onsets, band: _Band, sigma: float, level: int
) -> Array | None:
    """What turns the smoothed values into true ones; None if too many kinks are in reach."""
    times = band.times
    result = np.zeros((2, len(times), 2 * renewal.columns))
    values, sizes = result
    reach = FILTER_REACH * sigma
    if not renewal.delays or renewal.delays[0] > times.max() + reach:
        return result
    line = BromwichLine(reach, sigma)
    exact_times = [as_typed(time) for time in times]
    lattice = lattice_on(renewal, line.s, line.horizon)
    if lattice is None:
        return None
    if band.leaps:
        terms = lattice.leap(times, reach)
    else:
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
            nearness = math.floor(math.log(reach / gap, _BAND))
            bands[nearness].append(_AfterKink(place, kink, gap))
    for members in bands.values():
        gaps = np.array([member.gap for member in members])
        kinks = {member.kink for member in members}
        finer = gaps.min() / FILTER_REACH / 2 ** min(level, 3)
        close = BromwichLine(gaps.max(), finer, PERIODS_AFTER_A_KINK)
        closer = lattice_on(renewal, close.s, close.horizon)
        if closer is None:
            return None
        transforms = closer.follow(lattice, kinks)
        for place, kink, gap in members:
            if kink in transforms:  # else it has faded at these higher frequencies
                result[:, place] += close.back(transforms[kink], np.array([gap]))[:, 0]
    return result
