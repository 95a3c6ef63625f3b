"""What the methods share that solve one chain of all the states."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar

from sbm.backends.solvers.numeric.conversion import chain_of
from sbm.backends.solvers.numeric.curves import QuantityCurves, clipped
from sbm.backends.solvers.numeric.steady import accurately, solve_steady
from sbm.backends.solvers.questions import overtime
from sbm.backends.solvers.questions.kinds import (
    InSymbols,
    OverTime,
    Question,
    curves_asked,
    goal_asked,
    quantities_asked,
)
from sbm.backends.solvers.questions.method import Answer, Method
from sbm.backends.solvers.questions.problem import Problem
from sbm.backends.solvers.runtime.chains.chain import Chain
from sbm.backends.solvers.symbolic.structure import Structure
from sbm.compiler.arrays import Array
from sbm.compiler.graphs.state_graph import StateGraph
from sbm.dsl.expressions.expr import Expr, quantities_in

Follower = Callable[[Chain, Sequence[Expr], Array], QuantityCurves]


class ChainMethod(Method):
    accuracy: ClassVar[float | None] = None

    @property
    def graph(self) -> StateGraph:
        return self.problem.floats.plain()

    def graph_to_judge(self, question: Question) -> StateGraph:
        if isinstance(question, InSymbols):
            return self.problem.symbols.to_judge(question)
        return self.problem.floats.plain()

    def numbers(self, questions: Sequence[Question], known: Mapping[Expr, float]) -> Answer:
        graph = self._graph_for(questions)
        answer = Answer()
        answer.take(solve_steady(graph, quantities_asked(questions)))
        if asked := curves_asked(questions):
            curves = curves_answer(self.problem, graph, asked, self.follower(graph, asked))
            answer.curves = curves.curves
            answer.notes += curves.notes
        return answer

    def graph_up_to(self, goal: Expr) -> StateGraph:
        return self.problem.floats.up_to(goal)

    def _graph_for(self, questions: Sequence[Question]) -> StateGraph:
        """A plant's parts have counted its states, so none beyond a sole goal are needed."""
        goal, *others = {self._goal_of(question) for question in questions}
        if self.problem.floats.is_plant and goal is not None and not others:
            return self.graph_up_to(goal)
        return self.graph

    def _goal_of(self, question: Question) -> Expr | None:
        """Where the answer stops depending on what follows. The reliability alone has one."""
        if isinstance(question, OverTime) and not overtime.timed_measures(self.problem, question):
            return self.model.failure
        return goal_asked(question)

    def follower(self, graph: StateGraph, question: OverTime) -> Follower:
        raise NotImplementedError

    def structure(self, question: InSymbols) -> Structure:
        return self.problem.symbols.structure(question)


def curves_answer(
    problem: Problem, graph: StateGraph, question: OverTime, follow: Follower
) -> Answer:
    measures, times = overtime.timed_measures(problem, question), question.times
    with accurately():
        found = follow(chain_of(graph), quantities_in(measures.values()), times)
    curves = overtime.exact_curves(problem.model, measures, times, clipped(found, graph))
    notes = [*found.notes, *overtime.undecided_limits(measures, times, found, curves)]
    return Answer(curves=curves, notes=notes)
