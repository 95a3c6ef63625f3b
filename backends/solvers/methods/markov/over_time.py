"""A Markov chain over time: by squaring while it is small, else by uniformisation."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sbm.backends.solvers.numeric.curves import QuantityCurves, doubts_of, rewards_of
from sbm.backends.solvers.questions.kinds import OverTime
from sbm.backends.solvers.runtime.chains.chain import Chain, absorbed_in
from sbm.backends.solvers.runtime.chains.evolution import evolve
from sbm.compiler.arrays import Array
from sbm.compiler.graphs.state_graph import StateGraph
from sbm.dsl.expressions.expr import Expr

_SMALL = 400
_TOLERANCE = 1e-8
_USUAL_ERROR = 2e-9  # relative
_LEAST_PROMISED = 1e-30


class MarkovCurves(NamedTuple):
    """By time and column. `noise` has the absolute errors of the two, beyond the usual ones."""

    point: Array
    cumulative: Array
    noise: Array


def curves_by_quantity(
    graph: StateGraph, question: OverTime, chain: Chain, quantities: Sequence[Expr], times: Array
) -> QuantityCurves:
    discrete = graph.lowered.model.discrete
    earned_by_time = rewards_of(graph, chain, quantities)[0]
    point, cumulative, noise = markov_curves(chain, earned_by_time, times, discrete)
    curves = QuantityCurves(
        reliability=np.full(len(times), np.nan),
        point=dict(zip(quantities, point.T, strict=True)),
        cumulative=dict(zip(quantities, cumulative.T, strict=True)),
    )
    sizes, noise = np.abs(np.hstack([point, cumulative])), np.hstack(list(noise))
    curves.doubts = doubts_of(quantities, _USUAL_ERROR * sizes + noise)
    is_missed = _is_missed(sizes, noise)
    if question.has_lifetime:
        sides, _, (noise, _) = _lifetime(chain, graph.failed, times, discrete)
        curves.reliability, curves.unreliability = np.minimum(sides.T, 1)
        alive, failed = (_USUAL_ERROR * sides + noise).T
        curves.doubts = curves.doubts._replace(reliability=alive, unreliability=failed)
        is_missed |= _is_missed(sides, noise)
    if is_missed.any():
        curves.notes.append(
            f"the tolerance of {_TOLERANCE:g} was not met at {is_missed.sum()} of the times: "
            f"small values at t = {times[is_missed].min():g} may have lost their digits"
        )
    return curves


def markov_curves(chain: Chain, rewards: Array, times: Array, discrete: bool) -> MarkovCurves:
    if rewards.shape[1] == 0:
        nothing = np.zeros((len(times), 0))
        return MarkovCurves(nothing, nothing, np.array([nothing, nothing]))
    if len(chain.start) <= _SMALL:
        return _by_squaring(chain, rewards, times, discrete)
    from sbm.backends.solvers.methods.markov.marching import March, Settling

    return MarkovCurves(*March(chain, rewards, discrete).through(times, Settling(chain)))


def _lifetime(chain: Chain, failed: Array, times: Array, discrete: bool) -> MarkovCurves:
    """Its columns are the reliability and the unreliability."""
    lumped, alive = _with_one_failed_state(chain, failed)
    sides = np.column_stack([alive, 1 - alive])
    if len(alive) <= _SMALL:
        return _by_squaring(lumped, sides, times, discrete)
    from sbm.backends.solvers.methods.markov.marching import Decaying, March

    return MarkovCurves(*March(lumped, sides, discrete).through(times, Decaying(lumped, discrete)))


def _by_squaring(chain: Chain, rewards: Array, times: Array, discrete: bool) -> MarkovCurves:
    chances, spent = evolve(chain, times, discrete)
    noise = np.zeros((2, len(times), rewards.shape[1]))
    return MarkovCurves(chances @ rewards, spent @ rewards, noise)


def _is_missed(sizes: Array, noise: Array) -> Array:
    return np.asarray((noise > _TOLERANCE * np.maximum(sizes, _LEAST_PROMISED)).any(axis=1))


def _with_one_failed_state(chain: Chain, failed: Array) -> tuple[Chain, Array]:
    """The states that are not failed, and a last one that stands for all the others."""
    count = int((~failed).sum())
    place = np.where(failed, count, np.cumsum(~failed) - 1).astype(np.int32)
    chain = absorbed_in(chain, failed)
    lumped = chain._replace(
        start=np.bincount(place, chain.start, count + 1),
        source=place[chain.source],
        target=place[chain.target],
        running=np.zeros((count + 1, 0), np.int32),
    )
    return lumped, np.append(np.ones(count), 0)
