"""The values over time where every leg begins at a fixed instant, as under a periodic test.

Then nothing is transformed: the chances are carried from one such instant to the next.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sbm.backends.solvers.methods.nested_curves.itinerary import Itinerary
from sbm.backends.solvers.methods.nested_curves.leg_flow import (
    WORK_OF_A_CALL,
    Leaps,
    LegFlow,
    LegsOfOneLength,
)
from sbm.backends.solvers.methods.nested_curves.legs import Leg
from sbm.backends.solvers.methods.nested_curves.marching import NEGLIGIBLE, TAIL, LegMarch
from sbm.backends.solvers.methods.nested_curves.panels import polynomials_at
from sbm.backends.solvers.methods.nested_curves.series import PLAIN
from sbm.backends.solvers.methods.nested_curves.terms import Courses, LeadingTerms
from sbm.backends.solvers.runtime.basics import Valuation
from sbm.backends.solvers.runtime.renewal.onsets import (
    JUMP,
    Onsets,
    as_typed,
)
from sbm.compiler.arrays import Array

_SHORTEST_LEAP = 8  # periods
_MOST_WAITING = 2_000_000  # chances of legs that are under way at one of the times
_NEGLECTED = 1e4 * NEGLIGIBLE  # by all the panels together
_EARLY_SHARE = 0.25  # of the first panel: before it, a high power of time would lose its digits
_ROUNDING = 1e-15  # of each leg's chances


class _Glance(NamedTuple):
    """Some of the times, and the chances of the legs that began a while before each."""

    times: range
    begun: int
    chances: Array


def keeps_a_calendar(itinerary: Itinerary) -> bool:
    """Whether no leg that matters begins at a random moment."""
    legs, index = itinerary.legs, itinerary.index
    for leg in legs:
        early = [way_out.outset for way_out in leg.early_exits]
        if leg.paused or not all(at is not None and _is_idle(legs[index[at]]) for at in early):
            return False
    return True


def _is_idle(leg: Leg) -> bool:
    """Nothing happens and nothing is earned, as after the failure that ends the reliability."""
    return not leg.outset.ages and not leg.exits and not leg.yields[0, :-1].any()


class CalendarCurves:
    """`times` ascend. Of an infinite rate `point` has the finite part, and `onsets` the rest.

    The relative `error` comes on top of the absolute ones.
    """

    def __init__(self, itinerary: Itinerary, times: Array) -> None:
        self.itinerary, self.times, self.columns = itinerary, times, itinerary.columns
        self.point, self.cumulative = (
            Valuation(*np.zeros((2, len(times), self.columns))) for _ in range(2)
        )
        self.onsets = Onsets(self.columns)
        self._ticks = [as_typed(time) / itinerary.aged.tick for time in times]
        self._floors = [math.floor(ticks) for ticks in self._ticks]
        self._courses = Courses(itinerary, spent=0)
        parts = [float(ticks % 1 * itinerary.aged.tick) for ticks in self._ticks]
        self._finest = min([itinerary.aged.time(1), *(part for part in parts if part > 0)])
        self._defect = _ROUNDING
        by_length: dict[float, list[int]] = defaultdict(list)
        for number, leg in enumerate(itinerary.legs):
            if not _is_idle(leg):
                by_length[math.inf if leg.ticks is None else leg.ticks].append(number)
        self._groups = [self._group(ticks, members) for ticks, members in by_length.items()]
        self.error = TAIL + self._defect * self._follow()
        self.point.errors[self.point.values != 0] += _NEGLECTED

    def _group(self, ticks: float, members: list[int]) -> LegsOfOneLength:
        legs, index = self.itinerary.legs, self.itinerary.index
        lost, totals = np.zeros(len(members)), np.zeros((len(members), self.columns))
        chances, targets, sources = [], [], []
        for row, number in enumerate(members) if ticks <= self.itinerary.last_tick else ():
            by_channel = self._whole_yield(legs[number])
            totals[row] = by_channel[: self.columns]
            exits = by_channel[self.columns + 1 :]
            self._defect = max(self._defect, abs(exits.sum() - 1))
            for way, chance in zip(legs[number].exits, exits, strict=True):
                if way.outset not in index or _is_idle(legs[index[way.outset]]):
                    lost[row] += max(chance, 0)
                else:
                    chances.append(max(chance, 0))
                    targets.append(index[way.outset])
                    sources.append(row)
        links = sparse.csr_array((chances, (targets, sources)), (len(legs), len(members)), float)
        is_dense = len(legs) * len(members) <= WORK_OF_A_CALL
        return LegsOfOneLength(
            ticks, np.array(members), links.toarray() if is_dense else links, lost, totals
        )

    def _whole_yield(self, leg: Leg) -> Array:
        course = self._courses.of(leg, self._finest, {})
        total = np.zeros(leg.channels)
        for panel in course.within(leg.length):
            total += panel.width * panel.fluxes[PLAIN][0, :, 0] @ leg.yields
        for fluxes in course.at_end().values():
            for table in leg.endings.values():
                total += fluxes[: leg.size, 0] @ table
        return total

    def _follow(self) -> int:
        """Through all the instants, which it counts."""
        finished = np.zeros((len(self.times) + 1, self.columns))  # just before each time
        glances: list[list[_Glance]] = [[] for _ in self._groups]
        count, waiting = 0, 0
        for now, beginning in self._instants(finished):
            count += 1
            first = bisect_left(self._floors, now)
            for number, chances in beginning.items():
                group = self._groups[number]
                last = bisect_left(self._floors, now + group.ticks, lo=first)
                finished[last] += chances @ group.totals
                if first < last:
                    glances[number].append(_Glance(range(first, last), now, chances))
                    waiting += (last - first) * len(chances)
            if waiting > _MOST_WAITING:
                self._add_unfinished(glances)
                waiting = 0
        self._add_unfinished(glances)
        self.cumulative.values[:] += finished.cumsum(axis=0)[:-1]
        return count

    def _instants(self, finished: Array) -> Iterator[tuple[int, dict[int, Array]]]:
        """Those near one of the times. The legs that are leapt over are added to `finished`."""
        flow = LegFlow(self.itinerary, self._groups)
        leaps = Leaps.if_cheaper(flow)
        arrivals, now = {0: self.itinerary.start}, 0
        if leaps is not None:
            for row, floor in enumerate(self._floors):
                first, last = now // leaps.period + 1, (floor - leaps.longest) // leaps.period
                if last - first >= _SHORTEST_LEAP:
                    yield from flow.before(first * leaps.period, arrivals)
                    finished[row] += leaps.leap(arrivals, first * leaps.period, last - first)
                now = floor
        yield from flow.before(self._floors[-1] + 1, arrivals)

    def _add_unfinished(self, glances: list[list[_Glance]]) -> None:
        """What the legs earn that are under way at the times. It empties the lists."""
        tick = self.itinerary.aged.tick
        for group, own in zip(self._groups, glances, strict=True):
            if not own:
                continue
            rows = np.array([row for glance in own for row in glance.times])
            gaps = np.array(
                [float((self._ticks[i] - g.begun) * tick) for g in own for i in g.times]
            )
            chances = np.repeat([g.chances for g in own], [len(g.times) for g in own], axis=0)
            for number, weights in zip(group.members, chances.T, strict=True):
                leg = self.itinerary.legs[number]
                is_later, is_now = (weights > 0) & (gaps > 0), (weights > 0) & (gaps == 0)
                if is_later.any():
                    self._add_within(leg, rows[is_later], gaps[is_later], weights[is_later])
                if is_now.any():
                    self._add_onsets(leg, rows[is_now], weights[is_now])
            own.clear()

    def _add_within(self, leg: Leg, rows: Array, gaps: Array, weights: Array) -> None:
        panels = list(self._courses.of(leg, self._finest, {}).within(gaps.max()))
        if gaps.min() < _EARLY_SHARE * panels[0].width:
            march = LegMarch(leg, self._finest, {}, self._courses.rules, widest=2 * gaps.min())
            panels = list(march.until(gaps.max()))
        starts, widths = np.array([(panel.start, panel.width) for panel in panels]).T
        fluxes = np.array([panel.fluxes[PLAIN][..., 0] for panel in panels])
        rates = fluxes @ leg.yields[:, : self.columns]  # by panel, degree and column
        wholes = widths[:, None] * rates[:, 0]
        before = np.vstack([np.zeros(self.columns), wholes.cumsum(axis=0)])
        at = np.searchsorted(starts, gaps) - 1
        shares = (gaps - starts[at]) / widths[at]
        values, integrals = polynomials_at(np.minimum(shares, 1))
        values[shares > 1 + TAIL] = 0  # the leg is surely over
        point = np.einsum("td,tdc->tc", values, rates[at])
        total = before[at] + widths[at, None] * np.einsum("td,tdc->tc", integrals, rates[at])
        roughness = np.abs(rates[at, -2:]).max(axis=1) + _ROUNDING * np.abs(rates[at, 0])
        roughness[shares > 1 + TAIL] = 0
        begun = (shares * widths[at])[:, None]
        weights = weights[:, None]
        np.add.at(self.point.values, rows, weights * point)
        np.add.at(self.point.errors, rows, weights * roughness)
        np.add.at(self.cumulative.values, rows, weights * total)
        np.add.at(self.cumulative.errors, rows, weights * roughness * begun)

    def _add_onsets(self, leg: Leg, rows: Array, weights: Array) -> None:
        for key, term in LeadingTerms(self._courses).at_outset(leg, {}).items():
            order, earned = Fraction(key.order), term[: self.columns, 0]
            if order == JUMP:
                np.add.at(self.point.values, rows, np.outer(weights, earned))
                continue
            for row, weight in zip(rows, weights, strict=True):
                terms = self.onsets.terms.setdefault(as_typed(self.times[row]), {})
                terms[order] = weight * earned + terms.get(order, 0)
