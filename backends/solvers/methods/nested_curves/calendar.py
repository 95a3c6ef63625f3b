"""The values over time where every leg begins at a fixed instant, as under a periodic test.

Then nothing is transformed: the chances are carried from one such instant to the next.
"""

from __future__ import annotations

import heapq
import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sbm.backends.solvers.methods.nested_curves.itinerary import Itinerary
from sbm.backends.solvers.methods.nested_curves.legs import Leg
from sbm.backends.solvers.methods.nested_curves.marching import NEGLIGIBLE, TAIL
from sbm.backends.solvers.methods.nested_curves.panels import polynomials_at
from sbm.backends.solvers.methods.nested_curves.series import PLAIN
from sbm.backends.solvers.methods.nested_curves.terms import Courses, LeadingTerms
from sbm.backends.solvers.runtime.basics import AccuracyError
from sbm.backends.solvers.runtime.renewal.onsets import (
    JUMP,
    Onsets,
    as_typed,
    through_instant_firings,
)
from sbm.compiler.arrays import Array
from sbm.compiler.lowering.rows import NONE

_MOST_WORK, _WORK_OF_A_CALL = 1e10, 5000  # in links followed
_MOST_WAITING = 2_000_000  # chances of legs that are under way at one of the times
_LEAST = NEGLIGIBLE / TAIL  # below this a value has lost its digits
_FADED = 1e-100  # a chance
_ROUNDING = 1e-15  # of each leg's chances


class _LegsOfOneLength(NamedTuple):
    ticks: float  # whole, or infinite
    members: Array
    links: Any  # by target and member, at their ends
    totals: Array  # by member and column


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
    """`times` ascend. Of an infinite rate `point` has the finite part, and `onsets` the rest."""

    def __init__(self, itinerary: Itinerary, times: Array) -> None:
        self.itinerary, self.times, self.columns = itinerary, times, itinerary.columns
        self.point, self.cumulative = np.zeros((2, len(times), self.columns))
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
        self.point[np.abs(self.point) < _LEAST] = 0

    def _group(self, ticks: float, members: list[int]) -> _LegsOfOneLength:
        legs, index = self.itinerary.legs, self.itinerary.index
        totals = np.zeros((len(members), self.columns))
        chances, targets, sources = [], [], []
        for row, number in enumerate(members) if ticks <= self.itinerary.last_tick else ():
            by_channel = self._whole_yield(legs[number])
            totals[row] = by_channel[: self.columns]
            exits = by_channel[self.columns + 1 :]
            self._defect = max(self._defect, abs(exits.sum() - 1))
            for way, chance in zip(legs[number].exits, exits, strict=True):
                if way.outset in index:
                    chances.append(max(chance, 0))
                    targets.append(index[way.outset])
                    sources.append(row)
        links = sparse.csr_array((chances, (targets, sources)), (len(legs), len(members)), float)
        is_dense = len(legs) * len(members) <= _WORK_OF_A_CALL
        return _LegsOfOneLength(
            ticks, np.array(members), links.toarray() if is_dense else links, totals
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
        for now, beginning in self._instants():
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
        self.cumulative += finished.cumsum(axis=0)[:-1]
        return count

    def _instants(self) -> Iterator[tuple[int, dict[int, Array]]]:
        """Each with the chances of the legs that begin then, by group."""
        settle = through_instant_firings(self._instant_links())
        group_of = np.full(len(self.itinerary.legs), NONE)
        for number, group in enumerate(self._groups):
            group_of[group.members] = number
        arrivals, queue, work = {0: self.itinerary.start}, [0], 0
        while queue:
            now = heapq.heappop(queue)
            visits = settle(arrivals.pop(now))
            begun = sorted(set(group_of[visits > _FADED].tolist()) - {NONE})
            beginning = {number: visits[self._groups[number].members] for number in begun}
            yield now, beginning
            for number, chances in beginning.items():
                group = self._groups[number]
                work += _WORK_OF_A_CALL + group.links.size + len(visits)
                then = now + group.ticks
                if now < then <= self.itinerary.last_tick:
                    if then not in arrivals:
                        heapq.heappush(queue, int(then))
                    arrivals[int(then)] = group.links @ chances + arrivals.get(int(then), 0)
            if work > _MOST_WORK:
                raise AccuracyError(
                    "fixed times run out too often to be followed beyond "
                    f"t = {self.itinerary.aged.time(now):g}"
                )

    def _instant_links(self) -> Any:
        """Those of the legs without length, by target and source."""
        for group in self._groups:
            if group.ticks == 0:
                legs = sparse.eye_array(len(self.itinerary.legs), format="csr")
                return sparse.csr_array(group.links) @ legs[group.members]
        return None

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
        np.add.at(self.point, rows, weights[:, None] * point)
        np.add.at(self.cumulative, rows, weights[:, None] * total)

    def _add_onsets(self, leg: Leg, rows: Array, weights: Array) -> None:
        for key, term in LeadingTerms(self._courses).at_outset(leg, {}).items():
            order, earned = Fraction(key.order), term[: self.columns, 0]
            if order == JUMP:
                np.add.at(self.point, rows, np.outer(weights, earned))
                continue
            for row, weight in zip(rows, weights, strict=True):
                terms = self.onsets.terms.setdefault(as_typed(self.times[row]), {})
                terms[order] = weight * earned + terms.get(order, 0)
