"""Quantities as the runtime's columns of rewards and counts, and its results as an answer."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sbm.backends.solvers.numeric.conversion import aged_chain_of
from sbm.backends.solvers.numeric.steady import accurately
from sbm.backends.solvers.questions.method import Answer
from sbm.backends.solvers.runtime.ageing.refinement import ageing_long_run, ageing_mean_time
from sbm.compiler.graphs.state_graph import StateGraph
from sbm.dsl.expressions.expr import Expr


def add_long_run(answer: Answer, graph: StateGraph, quantities: Sequence[Expr]) -> None:
    if not quantities:
        return
    rewards = np.zeros((graph.size, len(quantities)))
    counts = np.zeros((len(graph.source), len(quantities)))
    for column, quantity in enumerate(quantities):
        if quantity.op == "mean":
            rewards[:, column] = graph.values(quantity.args[0])
        else:
            counts[:, column] = graph.counts(quantity)
    with accurately():
        values, errors = ageing_long_run(aged_chain_of(graph), rewards, counts)
    answer.values |= zip(quantities, values.tolist(), strict=True)
    answer.errors |= zip(quantities, errors.tolist(), strict=True)


def add_mean_time(answer: Answer, graph: StateGraph, quantity: Expr) -> None:
    with accurately():
        value, error = ageing_mean_time(aged_chain_of(graph), graph.holds(quantity.args[0]))
    answer.values[quantity], answer.errors[quantity] = float(value), float(error)
