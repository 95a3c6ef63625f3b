"""The one integral that straight-line code needs for a general clock."""

import math
from typing import Any

import numpy as np

from sbm.backends.runtime.basics import AccuracyError, Array
from sbm.backends.runtime.races import refined


def convolved(family: Any, arguments: tuple[Any, ...], *rates: Any) -> Any:
    """The convolution of exp(-rate*t) over the rates, at a time T of that family: its mean.

    With one rate this is the transform of T. With rates (0, a) it is (1 - transform)/a, and so
    on, but nothing cancels, however small or close the rates are.
    """
    columns = np.broadcast_arrays(*arguments, *rates)
    table = np.array(columns, float).reshape(len(columns), -1, 1)
    result = np.full(table.shape[1], np.nan)
    for first in range(0, len(result), 256):
        part = table[:, first : first + 256]
        life, ordered = family(*part[: len(arguments)]), np.sort(part[len(arguments) :], axis=0)

        def estimate(step: float, life: Any = life, ordered: Array = ordered) -> Array:
            times, weights = life.nodes(step)
            matters = (np.atleast_2d(weights) > 0).any(axis=0)
            values = decay_convolution(ordered, times[..., matters]) * weights[..., matters]
            return np.asarray(np.sum(values, axis=-1, where=weights[..., matters] > 0))

        try:
            result[first : first + 256] = refined(estimate)
        except AccuracyError:
            continue  # these points are left undefined, and so go to the general solver
    return result.reshape(columns[0].shape)


def decay_convolution(rates: Array, times: Array) -> Array:
    """A divided difference of the exponential, for ascending rates."""
    points = rates * times
    level = np.exp(-points)
    for order in range(1, len(rates)):
        gaps = points[order:] - points[:-order]
        if order == 1:
            level = level[:-1] * np.where(gaps > 0, -np.expm1(-gaps) / gaps, 1)
            continue
        level = (level[:-1] - level[1:]) / gaps
        for first, gap in enumerate(gaps):
            is_close = gap < 1
            level[first][is_close] = close_difference(points[first : first + order + 1, is_close])
    return np.asarray(level[0] * times ** (len(rates) - 1))


def close_difference(points: Array) -> Array:
    """The same by its series about the last point, all of whose terms are positive."""
    order = len(points) - 1
    sums, series = np.ones_like(points[:-1]), np.full(points.shape[1], 1 / math.factorial(order))
    for degree in range(1, 18):
        sums = np.cumsum(sums * (points[-1] - points[:-1]), axis=0)
        series += sums[-1] / math.factorial(degree + order)
    return np.asarray(series * np.exp(-points[-1]))
