"""Sums over all the periods of the calendars, each time weighted as the question needs."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sbm.backends.solvers.runtime.basics import AccuracyError
from sbm.backends.solvers.runtime.calendar.many_periods import PeriodRun
from sbm.compiler.arrays import Array

_FADED = 1e-100  # a chance
_LEAST_DISCOUNT = 1e-300
_MOST_MARCHED = 5000  # periods
_GENTLE = 4  # within a panel that is integrated whole, a discount falls by exp(this) at most
_NUMBERS_AT_ONCE = 4_000_000


class _UntilFaded(NamedTuple):
    """The weights at the starts of so many `periods`: their sum, and each times its number."""

    plain: Array
    numbered: Array
    periods: int


class EndlessSums:
    """The results are by quantity. `is_rate` tells those that the steps at instants add to."""

    def __init__(self, run: PeriodRun, is_rate: Array) -> None:
        self.run, self.trip, self.is_rate = run, run.trip, is_rate
        items, rule = run.trip.agenda.items, run.trip.rule
        self.period = run.trip.agenda.period
        instants = np.array([item.start for item in items])
        self._starts, widths = instants[self.trip.item_of] + self.trip.offsets, self.trip.widths
        self._nodes = self._starts[:, None] + widths[:, None] * rule.shares
        self._weights = widths[:, None] * rule.weights
        self._steps = np.repeat(instants, [len(item.handover.steps) for item in items])

    def growth(self) -> Array:
        """Per unit of time in the long run."""
        return np.asarray(self._earned(self.regime, self._weights, 1).mean(axis=0) / self.period)

    def before_the_regime(self) -> Array:
        """The whole totals of the quantities that do not grow."""
        return np.asarray(self._earned(self.faded.plain[None], self._weights, 1)[0])

    def times_time(self) -> Array:
        """The same, with each time as its own weight."""
        plain, numbered, _ = self.faded
        within = self._earned(plain[None], self._weights * self._nodes, self._steps)
        of_periods = self.period * self._earned(numbered[None], self._weights, 1)
        return np.ravel(within + of_periods)

    def moments_about(self, centre: float) -> Array:
        """The same with the weights t - centre, and its square. It takes each period by itself."""
        sums = np.zeros((2, len(self.is_rate)))
        batches = 1 + self.faded.periods * self._nodes.size // _NUMBERS_AT_ONCE
        for periods in np.array_split(np.arange(self.faded.periods), batches):
            rows, origins = self.run.after(periods), periods[:, None] * self.period
            at_nodes = origins[..., None] + self._nodes - centre
            at_steps = origins + self._steps - centre
            for power in (1, 2):
                weights = self._weights * at_nodes**power, at_steps**power
                sums[power - 1] += self._earned(rows, *weights).sum(axis=0)
        return sums

    def instant_near(self, time: float) -> float:
        """The closest at which something may fire."""
        periods = math.floor(time / self.period) + np.arange(2)
        instants = (periods[:, None] * self.period + self._steps).ravel()
        return float(instants[np.abs(instants - time).argmin()]) if len(instants) else time

    def discounted(self, rate: float) -> Array:
        row = self._discounted_row(rate * self.period)
        of_steps = np.exp(-rate * self._steps)
        return np.asarray(self._earned(row[None], self._discounts(rate), of_steps)[0])

    @cached_property
    def regime(self) -> Array:
        return self.run.regime()

    @cached_property
    def faded(self) -> _UntilFaded:
        """Until no chance is left in the states that the regime does not have."""
        trip, squarings = self.trip, self.run.squarings
        is_lasting = np.bincount(trip.state_of, np.abs(self.regime).sum(axis=0)) > 0
        passing = np.abs(trip.mass) * ~is_lasting[trip.state_of]
        plain, numbered, matrix = trip.start, np.zeros(len(passing)), squarings.power(0)
        for doublings in range(squarings.most):
            if np.abs(trip.start @ matrix) @ passing < _FADED:
                return _UntilFaded(plain, numbered, 2**doublings)
            numbered = numbered + (numbered + 2.0**doublings * plain) @ matrix
            plain, matrix = plain + plain @ matrix, squarings.squared(matrix)
        raise AccuracyError("the chance of lasting neither fades nor settles")

    def _discounted_row(self, decay: float) -> Array:
        """The sum of the weights at the start of each period n, times exp(-n decay)."""
        needed = -math.log(_LEAST_DISCOUNT) / decay
        if not self.run.has_matrix and needed < _MOST_MARCHED:
            periods = np.arange(math.ceil(needed))
            return np.asarray(np.exp(-decay * periods) @ self.run.after(periods))
        squarings = self.run.squarings
        if needed > 2.0**squarings.most:
            raise AccuracyError("the discount fades only after too many periods")
        row, matrix, count = self.trip.start, squarings.power(0), 1.0
        while count < needed:
            row = row + math.exp(-decay * count) * row @ matrix
            matrix, count = squarings.squared(matrix), 2 * count
        return np.asarray(row)

    def _discounts(self, rate: float) -> Array:
        """By panel and node: the integral of the discount times that node's polynomial."""
        rule, widths = self.trip.rule, self.trip.widths
        weights = self._weights * np.exp(-rate * self._nodes)
        for panel in np.flatnonzero((rate * widths > _GENTLE) & (np.exp(-rate * self._starts) > 0)):
            fall = rate * widths[panel]
            cuts = np.unique(np.minimum(np.append(0, 2.0 ** np.arange(11) / fall), 1))
            shares, parts = (own.ravel() for own in rule.on(cuts))
            discounts = np.exp(-rate * self._starts[panel] - fall * shares)
            weights[panel] = widths[panel] * (parts * discounts) @ rule.basis(shares)
        return np.asarray(weights)

    def _earned(self, rows: Array, of_nodes: Array, of_steps: Array | float) -> Array:
        """By row, in the period that begins with it."""
        _, log = self.trip.follow(rows)
        smooth = (log.readings[:, :, 1:] * of_nodes[..., None]).sum(axis=(1, 2))
        sudden = (log.steps * np.expand_dims(of_steps, -1)).sum(axis=1)
        return np.asarray(smooth + sudden * self.is_rate)
