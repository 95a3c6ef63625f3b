"""The quantities of a solved agenda: at any time, summed from the start, and in the long run."""

from typing import Any, NamedTuple

import numpy as np

from sbm.backends.solvers.runtime.basics import AccuracyError
from sbm.backends.solvers.runtime.calendar.pieces import lagrange_basis
from sbm.backends.solvers.runtime.calendar.refining import SolvedAgenda, require_accuracy
from sbm.backends.solvers.runtime.calendar.round_trip import TripLog

_NUMBERS_AT_ONCE = 4_000_000
_ENDLESS = 1e100  # a larger reading comes from an infinite density


class PanelPlaces(NamedTuple):
    """Where each of some times lies."""

    periods: np.ndarray
    panels: np.ndarray
    shares: np.ndarray


class PeriodReadings(NamedTuple):
    values: np.ndarray  # by panel, time and quantity; all are finite
    is_infinite: np.ndarray  # by panel and quantity, at its start
    noise: np.ndarray  # by panel and quantity
    steps: np.ndarray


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
        self._known: dict[int, PeriodReadings] = {}
        self._regime_log = None if self.regime is None else solved.log
        self._remember(solved.periods, solved.log)

    def at(self, times: np.ndarray) -> np.ndarray:
        """By time and quantity, from the right."""
        places = self._placed(times)
        found = np.zeros((len(times), len(self.is_rate)))
        for rows, cases, read in self._by_period(places.periods):
            panels, shares = places.panels[rows], places.shares[rows]
            basis = lagrange_basis(self._nodes, shares)
            values = (basis[:, None] @ read.values[cases, panels])[:, 0]
            values[np.abs(values) < read.noise[cases, panels]] = 0
            values[shares == 0] = read.values[cases, panels, 0][shares == 0]
            values[read.is_infinite[cases, panels] & (shares == 0)[:, None]] = np.inf
            found[rows] = values
        return found

    def steps_in(self, periods: np.ndarray) -> np.ndarray:
        """By period, step and quantity."""
        found = np.zeros((len(periods), len(self.item_of_step), len(self.is_rate)))
        for rows, cases, read in self._by_period(periods):
            found[rows] = read.steps[cases]
        return found

    def totals(self, times: np.ndarray) -> np.ndarray:
        """From 0 to each time, with the steps at that time."""
        trip, rule, places = self.trip, self.trip.rule, self._placed(times)
        periods, order = np.unique(places.periods, return_inverse=True)
        found = self._over_periods(self._summed_rows(periods))[order]
        for rows, cases, read in self._by_period(places.periods):
            panels, shares = places.panels[rows], places.shares[rows]
            wholes = trip.widths[:, None] * (rule.weights @ read.values[:, :, 1:])
            found[rows] += _sums_before(wholes)[cases, panels]
            steps = np.searchsorted(self.item_of_step, trip.item_of[panels], "right")
            found[rows] += _sums_before(read.steps)[cases, steps] * self.is_rate
            basis = rule.weights @ lagrange_basis(self._nodes, shares[:, None] * rule.shares)
            parts = (basis[:, None] @ read.values[cases, panels])[:, 0]
            found[rows] += parts * (shares * trip.widths[panels])[:, None]
        return np.asarray(found)

    def averages(self) -> np.ndarray:
        """Over the regime."""
        return np.asarray(self._totals_in(self._regime_log).mean(axis=0) / self.period)

    def total_for_ever(self) -> float:
        """Of the first quantity, a chance that is not regained. Infinite if some of it stays."""
        squarings = self.run.squarings
        matrix, start = squarings.power(0), self.trip.start
        latest = total = self._over_periods(np.eye(len(start)))[:, 0]
        for _ in range(squarings.most):
            if abs(start @ matrix @ latest) <= 1e-30 * abs(start @ latest):
                return float(start @ total)
            total, before, matrix = total + matrix @ total, matrix, squarings.squared(matrix)
            if np.allclose(matrix, before, rtol=1e-13, atol=0) and start @ matrix @ latest > 0:
                return np.inf
        raise AccuracyError("the chance of lasting neither fades nor settles")

    def _summed_rows(self, periods: np.ndarray) -> np.ndarray:
        """For each of the ascending periods, the sum of the weights at the starts before it."""
        run, start = self.run, self.trip.start
        sums = np.zeros((len(periods), len(start)))
        if run.has_matrix:
            block = start  # the sum over the first 2^digit periods
            for digit in range(int(periods[-1]).bit_length()):
                power, is_set = run.squarings.power(digit), (periods >> digit) % 2 == 1
                sums[is_set] = block + sums[is_set] @ power
                block = block + block @ power
            return sums
        total, done = np.zeros(len(start)), 0
        for row, period in enumerate(periods.tolist()):
            for first in range(done, period, self._at_once):
                total += run.after(np.arange(first, min(first + self._at_once, period))).sum(axis=0)
            sums[row], done = total, period
        return sums

    def _over_periods(self, rows: np.ndarray) -> np.ndarray:
        """By row and quantity, the total over the period that begins with those weights."""
        batches = np.array_split(rows, 1 + len(rows) // self._at_once)
        return np.vstack([self._totals_in(self.trip.follow(own)[1]) for own in batches if len(own)])

    def _totals_in(self, log: Any) -> np.ndarray:
        smooth = self.trip.widths @ (self.trip.rule.weights @ log.readings[:, :, 1:])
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
        return PanelPlaces(periods.astype(np.int64), panels, shares)

    def _by_period(self, periods: np.ndarray) -> Any:
        """In batches: some rows, the case of each, and the readings of those cases."""
        if self.regime is not None:
            periods = periods % len(self.regime)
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
        rows = self.run.after(periods) if self.regime is None else self.regime[periods]
        _, log = self.trip.follow(rows)
        # The panels were fitted to some of the periods only.
        self.error = max(float(self._yardstick.roughness_of(log.readings).max()), self.error)
        require_accuracy(self.error)
        self._remember(periods, log)

    def _remember(self, periods: np.ndarray, log: TripLog) -> None:
        values = log.readings
        is_infinite = np.abs(values[:, :, 0]) > _ENDLESS
        values[:, :, 0] = np.where(is_infinite, values[:, :, 1], values[:, :, 0])
        # A very short panel is judged leniently, but its values are no noise for that.
        largest = np.abs(values).max(axis=(1, 2))[:, None]
        scales = np.minimum(self._yardstick.scales(values), largest)
        has_faded = np.abs(values).max(axis=2) < scales
        noise = np.where(has_faded, self.error * scales, 0)
        for period, *own in zip(
            periods.tolist(), values, is_infinite, noise, log.steps, strict=True
        ):
            self._known[period] = PeriodReadings(*own)


def _sums_before(values: np.ndarray) -> np.ndarray:
    """Along the second axis, with one more entry for the whole sum."""
    return np.pad(values.cumsum(axis=1), ((0, 0), (1, 0), (0, 0)))
