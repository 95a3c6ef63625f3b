"""Carries the chances of the legs from one fixed instant to the next, or many periods at a leap."""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sbm.backends.solvers.methods.nested_curves.itinerary import Itinerary
from sbm.backends.solvers.runtime.basics import AccuracyError, unit_vector
from sbm.backends.solvers.runtime.calendar.many_periods import Squarings
from sbm.backends.solvers.runtime.renewal.onsets import through_instant_firings
from sbm.compiler.arrays import Array
from sbm.compiler.lowering.rows import NONE

WORK_OF_A_CALL = 5000  # in links followed
_MOST_WORK = 1e10
_FADED = 1e-100  # a chance
_MOST_IN_A_MATRIX = 1500
_CHEAP_TO_SQUARE = 28  # cubed, it is to a period what squaring its matrix is to following it

Arrivals = dict[int, Array]  # by instant, the chances of the legs that are to begin then


class LegsOfOneLength(NamedTuple):
    ticks: float  # whole, or infinite
    members: Array
    links: Any  # by target and member, at their ends
    lost: Array  # by member: the chance of going on to no leg that matters
    totals: Array  # by member and column


class LegFlow:
    def __init__(self, itinerary: Itinerary, groups: list[LegsOfOneLength]) -> None:
        self.itinerary, self.groups = itinerary, groups
        self._settle = through_instant_firings(self._instant_links())
        self._group_of = np.full(len(itinerary.legs), NONE)
        for number, group in enumerate(groups):
            self._group_of[group.members] = number
        self._work = 0

    def before(self, end: int, arrivals: Arrivals) -> Iterator[tuple[int, dict[int, Array]]]:
        """Each instant with the chances of the legs that begin then, by group.

        It leaves the `arrivals` as they are at the end.
        """
        queue = sorted(arrivals)
        while queue and queue[0] < end:
            now = heapq.heappop(queue)
            visits = self._settle(arrivals.pop(now))
            begun = sorted(set(self._group_of[visits > _FADED].tolist()) - {NONE})
            beginning = {number: visits[self.groups[number].members] for number in begun}
            yield now, beginning
            for number, chances in beginning.items():
                group = self.groups[number]
                self._work += WORK_OF_A_CALL + group.links.size + len(visits)
                if 0 < group.ticks < math.inf:
                    then = now + int(group.ticks)
                    if then not in arrivals:
                        heapq.heappush(queue, then)
                    arrivals[then] = group.links @ chances + arrivals.get(then, 0)
            if self._work > _MOST_WORK:
                raise AccuracyError(
                    "fixed times run out too often to be followed beyond "
                    f"t = {self.itinerary.aged.time(now):g}"
                )

    def _instant_links(self) -> Any:
        """Those of the legs without length, by target and source."""
        for group in self.groups:
            if group.ticks == 0:
                legs = sparse.eye_array(len(self.itinerary.legs), format="csr")
                return sparse.csr_array(group.links) @ legs[group.members]
        return None


class _PendingLeg(NamedTuple):
    """A leg that is to begin so many ticks after the start of a period."""

    delay: int
    leg: int


class Leaps:
    """A period is a matrix between the legs that are pending at its start. Its last row is lost.

    No leg lasts longer than `longest`.
    """

    def __init__(self, flow: LegFlow, period: int, longest: int) -> None:
        self.flow, self.period, self.longest = flow, period, longest
        start = np.flatnonzero(flow.itinerary.start).tolist()
        self._pending = [_PendingLeg(0, leg) for leg in start]
        self._places = {pending: place for place, pending in enumerate(self._pending)}

    @classmethod
    def if_cheaper(cls, flow: LegFlow) -> Leaps | None:
        """Than following every instant."""
        last = flow.itinerary.last_tick
        longest = max((group.ticks for group in flow.groups), default=math.inf)
        if longest > last or not (period := _period_of(flow)):
            return None
        periods = min(last // period, _MOST_IN_A_MATRIX**3)
        most = min(periods / 4, _CHEAP_TO_SQUARE * periods ** (1 / 3), _MOST_IN_A_MATRIX)
        leaps = cls(flow, period, int(longest))
        return leaps if leaps._tabulate(most) else None

    def leap(self, arrivals: Arrivals, start: int, periods: int) -> Array:
        """Moves them on from the `start` of a period, and gives the totals of the legs between."""
        row = np.zeros(len(self._pending) + 1)
        for now, chances in arrivals.items():
            for leg in np.flatnonzero(chances).tolist():
                row[self._places[_PendingLeg(now - start, leg)]] = chances[leg]
        count = np.array([float(periods)])
        [later], [summed] = self._powers.after(row, count), self._powers.summed(row, count)
        arrivals.clear()
        for (delay, leg), chance in zip(self._pending, later[:-1], strict=True):
            then = start + periods * self.period + delay
            arrivals.setdefault(then, np.zeros(len(self.flow.itinerary.legs)))[leg] = chance
        return np.asarray(summed[:-1] @ self._totals)

    def _tabulate(self, most: float) -> bool:
        """False if more than that many legs can be pending."""
        flow, rows, losses, totals = self.flow, [], [], []
        for delay, leg in self._pending:  # which grows meanwhile
            if len(self._pending) > most:
                return False
            arrivals = {delay: unit_vector(len(flow.itinerary.legs), leg)}
            lost, total = 0.0, np.zeros(flow.itinerary.columns)
            for _, beginning in flow.before(self.period, arrivals):
                for number, chances in beginning.items():
                    lost += chances @ flow.groups[number].lost
                    total += chances @ flow.groups[number].totals
            rows.append(self._by_place(arrivals))
            losses.append(lost)
            totals.append(total)
        matrix = np.zeros((len(rows) + 1, len(rows) + 1))
        for source, row in enumerate(rows):
            matrix[source, list(row)] = list(row.values())
        matrix[:, -1] = [*losses, 1]
        self._powers, self._totals = Squarings(matrix, np.ones(len(matrix))), np.array(totals)
        return True

    def _by_place(self, arrivals: Arrivals) -> dict[int, float]:
        """At the end of the first period."""
        found = {}
        for now, chances in arrivals.items():
            for leg in np.flatnonzero(chances).tolist():
                pending = _PendingLeg(now - self.period, leg)
                if pending not in self._places:
                    self._places[pending] = len(self._pending)
                    self._pending.append(pending)
                found[self._places[pending]] = chances[leg]
        return found


def _period_of(flow: LegFlow) -> int:
    """In ticks: the greatest that divides the gaps between the times at which a leg can begin."""
    soonest, period = flow.itinerary.soonest, 0
    for group in flow.groups:
        for target, row in zip(*group.links.nonzero(), strict=True):
            later = soonest[group.members[row]] + int(group.ticks)
            period = math.gcd(period, later - soonest[target])
    return period
