"""Values over time when clocks overlap, but one time tells the ages of all that run."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from sbm.backends.solvers.methods.with_ages import AgesMethod
from sbm.backends.solvers.numeric.curves import clipped
from sbm.backends.solvers.numeric.steady import accurately
from sbm.backends.solvers.questions import overtime
from sbm.backends.solvers.questions.kinds import OverTime, Passage, Question
from sbm.backends.solvers.questions.method import Answer
from sbm.compiler.graphs.nesting import turn_of
from sbm.compiler.graphs.state_graph import StateGraph
from sbm.dsl.expressions.expr import Expr, make, quantities_in


class NestedOverTime(AgesMethod):
    name = "nested over time"
    takes = (OverTime,)

    @property
    def name_in_results(self) -> str:
        return "nested"

    @property
    def _until_failure(self) -> Passage:
        """The reliability needs only the states that this question does."""
        return Passage(make("time_to", self.model.failure))

    @property
    def _measures(self) -> dict[str, Expr]:
        return overtime.timed_measures(self.model, self.problem.measures)

    def require(self, question: Question) -> None:
        if quantities_in(self._measures.values()):
            super().require(question)
        super().require(self._until_failure)

    def require_of(self, graph: StateGraph, question: Question) -> None:
        for edge in range(len(graph.source)):
            turn_of(graph, edge)

    def numbers(self, questions: Sequence[Question], known: Mapping[Expr, float]) -> Answer:
        from sbm.backends.solvers.methods.nested_curves.solving import nested_curves

        [question] = questions
        assert isinstance(question, OverTime)
        measures, times = self._measures, question.times
        quantities = quantities_in(measures.values())
        whole = self.graph_for(question) if quantities else None
        until_failure = self.graph_for(self._until_failure)
        with accurately():
            found = nested_curves(whole, until_failure, quantities, times)
        in_range = clipped(found, whole or until_failure)
        curves = overtime.exact_curves(self.model, measures, times, in_range)
        return Answer(
            curves=curves, notes=overtime.undecided_limits(measures, times, found, curves)
        )
