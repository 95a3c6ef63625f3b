"""The quantities of a solved agenda: at any time, summed from the start, and in the long run."""

from typing import Any, NamedTuple

import numpy as np

from sbm.backends.solvers.runtime.basics import AccuracyError, Valuation
from sbm.backends.solvers.runtime.calendar.many_periods import PeriodRun
from sbm.backends.solvers.runtime.calendar.pieces import lagrange_basis
from sbm.backends.solvers.runtime.calendar.refining import SolvedAgenda
from sbm.backends.solvers.runtime.calendar.round_trip import RoundTrip, TripLog

_NUMBERS_AT_ONCE = 4_000_000
_LAST_DIGIT = 4e-16
_ENDLESS = 1e100  # a larger reading comes from an infinite density


class PanelPlaces(NamedTuple):
    """Where each of some times lies."""

    periods: np.ndarray
    panels: np.ndarray
    shares: np.ndarray


class PeriodReadings(NamedTuple):
    """The doubts are absolute errors, beside the relative one that all values have."""

    values: np.ndarray  # by panel, time and quantity; all are finite
    is_infinite: np.ndarray  # by panel and quantity, at its start
    first_doubts: np.ndarray  # the same
    doubts: np.ndarray  # by panel and quantity, after its start
    steps: np.ndarray
    step_doubts: np.ndarray


class AgendaCurves:
    """`is_rate` tells the quantities that the steps at instants add to."""

    def __init__(self, solved: SolvedAgenda, is_rate: np.ndarray) -> None:
        self.run, self.regime, self.is_rate = solved.run, solved.regime, is_rate
        self.error, self._yardstick = solved.error, solved.yardstick
        self.trip, self.period = solved.run.trip, solved.run.trip.agenda.period
        items = self.trip.agenda.items
        self._instants = np.array([item.start for item in items])
        self.starts = self._instants[self.trip.item_of] + self.trip.offsets
        self.item_of_step = np.repeat(np.arange(len(items)), [len(i.handover.steps) for i in items])
        self._nodes = np.concatenate([[0.0], self.trip.rule.shares])
        per_period = len(self.starts) * len(self._nodes) * max(1, len(is_rate))
        self._at_once = 1 + _NUMBERS_AT_ONCE // max(per_period, 20 * len(self.trip.mass))
        self._known: dict[float, PeriodReadings] = {}
        self._regime_log = None if self.regime is None else solved.log
        self._coarse = solved.coarse
        if self.regime is not None:
            self._remember(np.arange(len(self.regime)), solved.log, None)

    def at(self, times: np.ndarray) -> Valuation:
        """By time and quantity, from the right. What cannot be told from 0 is 0."""
        places = self._placed(times)
        found = Valuation(*np.zeros((2, len(times), len(self.is_rate))))
        for rows, cases, read in self._by_period(places.periods):
            panels, shares = places.panels[rows], places.shares[rows]
            basis = lagrange_basis(self._nodes, shares)
            values = (basis[:, None] @ read.values[cases, panels])[:, 0]
            doubts, first = read.doubts[cases, panels], np.flatnonzero(shares == 0)
            starts = cases[first], panels[first]
            values[first] = np.where(read.is_infinite[starts], np.inf, read.values[:, :, 0][starts])
            doubts[first] = read.first_doubts[starts]
            is_noise = np.abs(values) < doubts
            found.values[rows] = np.where(is_noise, 0, values)
            found.errors[rows] = np.where(is_noise, doubts + np.abs(values), doubts)
        return found

    def steps_in(self, periods: np.ndarray) -> Valuation:
        """By period, step and quantity."""
        found = Valuation(*np.zeros((2, len(periods), len(self.item_of_step), len(self.is_rate))))
        for rows, cases, read in self._by_period(periods):
            found.values[rows], found.errors[rows] = read.steps[cases], read.step_doubts[cases]
        return found

    def totals(self, times: np.ndarray) -> Valuation:
        """From 0 to each time, with the steps at that time."""
        trip, rule, places = self.trip, self.trip.rule, self._placed(times)
        periods, order = np.unique(places.periods, return_inverse=True)
        found = self._over_periods(self.run, self.run.summed(periods))[order]
        doubts = np.zeros_like(found)
        if self._coarse is not None and periods.any():
            coarse = self._over_periods(self._coarse, self._coarse.summed(periods))[order]
            doubts += np.abs(found - coarse)
        for rows, cases, read in self._by_period(places.periods):
            panels, shares = places.panels[rows], places.shares[rows]
            lengths = (shares * trip.widths[panels])[:, None]
            steps = np.searchsorted(self.item_of_step, trip.item_of[panels], "right")
            basis = rule.weights @ lagrange_basis(self._nodes, shares[:, None] * rule.shares)
            means = rule.weights @ read.values[:, :, 1:]
            found[rows] += _sums_before(trip.widths[:, None] * means)[cases, panels]
            found[rows] += _sums_before(read.steps)[cases, steps] * self.is_rate
            found[rows] += (basis[:, None] @ read.values[cases, panels])[:, 0] * lengths
            doubts[rows] += _sums_before(trip.widths[:, None] * read.doubts)[cases, panels]
            doubts[rows] += _sums_before(read.step_doubts)[cases, steps] * self.is_rate
            doubts[rows] += read.doubts[cases, panels] * lengths
        return Valuation(found, doubts)

    def averages(self) -> np.ndarray:
        """Over the regime."""
        return np.asarray(self._totals_in(self.trip, self._regime_log).mean(axis=0) / self.period)

    def total_for_ever(self) -> float:
        """Of the first quantity, a chance that is not regained. Infinite if some of it stays."""
        squarings = self.run.squarings
        matrix, start = squarings.power(0), self.trip.start
        latest = total = self._over_periods(self.run, np.eye(len(start)))[:, 0]
        for _ in range(squarings.most):
            if abs(start @ matrix @ latest) <= 1e-30 * abs(start @ latest):
                return float(start @ total)
            total, before, matrix = total + matrix @ total, matrix, squarings.squared(matrix)
            if np.allclose(matrix, before, rtol=1e-13, atol=0) and start @ matrix @ latest > 0:
                return np.inf
        raise AccuracyError("the chance of lasting neither fades nor settles")

    def _over_periods(self, run: PeriodRun, rows: np.ndarray) -> np.ndarray:
        """By row and quantity, the total over the period that begins with those weights."""
        batches = np.array_split(rows, 1 + len(rows) // self._at_once)
        logs = (run.trip.follow(own)[1] for own in batches if len(own))
        return np.vstack([self._totals_in(run.trip, log) for log in logs])

    def _totals_in(self, trip: RoundTrip, log: Any) -> np.ndarray:
        smooth = trip.widths @ (trip.rule.weights @ log.readings[:, :, 1:])
        return np.asarray(smooth + log.steps.sum(axis=1) * self.is_rate)

    def _placed(self, times: np.ndarray) -> PanelPlaces:
        """A time that is an instant but for rounding is taken to be that instant."""
        slack = 1e-15 * np.abs(times)
        periods = np.floor((times + slack) / self.period)
        within = times - periods * self.period
        items = np.maximum(np.searchsorted(self._instants, within + slack, "right") - 1, 0)
        offsets = within - self._instants[items]
        offsets[offsets <= slack] = 0
        firsts = np.array([panels.start for panels in self.trip.panels])[items]
        panels = np.searchsorted(self.starts, within + slack, "right") - 1
        panels = np.where(offsets == 0, firsts, panels)
        shares = np.clip((offsets - self.trip.offsets[panels]) / self.trip.widths[panels], 0, 1)
        return PanelPlaces(periods, panels, shares)

    def _by_period(self, periods: np.ndarray) -> Any:
        """In batches: some rows, the case of each, and the readings of those cases."""
        if self.regime is not None:
            periods = periods % len(self.regime)
        else:
            periods = np.minimum(periods, self.run.settling(periods.max(initial=0)))
        distinct, cases = np.unique(periods, return_inverse=True)
        for first in range(0, len(distinct), self._at_once):
            batch = distinct[first : first + self._at_once].tolist()
            if len(self._known) > 2 * self._at_once:
                self._known.clear()
            if missing := [period for period in batch if period not in self._known]:
                self._read(np.array(missing))
            fields = zip(*(self._known[period] for period in batch), strict=True)
            rows = np.flatnonzero((first <= cases) & (cases < first + len(batch)))
            yield rows, cases[rows] - first, PeriodReadings(*map(np.array, fields))

    def _read(self, periods: np.ndarray) -> None:
        rows = self.run.after(periods) if self.regime is None else self.regime[periods.astype(int)]
        _, log = self.trip.follow(rows)
        coarse = None
        if self._coarse is not None:
            _, coarse = self._coarse.trip.follow(self._coarse.after(periods))
        self._remember(periods, log, coarse)

    def _remember(self, periods: np.ndarray, log: TripLog, coarse: TripLog | None) -> None:
        values, rule = log.readings, self.trip.rule
        is_infinite = np.abs(values[:, :, 0]) > _ENDLESS
        sizes = np.abs(values[:, :, 1:]).max(axis=2)
        doubts = rule.roughness(values[:, :, 1:]) + _LAST_DIGIT * sizes
        first_doubts, step_doubts = np.zeros_like(doubts), np.zeros_like(log.steps)
        if coarse is not None and self._coarse is not None:
            before = self._coarse.trip.rule.basis(rule.shares) @ coarse.readings[:, :, 1:]
            doubts += np.abs(before - values[:, :, 1:]).max(axis=2)
            first_doubts = np.abs(coarse.readings[:, :, 0] - values[:, :, 0])
            first_doubts[is_infinite] = 0
            step_doubts = np.abs(coarse.steps - log.steps)
        elif self.regime is not None:
            # A very short panel is judged leniently, but its values are no noise for that.
            scales = np.minimum(self._yardstick.scales(values), sizes.max(axis=1, keepdims=True))
            # With no general clock nothing is cut off or subtracted, so a 0 is exact.
            doubts = np.where((sizes > 0) & (sizes < scales), self.error * scales, 0)
        values[:, :, 0] = np.where(is_infinite, values[:, :, 1], values[:, :, 0])
        fields = values, is_infinite, first_doubts, doubts, log.steps, step_doubts
        for period, *own in zip(periods.tolist(), *fields, strict=True):
            self._known[period] = PeriodReadings(*own)


def _sums_before(values: np.ndarray) -> np.ndarray:
    """Along the second axis, with one more entry for the whole sum."""
    return np.pad(values.cumsum(axis=1), ((0, 0), (1, 0), (0, 0)))
