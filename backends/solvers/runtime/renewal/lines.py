"""The Bromwich integral of a transform times a Gaussian filter: the curve, smoothed over sigma."""

from __future__ import annotations

import math

import numpy as np

from sbm.backends.solvers.runtime.basics import Array
from sbm.backends.solvers.runtime.renewal.far_line import POINTS_OF_A_PANEL, along_panels
from sbm.backends.solvers.runtime.renewal.laplace import LaplaceEquations

FILTER_REACH, _FILTER_ORDER, _BANDWIDTH = 10, 8, 11
_DAMPING = 6  # the real part of s, times the latest time: rounding grows by exp(this)
# A line's period, in latest times. The curve one period later comes in, times exp(-_DAMPING*this).
_FEWEST_PERIODS, PERIODS_AFTER_A_KINK, _MOST_PERIODS = 5, 9, 24
_ALIASED = 2e-13  # of the transform's size
_FAR = 400  # sharp times: an even line for so many costs as much as panels do for any number


class BromwichLine:
    """Points on a Bromwich line, for times up to `latest` at the smoothing width `sigma`."""

    def __init__(self, latest: float, sigma: float, periods: float = _FEWEST_PERIODS) -> None:
        period = periods * latest
        count = math.ceil(_BANDWIDTH / sigma * period / (2 * math.pi))
        self.horizon = latest + 1.5 * FILTER_REACH * sigma  # what comes later makes no difference
        self.s = (_DAMPING * periods + 2j * math.pi * np.arange(count)) / period
        self.weights = 2 / period * _filter(self.s, sigma)
        self.weights[0] /= 2

    def back(self, transform: Array, times: Array, batch: slice = slice(None)) -> Array:
        """The values, and the size of what was summed to get them."""
        waves = np.exp(np.outer(times, self.s[batch])) * self.weights[batch]
        return np.array([(waves @ transform).real, np.abs(waves) @ np.abs(transform)])


def _filter(s: Array, sigma: float) -> Array:
    y = -((sigma * s) ** 2) / 2
    return np.asarray(np.exp(-y) * sum(y**j / math.factorial(j) for j in range(_FILTER_ORDER)))


def is_far_off(renewal: LaplaceEquations, latest: float, sigma: float) -> bool:
    """Whether waves must be followed through so many periods that panels are quicker."""
    longest = max([sigma, *renewal.sharp_times])
    return renewal.takes_any_points and latest > 2 * _FAR * longest


def work_of_a_line(renewal: LaplaceEquations, latest: float, sigma: float) -> float:
    if is_far_off(renewal, latest, sigma):
        latest = _FAR * max([sigma, *renewal.sharp_times])
    return renewal.work(latest, sigma)


def periods_for(renewal: LaplaceEquations, times: Array, sigma: float, is_judged: Array) -> float:
    """A curve that goes on rising needs a longer period. At u it is below c F(c) exp(c u)."""
    latest, shares = times.max(), np.arange(1, 16) / 15
    s = shares * _DAMPING / latest
    transform = renewal.transform(s.astype(complex), latest + 1.5 * FILTER_REACH * sigma)
    sizes = np.abs(transform) * (s * np.exp(s * times.min()))[:, None]
    sizes = sizes[:, is_judged & (sizes[-1] > 0)]
    periods = np.log(sizes[:-1] / sizes[-1] / _ALIASED) / (_DAMPING * (1 - shares[:-1, None]))
    enough = np.fmin.reduce(periods, axis=0, initial=_MOST_PERIODS)
    return float(enough.max(initial=_FEWEST_PERIODS))


def _points_at_once(renewal: LaplaceEquations) -> int:
    return POINTS_OF_A_PANEL * max(3, min(200, 100_000 // renewal.cost))


def smoothed_evenly(renewal: LaplaceEquations, times: Array, sigma: float, periods: float) -> Array:
    line = BromwichLine(times.max(), sigma, periods)
    count = _points_at_once(renewal)
    result = np.zeros((2, len(times), 2 * renewal.columns))
    for first in range(0, len(line.s), count):
        batch = slice(first, first + count)
        result += line.back(renewal.transform(line.s[batch], line.horizon), times, batch)
    return result


def smoothed_on_panels(
    renewal: LaplaceEquations, times: Array, sigma: float, is_judged: Array, attempt: int
) -> Array:
    """Each attempt has a line of its own, so that their difference shows the rounding."""
    latest, count = times.max(), _points_at_once(renewal)

    def filtered(s: Array) -> Array:
        batches = np.array_split(s, range(count, len(s), count))
        found = np.vstack([renewal.transform(batch, 2 * latest) for batch in batches])
        return np.asarray(found * _filter(s, sigma)[:, None])

    return along_panels(
        filtered,
        times,
        damping=(1 + attempt / 4) / latest,
        bandwidth=_BANDWIDTH / sigma,
        is_judged=is_judged,
        most_panels=5 * _FAR * (1 + max([sigma, *renewal.sharp_times]) / sigma),
    )
