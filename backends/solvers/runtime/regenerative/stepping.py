"""A chain whose clocks start only at fixed instants, carried from one such instant to the next.

The instants repeat with the common measure of the cycles of spells. Over that period the chances
of the running spells, told apart by their ages, are moved by one matrix, which is squared.
"""

from __future__ import annotations

import bisect
import heapq
import math
from collections import defaultdict
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from sbm.backends.solvers.runtime.basics import Array, row_starts
from sbm.backends.solvers.runtime.calendar.many_periods import Squarings
from sbm.backends.solvers.runtime.chains.components import reached_from, strong_components
from sbm.backends.solvers.runtime.regenerative.fixed_spells import ChainSpell
from sbm.backends.solvers.runtime.renewal.onsets import as_typed, common_measure

# By the tick at which it began and the spell's number: the chances, by source and entry.
Begun = dict[tuple[int, int], Array]

_FEW_SPELLS, _MOST_SPELLS = 200, 60_000  # that are followed one by one
_FEW_CHANCES, _MOST_CHANCES = 500, 2000  # that the matrix of a period moves
_MOST_PERIODS = 2**62
_LOST = 1e-150


class _SpellEnd(NamedTuple):
    """By entry: the chances of the entries of each spell that can follow, and what it earns."""

    ticks: int
    successors: dict[int, Array]
    earned: Array


class _Passed(NamedTuple):
    """All the spells on the way, and those of them that are still running."""

    spells: Begun
    running: Begun


def stepped_curves(spells: list[ChainSpell], times: Array) -> Array | None:
    """By time: the point values and then the totals. None if the instants are too many."""
    timetable = _SpellOrder(spells)
    if timetable.period and any(math.isinf(spell.length) for spell in spells[1:]):
        return None
    instants = [as_typed(time) / timetable.tick for time in times]
    for most_spells, most_chances in (_FEW_SPELLS, _FEW_CHANCES), (_MOST_SPELLS, _MOST_CHANCES):
        found = timetable.one_by_one(instants, most_spells)
        if found is None and timetable.period:
            found = timetable.by_squaring(instants, most_chances)
        if found is not None:
            return found
    return None


class _SpellOrder:
    """Times are in ticks. A spell that never ends has no ending."""

    def __init__(self, spells: list[ChainSpell]) -> None:
        self.spells, self.columns = spells, spells[0].rewards.shape[2]
        lengths = {i: as_typed(s.length) for i, s in enumerate(spells) if s.length < math.inf}
        self.tick = common_measure(lengths.values())
        self.endings = {i: self._ending(i, int(time / self.tick)) for i, time in lengths.items()}
        starts = [spell.chain.start[spell.entries][None] for spell in spells]
        self.start: Begun = {(0, i): chances for i, chances in enumerate(starts) if chances.any()}
        self.period, self.prelude = self._rhythm()

    def one_by_one(self, instants: list[Fraction], most: int) -> Array | None:
        if self.period:
            self._cut_plain_spell(max(ending.ticks for ending in self.endings.values()))
        passed = self._passed(self.start, math.floor(max(instants)), most)
        if passed is None:
            return None
        return self._read(passed.spells, np.ones((len(instants), 1)), instants)

    def by_squaring(self, instants: list[Fraction], most: int) -> Array | None:
        self._cut_plain_spell(self.period)
        prelude = self._passed(self.start, self.prelude, _MOST_SPELLS)
        if prelude is None or max(instants) >= _MOST_PERIODS * self.period:
            return None
        running = _moved_back(prelude.running, self.prelude)
        places = self._places(set(running), most)
        if places is None:
            return None
        size = max((place.stop for place in places.values()), default=0)
        units = {
            key: np.eye(size, place.stop - place.start, -place.start)
            for key, place in places.items()
        }
        cycle = self._passed(units, self.period, _MOST_SPELLS)
        if cycle is None:
            return None
        [first], [before] = self._as_rows(prelude, self.prelude, places, sources=1)
        matrix, earned = self._as_rows(cycle, self.period, places, sources=size)
        found = np.zeros((len(instants), 2 * self.columns))
        is_late = np.array([instant >= self.prelude for instant in instants])
        if early := [instant for instant in instants if instant < self.prelude]:
            found[~is_late] = self._read(prelude.spells, np.ones((len(early), 1)), early)
        if late := [divmod(t - self.prelude, self.period) for t in instants if t >= self.prelude]:
            squarings = Squarings(matrix, mass=np.ones(size))
            counts, rests = np.array([count for count, _ in late]), [rest for _, rest in late]
            found[is_late] = self._read(cycle.spells, squarings.after(first, counts), rests)
            found[is_late, self.columns :] += before + squarings.summed(first, counts) @ earned
        return found

    def _ending(self, number: int, ticks: int) -> _SpellEnd:
        spell = self.spells[number]
        arrivals, earned = spell.ending(spell.length if number else float(ticks * self.tick))
        links = {i: arrivals[:, other.entries] for i, other in enumerate(self.spells)}
        return _SpellEnd(ticks, {i: link for i, link in links.items() if link.any()}, earned)

    def _cut_plain_spell(self, ticks: int) -> None:
        """It has no memory, so it may begin anew at any time. Else ever more would be running."""
        if len(self.spells[0].entries):
            self.endings[0] = self._ending(0, ticks)

    def _rhythm(self) -> tuple[int, int]:
        """The common measure of the cycles, or 0; and a time by which all before them is over."""
        size = len(self.spells)
        pairs = [(i, j) for i, ending in self.endings.items() for j in ending.successors]
        source, target = np.array(pairs, int).reshape(-1, 2).T
        label = strong_components(row_starts(source, size), target, np.arange(size))
        offsets: dict[int, int] = {}
        period = 0
        for root in range(size):
            waiting = [] if root in offsets else [root]
            offsets.setdefault(root, 0)
            while waiting and (ending := self.endings.get(one := waiting.pop())):
                for other in ending.successors:
                    if label[other] == label[one]:
                        if other not in offsets:
                            waiting.append(other)
                        then = offsets[one] + ending.ticks
                        period = math.gcd(period, then - offsets.setdefault(other, then))
        recurs = reached_from(size, source, target, source[label[source] == label[target]])
        return period, sum(ending.ticks for i, ending in self.endings.items() if not recurs[i])

    def _passed(self, running: Begun, until: int, most: int) -> _Passed | None:
        """A spell that ends just then has ended."""
        spells, still = dict(running), set(running)
        queue = [
            (begin + self.endings[i].ticks, begin, i) for begin, i in still if i in self.endings
        ]
        heapq.heapify(queue)
        while queue and queue[0][0] <= until:
            end, begin, number = heapq.heappop(queue)
            still.remove((begin, number))
            if spells[begin, number].max() < _LOST:
                continue
            for other, link in self.endings[number].successors.items():
                if (end, other) in spells and (end, other) not in still:
                    return None  # a spell of length 0, which is over, begins again
                if (end, other) not in spells and other in self.endings:
                    heapq.heappush(queue, (end + self.endings[other].ticks, end, other))
                spells[end, other] = spells[begin, number] @ link + spells.get((end, other), 0)
                still.add((end, other))
            if len(spells) > most:
                return None
        return _Passed(spells, {key: spells[key] for key in still})

    def _places(
        self, running: set[tuple[int, int]], most: int
    ) -> dict[tuple[int, int], slice] | None:
        """For each spell that can be running at the start of a period: its entries' places."""
        places, size, waiting = {}, 0, sorted(running)
        while waiting:
            begin, number = waiting.pop()
            if (begin, number) in places:
                continue
            count = len(self.spells[number].entries)
            places[begin, number], size = slice(size, size + count), size + count
            passed = self._passed({(begin, number): np.ones((1, count))}, self.period, _MOST_SPELLS)
            if size > most or passed is None:
                return None
            waiting += _moved_back(passed.running, self.period)
        return places

    def _as_rows(
        self, passed: _Passed, now: int, places: dict[tuple[int, int], slice], sources: int
    ) -> tuple[Array, Array]:
        """By source: the chances of the running spells, and what the others have earned."""
        chances = np.zeros((sources, max((place.stop for place in places.values()), default=0)))
        earned = np.zeros((sources, self.columns))
        for (begin, number), own in passed.spells.items():
            if (begin, number) not in passed.running:
                earned += own @ self.endings[number].earned
            elif (begin - now, number) in places:  # else its chance is lost in underflow
                chances[:, places[begin - now, number]] = own
        return chances, earned

    def _read(self, spells: Begun, sources: Array, instants: list[Fraction]) -> Array:
        """`sources` has the chance of each source, for each instant."""
        order = sorted(range(len(instants)), key=instants.__getitem__)
        ticks = [math.floor(instants[place]) for place in order]
        gains = np.zeros((len(order) + 1, sources.shape[1], self.columns))
        running = defaultdict(list)
        for (begin, number), chances in spells.items():
            stop = len(order)
            if ending := self.endings.get(number):
                stop = bisect.bisect_left(ticks, begin + ending.ticks)
                gains[stop] += chances @ ending.earned
            for place in order[bisect.bisect_left(ticks, begin) : stop]:
                age = float((instants[place] - begin) * self.tick)
                running[number].append((place, age, sources[place] @ chances))
        point, total = np.zeros((2, len(order), self.columns))
        total[order] = np.einsum("ts,tsc->tc", sources[order], np.cumsum(gains[:-1], axis=0))
        for number, listed in running.items():
            spell = self.spells[number]
            places, ages, rows = map(np.array, zip(*listed, strict=True))
            chances, spent = spell.after(rows, ages)
            np.add.at(point, places, chances @ spell.rewards[0, spell.states])
            np.add.at(total, places, spent @ spell.rewards[0, spell.states])
        return np.hstack([point, total])


def _moved_back(running: Begun, ticks: int) -> Begun:
    return {(begin - ticks, number): chances for (begin, number), chances in running.items()}
