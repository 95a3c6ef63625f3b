"""Cumulative hazards as tables, so that the native loop knows no family of distributions.

The hazard is constant between two knots. They lie about 1% apart, both in age and in cumulative
hazard, which moves a chance or a mean by 1e-4 of itself at most.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from sbm.backends.solvers.methods.simulation.engine import clocks
from sbm.backends.solvers.methods.simulation.rare.native.records import KNOT
from sbm.compiler.arrays import Array
from sbm.compiler.jit.decorators import lean

TABLE_ERROR = 1e-4
_LEAST, _MOST = 1e-60, 600.0  # cumulative hazards
_TOTALS = np.concatenate(
    [
        np.geomspace(_LEAST, 1e-20, 2000, endpoint=False),
        np.geomspace(1e-20, 2, 4600, endpoint=False),
        np.linspace(2, 40, 1900, endpoint=False),
        np.geomspace(40, _MOST, 500),
    ]
)
_GRID = 3000


@lru_cache(maxsize=256)
def knots_of(family: int, a: float, b: float, c: float) -> Array:
    """Of a law as `clocks.laws_of` gives it, but for a fixed time. The first is at the age 0."""
    if family == clocks.UNIFORM:
        ages = np.unique(a - (b - a) * np.expm1(-np.append(0, _TOTALS[_TOTALS < 30])))
        totals = -np.log1p(-(ages - a) / (b - a))
    else:
        ages = _ages_of_knots(family, a, b, c)
        totals = _cumulative_hazard(family, a, b, c, ages)
    is_kept = (ages > 0) & np.isfinite(totals)
    knots = np.zeros(1 + is_kept.sum(), KNOT)
    knots["age"][1:], knots["total"][1:] = ages[is_kept], np.maximum.accumulate(totals[is_kept])
    if len(knots) > 1:  # else its rate is 0
        hazards = np.diff(knots["total"]) / np.diff(knots["age"])
        knots["hazard"] = np.append(hazards, hazards[-1])
    return knots


def ages_at(knots: Array, totals: Any) -> Array:
    """At which the cumulative hazard has these values; infinite if the table ends before."""
    return np.asarray(np.interp(totals, knots["total"], knots["age"], right=np.inf))


def _ages_of_knots(family: int, a: float, b: float, c: float) -> Array:
    logs = np.linspace(-690, 690, _GRID)
    for _ in range(3):  # each pass closes in on the ages that matter
        totals = _cumulative_hazard(family, a, b, c, np.exp(logs))
        first = max(int(np.sum(totals < _LEAST)) - 1, 0)
        last = min(int(np.sum(totals < _MOST)), _GRID - 1)
        logs = np.linspace(logs[first], logs[last], _GRID)
    totals = np.clip(_cumulative_hazard(family, a, b, c, np.exp(logs)), _LEAST / 2, 2 * _MOST)
    by_total = np.interp(np.log(_TOTALS), np.log(totals), logs)
    # Where the cumulative hazard is all but flat, the knots are placed by age.
    by_age = np.arange(np.interp(math.log(1e-6), np.log(totals), logs), logs[-1], 0.01)
    return np.exp(np.unique(np.round(np.append(by_total, by_age), 12)))


@np.errstate(all="ignore")
def _cumulative_hazard(family: int, a: float, b: float, c: float, ages: Array) -> Array:
    if family == clocks.WEIBULL:
        return np.asarray(np.exp(a * (np.log(ages) - np.log(b))))
    ended, running = _chances(family, a, b, c, ages)
    totals = np.where(ended < 0.5, -np.log1p(-ended), -np.log(np.maximum(running, 0)))
    return np.asarray(np.nan_to_num(totals, nan=np.inf, posinf=np.inf))


def _chances(family: int, a: float, b: float, c: float, ages: Array) -> tuple[Array, Array]:
    """That the time is over by each age, and that it is not. Each is accurate where small."""
    if family == clocks.LOGNORMAL:
        score = (np.log(ages) - a) / b
        return special.ndtr(score), special.ndtr(-score)
    if family == clocks.INVERSE_GAUSSIAN:
        root = np.sqrt(b / ages)
        score = root * (ages / a - 1)
        mirrored = np.exp(-(score**2) / 2) * special.erfcx(root * (ages / a + 1) / math.sqrt(2)) / 2
        return special.ndtr(score) + mirrored, special.ndtr(-score) - mirrored
    mixtures: dict[int, list[tuple[float, float, float]]] = {  # chances, shapes and rates
        clocks.GAMMA: [(1, a, b)],
        clocks.LINDLEY: [(a / (a + 1), 1, a), (1 / (a + 1), 2, a)],
        clocks.HYPEREXP: [(a, 1, b), (1 - a, 1, c)],
    }
    gammas = mixtures[family]
    ended = [chance * special.gammainc(shape, rate * ages) for chance, shape, rate in gammas]
    running = [chance * special.gammaincc(shape, rate * ages) for chance, shape, rate in gammas]
    return np.sum(ended, axis=0), np.sum(running, axis=0)


@lean
def knot_near(knots: Array, first: int, end: int, age: float) -> int:
    """The same as `knot_at`, but quicker if it is not far beyond the first."""
    stride = 1
    while first + stride < end and knots[first + stride].age <= age:
        first += stride
        stride *= 4
    return knot_at(knots, first, min(first + stride, end), age)


@lean
def knot_at(knots: Array, first: int, end: int, age: float) -> int:
    """The last one that is not beyond the age."""
    while end - first > 1:
        middle = (first + end) // 2
        if knots[middle].age <= age:
            first = middle
        else:
            end = middle
    return first


@lean
def hazard_over(knots: Array, clock: Any, wait: float) -> float:
    """The cumulative hazard of one unit's clock from now on, without loss of digits."""
    here, then = clock.knot, clock.age + wait
    if here + 1 == clock.end_knot or then < knots[here + 1].age:
        return float(knots[here].hazard * wait)
    last = knots[knot_near(knots, here + 1, clock.end_knot, then)]
    between = last.total - knots[here + 1].total
    return float(_to_next_knot(knots, clock) + between + last.hazard * (then - last.age))


@lean
def wait_for(knots: Array, clock: Any, total: float) -> float:
    """The inverse of `hazard_over`."""
    here = clock.knot
    if here + 1 == clock.end_knot or total < _to_next_knot(knots, clock):
        return float(total / knots[here].hazard)
    goal = knots[here + 1].total + (total - _to_next_knot(knots, clock))
    first, end = here + 1, clock.end_knot
    while end - first > 1:
        middle = (first + end) // 2
        if knots[middle].total <= goal:
            first = middle
        else:
            end = middle
    last = knots[first]
    return float(last.age - clock.age + (goal - last.total) / last.hazard)


@lean
def _to_next_knot(knots: Array, clock: Any) -> float:
    return float(knots[clock.knot].hazard * (knots[clock.knot + 1].age - clock.age))
