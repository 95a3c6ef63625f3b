"""Goes through the calendars' common period, and finds its instants and who can be where."""

from __future__ import annotations

import heapq
import math
from collections import defaultdict
from typing import NamedTuple

from sbm.backends.solvers.methods.calendar.stands import Sequel, Stand, Stands
from sbm.compiler.lowering.rows import NONE
from sbm.dsl.diagnostics import ModelError, error

MOST_STANDS = 600  # at one time
_MOST_DATES, _MOST_WORK = 10_000, 400_000
_NEGLIGIBLE = 1e-18  # beside the likeliest way to the same state

Odds = dict[Stand, float]  # a rough chance of each, since the last time that no deadline ran


class Underway(NamedTuple):
    """A stand in the middle of an instant."""

    stand: Stand
    pending: tuple[int, ...]  # the calendars that have yet to fire


class DueStep(NamedTuple):
    """One step of an instant. Those who are not among the `outcomes` sit it out."""

    order: int
    outcomes: dict[Underway, list[tuple[Underway, Sequel]]]


class Halt(NamedTuple):
    """An instant, with the stands before it and those of the stretch that follows."""

    now: int
    before: dict[Stand, Underway]
    firings: list[DueStep]
    after: list[Stand]


class Rounds:
    """A fixed time that begins as another ends may do so for ever, ever less likely.

    Such a row is cut off where it has become negligible, and those stands are not in `halts`.
    """

    def __init__(self, stands: Stands) -> None:
        self.stands = stands
        if sum(stands.period // dates.period for dates in stands.calendars) > _MOST_DATES:
            reason = f"the calendars fire over {_MOST_DATES:,} times before they repeat together"
            raise error("too-large", reason, None, "make their periods multiples of one another")
        self._dates: dict[int, list[int]] = defaultdict(list)
        for number, dates in enumerate(stands.calendars):
            for time in range(dates.phase, stands.period, dates.period):
                self._dates[time].append(number)
        self._likeliest: dict[int, float] = defaultdict(float)
        self._work = 0
        opening: Odds = dict.fromkeys(stands.starts(), 1.0)
        while True:
            self.halts, closing = self._round(opening)
            grown = {s: odds for s, odds in closing.items() if odds > 10 * opening.get(s, 0)}
            if not grown:
                break
            opening |= grown

    @property
    def has_brief_clocks(self) -> bool:
        """Whether every clock that ends at no fixed instant is sure to end within a period."""
        stands = self.stands
        laws = {stands.loose(stand).clocks for halt in self.halts for stand in halt.after}
        ends = [stands.lives[dist].high for clocks in laws for dist, _ in clocks]
        return bool(max(ends, default=0) <= stands.time(stands.period))

    def _round(self, odds: Odds) -> tuple[list[Halt], Odds]:
        stands, halts = self.stands, []
        dates = sorted({*self._dates, stands.period} - {0}, reverse=True)
        now = 0
        while now < stands.period:
            before = {stand: self._facing(stand, now) for stand in odds}
            firings, odds = self._fired({before[stand]: odds[stand] for stand in odds}, now)
            odds = self._spread(odds, now)
            halts.append(Halt(now, before, firings, list(odds)))
            now = min([dates[-1], *(time for s in odds for time, _, _ in stands.deadlines(s))])
            if now == dates[-1]:
                dates.pop()
            self._work += len(odds)
            if len(odds) > MOST_STANDS or len(before) > MOST_STANDS:
                raise _too_many(
                    f"with the dates of its fixed times, it has over {MOST_STANDS} states"
                )
            if self._work > _MOST_WORK or len(halts) > _MOST_DATES:
                raise _too_many("its fixed times run out at too many instants")
        return halts, {stands.in_next_period(stand): own for stand, own in odds.items()}

    def _facing(self, stand: Stand, now: int) -> Underway:
        due, skips = self._dates.get(now, []), list(stand.skips)
        pending = tuple(number for number in due if not skips[number])
        for number in due:
            skips[number] = max(0, skips[number] - 1)
        return Underway(stand._replace(skips=tuple(skips)), pending)

    def _fired(self, odds: dict[Underway, float], now: int) -> tuple[list[DueStep], Odds]:
        """Clocks that are due together fire in file order, each as a step of its own."""
        firings = []
        while due := {at: first for at in odds if (first := self._first_due(at, now))}:
            firing = DueStep(min(due.values())[0], {})
            following: dict[Underway, float] = defaultdict(float)
            for at, own in odds.items():
                if at not in due or due[at][0] != firing.order:
                    following[at] = max(following[at], own)
                    continue
                _, cohort, arrow, calendar = due[at]
                pending = tuple(number for number in at.pending if number != calendar)
                sequels = self.stands.after_firing(at.stand, arrow, cohort, now)
                firing.outcomes[at] = [(Underway(s.target, pending), s) for s in sequels]
                for target, sequel in firing.outcomes[at]:
                    following[target] = max(following[target], own * sequel.weight)
            firings.append(firing)
            odds = following
        after: Odds = defaultdict(float)
        for at, own in odds.items():
            after[at.stand] = max(after[at.stand], own)
            if now in at.stand.begun:
                self._likeliest[at.stand.state] = max(self._likeliest[at.stand.state], own)
        return firings, {s: own for s, own in after.items() if not self._is_negligible(s, own, now)}

    def _is_negligible(self, stand: Stand, odds: float, now: int) -> bool:
        return now in stand.begun and odds < _NEGLIGIBLE * self._likeliest[stand.state]

    def _first_due(self, at: Underway, now: int) -> tuple[int, int, int, int] | None:
        """Its place in the file, its cohort, its arrow, and which calendar it is."""
        stands, arrows = self.stands, self.stands.graph.lowered.arrows
        due = [
            (arrows[arrow].order, cohort, arrow, NONE)
            for time, cohort, arrow in stands.deadlines(at.stand)
            if time == now
        ]
        for number in at.pending:
            arrow = stands.arrow_of(at.stand, stands.calendars[number])
            if arrow != NONE:
                due.append((arrows[arrow].order, NONE, arrow, number))
        return min(due, default=None)

    def _spread(self, odds: Odds, now: int) -> Odds:
        """With all who can be reached before the next instant, each by its likeliest way."""
        stands, found = self.stands, {}
        waiting = [(-own, place, stand) for place, (stand, own) in enumerate(odds.items())]
        heapq.heapify(waiting)
        count = len(waiting)
        while waiting:
            least, _, stand = heapq.heappop(waiting)
            if stand in found:
                continue
            deadline = min((time for time, _, _ in stands.deadlines(stand)), default=None)
            found[stand] = 1.0 if deadline is None else -least
            begun = min((time for time in stand.begun if time is not None), default=now)
            span = math.inf if deadline is None else stands.time(deadline - begun)
            for sequel in stands.between_instants(stand):
                if sequel.target not in found:
                    chance = min(1.0, sequel.weight * (1 if sequel.kernel else span))
                    count += 1
                    heapq.heappush(waiting, (-found[stand] * chance, count, sequel.target))
        return found


def _too_many(reason: str) -> ModelError:
    hint = "make the fixed times multiples of one another, or some of them exp(…) or erlang(…)"
    return error("too-large", reason, None, hint)
