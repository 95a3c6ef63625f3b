"""A Markov chain on the places, from what probes have met. It steers, and gives no results.

A prize is what one target earns in one band of times.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from sbm.backends.solvers.methods.simulation.intervals import over
from sbm.backends.solvers.methods.simulation.rare.native.records import TIME_IS_UP, Probing
from sbm.compiler.arrays import Array

_LEAK = 1e-13  # at each move, so that a trap has finite totals
_WELL_KNOWN = 8  # visits
_MOST_FOR_ELIMINATION, _SWEEPS = 2500, 300
_FOR_EVER = 1e200


class Outlook(NamedTuple):
    """By place: the weight that passes in one run, and what a probe earns from there on."""

    traffic: Array
    prospects: Array  # by place and prize
    totals: Array  # of one run, by prize


class Flows:
    """Each survey counts for a place by the number of its visits there."""

    def __init__(self, rows: int, prizes: int) -> None:
        self.visits = np.zeros(rows)
        self._moves = sparse.csr_array((rows, rows))
        self._earned = np.zeros((rows, prizes))
        self._time, self._cut, self._out = np.zeros((3, rows))

    def add(self, survey: Probing, earned: Array) -> None:
        """`earned` is by place and prize."""
        places, links = survey.places, survey.links[: survey.task["links"]]
        rows, source, target = len(places), links["source"], links["target"]
        share = over(places["visits"], np.bincount(source, links["weight"], rows))
        weights = links["weight"] * share[source]
        stays, is_cut = target >= 0, target == TIME_IS_UP
        self.visits += places["visits"]
        self._moves += sparse.csr_array(
            (weights[stays], (source[stays], target[stays])), (rows, rows)
        )
        self._cut += np.bincount(source[is_cut], weights[is_cut], rows)
        self._out += np.bincount(source[~is_cut], weights[~is_cut], rows)
        self._earned += earned * share[:, np.newaxis]
        self._time += places["time"] * share

    @property
    def times_of_visits(self) -> Array:
        return over(self._time, self.visits)

    def outlook(self, is_home: Array, calls: Array) -> Outlook:
        """`calls` are those of one run."""
        earned = over(self._earned, self.visits[:, np.newaxis])
        away = _Away(self._moves, over(1.0, self.visits), is_home)
        traffic = away.traffic(calls * is_home)
        return Outlook(traffic, away.totals(earned), traffic @ earned)

    def longest_stay(self, is_home: Array, calls: Array, share: float, counts_traps: bool) -> float:
        """How long it takes to get home, but for that share of the time or of a prize.

        Here time never runs out, so this also sees stays that are far longer than a run.
        """
        is_known = self.visits >= _WELL_KNOWN
        per_exit = over(1.0 * is_known, self._out)
        is_trap = is_known & (self._out == 0) & ~is_home
        time = np.where(is_trap, _FOR_EVER, self._time * per_exit)
        away = _Away(self._moves, per_exit, is_home)
        earned = self._earned * per_exit[:, np.newaxis]
        if not counts_traps:
            is_trap |= away.totals(np.ones(len(time))) > 0.5 / _LEAK
            time[is_trap], earned[is_trap] = 0, 0
        traffic = away.traffic(calls * is_home)
        stays = np.where(is_home, 0, away.totals(time[:, np.newaxis])[:, 0])
        order = np.argsort(-stays)
        gains = np.column_stack([time, earned])
        beyond = np.cumsum((traffic[:, np.newaxis] * gains)[order], axis=0)
        matters = (beyond > share * beyond[-1]).any(axis=1)
        return float(stays[order][matters].max(initial=0))


class _Away:
    """The chain until it is next at home. Sums of positive terms keep the tiny ones accurate."""

    def __init__(self, moves: sparse.csr_array, per_row: Array, is_home: Array) -> None:
        onward = (
            sparse.diags_array(per_row * (1 - _LEAK)) @ moves @ sparse.diags_array(~is_home * 1.0)
        )
        self.is_used = (onward.sum(axis=0) + onward.sum(axis=1)) > 0
        self.onward = onward.tocsr()[self.is_used][:, self.is_used]
        count = self.onward.shape[0]
        self.factors = None
        if 0 < count <= _MOST_FOR_ELIMINATION or 0 < self.onward.nnz < 4 * count:
            matrix = (sparse.eye_array(count) - self.onward).tocsc()
            self.factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0)

    def totals(self, gains: Array) -> Array:
        return self._solve(gains, "N")

    def traffic(self, launches: Array) -> Array:
        return self._solve(launches, "T")

    def _solve(self, given: Array, transposed: str) -> Array:
        result, part = given.astype(float), given[self.is_used].astype(float)
        if self.factors is not None:
            result[self.is_used] = np.maximum(self.factors.solve(part, transposed), 0)
            return result
        onward, total = self.onward.T if transposed == "T" else self.onward, part
        for _ in range(_SWEEPS):
            total, before = part + onward @ total, total
            if np.all(total <= 1.001 * before):
                break
        result[self.is_used] = total
        return result
