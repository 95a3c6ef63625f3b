"""The values over time of a regenerative chain, by quantity, with a note where they fall short."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sbm.backends.solvers.numeric.curves import CurveDoubts, QuantityCurves, doubts_of, rewards_of
from sbm.backends.solvers.numeric.steady import accurately, solver_for
from sbm.backends.solvers.questions.kinds import OverTime
from sbm.backends.solvers.runtime.basics import Growth
from sbm.backends.solvers.runtime.chains.chain import Chain
from sbm.backends.solvers.runtime.clocks.regeneration import RegenerativeSolver, blocks_of
from sbm.backends.solvers.runtime.regenerative.curves import earned_over_time, reached_over_time
from sbm.backends.solvers.runtime.renewal.inversion import TOLERANCE
from sbm.compiler.arrays import Array
from sbm.compiler.graphs.state_graph import StateGraph
from sbm.dsl.expressions.expr import Expr


def inverted_curves(
    graph: StateGraph, question: OverTime, chain: Chain, quantities: Sequence[Expr], times: Array
) -> QuantityCurves:
    unknown, errors = np.full(len(times), np.nan), np.zeros(len(times))
    curves, doubts = QuantityCurves(unknown, {}, {}), CurveDoubts({}, {})
    if quantities:
        earned = earned_over_time(chain, rewards_of(graph, chain, quantities), times)
        power, coefficient = earned.growth
        for column, quantity in enumerate(quantities):
            curves.cumulative[quantity] = earned.cumulative[:, column]
            curves.growth[quantity] = Growth(power[:, column], coefficient[:, column])
            if earned.has_point[column]:
                curves.point[quantity] = earned.point[:, column]
        doubts, errors = doubts_of(quantities, earned.doubts), earned.errors
    if question.has_lifetime:
        failure = reached_over_time(chain, graph.failed, times)
        curves.reliability, curves.unreliability = failure.unreached, failure.reached
        doubts = doubts._replace(reliability=failure.doubts, unreliability=failure.doubts)
        errors = np.maximum(errors, failure.errors)
    curves.doubts, curves.error = doubts, float(errors.max())
    curves.notes = _shortfall(times, errors)
    return curves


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
