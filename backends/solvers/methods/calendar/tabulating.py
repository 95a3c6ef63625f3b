"""The rounds of a model on calendars, as the arrays that the runtime solves."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from sbm.backends.solvers.methods.calendar.rounds import Halt, Rounds, Underway
from sbm.backends.solvers.methods.calendar.stands import LooseClocks, Stand
from sbm.backends.solvers.numeric.curves import Earners
from sbm.backends.solvers.runtime.calendar.agenda import Agenda, AgendaItem, Handover, Sector
from sbm.compiler.arrays import Array


class AgendaWriter:
    def __init__(self, rounds: Rounds, earners: Earners) -> None:
        self.stands, self.halts = rounds.stands, rounds.halts
        self._levels, self._counts = earners
        everyone = [stand for halt in self.halts for stand in (*halt.before, *halt.after)]
        self._clocks: dict[LooseClocks, int] = {(): 0}
        self._sector_of: dict[Stand, int] = {}
        for stand in dict.fromkeys(everyone):
            clocks = self.stands.loose(stand).clocks
            self._sector_of[stand] = self._clocks.setdefault(clocks, len(self._clocks))
        self._alike: dict[tuple[bytes, ...], tuple[Sector, ...]] = {}
        self._of_stands: dict[tuple[Stand, ...], tuple[Sector, ...]] = {}

    def agenda(self) -> Agenda:
        stands, starts = self.stands, self.stands.starts()
        opening = before = self._numbered(self.halts[0].before)
        items = []
        ends = [*(halt.now for halt in self.halts[1:]), stands.period]
        for halt, end in zip(self.halts, ends, strict=True):
            after = self._numbered(halt.after)
            handover = self._handover(halt, before, after)
            fresh = [stand for stand, column in after.items() if handover.fresh[:, column].any()]
            begun = {self._sector_of[s] for s in (*fresh, *(starts if halt.now == 0 else ()))}
            begins = tuple(sector in begun for sector in self._clocks.values())
            start, length = stands.time(halt.now), stands.time(end - halt.now)
            items.append(AgendaItem(start, length, handover, self._sectors(after), begins))
            before = after
        sectors = [self._sector_of[stand] for stand in opening]
        return Agenda(
            period=stands.time(stands.period),
            items=items,
            closing=np.array([opening[stands.in_next_period(stand)] for stand in before]),
            sizes=tuple(sectors.count(sector) for sector in self._clocks.values()),
            start=np.array([starts.get(stand, 0.0) for stand in opening]),
            clocks=[[(stands.lives[dist], n) for dist, n in clocks] for clocks in self._clocks],
            columns=self._levels.shape[1],
        )

    def _numbered(self, stands: Iterable[Stand]) -> dict[Stand, int]:
        in_order = sorted(stands, key=lambda stand: (self._sector_of[stand], stand.state))
        return {stand: number for number, stand in enumerate(in_order)}

    def _handover(self, halt: Halt, before: dict[Stand, int], after: dict[Stand, int]) -> Handover:
        # For each one under way: by source, the chance of being there with clocks kept, and fresh.
        chances: dict[Underway, Array] = {}
        for stand, source in before.items():
            chances.setdefault(halt.before[stand], np.zeros((2, len(before))))[0, source] = 1
        readings = np.zeros((len(before), len(halt.firings), self._levels.shape[1]))
        for step, firing in enumerate(halt.firings):
            following: dict[Underway, Array] = {}
            for at, own in chances.items():
                total, earned = own.sum(axis=0), self._levels[at.stand.state].copy()
                if at not in firing.outcomes:
                    following[at] = following.get(at, 0) + own
                for target, sequel in firing.outcomes.get(at, ()):
                    earned += sequel.weight * self._counts[sequel.edge]
                    moved = own if sequel.is_kept else np.array([0 * total, total])
                    following[target] = following.get(target, 0) + sequel.weight * moved
                readings[:, step] += total[:, None] * earned
            chances = following
        moves = np.zeros((2, len(before), len(after)))
        for at, own in chances.items():
            if at.stand in after:
                moves[:, :, after[at.stand]] += own
        kept, fresh = moves
        return Handover(kept, fresh, readings, tuple(firing.order for firing in halt.firings))

    def _sectors(self, numbers: dict[Stand, int]) -> tuple[Sector, ...]:
        if tuple(numbers) not in self._of_stands:
            sequels = (own for stand in numbers for own in self.stands.between_instants(stand))
            entered = {sequel.target for sequel in sequels if not sequel.is_kept}
            inlets = {stand: n for n, stand in enumerate(s for s in numbers if s in entered)}
            sectors = tuple(
                self._sector([s for s in numbers if self._sector_of[s] == sector], clocks, inlets)
                for clocks, sector in self._clocks.items()
            )
            tables = tuple(table.tobytes() for sector in sectors for table in sector)
            self._of_stands[tuple(numbers)] = self._alike.setdefault(tables, sectors)
        return self._of_stands[tuple(numbers)]

    def _sector(
        self, members: list[Stand], clocks: LooseClocks, inlets: dict[Stand, int]
    ) -> Sector:
        size, places = len(members), {stand: place for place, stand in enumerate(members)}
        rates = np.zeros((size + 1, size + 1))
        effects = np.zeros((1 + len(clocks), size, len(inlets) + self._levels.shape[1]))
        earnings = effects[..., len(inlets) :]
        for place, stand in enumerate(members):
            earnings[0, place] = self._levels[stand.state]
            for sequel in self.stands.between_instants(stand):
                earnings[sequel.kernel, place] += sequel.weight * self._counts[sequel.edge]
                if not sequel.is_kept:
                    effects[sequel.kernel, place, inlets[sequel.target]] += sequel.weight
                if not sequel.kernel:
                    rates[place, places[sequel.target] if sequel.is_kept else size] += sequel.weight
        np.fill_diagonal(rates, 0)
        return Sector(rates, np.array([places[s] for s in members if s in inlets], int), effects)
