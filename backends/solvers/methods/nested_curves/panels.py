"""Polynomials on a panel: linear equations solved by them, and their Laplace transforms."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import schur
from scipy.special import factorial

from sbm.compiler.arrays import Array

DEGREES = 16
_GAUSS_NODES, _GAUSS_WEIGHTS = legendre.leggauss(DEGREES)
NODES, WEIGHTS = (1 + _GAUSS_NODES) / 2, _GAUSS_WEIGHTS / 2  # on (0, 1)
_AT_NODES = legendre.legvander(_GAUSS_NODES, DEGREES - 1)
_TO_LEGENDRE = np.linalg.inv(_AT_NODES)
_AT_START, _AT_END = legendre.legvander([-1, 1], DEGREES - 1) @ _TO_LEGENDRE
_MOST_IN_ONE_MATRIX = 8  # states
_SERIES_RADIUS, _SERIES_TERMS = 6, 30


def _integration() -> Array:
    """From slopes at the nodes to values, as in the discontinuous Galerkin method.

    Unlike plain collocation at Gauss's nodes, it damps a decay that is too quick for the panel.
    """
    slopes = 2 * legendre.legval(_GAUSS_NODES, legendre.legder(_TO_LEGENDRE)).T
    return np.linalg.inv(slopes + np.outer(_AT_START / WEIGHTS, _AT_START))


def _power_moments() -> Array:
    """By degree and power k: the mean of Legendre's polynomial times x^k/k! over (-1, 1)."""
    nodes, weights = legendre.leggauss(2 * DEGREES)
    powers = np.arange(_SERIES_TERMS)
    moments = legendre.legvander(nodes, DEGREES - 1).T * weights / 2 @ nodes[:, None] ** powers
    return np.asarray(np.triu(moments) / factorial(powers))


_INTEGRATION = _integration()
_TRIANGLE, _ROTATION = schur(_INTEGRATION, output="complex")
_POWER_MOMENTS = _power_moments()

# From the start by state and point, and the inflow by node too, to the values by node.
PanelSolver = Callable[[Array, Array], Array]


def along_nodes(matrix: Array, values: Array) -> Array:
    """The matrix, or the vector, applied to the first axis."""
    flat = np.ascontiguousarray(values).reshape(len(values), -1)
    if matrix.dtype == float:  # as pairs of reals, for a complex product takes longer
        product = (matrix @ flat.view(float)).view(flat.dtype)
    else:
        product = matrix @ flat
    return np.asarray(product.reshape(matrix.shape[:-1] + values.shape[1:]))


def in_legendre(values: Array) -> Array:
    return along_nodes(_TO_LEGENDRE, values)


def at_the_end(values: Array) -> Array:
    return along_nodes(_AT_END, values)


def polynomials_at(shares: Array) -> tuple[Array, Array]:
    """By share of the panel and degree: Legendre's polynomials, and their integrals so far."""
    values = legendre.legvander(2 * shares - 1, DEGREES - 1)
    inner = legendre.legvander(2 * np.outer(shares, NODES) - 1, DEGREES - 1)
    return values, shares[:, None] * (WEIGHTS @ inner)


def first_share(coefficients: Array, share: float) -> Array:
    """The same polynomials, on a panel that is only the first share of theirs."""
    values = legendre.legvander(2 * share * NODES - 1, DEGREES - 1)
    return along_nodes(_TO_LEGENDRE @ values, coefficients)


def projected(starts: Array, widths: Array, coefficients: Array) -> Array:
    """The nearest polynomial on (0, 1) to these panels within it. Panels are the first axis."""
    shares = starts[:, None] + widths[:, None] * NODES
    weights = np.outer(widths, WEIGHTS)[..., None] * (2 * np.arange(DEGREES) + 1)
    duals = weights * legendre.legvander(2 * shares - 1, DEGREES - 1)
    return np.tensordot(_AT_NODES.T @ duals, coefficients, axes=([0, 1], [0, 1]))


def wave_moments(z: Array) -> Array:
    """By degree and z: the mean of Legendre's polynomial on (0, 1) times exp(-z u)."""
    moments = np.empty((DEGREES, len(z)), complex)
    is_small = np.abs(z) <= _SERIES_RADIUS
    half = -z[is_small] / 2
    moments[:, is_small] = _POWER_MOMENTS @ np.vander(half, _SERIES_TERMS, True).T * np.exp(half)
    # The recurrence loses digits only at high degrees, whose coefficients are that much smaller.
    inverse, decayed = 1 / z[~is_small], np.exp(-z[~is_small])
    rows = [(1 - decayed) * inverse]
    rows.append((2 * rows[0] - 1 - decayed) * inverse)
    for degree in range(1, DEGREES - 1):
        rows.append(rows[-2] + (4 * degree + 2) * inverse * rows[-1])
    moments[:, ~is_small] = rows
    return moments


def panel_solver(rates: Array, width: float) -> PanelSolver:
    """For q' = rates q + inflow. The rates are by target, source and point, or one for all."""
    size, _, points = rates.shape
    if points > 1 or size > _MOST_IN_ONE_MATRIX:
        return _node_by_node(rates, width)
    inverse = np.linalg.inv(np.eye(DEGREES * size) - np.kron(_INTEGRATION, width * rates[..., 0]))

    def solve(start: Array, inflow: Array) -> Array:
        known = start + width * along_nodes(_INTEGRATION, inflow)
        return np.asarray(inverse @ known.reshape(len(inverse), -1)).reshape(known.shape)

    return solve


def _node_by_node(rates: Array, width: float) -> PanelSolver:
    """In Schur's basis the equations of the nodes form a triangle."""
    diagonal = np.diag(_TRIANGLE)
    identity = np.eye(len(rates))[..., None]
    inverses = _inverted(identity - width * diagonal[:, None, None, None] * rates)
    couplings = _TRIANGLE / diagonal[:, None]

    def solve(start: Array, inflow: Array) -> Array:
        known = start + width * along_nodes(_INTEGRATION, inflow)
        values = along_nodes(_ROTATION.conj().T, known)
        flat = values.reshape(DEGREES, -1)
        for node in reversed(range(DEGREES)):
            later = (couplings[node, node + 1 :] @ flat[node + 1 :]).reshape(start.shape)
            values[node] = np.einsum("ijs,js->is", inverses[node], values[node] + later) - later
        result = along_nodes(_ROTATION, values)
        return result if np.iscomplexobj(known) else result.real

    return solve


def _inverted(matrices: Array) -> Array:
    """By node, row, column and point. LAPACK is slow on a multitude of tiny matrices."""
    if matrices.shape[1] > 3:
        return np.moveaxis(np.linalg.inv(np.moveaxis(matrices, 3, 1)), 1, 3)
    for k in range(matrices.shape[1]):  # their diagonals dominate, so no pivot is sought
        pivot, column = 1 / matrices[:, k, k], matrices[:, :, k].copy()
        matrices[:, :, k], column[:, k] = 0, 0
        matrices[:, k, k] = 1
        matrices[:, k] *= pivot[:, None]
        matrices -= column[:, :, None] * matrices[:, None, k]
    return matrices
