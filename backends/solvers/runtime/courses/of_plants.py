"""The cumulative values of a plant, from the courses of its parts."""

from typing import Any

import numpy as np

from sbm.backends.solvers.runtime.basics import AccuracyError, Array, Valuation
from sbm.backends.solvers.runtime.broadcasting import as_rows, places_alike
from sbm.backends.solvers.runtime.combining.integration import (
    MOST_PANELS,
    NODES,
    octaves,
    totals_up_to,
)
from sbm.backends.solvers.runtime.courses.course import ChainCourse, require_digits

_MANY_COPIES = 1000  # of a part, whose clocks together fire that much sooner


def plant_totals(curves: Any, courses: Any, discrete: bool, time: Any, *arguments: Any) -> Array:
    """By quantity and point.

    `curves(times, *point)` gives the point values, and `courses(*point)` those of the parts.
    """
    table = as_rows([time, *arguments])
    times, found = table[0], []
    groups = places_alike(table[1:], len(times))
    for places in groups:
        point = table[1:, places[0]]
        ends, order = np.unique(np.append(times[places], 0), return_inverse=True)
        found.append(_up_to(curves, point, courses(*point), ends, discrete)[:, order[:-1]])
    return np.hstack(found)[:, np.argsort(np.concatenate(groups))]


def _up_to(
    curves: Any, point: Array, parts: list[ChainCourse], ends: Array, discrete: bool
) -> Array:
    """The `ends` ascend from 0."""
    share = sum(part.error for part in parts)

    def integrand(times: Array) -> Valuation:
        values = as_rows([times, *curves(times, *point)])[1:]
        return Valuation(values, share * np.abs(values))

    nothing = np.zeros_like(integrand(ends[:1]).values)
    if len(ends) == 1:
        return nothing
    values, errors = totals_up_to(integrand, _cuts(parts, ends, discrete), ends[1:], discrete)
    require_digits(values, errors)
    return np.hstack([nothing, values])


def _cuts(parts: list[ChainCourse], ends: Array, discrete: bool) -> Array:
    """Where the panels are cut at first. In discrete time, so that every step is summed."""
    if discrete:
        if ends[-1] > NODES * MOST_PANELS:
            raise AccuracyError(f"a plant can be followed for {NODES * MOST_PANELS:,} steps")
        return np.arange(0, ends[-1], NODES, dtype=float)
    soonest = min([ends[1], *(part.shortest_stay() / _MANY_COPIES for part in parts)])
    return np.concatenate([octaves(soonest, ends[-1]), *(part.kinks(ends[-1]) for part in parts)])
