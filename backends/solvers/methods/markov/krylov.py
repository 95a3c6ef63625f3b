"""A large, stiff chain over time, by Arnoldi's iteration on its resolvent (shift and invert).

Each state is measured against its own chance, so that a small value converges as a large one does.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, gmres, splu, spsolve_triangular

from sbm.backends.solvers.runtime.chains.chain import Chain, chosen
from sbm.backends.solvers.runtime.chains.elimination import plan_front
from sbm.compiler.arrays import Array

# From a vector, and the size that each entry is measured against, to the solution.
Solve = Callable[[Array, Array], Array]

_MOST_VECTORS, _MOST_STORED, _MOST_OPERATIONS = 80, 1.5e8, 1e11
_TOLERANCE, _REFINEMENTS = 1e-9, 8
_NOISE = 1e-13  # of the chances that the states are measured against
_LEAST_CHANCE, _NEGLIGIBLE = 1e-45, 1e-39
_STAGES = 20  # the longest stretch of a band is so many shifts
_MOST_BANDS = 80


class _Leap(NamedTuple):
    """`values` and `noise` are for the point values and the totals, by stretch and column."""

    values: Array
    noise: Array
    chances: Array  # after the last stretch

    @property
    def is_accurate(self) -> Array:
        allowed = 5 * _TOLERANCE * np.abs(self.values) + _NEGLIGIBLE
        return np.asarray(np.all(self.noise[0] <= allowed[0], axis=1))


def krylov_curves(
    chain: Chain, rewards: Array, stretches: Array
) -> tuple[Array, Array, Array] | None:
    """Point and cumulative values after the ascending stretches, and the noise of the two.

    None if they do not converge.
    """
    # Gains and losses are followed apart, for a small value is judged by the size of its parts.
    apart = np.hstack([np.maximum(rewards, 0), np.maximum(-rewards, 0)])
    found = _by_own_chances(chain, apart, stretches) or _by_whole(chain, apart, stretches)
    if found is None:
        return None
    values, noise = (np.split(table, 2, axis=2) for table in found)
    point, cumulative = values[0] - values[1]
    return point, cumulative, noise[0] + noise[1]


def _by_own_chances(chain: Chain, rewards: Array, stretches: Array) -> tuple[Array, Array] | None:
    """A value that dies away is followed in steps, in each of which it loses a few digits."""
    values, noise = np.zeros((2, 2, len(stretches), rewards.shape[1]))
    past = np.zeros((2, 1, rewards.shape[1]))
    left, now, step = np.ones(len(stretches), bool), 0.0, np.inf
    for _ in range(_MOST_BANDS):
        if not left.any():
            return values, noise
        ahead = stretches - now
        longest = ahead[left].max(where=ahead[left] <= step, initial=0)
        band = np.flatnonzero(left & (ahead >= longest / 10) & (ahead <= longest))
        leap = _leap(chain, rewards, ahead[band] if longest else np.array([step]), not longest)
        if leap is None:
            return None
        if longest:
            done = band[leap.is_accurate]
            values[:, done] = past + leap.values[:, leap.is_accurate]
            noise[:, done] = leap.noise[:, leap.is_accurate]
            left[done] = False
        if not leap.is_accurate[-1]:
            step = (longest or step) / 3
        elif not longest:
            chain, now = chain._replace(start=leap.chances), now + step
            past[1] += leap.values[1]
            step *= 1.3
    return None


def _by_whole(chain: Chain, rewards: Array, stretches: Array) -> tuple[Array, Array] | None:
    """To an absolute error, which is easier to reach."""
    values, noise = np.zeros((2, 2, len(stretches), rewards.shape[1]))
    left = np.ones(len(stretches), bool)
    while left.any():
        longest = stretches[left].max()
        band = left & (stretches >= longest / 10)
        resolve = _resolvent(chain, longest / _STAGES)
        leap = _arnoldi(chain.start, resolve, np.ones(len(chain.start)), rewards, stretches[band])
        if leap is None:
            return None
        values[:, band], noise[:, band] = leap.values, leap.noise
        left &= ~band
    return values, noise


def _leap(chain: Chain, rewards: Array, stretches: Array, goes_on: bool) -> _Leap | None:
    """The powers of the resolvent give the chances at random times of about the right length."""
    resolve = _resolvent(chain, stretches[-1] / _STAGES)
    chances, scales = chain.start, np.maximum(chain.start, _LEAST_CHANCE)
    for _ in range(_STAGES // 2):
        chances = resolve(chances, scales)
        scales = np.maximum(scales, chances)
        if not np.isfinite(scales).all():
            return None
    return _arnoldi(chain.start, resolve, scales, rewards, stretches, goes_on)


def _arnoldi(
    start: Array,
    resolve: Solve,
    scales: Array,
    rewards: Array,
    stretches: Array,
    goes_on: bool = False,
) -> _Leap | None:
    """If the chain `goes_on` from here, all the chances must converge, and not just the rewards."""
    size, norm = len(start), np.linalg.norm(start / scales)
    most = int(min(_MOST_VECTORS, _MOST_STORED / size))
    basis, reduced = np.zeros((most + 1, size)), np.zeros((most + 1, most))
    basis[0] = start / scales / norm
    # The total of all states is watched too: it must stay 1.
    watched = np.column_stack([rewards, np.ones(size)]) * scales[:, None]
    noise = _NOISE * np.linalg.norm(watched, axis=0)
    if scales.min() == 1:
        noise = _NOISE * watched.max(axis=0)
    earlier: list[Array] = []
    for m in range(1, most + 1):
        vector = resolve(basis[m - 1] * scales, scales * np.abs(basis[m - 1]).max()) / scales
        for _ in range(2):  # rounding leaves the first pass short of orthogonal
            along = basis[:m] @ vector
            vector -= along @ basis[:m]
            reduced[:m, m - 1] += along
        reduced[m, m - 1] = length = np.linalg.norm(vector)
        if not np.isfinite(length):
            return None
        basis[m] = vector / max(length, 1e-300)
        coordinates = norm * _project(reduced[:m, :m], stretches / stretches[-1] * _STAGES)
        values = coordinates @ (basis[:m] @ watched)
        shares = coordinates[0, -1] @ basis[:m]
        judged, allowed = values.ravel(), (_TOLERANCE * np.abs(values) + noise).ravel()
        if goes_on:
            judged = np.append(judged, shares)
            allowed = np.append(allowed, _TOLERANCE / 10 * (np.abs(shares) + 0.01))
        agreements = [np.all(np.abs(judged - before) <= allowed) for before in earlier]
        has_settled = len(agreements) == 2 and all(agreements)
        is_exhausted = length < 1e-14
        if (has_settled or is_exhausted) and np.abs(values[..., -1] - 1).max() < 1e-8:
            lengths = np.array([np.ones(len(stretches)), stretches])[..., None]
            chances = np.maximum(shares * scales, 0)
            return _Leap(values[..., :-1] * lengths, noise[:-1] * lengths, chances)
        earlier = [*earlier[-1:], judged]
    return None


def _project(reduced: Array, stretches: Array) -> Array:
    """In the basis: the vector after each stretch, and its average over the stretch.

    Modes that die at once are split off: inverting them would spoil the digits of the slow ones.
    """
    upper, turn, k = linalg.schur(reduced, "complex", sort=_is_slow)
    slow, fast = upper[:k, :k], upper[k:, k:]
    first = turn[0].conj()
    coupling = np.zeros((k, len(fast)), complex)
    if coupling.size:
        coupling = linalg.solve_sylvester(slow, -fast, -upper[:k, k:])
    bordered = np.zeros((len(stretches), k + 1, k + 1), complex)
    bordered[:, :k, :k] = (np.eye(k) - np.linalg.inv(slow)) * stretches[:, None, None]
    start = first[:k] - coupling @ first[k:]
    bordered[:, :k, k] = start
    grown = linalg.expm(bordered)
    spent = np.linalg.solve(np.eye(len(fast)) - fast, fast @ first[k:])
    briefly = (turn[:, :k] @ coupling + turn[:, k:]) @ spent / stretches[:, None]
    slow_point, slow_average = grown[:, :k, :k] @ start, grown[:, :k, k]
    point, average = np.array([slow_point, slow_average]) @ turn[:, :k].T
    return np.array([point, average + briefly]).real


def _is_slow(eigenvalue: complex) -> bool:
    return abs(eigenvalue) > 1e-7 and (1 / eigenvalue).real < 1000


def _resolvent(chain: Chain, shift: float) -> Solve:
    """Refined, because a stiff chain's fast flows swamp its slow ones in rounding."""
    size = len(chain.start)
    is_move = chain.source != chain.target
    source, target, weight = chosen(is_move, chain.source, chain.target, chain.weight)
    roughly = _solver(size, source, target, shift * weight)

    def net_inflow(flows: Array) -> Array:
        return np.bincount(target, flows, size) - np.bincount(source, flows, size)

    def resolve(vector: Array, scales: Array) -> Array:
        solution = roughly(vector, scales)
        for _ in range(_REFINEMENTS):
            flows = shift * weight * solution[source]
            _, exponent = np.frexp(np.abs(flows).max())
            grid = 2.0 ** (exponent - 36)
            coarse = np.round(flows / grid) * grid  # these add up without rounding
            residual = vector - solution + net_inflow(coarse) + net_inflow(flows - coarse)
            sizes = np.maximum(scales, np.abs(solution))
            change = roughly(residual, sizes)
            solution += change
            if not np.abs(change / sizes).max() > 1e-12:
                return solution
        return solution * np.nan

    return resolve


def _solver(size: int, source: Array, target: Array, weight: Array) -> Solve:
    inflow = sparse.csr_array((weight, (target, source)), (size, size))
    matrix = (sparse.diags_array(1 + np.bincount(source, weight, size)) - inflow).tocsr()
    widths = plan_front(size, source, target).widths.astype(float)
    if widths @ widths <= _MOST_OPERATIONS and widths.sum() <= _MOST_STORED:
        factors = splu(
            matrix.tocsc(),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )
        return lambda vector, scales: np.asarray(factors.solve(vector))
    lower = sparse.tril(matrix, format="csr")
    upper = sparse.triu(matrix, format="csr")
    diagonal = matrix.diagonal()

    def sweeps(vector: Array) -> Array:
        forward = spsolve_triangular(lower, vector)
        return np.asarray(spsolve_triangular(upper, diagonal * forward, lower=False))

    def resolve(vector: Array, scales: Array) -> Array:
        swept = LinearOperator((size, size), lambda x: sweeps(matrix @ (x * scales)) / scales)
        shares, failed = gmres(swept, sweeps(vector) / scales, rtol=1e-8, restart=40, maxiter=10)
        return np.asarray(shares * np.nan if failed else shares * scales)

    return resolve
