"""A small value, inverted along a line through the saddle point of its own transform.

An inversion sums terms of the size exp(c t) F(c), where c is the real part of the line, so it
keeps the digits of values that are not far below that. The best c makes this least. It is large
where a curve rises steeply, and negative where it has died away. The curve times exp(-c t) is then
at its largest near t, and that one is inverted.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction

import numpy as np

from sbm.backends.solvers.runtime.basics import Array, Valuation
from sbm.backends.solvers.runtime.renewal.inversion import TOLERANCE, invert
from sbm.backends.solvers.runtime.renewal.laplace import LaplaceEquations
from sbm.backends.solvers.runtime.renewal.onsets import Onsets

_LEAST_PURSUED = 1e-36  # what is surely below this need not have its digits
_HORIZONS = (2, 1.25, 1.06)  # times t. What comes later may dwarf the value, and is cut off
_STEP = 2.5  # between the tilts that are tried, times t
_SHARED = 5  # an earlier time shares a line on which it loses at most exp(this)
_KEPT = 1e-11  # of the size of the terms: what a line can be expected to resolve
_NOTHING = 1e-60
_MOST_LINES = 40
_THRIFT = 15


def lacks_digits(found: Valuation) -> Array:
    sizes = np.abs(found.values)
    is_known = (found.errors <= TOLERANCE / 4 * sizes) | (sizes + found.errors < _LEAST_PURSUED)
    return np.asarray(~is_known)


def take_better(
    found: Valuation, places: tuple[Array, Array | int], values: Array, doubts: Array
) -> None:
    """Into the table, wherever these are less doubtful."""
    is_better = doubts < found.errors[places]
    found.values[places] = np.where(is_better, values, found.values[places])
    found.errors[places] = np.where(is_better, doubts, found.errors[places])


class SecondTry(LaplaceEquations):
    """Equations made from others. They may take less work, for there is a first value."""

    def work(self, latest: float, sigma: float) -> float:
        quadrature = min(self.longest_period, latest) / sigma
        return _THRIFT * latest / sigma * (self.cost + quadrature)


class _Tilted(SecondTry):
    """One column of other equations, times exp(-tilt t), and true only up to the horizon."""

    def __init__(self, plain: LaplaceEquations, column: int, tilt: float, horizon: float) -> None:
        self.plain, self.column, self.tilt, self.horizon = plain, column, tilt, horizon
        self.size, self.columns, self.start, self.cost = plain.size, 1, plain.start, plain.cost
        self.link_source = plain.link_source
        self.takes_any_points = plain.takes_any_points
        self.delays, self.sharp_times = plain.delays, plain.sharp_times
        self.shortest_wave, self.longest_period = plain.shortest_wave, plain.longest_period

    def transform(self, s: Array, horizon: float) -> Array:
        cut = min(horizon, self.horizon)
        return self.plain.one_curve(s + self.tilt, cut, self.column).transform

    def by_delay(self, s: Array, horizon: float) -> dict[Fraction, tuple[Array, Array]] | None:
        if self.tilt < -s[0].real / 4:  # the terms do not die away as their sum does
            return None
        equations = self.plain.by_delay_until(s + self.tilt, horizon)
        if equations is None:
            return None
        tilted = {}
        for delay, (links, rewards) in equations.items():
            factor = np.exp(-self.tilt * float(delay))
            rewards = rewards[..., [self.column, -1]] * factor
            rewards[..., -1] *= ((s + self.tilt) / s)[:, None]  # s times this is what is lost
            tilted[delay] = links * factor, rewards
        return tilted

    def earned(self, visits: Array, rewards: Array, s: Array) -> Array:
        return super().earned(visits, rewards, s + self.tilt)

    def follower(self, links: Array) -> Callable[[Array], Array]:
        return self.plain.follower(links)

    def solver(self, links: Array, lost: Array) -> Callable[[Array], Array]:
        return self.plain.solver(links, lost)


def improve_by_tilting(
    renewal: LaplaceEquations, onsets: Onsets, times: Array, found: Valuation, wanted: Array
) -> None:
    """Of the wanted values, those that are vague are inverted again."""
    for curve in np.flatnonzero((wanted & lacks_digits(found)).any(axis=0)).tolist():
        lines = 0
        for reach in _HORIZONS:
            left = wanted[:, curve] & lacks_digits(found)[:, curve]
            while left.any() and lines < _MOST_LINES:
                latest = times[left].max()
                near = np.flatnonzero(left & (times > latest / 4))
                tilt, log_sizes = _saddle(renewal, curve, times[near], reach * latest)
                is_served = ~np.isnan(log_sizes)
                served, sizes = near[is_served], np.exp(log_sizes[is_served]) / latest
                left[served] = False
                if sizes.max() < _NOTHING:
                    take_better(found, (served, curve), np.zeros(len(served)), sizes / _KEPT)
                elif np.any(_KEPT * sizes < found.errors[served, curve]):
                    tilted = _Tilted(renewal, curve % renewal.columns, tilt, reach * latest)
                    values, doubts, is_done = _inverted(tilted, onsets, times[served], curve)
                    take_better(found, (served, curve), values, doubts)
                    lines = lines + 1 if is_done else _MOST_LINES


def _saddle(
    renewal: LaplaceEquations, curve: int, times: Array, horizon: float
) -> tuple[float, Array]:
    """The best tilt for the last time, and log(exp(c t) F(c)); NaN at times that it suits ill."""
    is_total, column = divmod(curve, renewal.columns)
    step, last = _STEP / times.max(), int(np.argmax(times))
    lowest = 0 if is_total else -renewal.steepest_decay / horizon
    steps = np.arange(math.ceil(lowest / step), math.floor(renewal.steepest / horizon / step))
    tilts = (steps + 0.5) * step
    transform, converges = renewal.one_curve(tilts.astype(complex), horizon, column)
    levels = np.maximum(np.abs(transform[:, is_total]), 1e-300)
    is_usable = np.logical_and.accumulate((converges & np.isfinite(levels))[::-1])[::-1]
    log_sizes = np.where(is_usable, np.outer(times, tilts) + np.log(levels), np.inf)
    # A term with two signs has zeros, which are no saddle.
    log_sizes = np.maximum(log_sizes[:, :-1], log_sizes[:, 1:])
    best = int(np.argmin(log_sizes[last]))
    is_suited = log_sizes[:, best] <= log_sizes.min(axis=1) + _SHARED
    return float(tilts[best]), np.where(is_suited, log_sizes[:, best], np.nan)


def _inverted(
    tilted: _Tilted, onsets: Onsets, times: Array, curve: int
) -> tuple[Array, Array, bool]:
    """The values and their doubts without the tilt, and whether the inversion stood still."""
    is_total = curve // tilted.plain.columns
    quiet = np.where(np.arange(2) == is_total, 0, np.inf)
    own = onsets.tilted(tilted.column, tilted.tilt)
    values, errors, doubts = invert(tilted, own, times, quiet, gives_up=True)
    factors = np.exp(tilted.tilt * times)
    is_done = errors <= TOLERANCE
    doubts = np.where(is_done, doubts[:, is_total] * factors, np.inf)
    return values[:, is_total] * factors, doubts, bool(is_done.all())
