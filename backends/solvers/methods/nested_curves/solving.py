"""The curves of one graph whose clocks nest: by its calendar if it keeps one, else by inversion."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from sbm.backends.solvers.methods.nested_curves.aged_graph import AgedGraph
from sbm.backends.solvers.methods.nested_curves.calendar import CalendarCurves, keeps_a_calendar
from sbm.backends.solvers.methods.nested_curves.itinerary import Itinerary
from sbm.backends.solvers.methods.nested_curves.leg_renewal import LegRenewal
from sbm.backends.solvers.methods.nested_curves.marching import TAIL
from sbm.backends.solvers.numeric.curves import Earners, earners_of
from sbm.backends.solvers.numeric.stated_errors import LifetimeCurves
from sbm.backends.solvers.runtime.basics import AccuracyError, Growth, Valuation
from sbm.backends.solvers.runtime.renewal.inversion import TOLERANCE, invert
from sbm.backends.solvers.runtime.renewal.onsets import AT_ONCE, Stride, find_onsets
from sbm.backends.solvers.runtime.renewal.small_values import with_small_values
from sbm.compiler.arrays import Array
from sbm.compiler.graphs.state_graph import StateGraph
from sbm.dsl.expressions.expr import Expr

_LOOKS_AHEAD = 2.5  # an inversion's filter reaches so many times as far as its last time


class _ByColumn(NamedTuple):
    """By time and column. A rate of firings at fixed instants has no point value."""

    point: Valuation
    cumulative: Valuation
    growth: Growth
    has_point: Array


def nested_lifetime(until_failure: StateGraph, times: Array) -> LifetimeCurves:
    """The unreliability is the total of the first failures."""
    graph, failed = until_failure, until_failure.failed
    exact = np.zeros(len(times))
    if not failed.any():
        return LifetimeCurves(Valuation(exact + 1, exact), Valuation(exact, exact))
    failing = failed[graph.target] & ~failed[graph.source]
    earners = Earners(
        states=np.column_stack([~failed, np.zeros(graph.size)]),
        edges=np.column_stack([np.zeros(len(failing)), failing]),
    )
    found = _solved(AgedGraph(graph, earners), times, is_wanted=np.eye(2, dtype=bool))
    [reliability, _], [_, failures] = found.point.columns(), found.cumulative.columns()
    at_first = graph.start_weights[failed[graph.start_states]].sum()
    return LifetimeCurves(reliability, failures._replace(values=at_first + failures.values))


def nested_quantities(
    whole: StateGraph, quantities: Sequence[Expr], times: Array
) -> tuple[dict[Expr, Valuation], dict[Expr, Valuation], dict[Expr, Growth]]:
    """Their point values, their totals, and how they grow where they are infinite."""
    if not quantities:
        return {}, {}, {}
    levels, counts = earners_of(whole, quantities)
    # Gains and losses are followed apart, for only a curve of one sign can be tilted.
    losing = np.flatnonzero((levels < 0).any(axis=0))
    apart = Earners(
        states=np.hstack([np.maximum(levels, 0), np.maximum(-levels[:, losing], 0)]),
        edges=np.pad(counts, ((0, 0), (0, len(losing)))),
    )
    found = _solved(AgedGraph(whole, apart), times, np.ones((2, apart.states.shape[1]), bool))
    power, coefficient = found.growth
    found.point.values[power > 0] = np.inf
    point, cumulative = (_netted(own, losing) for own in (found.point, found.cumulative))
    points = zip(quantities, point, found.has_point, strict=False)
    return (
        {quantity: own for quantity, own, has_point in points if has_point},
        dict(zip(quantities, cumulative, strict=True)),
        dict(zip(quantities, map(Growth, power.T, coefficient.T), strict=False)),
    )


def _netted(found: Valuation, losing: Array) -> list[Valuation]:
    """The last columns are the losses of those that are `losing`."""
    columns = found.columns()
    for place in losing[::-1]:
        gains, losses = columns[place], columns.pop()
        columns[place] = Valuation(gains.values - losses.values, gains.errors + losses.errors)
    return columns


def _solved(aged: AgedGraph, times: Array, is_wanted: Array) -> _ByColumn:
    """`is_wanted` has a row for the point values of the columns, and one for their totals."""
    ascending, order = np.unique(times, return_inverse=True)
    itinerary = Itinerary(aged, ascending[-1])
    if keeps_a_calendar(itinerary):
        found = _by_calendar(itinerary, ascending)
    else:
        found = _by_inversion(Itinerary(aged, _LOOKS_AHEAD * ascending[-1]), ascending, is_wanted)
    return found._replace(
        point=Valuation(*(own[order] for own in found.point)),
        cumulative=Valuation(*(own[order] for own in found.cumulative)),
        growth=Growth(*(own[order] for own in found.growth)),
    )


def _require_accuracy(times: Array, errors: Array) -> None:
    is_missed = ~(errors <= TOLERANCE)
    if is_missed.any():
        raise AccuracyError(
            f"the values at t = {times[is_missed][0]:g} do not come within {TOLERANCE:g}"
        )


def _by_calendar(itinerary: Itinerary, times: Array) -> _ByColumn:
    calendar = CalendarCurves(itinerary, times)
    _require_accuracy(times[-1:], np.array([calendar.error]))
    endings = [table for leg in itinerary.legs for table in leg.endings.values()]
    has_steps = np.zeros(itinerary.columns, bool)
    for table in endings:
        has_steps |= table[:, : itinerary.columns].any(axis=0)
    return _ByColumn(
        point=calendar.point.with_share(calendar.error),
        cumulative=calendar.cumulative.with_share(calendar.error),
        growth=calendar.onsets.growth(times),
        has_point=~has_steps,
    )


def _by_inversion(itinerary: Itinerary, times: Array, is_wanted: Array) -> _ByColumn:
    renewal = LegRenewal(itinerary)
    strides = renewal.strides()
    onsets = find_onsets(itinerary.start, strides, times)
    has_point = ~_has_steps(itinerary.start, strides)
    quiet = np.tile(_quiet_times(itinerary), 2)
    judged_after = np.where(np.append(is_wanted[0] & has_point, is_wanted[1]), quiet, np.inf)
    found = invert(renewal, onsets, times, judged_after, gives_up=True)
    _require_accuracy(times, found.errors + TAIL)
    growth, has_no_past = onsets.growth(times), times[:, None] <= quiet
    is_judged = times[:, None] > judged_after
    is_judged[:, : itinerary.columns] &= growth.power <= 0
    with suppress(AccuracyError):  # then the first values stand, with their doubts
        found = with_small_values(renewal, onsets, times, found, is_judged)
    values, _, doubts = found
    values = np.where(has_no_past, onsets.jumps(times), values)
    doubts = np.where(has_no_past, 0, doubts)
    point, cumulative = map(Valuation, np.hsplit(values, 2), np.hsplit(doubts, 2))
    return _ByColumn(point.with_share(TAIL), cumulative.with_share(TAIL), growth, has_point)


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
