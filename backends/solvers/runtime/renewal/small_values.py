"""Values that are too small beside the rest of their curve for one inversion to keep their digits.

Just before or after a fixed time, a curve is taken as the sum of the terms that have begun, each
inverted at its own age. What rises steeply or has died away gets a tilted line.
"""

from __future__ import annotations

import heapq
import math
from fractions import Fraction

import numpy as np

from sbm.backends.solvers.runtime.basics import AccuracyError, Array
from sbm.backends.solvers.runtime.renewal.inversion import TOLERANCE, Inverted, invert
from sbm.backends.solvers.runtime.renewal.laplace import LaplaceEquations, OneCurve
from sbm.backends.solvers.runtime.renewal.lattice import Lattice
from sbm.backends.solvers.runtime.renewal.onsets import Onsets, as_typed
from sbm.backends.solvers.runtime.renewal.tilting import Doubted, SecondTry, improve_by_tilting

LEAST_PROMISED = 1e-30  # smaller values may have an absolute error of up to this
_MOST_TERMS = 120


def with_small_values(
    renewal: LaplaceEquations, onsets: Onsets, times: Array, first: Inverted, wanted: Array
) -> Inverted:
    """The `errors` are then relative to the wanted values themselves, however small they are."""
    found = Doubted(first.values.copy(), first.doubts.copy())
    is_worth_it = wanted & (first.errors <= TOLERANCE)[:, None]
    if renewal.delays:
        is_vague = np.logical_or(*np.hsplit(is_worth_it & found.is_vague, 2))
        for column in np.flatnonzero(is_vague.any(axis=0)):
            _improve_by_terms(renewal, onsets, times, found, is_worth_it, column)
    improve_by_tilting(renewal, onsets, times, found, is_worth_it)
    values = np.where(np.abs(found.values) <= found.doubts, 0, found.values)
    values = np.where(is_worth_it, values, first.values)
    doubts = found.doubts + np.nan_to_num(np.abs(values - found.values))
    is_judged = wanted & ~(np.abs(values) + doubts < LEAST_PROMISED) & (doubts != 0)
    shares = np.nan_to_num(doubts / (np.abs(values) + doubts), nan=np.inf)
    errors = shares.max(axis=1, initial=0, where=is_judged)
    errors = np.where(first.errors <= TOLERANCE, errors, np.maximum(errors, first.errors))
    return Inverted(values, errors, doubts)


class _KinkTerms(SecondTry):
    """Its columns are the terms of one column of other equations, each moved to begin at 0."""

    def __init__(self, whole: LaplaceEquations, column: int, passed: list[Fraction]) -> None:
        self.whole, self.column, self.passed = whole, column, passed
        self.size, self.start, self.steepest = whole.size, whole.start, whole.steepest
        self.columns, self.cost = len(passed), whole.cost * len(passed)
        self.delays, self.shortest_wave = [], whole.shortest_wave
        self.longest_period = math.inf if whole.longest_period else 0
        self.sharp_times = sorted(set(whole.sharp_times) - set(map(float, whole.delays)))

    def transform(self, s: Array, horizon: float) -> Array:
        return self._terms(s, self.whole.by_delay(s), self.passed)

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
    found: Doubted,
    wanted: Array,
    column: int,
) -> None:
    curves = np.array([column, column + renewal.columns])
    is_needed = (wanted & found.is_vague)[:, curves]
    kinks = _first_sums(renewal.delays)
    places = np.flatnonzero(is_needed.any(axis=1) & (times < float(kinks[-1])))
    while len(places) and not _are_terms_tame(renewal, times[places].max()):
        places = places[times[places] < times[places].max() / 2]
    if not len(places):
        return
    exact_times = [as_typed(time) for time in times[places]]
    kinks = [kink for kink in kinks if kink < max(exact_times)]
    ages = np.array([[float(time - kink) for kink in kinks] for time in exact_times])
    row, term = np.nonzero(ages > 0)
    is_own = np.tile(term[:, None] == np.arange(len(kinks)), 2)
    is_own &= is_needed[places[row]].repeat(len(kinks), axis=1)

    terms, no_onsets = _KinkTerms(renewal, column, kinks), Onsets(len(kinks))
    quiet = np.zeros(is_own.shape[1])
    first = invert(terms, no_onsets, ages[row, term], quiet, gives_up=True, wanted=is_own)
    if not np.all(first.errors <= TOLERANCE):
        return
    parts = Doubted(np.where(is_own, first.values, 0), np.where(is_own, first.doubts, 0))

    def summed(table: Array) -> Array:
        sums = np.zeros((len(places), 2))
        np.add.at(sums, row, table.reshape(len(row), 2, -1).sum(axis=2))
        return sums

    jumps = onsets.jumps(times[places])[:, curves]
    allowed = TOLERANCE / 20 * np.abs(summed(parts.values) + jumps)
    matters = parts.doubts > allowed[row].repeat(len(kinks), axis=1)
    improve_by_tilting(terms, no_onsets, ages[row, term], parts, matters)
    doubts = np.where(is_needed[places], summed(parts.doubts) + 1e-15 * np.abs(jumps), np.inf)
    found.improve((places[:, None], curves), summed(parts.values) + jumps, doubts)


def _first_sums(delays: list[Fraction]) -> list[Fraction]:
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
    equations = renewal.by_delay(s)
    if equations is None:
        return False
    links = np.abs(equations[Fraction(0)][0])
    lost = 1 - np.bincount(renewal.link_source, links[0], renewal.size)
    visits = renewal.solver(links, lost[None])(np.ones((1, renewal.size))).real
    return bool(np.all((visits > 0) & (visits < math.inf)))
