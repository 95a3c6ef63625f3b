"""The chains that give a module its values at and up to given times, and its quantiles."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from sbm.backends.solvers.asking.courses import (
    blueprint_over_time,
    structure_over_time,
    structure_up_to,
)
from sbm.backends.solvers.asking.of_plants import is_plant, least_states
from sbm.backends.solvers.numeric.steady import strong_parts
from sbm.backends.solvers.questions.method import REFUSALS
from sbm.backends.solvers.questions.problem import Problem
from sbm.backends.solvers.runtime.clocks.regeneration import MOST_UNDER_A_CLOCK
from sbm.backends.solvers.symbolic.blueprint import LinkedPlan
from sbm.backends.writers.python.program import (
    MOST_STATES_OVER_TIME,
    CoursePlan,
    PlantCourses,
    Source,
    requirements_of_graph,
)
from sbm.compiler.graphs.graph_warnings import meaning_warnings
from sbm.compiler.graphs.state_graph import StateGraph
from sbm.compiler.rules.marks import RUNS_ON
from sbm.dsl.diagnostics import ModelError, error
from sbm.dsl.expressions.distributions import is_memoryless
from sbm.dsl.expressions.expr import Expr
from sbm.dsl.expressions.missions import AT_A_TIME, followed, goal_of
from sbm.dsl.meaning.checked_model import CheckedModel

_MOST_STATES_FOR_A_STUDY = 400  # beyond this `solve` has quicker ways than squaring
_FEW_STATES = 100  # beyond this a plant is the quicker by its parts


class CoursePlanner:
    """All the quantities share one graph, where they can."""

    def __init__(self, problem: Problem, most_states: int, only_quick: bool) -> None:
        self.model, self.only_quick = problem.model, only_quick
        self.limit = _MOST_STATES_FOR_A_STUDY if only_quick else MOST_STATES_OVER_TIME
        is_markov = not any(t.dist and not is_memoryless(t.dist) for t in self.model.transitions)
        self.most_states = min(most_states, self.limit) if only_quick or is_markov else most_states
        timed = [quantity for quantity in problem.missions if quantity.op in AT_A_TIME]
        watched = dict.fromkeys(plain for quantity in timed for plain in followed(quantity))
        self.problem = _problem_of(self.model, watched)
        self._plans: dict[int, CoursePlan] = {}

    def at_times(self, quantities: Sequence[Expr]) -> Source:
        """A plant goes by its parts, unless its whole chain is small."""
        if self.only_quick or not is_plant(self.problem):
            return self._plan(self.problem, None)
        ways: list[Callable[[], Source]] = [lambda: self._by_parts(quantities)]
        states = least_states(self.problem)
        if states <= self.limit:
            ways.insert(0 if states <= _FEW_STATES else 1, lambda: self._plan(self.problem, None))
        refusals = []
        for way in ways:
            try:
                return way()
            except ModelError as refusal:
                if refusal.code not in REFUSALS:
                    raise
                refusals.append(refusal)
        raise refusals[-1] if states <= _FEW_STATES else refusals[0]  # that of the parts

    def reaching(self, quantities: Sequence[Expr]) -> Source:
        return self._plan(self.problem, goal_of(quantities[0]))

    def _by_parts(self, quantities: Sequence[Expr]) -> PlantCourses:
        earned = list(dict.fromkeys(quantity.args[0] for quantity in quantities))
        blueprint = blueprint_over_time(_problem_of(self.model, earned), self.most_states)
        parts = []
        for part in blueprint.parts:
            assert isinstance(part, LinkedPlan)
            rows = [row.expr for row in part.model.measures.values()]
            try:
                parts.append(self._plan(_problem_of(part.model, rows), None))
            except ModelError as refusal:
                cause = refusal.diagnostics[0]
                reason = f"in the part of '{part.name}', {cause.message}"
                raise error(cause.code, reason, cause.span) from None
        has_rates = any(quantity.op != "mean" for quantity in earned)
        if has_rates and any(part.graph.has_general_clocks for part in parts):
            reason = "a module follows a plant's rates only where its parts are Markov chains"
            raise error("not-solvable", reason, None)
        fixed = {*blueprint.fixed, *(name for part in parts for name in part.fixed)}
        ranged = [requirement for part in parts for requirement in part.requirements]
        return PlantCourses(earned, blueprint, parts, tuple(sorted(fixed)), ranged)

    def _plan(self, problem: Problem, goal: Expr | None) -> CoursePlan:
        try:
            if goal is None:
                found = structure_over_time(problem, self.most_states)
            else:
                found = structure_up_to(goal, problem, self.most_states)
        except ModelError as refusal:
            raise _explained(refusal) from None
        graph = found.graph
        if id(graph) not in self._plans:
            self._require_within_reach(graph)
            ranged = requirements_of_graph(graph)
            warnings = list(meaning_warnings(graph)) if found.is_whole else []
            self._plans[id(graph)] = CoursePlan(graph, found.fixed, ranged, warnings)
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


def _problem_of(model: CheckedModel, quantities: Iterable[Expr]) -> Problem:
    return Problem(model, {str(place): quantity for place, quantity in enumerate(quantities)})


def _explained(refusal: ModelError) -> ModelError:
    if refusal.code == "too-large":
        reason = refusal.reason.replace("for work in symbols", "for a module over time")
        return error("too-large", reason, None)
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
