"""The curves of one graph whose clocks nest: by its calendar if it keeps one, else by inversion."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from sbm.backends.solvers.methods.nested_curves.aged_graph import AgedGraph
from sbm.backends.solvers.methods.nested_curves.calendar import CalendarCurves, keeps_a_calendar
from sbm.backends.solvers.methods.nested_curves.itinerary import Itinerary
from sbm.backends.solvers.methods.nested_curves.leg_renewal import LegRenewal
from sbm.backends.solvers.methods.nested_curves.marching import TAIL
from sbm.backends.solvers.numeric.curves import (
    Earners,
    QuantityCurves,
    doubts_of,
    earners_of,
)
from sbm.backends.solvers.runtime.basics import AccuracyError, Growth
from sbm.backends.solvers.runtime.renewal.inversion import TOLERANCE, invert
from sbm.backends.solvers.runtime.renewal.onsets import AT_ONCE, Stride, find_onsets
from sbm.compiler.arrays import Array
from sbm.compiler.graphs.state_graph import StateGraph
from sbm.dsl.expressions.expr import Expr

_LOOKS_AHEAD = 2.5  # an inversion's filter reaches so many times as far as its last time


class _ByColumn(NamedTuple):
    """By time and column. A rate of firings at fixed instants has no point value."""

    point: Array
    cumulative: Array
    growth: Growth
    has_point: Array
    errors: Array  # by time, relative
    doubts: Array | None = None  # absolute: of the point values, then of the cumulative ones


def nested_curves(
    whole: StateGraph, until_failure: StateGraph, quantities: Sequence[Expr], times: Array
) -> QuantityCurves:
    """The `whole` graph is needed only if there are quantities."""
    ascending, order = np.unique(times, return_inverse=True)
    curves = QuantityCurves(np.ones(len(times)), {}, {}, 0.0)
    if until_failure.failed.any():
        alive = Earners((~until_failure.failed)[:, None], np.zeros((len(until_failure.source), 1)))
        survival = _solved(AgedGraph(until_failure, alive), ascending, with_totals=False)
        curves = QuantityCurves(survival.point[order, 0], {}, {}, float(survival.errors.max()))
    if not quantities:
        return curves
    found = _solved(AgedGraph(whole, earners_of(whole, quantities)), ascending, with_totals=True)
    curves.error = max(curves.error or 0, float(found.errors.max()))
    if found.doubts is not None:
        curves.doubts = doubts_of(quantities, found.doubts[order])
    power, coefficient = found.growth
    found.point[power > 0] = np.inf
    for column, quantity in enumerate(quantities):
        curves.cumulative[quantity] = found.cumulative[order, column]
        curves.growth[quantity] = Growth(power[order, column], coefficient[order, column])
        if found.has_point[column]:
            curves.point[quantity] = found.point[order, column]
    return curves


def _solved(aged: AgedGraph, times: Array, with_totals: bool) -> _ByColumn:
    itinerary = Itinerary(aged, times[-1])
    if keeps_a_calendar(itinerary):
        found = _by_calendar(itinerary, times)
    else:
        found = _by_inversion(Itinerary(aged, _LOOKS_AHEAD * times[-1]), times, with_totals)
    is_missed = ~(found.errors <= TOLERANCE)
    if is_missed.any():
        raise AccuracyError(
            f"the values at t = {times[is_missed][0]:g} do not come within {TOLERANCE:g}"
        )
    return found


def _by_calendar(itinerary: Itinerary, times: Array) -> _ByColumn:
    calendar = CalendarCurves(itinerary, times)
    endings = [table for leg in itinerary.legs for table in leg.endings.values()]
    has_steps = np.zeros(itinerary.columns, bool)
    for table in endings:
        has_steps |= table[:, : itinerary.columns].any(axis=0)
    return _ByColumn(
        point=calendar.point,
        cumulative=calendar.cumulative,
        growth=calendar.onsets.growth(times),
        has_point=~has_steps,
        errors=np.full(len(times), calendar.error),
    )


def _by_inversion(itinerary: Itinerary, times: Array, with_totals: bool) -> _ByColumn:
    renewal = LegRenewal(itinerary)
    strides = renewal.strides()
    onsets = find_onsets(itinerary.start, strides, times)
    has_point = ~_has_steps(itinerary.start, strides)
    quiet = np.tile(_quiet_times(itinerary), 2)
    is_wanted = np.concatenate([has_point, np.full(itinerary.columns, with_totals)])
    judged_after = np.where(is_wanted, quiet, np.inf)
    values, errors, doubts = invert(renewal, onsets, times, judged_after, gives_up=True)
    has_no_past = times[:, None] <= quiet
    point, cumulative = np.hsplit(np.where(has_no_past, onsets.jumps(times), values), 2)
    doubts = np.where(has_no_past, 0, doubts + TAIL * np.abs(values))
    return _ByColumn(point, cumulative, onsets.growth(times), has_point, errors + TAIL, doubts)


def _has_steps(start: Array, strides: list[Stride]) -> Array:
    """By column: whether anything is earned at an instant that is fixed in advance."""
    on_time = [stride for stride in strides if stride.order == AT_ONCE]
    links = sum((abs(stride.links.T) for stride in on_time), sparse.eye_array(len(start)))
    links = sparse.csr_matrix(links)
    is_reached = np.isfinite(dijkstra(links, indices=np.flatnonzero(start), min_only=True))
    has_steps = np.zeros(strides[0].rewards.shape[1], bool)
    for stride in on_time:
        has_steps |= stride.rewards[is_reached].any(axis=0)
    return has_steps


def _quiet_times(itinerary: Itinerary) -> Array:
    """By column: nothing can be earned before then, whatever the noise says."""
    columns, never = itinerary.columns, itinerary.last_tick + 1
    first = [never] * columns
    for leg, soonest in zip(itinerary.legs, itinerary.soonest, strict=True):
        waits = [(leg.yields, 0), *((table, leg.ticks or 0) for table in leg.endings.values())]
        for table, wait in waits:
            for column in np.flatnonzero(table[:, :columns].any(axis=0)):
                first[column] = min(first[column], soonest + wait)
    return np.array([itinerary.aged.time(ticks) for ticks in first])
