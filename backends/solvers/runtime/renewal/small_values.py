"""Values that are too small beside the rest of their curve for one inversion to keep their digits.

Just before or after a fixed time, a curve is taken as the sum of the terms that have begun, each
inverted at its own age. What rises steeply or has died away gets a tilted line.
"""

from __future__ import annotations

import heapq
import math
from fractions import Fraction

import numpy as np

from sbm.backends.solvers.runtime.basics import AccuracyError, Array, Valuation
from sbm.backends.solvers.runtime.renewal.inversion import TOLERANCE, Inverted, invert
from sbm.backends.solvers.runtime.renewal.laplace import LaplaceEquations, OneCurve
from sbm.backends.solvers.runtime.renewal.lattice import Lattice
from sbm.backends.solvers.runtime.renewal.onsets import Onsets, as_typed
from sbm.backends.solvers.runtime.renewal.tilting import (
    SecondTry,
    improve_by_tilting,
    lacks_digits,
    take_better,
)

_LEAST_PROMISED = 1e-30  # smaller values may have an absolute error of up to this
_FEW_TERMS, _MOST_TERMS = 10, 120  # a few are quicker than a tilt


def with_small_values(
    renewal: LaplaceEquations, onsets: Onsets, times: Array, first: Inverted, wanted: Array
) -> Inverted:
    """The `errors` are then relative to the wanted values themselves, however small they are."""
    found = Valuation(first.values.copy(), first.doubts.copy())
    is_worth_it = wanted & (first.errors <= TOLERANCE)[:, None]
    kinks = _first_sums(renewal.delays) if np.any(is_worth_it & lacks_digits(found)) else []

    def try_terms(begin: Fraction, end: Fraction) -> None:
        is_tried = is_worth_it & ((times > float(begin)) & (times <= float(end)))[:, None]
        is_vague = np.logical_or(*np.hsplit(is_tried & lacks_digits(found), 2))
        for column in np.flatnonzero(is_vague.any(axis=0)).tolist():
            _improve_by_terms(renewal, onsets, times, found, is_tried, column)

    if kinks:
        try_terms(kinks[0], kinks[_FEW_TERMS])
    improve_by_tilting(renewal, onsets, times, found, is_worth_it)
    if kinks:
        try_terms(kinks[_FEW_TERMS], kinks[-1])
    sizes = np.abs(found.values)
    is_negligible = (found.errors > TOLERANCE * sizes) & (
        sizes + found.errors < _LEAST_PROMISED / 2
    )
    values = np.where((sizes <= found.errors) | is_negligible, 0, found.values)
    values = np.where(is_worth_it, values, first.values)
    doubts = found.errors + np.nan_to_num(np.abs(values - found.values))
    errors = relative_doubts(Valuation(values, doubts), wanted)
    errors = np.where(first.errors <= TOLERANCE, errors, np.maximum(errors, first.errors))
    return Inverted(values, errors, doubts)


def relative_doubts(found: Valuation, wanted: Array) -> Array:
    """By time: the largest, among the wanted values that are not surely too small to matter."""
    sizes = np.abs(found.values) + found.errors
    is_judged = wanted & ~(sizes < _LEAST_PROMISED) & (found.errors != 0)
    shares = np.nan_to_num(found.errors / sizes, nan=np.inf)
    return np.asarray(shares.max(axis=1, initial=0, where=is_judged))


class _KinkTerms(SecondTry):
    """Its columns are the terms of one column of other equations, each moved to begin at 0."""

    def __init__(self, whole: LaplaceEquations, column: int, passed: list[Fraction]) -> None:
        self.whole, self.column, self.passed = whole, column, passed
        self.size, self.start, self.steepest = whole.size, whole.start, whole.steepest
        self.columns, self.cost = len(passed), whole.cost * len(passed)
        self.delays, self.shortest_wave = [], whole.shortest_wave
        self.link_source = whole.link_source
        self.longest_period = math.inf if whole.longest_period else 0
        self.sharp_times = sorted(set(whole.sharp_times) - set(map(float, whole.delays)))

    def transform(self, s: Array, horizon: float) -> Array:
        return self._terms(s, self.whole.by_delay(s, horizon), self.passed)

    def one_curve(self, s: Array, horizon: float, column: int) -> OneCurve:
        equations = self.whole.by_delay_until(s, horizon)
        terms = self._terms(s, equations, self.passed[: column + 1])
        return OneCurve(terms[:, [column, -1]], np.ones(len(s), bool))

    def _terms(
        self, s: Array, equations: dict[Fraction, tuple[Array, Array]] | None, kinks: list[Fraction]
    ) -> Array:
        if equations is None:
            raise AccuracyError("the curves have too many kinks")
        terms = Lattice(self.whole, s, equations).all_terms(kinks)
        point = np.zeros((len(s), len(kinks)), complex)
        for place, kink in enumerate(kinks):
            if kink in terms:
                point[:, place] = terms[kink][:, self.column]
        return np.hstack([point, point / s[:, None]])


def _improve_by_terms(
    renewal: LaplaceEquations,
    onsets: Onsets,
    times: Array,
    found: Valuation,
    wanted: Array,
    column: int,
) -> None:
    curves = np.array([column, column + renewal.columns])
    is_needed = (wanted & lacks_digits(found))[:, curves]
    places = np.flatnonzero(is_needed.any(axis=1))
    while len(places) and not _are_terms_tame(renewal, times[places].max()):
        places = places[times[places] < times[places].max() / 2]
    if not len(places):
        return
    exact_times = [as_typed(time) for time in times[places]]
    kinks = [kink for kink in _first_sums(renewal.delays) if kink < max(exact_times)]
    ages = np.array([[float(time - kink) for kink in kinks] for time in exact_times])
    row, term = np.nonzero(ages > 0)
    is_own = np.tile(term[:, None] == np.arange(len(kinks)), 2)
    is_own &= is_needed[places[row]].repeat(len(kinks), axis=1)

    terms, no_onsets = _KinkTerms(renewal, column, kinks), Onsets(len(kinks))
    quiet = np.zeros(is_own.shape[1])
    first = invert(terms, no_onsets, ages[row, term], quiet, gives_up=True, wanted=is_own)
    if not np.all(first.errors <= TOLERANCE):
        return
    parts = Valuation(np.where(is_own, first.values, 0), np.where(is_own, first.doubts, 0))

    def summed(table: Array) -> Array:
        sums = np.zeros((len(places), 2))
        np.add.at(sums, row, table.reshape(len(row), 2, -1).sum(axis=2))
        return sums

    jumps = onsets.jumps(times[places])[:, curves]
    allowed = TOLERANCE / 20 * np.abs(summed(parts.values) + jumps)
    matters = parts.errors > allowed[row].repeat(len(kinks), axis=1)
    improve_by_tilting(terms, no_onsets, ages[row, term], parts, matters)
    doubts = np.where(is_needed[places], summed(parts.errors) + 1e-15 * np.abs(jumps), np.inf)
    take_better(found, (places[:, None], curves), summed(parts.values) + jumps, doubts)


def _first_sums(delays: list[Fraction]) -> list[Fraction]:
    if not delays:
        return []
    sums, queue = [Fraction(0)], list(delays)
    while len(sums) <= _MOST_TERMS:
        kink = heapq.heappop(queue)
        if kink > sums[-1]:
            sums.append(kink)
            for delay in delays:
                heapq.heappush(queue, kink + delay)
    return sums


def _are_terms_tame(renewal: LaplaceEquations, time: float) -> bool:
    """A uniform law that is continued beyond its end can make them grow exponentially."""
    s = np.array([1 / time], complex)
    equations = renewal.by_delay(s, 3 * time)
    if equations is None:
        return False
    links = np.abs(equations[Fraction(0)][0])
    lost = 1 - np.bincount(renewal.link_source, links[0], renewal.size)
    visits = renewal.solver(links, lost[None])(np.ones((1, renewal.size))).real
    return bool(np.all((visits > 0) & (visits < math.inf)))
