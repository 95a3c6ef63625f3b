"""A large, stiff chain over time, by Arnoldi's method on its resolvent (shift and invert)."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, gmres, splu, spsolve_triangular

from sbm.backends.runtime.chains import Chain, chosen
from sbm.backends.runtime.elimination import front_widths
from sbm.compiler.graph import Array

_MOST_VECTORS, _MOST_STORED, _MOST_OPERATIONS = 80, 1.5e8, 1e11
_TOLERANCE = 2e-9


def krylov_curves(chain: Chain, rewards: Array, stretches: Array) -> tuple[Array, Array] | None:
    """Point and cumulative values after the ascending stretches; None if they do not converge."""
    point, cumulative = np.zeros((2, len(stretches), rewards.shape[1]))
    left = np.ones(len(stretches), bool)
    while left.any():
        longest = stretches[left].max()
        band = left & (stretches >= longest / 10)
        found = _band(chain, rewards, stretches[band], longest / 20)
        if found is None:
            return None
        point[band], cumulative[band] = found
        left &= ~band
    return point, cumulative


def _band(chain: Chain, rewards: Array, stretches: Array, shift: float) -> Array | None:
    size, norm = len(chain.start), np.linalg.norm(chain.start)
    resolve = _resolvent(chain, shift)
    most = int(min(_MOST_VECTORS, _MOST_STORED / size))
    basis, reduced = np.zeros((most + 1, size)), np.zeros((most + 1, most))
    basis[0] = chain.start / norm
    # The total of all states is watched too: it must stay 1.
    watched = np.column_stack([rewards, np.ones(size)])
    earlier: list[Array] = []
    for m in range(1, most + 1):
        vector = resolve(basis[m - 1])
        for _ in range(2):
            along = basis[:m] @ vector
            vector -= along @ basis[:m]
            reduced[:m, m - 1] += along
        reduced[m, m - 1] = length = np.linalg.norm(vector)
        if not np.isfinite(length):
            return None
        basis[m] = vector / max(length, 1e-300)
        values = _project(reduced[:m, :m], stretches / shift) @ (norm * basis[:m] @ watched)
        allowed = _TOLERANCE * np.abs(values) + 1e-13 * np.abs(watched).max(axis=0)
        has_settled = len(earlier) > 1 and all(
            np.all(np.abs(values - v) <= allowed) for v in earlier[-2:]
        )
        if (has_settled or length < 1e-14) and np.abs(values[..., -1] - 1).max() < 1e-8:
            values[1] *= stretches[:, None]
            return np.asarray(values[..., :-1])
        earlier.append(values)
    return None


def _project(reduced: Array, stretches: Array) -> Array:
    """In the basis: the vector after each stretch, and its average over the stretch."""
    m = len(reduced)
    generator = np.eye(m) - np.linalg.inv(reduced)
    bordered = np.zeros((len(stretches), m + 1, m + 1))
    bordered[:, :m, :m], bordered[:, 0, m] = generator * stretches[:, None, None], 1
    grown = linalg.expm(bordered)
    return np.array([grown[:, :m, 0], grown[:, :m, m]])


def _resolvent(chain: Chain, shift: float) -> Callable[[Array], Array]:
    size = len(chain.start)
    source, target, weight = chosen(chain.source != chain.target, *chain[1:4])
    inflow = sparse.csr_array((shift * weight, (target, source)), (size, size))
    matrix = (sparse.diags_array(1 + shift * np.bincount(source, weight, size)) - inflow).tocsr()
    widths = front_widths(size, source, target)[1].astype(float)
    if widths @ widths <= _MOST_OPERATIONS and widths.sum() <= _MOST_STORED:
        factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
        return lambda vector: np.asarray(factors.solve(vector))
    lower, upper, diagonal = (
        sparse.tril(matrix, format="csr"),
        sparse.triu(matrix, format="csr"),
        matrix.diagonal(),
    )

    def sweeps(vector: Array) -> Array:
        return np.asarray(
            spsolve_triangular(upper, diagonal * spsolve_triangular(lower, vector), lower=False)
        )

    swept = LinearOperator((size, size), lambda vector: sweeps(matrix @ vector))

    def resolve(vector: Array) -> Array:
        solution, failed = gmres(swept, sweeps(vector), rtol=1e-12, restart=40, maxiter=10)
        return np.asarray(solution * np.nan if failed else solution)

    return resolve
