"""A part that follows fixed calendars."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from sbm.backends.solvers.methods.parts.over_time.tracks.track import (
    PartTicks,
    RepeatingTrack,
    TickKind,
    TrackRows,
    too_many_periods,
)
from sbm.backends.solvers.runtime.basics import Valuation
from sbm.backends.solvers.runtime.combining.integration import MOST_PANELS, Spans
from sbm.compiler.arrays import Array
from sbm.dsl.expressions.expr import Expr

if TYPE_CHECKING:
    from sbm.backends.solvers.methods.calendar.histories import CalendarHistory

_CLOSEST = 1e-13  # relative, to an instant


class CalendarTrack(RepeatingTrack):
    def __init__(self, history: CalendarHistory, rows: Sequence[Expr], steepness: float) -> None:
        self.history, self.rows, self.steepness = history, rows, steepness
        self.error, self.period = history.error, history.period
        self._columns = [history.quantities.index(row) for row in rows]
        self.quickest = float(self.period)  # its own kinks follow what is quicker
        self.panels = len(history.curves.starts) / history.curves.period

    def at(self, times: Array) -> TrackRows:
        """Floats cannot come close enough to an instant to hold all of an infinite density."""
        values, doubts = self._as_rows(self.history.at(times))
        if self._is_steep.any():
            values[np.isinf(values)] = 0
            lost = (_CLOSEST * times / float(self.period)) ** (1 - self.steepness)
            doubts += np.outer(self._is_steep, lost) * values
        return TrackRows(values, doubts)

    def as_asked(self, times: Array) -> TrackRows:
        has_point = np.array([self.history.has_point(row) for row in self.rows])
        values, doubts = self._as_rows(self.history.at(times))
        return TrackRows(np.where(has_point[:, None], values, np.nan), doubts)

    def kinks(self, end: float) -> Array:
        return self.kinks_in(Spans.up_to(end))

    def kinks_in(self, spans: Spans) -> Array:
        kinks = self.history.kinks_in(self._periods_of(spans))
        return np.asarray(kinks[np.diff(kinks, prepend=-1) > _CLOSEST / 10 * kinks])

    def ticks(self, spans: Spans) -> PartTicks:
        found = self.history.ticks_in(self._periods_of(spans))
        kinds = {arrow: TickKind((arrow,)) for arrow in set(found.arrows)}
        rows = TrackRows(*self._as_rows(found.readings))
        return PartTicks(found.times, [kinds[arrow] for arrow in found.arrows], rows)

    @cached_property
    def cycle(self) -> Fraction:
        """A part that acts on every second firing comes round only after two periods."""
        run = self.history.curves.run
        return self.period * (run.rounds() if run.has_matrix else 1)

    def rises(self, times: Array) -> Array:
        periods, rounds = np.floor(times / float(self.period)), int(self.cycle / self.period)
        return np.asarray(self.history.curves.run.rises(periods, rounds) / float(self.cycle))

    def settling(self, end: float) -> float:
        length = float(self.period)
        return length * self.history.curves.run.settling(end / length)

    def _periods_of(self, spans: Spans) -> Array:
        """Those that may reach into the spans."""
        length = self.history.curves.period
        if (periods := spans.length / length) * len(self.history.curves.starts) > MOST_PANELS:
            raise too_many_periods(periods)
        firsts = np.floor(spans.lows * (1 - _CLOSEST) / length).astype(int)
        lasts = np.floor(spans.highs * (1 + _CLOSEST) / length).astype(int)
        return np.unique(np.concatenate(list(map(np.arange, firsts, lasts + 1))))

    def _as_rows(self, found: Valuation) -> Valuation:
        return Valuation(*(own.T[self._columns] for own in found))

    @cached_property
    def _is_steep(self) -> Array:
        """By row: whether it is infinite just after some instant but the start."""
        if not self.steepness:
            return np.zeros(len(self.rows), bool)
        instants = self.ticks(Spans.up_to(3 * float(self.period))).times
        instants = np.append(instants[instants > 0], float(self.period))
        return np.asarray(np.isinf(self._as_rows(self.history.at(instants)).values).any(axis=1))
