"""The chains that give a module its values at and up to given times, and its quantiles."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sbm.backends.solvers.asking.courses import structure_over_time
from sbm.backends.solvers.numeric.steady import strong_parts
from sbm.backends.solvers.questions.problem import Problem
from sbm.backends.solvers.runtime.clocks.regeneration import MOST_UNDER_A_CLOCK
from sbm.backends.writers.python.program import (
    MOST_STATES_OVER_TIME,
    CoursePlan,
    Source,
    requirements_of_graph,
)
from sbm.compiler.graphs.state_graph import StateGraph
from sbm.compiler.rules.marks import RUNS_ON
from sbm.dsl.diagnostics import ModelError, error
from sbm.dsl.expressions.expr import Expr
from sbm.dsl.expressions.missions import AT_A_TIME, followed, goal_of

_MOST_STATES_FOR_A_STUDY = 400  # beyond this `solve` has quicker ways than squaring


class CoursePlanner:
    """All the quantities share one graph, where they can."""

    def __init__(self, problem: Problem, most_states: int, only_quick: bool) -> None:
        self.model, self.only_quick = problem.model, only_quick
        self.limit = _MOST_STATES_FOR_A_STUDY if only_quick else MOST_STATES_OVER_TIME
        self.most_states = min(most_states, self.limit) if only_quick else most_states
        timed = [quantity for quantity in problem.missions if quantity.op in AT_A_TIME]
        watched = dict.fromkeys(plain for quantity in timed for plain in followed(quantity))
        self.problem = Problem(self.model, {str(i): plain for i, plain in enumerate(watched)})
        self._plans: dict[int, CoursePlan] = {}

    def at_times(self, quantities: Sequence[Expr]) -> Source:
        return self._plan(self.problem, None)

    def reaching(self, quantities: Sequence[Expr]) -> Source:
        return self._plan(self.problem, goal_of(quantities[0]))

    def _plan(self, problem: Problem, goal: Expr | None) -> CoursePlan:
        try:
            found = structure_over_time(problem, self.most_states, goal)
        except ModelError as refusal:
            raise _explained(refusal) from None
        graph = found.graph
        if id(graph) not in self._plans:
            self._require_within_reach(graph)
            self._plans[id(graph)] = CoursePlan(graph, found.fixed, requirements_of_graph(graph))
        return self._plans[id(graph)]

    def _require_within_reach(self, graph: StateGraph) -> None:
        if not graph.has_general_clocks:
            if graph.size > self.limit:
                reason = f"a module follows {self.limit:,} states over time, not {graph.size:,}"
                raise error("too-large", reason, None)
        elif self.only_quick:
            raise error("not-solvable", "an inversion is as quick in 'solve'", None)
        elif (count := _most_under_a_clock(graph)) > MOST_UNDER_A_CLOCK:
            reason = (
                f"values over time can follow {MOST_UNDER_A_CLOCK} states under one general "
                f"clock, and this model has {count:,}"
            )
            raise error("too-large", reason, None)


def _explained(refusal: ModelError) -> ModelError:
    if refusal.code not in ("no-formula", "not-solvable"):
        return refusal
    cause = refusal.diagnostics[0]
    reason = f"a module follows no clocks that overlap over time, and {cause.message}"
    return error("not-solvable", reason, cause.span)


def _most_under_a_clock(graph: StateGraph) -> int:
    """The most states that are linked to each other while a general clock runs on."""
    runs_on = graph.fate == RUNS_ON
    source = np.concatenate([graph.source[runs_on], graph.target[runs_on]])
    target = np.concatenate([graph.target[runs_on], graph.source[runs_on]])
    order = np.argsort(source, kind="stable")
    label = strong_parts(graph.size, source[order], target[order], np.arange(graph.size))
    return int(np.bincount(label).max())
