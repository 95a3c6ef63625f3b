"""The Bromwich integral for times of very many periods, at a cost that hardly grows with them.

Evenly spaced points would have to follow exp(s t). Here only the transform is followed, by
polynomials on panels that are halved towards its poles, and those are integrated against exp(s t)
exactly (Filon's method). A wave that lasts is a pole near the line, and shows from far away.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.polynomial import legendre

from sbm.backends.solvers.runtime.basics import Array
from sbm.backends.solvers.runtime.clocks.uniformisation import indices_by

POINTS_OF_A_PANEL = 20
_ORDERS = np.arange(POINTS_OF_A_PANEL)
_NODES, _WIDTHS = legendre.leggauss(len(_ORDERS))
_TO_TERMS = (legendre.legvander(_NODES, _ORDERS[-1]) * _WIDTHS[:, None] * (_ORDERS + 0.5)).T
_SMOOTH = 1e-12  # of the integral of the transform's size
_JITTER = 1e-15  # a point is off by this share of itself
_EVEN_PANELS, _PANELS_AT_ONCE = 24, 200
_NOISE_PER_SIZE = 1e-11


def along_panels(
    transform: Callable[[Array], Array],
    times: Array,
    damping: float,
    bandwidth: float,
    is_judged: Array,
    most_panels: float,
) -> Array:
    """The values, and the size of what was summed, by time and column; NaN beyond the most panels.

    The line has the real part `damping`, and the transform is 0 beyond the `bandwidth`.
    """
    graded = damping * 2.0 ** np.arange(math.log2(bandwidth / _EVEN_PANELS / damping))
    edges = np.union1d(graded, np.linspace(0, bandwidth, _EVEN_PANELS + 1))
    lows, highs = edges[:-1], edges[1:]
    values = np.zeros((len(times), len(is_judged)))
    size, noise = np.zeros((2, len(is_judged)))
    while len(lows):
        most_panels -= len(lows)
        if most_panels < 0:
            return np.full((2, *values.shape), np.nan)
        middles, radii = (highs + lows) / 2, (highs - lows) / 2
        s = damping + 1j * (middles[:, None] + radii[:, None] * _NODES)
        levels = np.zeros((*s.shape, len(is_judged)), complex)
        for batch in _batches(highs, radii):
            levels[batch] = transform(s[batch].ravel()).reshape(len(batch), len(_NODES), -1)
        terms = _TO_TERMS @ levels
        sizes = radii[:, None] * (_WIDTHS @ np.abs(levels))
        errors = 2 * radii[:, None] * np.abs(terms[:, -2:]).max(axis=1)
        allowed = _SMOOTH * (size + sizes.sum(axis=0)) + _JITTER * sizes * (highs / radii)[:, None]
        # No pole is nearer than the damping.
        is_rough = (errors > allowed)[:, is_judged].any(axis=1) & (radii > damping / 2)
        values += _integrals(terms[~is_rough], middles[~is_rough], radii[~is_rough], times)
        size += sizes[~is_rough].sum(axis=0)
        noise += errors[~is_rough].sum(axis=0)
        lows = np.append(lows[is_rough], middles[is_rough])
        highs = np.append(middles[is_rough], highs[is_rough])
    growth = np.exp(damping * times)[:, None] / math.pi
    return np.array([growth * values, growth * (size + noise / _NOISE_PER_SIZE)])


def _batches(highs: Array, radii: Array) -> Iterator[Array]:
    """Panels of one width and of like frequency go together, for they can share a quadrature."""
    sorts = np.column_stack([np.round(np.log(radii), 3), np.ceil(np.log2(highs) / 2)])
    _, sort = np.unique(sorts, axis=0, return_inverse=True)
    for own in indices_by(sort.ravel(), int(sort.max()) + 1):
        yield from np.array_split(own, 1 + len(own) // _PANELS_AT_ONCE)


def _integrals(terms: Array, middles: Array, radii: Array, times: Array) -> Array:
    """Of the panels' Legendre series times exp(i w t): the real part of their sum."""
    from scipy.special import spherical_jn

    widths, place = np.unique(radii, return_inverse=True)
    moments = 2 * 1j**_ORDERS * spherical_jn(_ORDERS, np.outer(times, widths)[..., None])
    weights = (radii * np.exp(1j * np.outer(times, middles)))[..., None] * moments[:, place]
    return np.asarray(np.tensordot(weights, terms, 2).real)
