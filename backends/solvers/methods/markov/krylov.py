"""A large, stiff chain over time, by Arnoldi's iteration on its resolvent (shift and invert).

Each state is measured against its own chance, so that a small value converges as a large one does.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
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
_WIDE_MARGIN = 5000


class _Leap(NamedTuple):
    """`values` and `noise` are for the point values and the totals, by stretch and column."""

    values: Array
    noise: Array
    chances: Array  # after the last stretch

    @property
    def margins(self) -> Array:
        """By stretch: how many times the noise could grow before a point value is inaccurate."""
        allowed = 5 * _TOLERANCE * np.abs(self.values) + _NEGLIGIBLE
        return np.asarray((allowed[0] / self.noise[0]).min(axis=1))

    @property
    def stretching(self) -> float:
        """How many times longer the next step may be."""
        return 8 if self.margins[-1] > _WIDE_MARGIN else 1.2


class Arnoldi:
    def __init__(self, chain: Chain, rewards: Array, discrete: bool) -> None:
        self.chain, self.discrete = chain, discrete
        # Gains and losses are followed apart, for a small value is judged by the size of its parts.
        self.rewards = np.hstack([np.maximum(rewards, 0), np.maximum(-rewards, 0)])

    def curves(self, stretches: Array) -> tuple[Array, Array, Array] | None:
        """Point and cumulative values after the ascending stretches, and the noise of the two.

        None if they do not converge.
        """
        found = self._by_own_chances(stretches) or self._by_whole(stretches)
        if found is None:
            return None
        (gains, losses), noise = (np.split(table, 2, axis=2) for table in found)
        point, cumulative = gains - losses
        return point, cumulative, noise[0] + noise[1]

    def ever_later(self, step: float, longest: float) -> Iterator[tuple[float, Array, Array]]:
        """Stretches up to the longest, with the chances after each and what it earns.

        It ends early where the iteration fails.
        """
        chances, now, earned = self.chain.start, 0.0, np.zeros(self.rewards.shape[1])
        for _ in range(_MOST_BANDS):
            step = np.ceil(step) if self.discrete else step
            leap = self._leap(chances, np.array([step]), True) if now + step <= longest else None
            if leap is None:
                return
            if leap.margins[0] < 1:
                step /= 3
                continue
            chances, now, earned = leap.chances, now + step, earned + leap.values[1, 0]
            yield now, chances / chances.sum(), np.subtract(*np.split(earned, 2))
            step *= leap.stretching

    def _by_own_chances(self, stretches: Array) -> tuple[Array, Array] | None:
        """A value that dies away is followed in steps, in each of which it loses a few digits."""
        values, noise = np.zeros((2, 2, len(stretches), self.rewards.shape[1]))
        past, start = np.zeros((2, 1, self.rewards.shape[1])), self.chain.start
        left, now, step = np.ones(len(stretches), bool), 0.0, np.inf
        for _ in range(_MOST_BANDS):
            if not left.any():
                return values, noise
            ahead, step = stretches - now, np.ceil(step) if self.discrete else step
            longest = ahead[left].max(where=ahead[left] <= step, initial=0)
            band = np.flatnonzero(left & (ahead >= longest / 10) & (ahead <= longest))
            goes_on = not len(band)
            leap = self._leap(start, np.array([step]) if goes_on else ahead[band], goes_on)
            if leap is None:
                return None
            is_accurate = leap.margins >= 1
            if not goes_on:
                done = band[is_accurate]
                values[:, done] = past + leap.values[:, is_accurate]
                noise[:, done], left[done] = leap.noise[:, is_accurate], False
            if not is_accurate[-1]:
                step = (step if goes_on else longest) / 3
            elif goes_on:
                start, now = leap.chances, now + step
                past[1] += leap.values[1]
                step *= leap.stretching
        return None

    def _by_whole(self, stretches: Array) -> tuple[Array, Array] | None:
        """To an absolute error, which is easier to reach."""
        values, noise = np.zeros((2, 2, len(stretches), self.rewards.shape[1]))
        left, start = np.ones(len(stretches), bool), self.chain.start
        while left.any():
            longest = stretches[left].max()
            band = left & (stretches >= longest / 10)
            resolve = _resolvent(self.chain, longest / _STAGES)
            leap = self._iterated(start, resolve, np.ones(len(start)), stretches[band], False)
            if leap is None:
                return None
            values[:, band], noise[:, band] = leap.values, leap.noise
            left &= ~band
        return values, noise

    def _leap(self, start: Array, stretches: Array, goes_on: bool) -> _Leap | None:
        """The powers of the resolvent give the chances at random times of about that length."""
        resolve = _resolvent(self.chain, stretches[-1] / _STAGES)
        chances, scales = start, np.maximum(start, _LEAST_CHANCE)
        for _ in range(_STAGES // 2):
            chances = resolve(chances, scales)
            scales = np.maximum(scales, chances)
            if not np.isfinite(scales).all():
                return None
        return self._iterated(start, resolve, scales, stretches, goes_on)

    def _iterated(
        self, start: Array, resolve: Solve, scales: Array, stretches: Array, goes_on: bool
    ) -> _Leap | None:
        """If the chain `goes_on` from there, all its chances must converge too."""
        size, norm = len(start), np.linalg.norm(start / scales)
        most = int(min(_MOST_VECTORS, _MOST_STORED / size))
        basis, reduced = np.zeros((most + 1, size)), np.zeros((most + 1, most))
        basis[0] = start / scales / norm
        # The total of all states is watched too: it must stay 1.
        watched = np.column_stack([self.rewards, np.ones(size)]) * scales[:, None]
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
            basis[m] = vector / max(float(length), 1e-300)
            coordinates = norm * _project(reduced[:m, :m], stretches, self.discrete)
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


def _project(reduced: Array, stretches: Array, discrete: bool) -> Array:
    """In the basis: the vector after each stretch, and its average over the stretch.

    Modes that die at once are split off: inverting them would spoil the digits of the slow ones.
    """
    upper, turn, k = linalg.schur(reduced, "complex", sort=_is_slow)
    slow, fast = upper[:k, :k], upper[k:, k:]
    first = turn[0].conj()
    coupling = np.zeros((k, len(fast)), complex)
    if coupling.size:
        coupling = linalg.solve_sylvester(slow, -fast, -upper[:k, k:])
    shift, start = stretches[-1] / _STAGES, first[:k] - coupling @ first[k:]
    bordered = np.zeros((len(stretches), k + 1, k + 1), complex)
    bordered[:, :k, :k] = (np.eye(k) - np.linalg.inv(slow)) / shift
    bordered[:, :k, k] = start / stretches[:, None]
    if discrete:
        grown = _after_steps(bordered, stretches)
    else:
        grown = linalg.expm(bordered * stretches[:, None, None])
    spent = np.linalg.solve(np.eye(len(fast)) - fast, fast @ first[k:])
    briefly = (turn[:, :k] @ coupling + turn[:, k:]) @ spent * shift / stretches[:, None]
    slow_point, slow_average = grown[:, :k, :k] @ start, grown[:, :k, k]
    point, average = np.array([slow_point, slow_average]) @ turn[:, :k].T
    return np.array([point, average + briefly]).real


def _after_steps(changes: Array, steps: Array) -> Array:
    """(1 + change)^steps, with the 1 kept apart, so that a tiny change keeps its digits."""
    total = np.zeros_like(changes)
    while steps.any():
        odd = np.fmod(steps, 2) == 1
        total[odd] += changes[odd] + total[odd] @ changes[odd]
        changes, steps = 2 * changes + changes @ changes, np.floor(steps / 2)
    return np.asarray(total + np.eye(changes.shape[1]))


def _is_slow(eigenvalue: complex) -> bool:
    return abs(eigenvalue) > 1e-7 and (1 / eigenvalue).real < 1000


def _resolvent(chain: Chain, shift: float) -> Solve:
    """Refined, because a stiff chain's fast flows swamp its slow ones in rounding."""
    size = len(chain.start)
    is_move = chain.source != chain.target
    source, target, weight = chosen(is_move, chain.source, chain.target, chain.weight)
    roughly = _solver(size, source, target, shift * weight)

    def net_inflow(flows: Array) -> Array:
        """Each state adds up coarse parts of its flows without rounding, and then the rests."""
        sizes = np.abs(flows)
        _, exponents = np.frexp(np.bincount(target, sizes, size) + np.bincount(source, sizes, size))
        grids = np.ldexp(1.0, np.maximum(exponents - 48, -1000))
        into, out = (np.round(flows / grids[end]) * grids[end] for end in (target, source))
        coarse = np.bincount(target, into, size) - np.bincount(source, out, size)
        rests = np.bincount(target, flows - into, size) - np.bincount(source, flows - out, size)
        return np.asarray(coarse + rests)

    def resolve(vector: Array, scales: Array) -> Array:
        solution = roughly(vector, scales)
        for _ in range(_REFINEMENTS):
            residual = vector - solution + net_inflow(shift * weight * solution[source])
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
