"""Puts a question about numbers to the runtime's solver."""

from __future__ import annotations

from typing import Any

import numpy as np

from sbm.backends.solvers.numeric.conversion import aged_chain_of
from sbm.backends.solvers.numeric.steady import accurately
from sbm.backends.solvers.numeric.underflow import BEYOND_FLOATS_NOTE
from sbm.backends.solvers.questions.kinds import Passage, Question, quantities_asked
from sbm.backends.solvers.questions.method import Answer
from sbm.backends.solvers.runtime.basics import AccuracyError
from sbm.backends.solvers.runtime.nested.solver import NestedSolver
from sbm.compiler.graphs.overlap import cohort_names
from sbm.compiler.graphs.state_graph import StateGraph
from sbm.dsl.diagnostics import error


def require_few_periods(graph: StateGraph, question: Question) -> None:
    """A random clock that outlasts a calendar can have any of its multiples as an age."""
    assert graph.ages is not None
    cohorts, chain = graph.ages.cohorts, aged_chain_of(graph)
    if not any(life.is_fixed for life in chain.lifetimes):
        return
    goal = graph.holds(question.quantity.args[0]) if isinstance(question, Passage) else None
    try:
        with np.errstate(all="ignore"):
            NestedSolver(chain).plan(goal)
    except AccuracyError as failure:
        state = max(range(graph.size), key=lambda state: len(cohorts[state]))
        reason = f"{failure}, as with {cohort_names(graph, state)}"
        raise error("too-large", reason, None, "make such a clock exp(…) or erlang(…)") from None


def add_numbers(
    answer: Answer, graph: StateGraph, question: Question, kind: type[Any] = NestedSolver
) -> None:
    """Another `kind` of solver must answer as that one does."""
    quantities = quantities_asked([question])
    with accurately():
        solver = kind(aged_chain_of(graph))
        if isinstance(question, Passage):
            found = solver.mean_time(graph.holds(question.quantity.args[0]))
        else:
            means = [quantity for quantity in quantities if quantity.op == "mean"]
            rates = [quantity for quantity in quantities if quantity.op != "mean"]
            quantities = means + rates
            levels = [graph.values(mean.args[0]) for mean in means]
            found = solver.long_run(levels, [graph.counts(rate) for rate in rates])
    answer.values |= zip(quantities, found.values[:, 0].tolist(), strict=True)
    answer.errors |= zip(quantities, found.errors[:, 0].tolist(), strict=True)
    if found.is_lost and BEYOND_FLOATS_NOTE not in answer.notes:
        answer.notes.append(BEYOND_FLOATS_NOTE)
