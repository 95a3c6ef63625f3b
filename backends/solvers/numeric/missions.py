"""The totals and the standard deviations of a Markov or regenerative model."""

from __future__ import annotations

import math

import numpy as np

from sbm.backends.solvers.numeric.curves import earners_of
from sbm.backends.solvers.numeric.findings import Findings
from sbm.backends.solvers.numeric.underflow import TOO_SMALL, Possibilities
from sbm.backends.solvers.runtime.chains.chain import Chain
from sbm.backends.solvers.runtime.chains.long_run import MarkovSolver
from sbm.backends.solvers.runtime.chains.totals import (
    Accrual,
    accrual_until,
    discounted_accrual,
)
from sbm.backends.solvers.runtime.totals.spread import passage_deviation
from sbm.compiler.graphs.state_graph import StateGraph
from sbm.compiler.lowering.binding import at_values
from sbm.dsl.expressions.evaluation import Evaluator, to_float
from sbm.dsl.expressions.expr import Expr
from sbm.dsl.meaning.checked_model import CheckedModel

_ACCURACY = 1e-9  # relative


def discount_rate(model: CheckedModel, rate: Expr) -> float:
    return to_float(Evaluator()(at_values(model)(rate)))


def chain_totals(
    graph: StateGraph, chain: Chain, solver: MarkovSolver, quantities: list[Expr]
) -> Findings:
    """Those with one goal, or one rate, share the work."""
    model = graph.lowered.model
    found = Findings(model)
    accruals: dict[tuple[str, Expr], Accrual] = {}
    for quantity in quantities:
        if quantity.op == "sd":
            _add_deviation(found, graph, chain, solver, quantity)
            continue
        earned, bound = quantity.args
        if (quantity.op, bound) not in accruals:
            accruals[quantity.op, bound] = _accrual(graph, chain, solver, quantity)
        accrual = accruals[quantity.op, bound]
        if earned.op == "mean":
            total = accrual.of_level(graph.values(earned.args[0]))
        else:
            total = accrual.of_counts(graph.counts(earned))
        found.add_total(quantity, total)
        if abs(total.value) < TOO_SMALL:
            found.is_lost |= _is_total_lost(graph, chain, solver, quantity)
        if total.growth and quantity.op == "until":
            found.is_lost |= _is_goal_lost(graph, chain, solver, bound)
    return found


def _accrual(graph: StateGraph, chain: Chain, solver: MarkovSolver, quantity: Expr) -> Accrual:
    model = graph.lowered.model
    if quantity.op == "until":
        return accrual_until(solver, chain, graph.holds(quantity.args[1]))
    rate = discount_rate(model, quantity.args[1])
    return discounted_accrual(solver, chain, rate, model.discrete)


def _add_deviation(
    found: Findings, graph: StateGraph, chain: Chain, solver: MarkovSolver, quantity: Expr
) -> None:
    [goal] = quantity.args
    deviation = passage_deviation(solver, chain, graph.holds(goal), graph.lowered.model.discrete)
    error = max(deviation.error, _ACCURACY * deviation.value)
    found.add_deviation(quantity, deviation._replace(error=error), aim=10 * _ACCURACY)
    if math.isinf(deviation.value):
        found.is_lost |= Possibilities(chain, solver).is_certain(graph.holds(goal))


def _is_total_lost(graph: StateGraph, chain: Chain, solver: MarkovSolver, quantity: Expr) -> bool:
    """Of one that is 0 or nearly so. Gains and losses may also have cancelled."""
    earned, bound = quantity.args
    goal = graph.holds(bound) if quantity.op == "until" else np.zeros(graph.size, bool)
    levels, counts = (table[:, 0] for table in earners_of(graph, [earned]))
    has_one_sign = levels.min() >= 0 or levels.max() <= 0
    return has_one_sign and Possibilities(chain, solver).earns_before(goal, levels, counts)


def _is_goal_lost(graph: StateGraph, chain: Chain, solver: MarkovSolver, goal: Expr) -> bool:
    """Under a general clock, the chance of getting there may have underflowed."""
    return bool(chain.lifetimes) and Possibilities(chain, solver).is_certain(graph.holds(goal))
