"""A part that follows fixed calendars."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from sbm.backends.solvers.methods.parts.over_time.quadrature import MOST_PANELS
from sbm.backends.solvers.methods.parts.over_time.tracks.track import (
    PartTick,
    Track,
    TrackRows,
    cannot_follow,
)
from sbm.compiler.arrays import Array
from sbm.dsl.expressions.expr import Expr

if TYPE_CHECKING:
    from sbm.backends.solvers.methods.calendar.histories import CalendarHistory

_CLOSEST = 1e-13  # relative, to an instant
_MOST_PERIODS = 1e12  # beyond them, floats hardly tell where in its period a time lies


class CalendarTrack(Track):
    def __init__(self, history: CalendarHistory, rows: Sequence[Expr], steepness: float) -> None:
        self.history, self.rows, self.steepness = history, rows, steepness
        self.error, self.period = history.error, history.period
        self.quickest = float(self.period)  # its own kinks follow what is quicker
        self.panels = len(history.kinks(0, float(self.period)))  # in a period

    def at(self, times: Array) -> TrackRows:
        """Floats cannot come close enough to an instant to hold all of an infinite density."""
        values = self._values(times)
        if not self._is_steep.any():
            return TrackRows(values)
        values[np.isinf(values)] = 0
        lost = (_CLOSEST * times / float(self.period)) ** (1 - self.steepness)
        return TrackRows(values, np.outer(self._is_steep, lost) * values)

    def as_asked(self, times: Array) -> TrackRows:
        if times.max() > _MOST_PERIODS * self.period:
            raise cannot_follow(f"one would have to be followed beyond {_MOST_PERIODS:g} periods")
        has_point = np.array([self.history.has_point(row) for row in self.rows])
        return TrackRows(np.where(has_point[:, None], self._values(times), np.nan))

    def kinks(self, end: float) -> Array:
        periods = end / self.period
        if periods * self.panels > MOST_PANELS:
            what = f"one would have to be followed through {periods:,.0f} periods of its calendars"
            raise cannot_follow(what)
        kinks = self.history.kinks(0, end)
        return np.asarray(kinks[np.diff(kinks, prepend=-1) > _CLOSEST / 10 * kinks])

    def ticks(self, end: float) -> list[PartTick]:
        ticks = []
        for tick in self.history.ticks(0, end):
            found = tick.before | tick.counts
            column = np.array([[found[row]] for row in self.rows])
            ticks.append(PartTick(tick.time, (tick.arrow,), TrackRows(column)))
        return ticks

    def _values(self, times: Array) -> Array:
        values = self.history.at(times)
        return np.array([values[row] for row in self.rows])

    @cached_property
    def _is_steep(self) -> Array:
        """By row: whether it is infinite just after some instant but the start."""
        if not self.steepness:
            return np.zeros(len(self.rows), bool)
        instants = {tick.time for tick in self.history.ticks(0, 3 * float(self.period))} - {0}
        instants.add(float(self.period))
        return np.asarray(np.isinf(self._values(np.array(list(instants)))).any(axis=1))
