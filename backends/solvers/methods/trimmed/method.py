"""When clocks overlap only at or beyond the goal of a passage, or in states left for good."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property

from sbm.backends.solvers.methods.markov.method import Markov
from sbm.backends.solvers.methods.regenerative.method import Regenerative
from sbm.backends.solvers.methods.trimmed.trimmer import SECOND_PIECE, Trimmer, steady_answer
from sbm.backends.solvers.numeric.trimming import before
from sbm.backends.solvers.questions.kinds import (
    LongRun,
    Passage,
    Question,
    Spread,
    Until,
    goal_asked,
)
from sbm.backends.solvers.questions.method import Answer, Method, other_sort
from sbm.backends.solvers.questions.problem import Problem
from sbm.compiler.exploring.explore import explore, glimpse, too_many_states
from sbm.compiler.graphs.overlap import has_overlap
from sbm.compiler.graphs.state_graph import StateGraph
from sbm.dsl.expressions.expr import Expr

_FIRST_FEW = 1000  # states
_MOST_UNITS = 2000  # beyond this, even the states after one move take too much memory


class Trimmed(Method):
    name = "trimmed"
    takes = (LongRun, Passage, Until, Spread)

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._parts: dict[Question, StateGraph] = {}

    @property
    def name_in_results(self) -> str:
        return Regenerative.name if self.problem.floats.lowered.whole else Markov.name

    def require(self, question: Question) -> None:
        floats, goal = self.problem.floats, goal_asked(question)
        if floats.has_too_many_states and goal is not None and self._is_worth_a_try():
            self._parts[question] = self._few_before_the_goal(goal)
        elif has_overlap(floats.plain()):
            self._parts[question] = self._trimmer.part_for(question)
        else:
            raise other_sort("not-solvable", "no clocks overlap", None, "")

    def numbers(self, questions: Sequence[Question], known: Mapping[Expr, float]) -> Answer:
        return steady_answer({question: self._parts[question] for question in questions})

    def _is_worth_a_try(self) -> bool:
        floats = self.problem.floats
        if floats.is_plant:
            return len(self.model.units) <= _MOST_UNITS
        return bool(floats.lowered.whole)

    def _few_before_the_goal(self, goal: Expr) -> StateGraph:
        """A quick try, where the whole graph is beyond the limit."""
        floats = self.problem.floats
        most = min(SECOND_PIECE, floats.most_states)
        # The first few states mostly tell, and need no compiled code.
        graph = (
            glimpse(floats.lowered, min(most, _FIRST_FEW), goal) if floats.lowered.whole else None
        )
        if graph is None or not (graph.is_complete or has_overlap(before(graph, goal))):
            graph = explore(floats.lowered, most, goal, is_large=True)
        if graph is not None and graph.is_complete:
            part = before(graph, goal)
            if not has_overlap(part):
                return part
        raise too_many_states(floats.lowered, floats.most_states)

    @cached_property
    def _trimmer(self) -> Trimmer:
        floats = self.problem.floats
        too_large = too_many_states(floats.lowered, floats.most_states)
        return Trimmer(floats.plain(), floats.most_states, too_large)
