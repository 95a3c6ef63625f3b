"""The values over time of a regenerative chain, from its renewal equations."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from sbm.backends.solvers.numeric.curves import QuantityCurves, doubts_of, rewards_of
from sbm.backends.solvers.numeric.steady import accurately, solver_for
from sbm.backends.solvers.runtime.basics import Growth
from sbm.backends.solvers.runtime.chains.chain import Chain, absorbed_in
from sbm.backends.solvers.runtime.clocks.regeneration import RegenerativeSolver, blocks_of
from sbm.backends.solvers.runtime.renewal.inversion import TOLERANCE, invert
from sbm.backends.solvers.runtime.renewal.renewal import Renewal, fixed_instants
from sbm.compiler.arrays import Array
from sbm.compiler.graphs.state_graph import StateGraph
from sbm.dsl.expressions.expr import Expr

_ROUNDING = 4e-16  # of a sum of delays


def inverted_curves(
    graph: StateGraph, chain: Chain, quantities: Sequence[Expr], times: Array
) -> QuantityCurves:
    rewards = rewards_of(graph, chain, quantities)
    earned_by_firings = rewards[1:]
    has_point = ~np.asarray(earned_by_firings[fixed_instants(chain).T].any(axis=0))
    quiet = np.concatenate([np.where(has_point, 0, np.inf), np.zeros(len(quantities))])
    renewal = Renewal(chain, rewards)
    onsets = renewal.onsets(times)
    values, errors, doubts = invert(renewal, onsets, times, quiet)
    point, cumulative = np.hsplit(values, 2)
    jumps, steps = np.hsplit(onsets.jumps(times), 2)
    has_no_past = _has_no_past(chain, rewards, times)
    point[has_no_past], cumulative[has_no_past] = jumps[has_no_past], steps[has_no_past]
    power, coefficient = onsets.growth(times)
    point[power > 0] = np.inf

    survival, survival_errors = _survival(graph, chain, times)
    errors = np.maximum(errors, survival_errors)
    return QuantityCurves(
        reliability=survival,
        point={q: point[:, i] for i, q in enumerate(quantities) if has_point[i]},
        cumulative={q: cumulative[:, i] for i, q in enumerate(quantities)},
        error=float(errors.max()),
        notes=_shortfall(times, errors),
        growth={q: Growth(power[:, i], coefficient[:, i]) for i, q in enumerate(quantities)},
        doubts=doubts_of(quantities, np.where(np.tile(has_no_past, 2), 0, doubts)),
    )


def _survival(graph: StateGraph, chain: Chain, times: Array) -> tuple[Array, Array]:
    """The reliability and its relative error."""
    if not graph.failed.any():
        return np.ones(len(times)), np.zeros(len(times))
    alive = np.zeros((1 + len(chain.lifetimes), graph.size, 1))
    alive[0, :, 0] = ~graph.failed
    until_failure = Renewal(absorbed_in(chain, graph.failed), alive)
    found = invert(until_failure, until_failure.onsets(times), times, np.array([0, np.inf]))
    return found.values[:, 0], found.errors


def _has_no_past(chain: Chain, rewards: Array, times: Array) -> Array:
    """By time and column: whether nothing can be earned before then, whatever the noise says."""
    shortest = np.array([0.0, *(life.low for life in chain.lifetimes)])  # by earner
    size, waits = len(chain.start), shortest[chain.clock + 1]
    # Of the edges between two states only the quickest is kept, for the matrix would add them up.
    by_wait = np.argsort(waits)
    pairs = chain.source.astype(np.int64) * size + chain.target
    edges = by_wait[np.unique(pairs[by_wait], return_index=True)[1]]
    places = (chain.source[edges].astype(np.int32), chain.target[edges].astype(np.int32))
    links = sparse.csr_array((waits[edges], places), (size, size))
    arrivals = dijkstra(links, indices=np.flatnonzero(chain.start), min_only=True)
    earnings = np.where(rewards != 0, np.add.outer(shortest, arrivals)[..., None], np.inf)
    return np.asarray(times[:, None] <= earnings.min(axis=(0, 1)) * (1 + _ROUNDING))


def _shortfall(times: Array, errors: Array) -> list[str]:
    is_missed = ~(errors <= TOLERANCE)
    if not is_missed.any():
        return []
    worst = int(np.argmax(errors))
    size = f"may be off by {errors[worst]:.0e}" if errors[worst] < 1 else "cannot be trusted"
    return [
        f"the tolerance of {TOLERANCE:g} was not met at {is_missed.sum()} of the times: "
        f"the values at t = {times[worst]:g} {size}"
    ]


def most_states_under_a_clock(chain: Chain) -> int:
    """The most that are linked to each other while one general clock runs."""
    solver = solver_for(chain)
    assert isinstance(solver, RegenerativeSolver)
    with accurately():
        blocks = [block for _, _, block in blocks_of(chain)]
    return max(len(piece.states) for block in blocks for piece in solver.pieces(block))
