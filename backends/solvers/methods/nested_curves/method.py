"""Values over time when clocks overlap, but one time tells the ages of all that run."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from sbm.backends.solvers.methods.on_a_chain import curves_answer
from sbm.backends.solvers.methods.with_ages import AgesMethod
from sbm.backends.solvers.numeric.curves import QuantityCurves
from sbm.backends.solvers.questions.kinds import OverTime, Passage, Question
from sbm.backends.solvers.questions.method import Answer
from sbm.backends.solvers.questions.overtime import timed_measures
from sbm.backends.solvers.runtime.chains.chain import Chain
from sbm.compiler.arrays import Array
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

    def _needs_all_states(self, question: Question) -> bool:
        assert isinstance(question, OverTime)
        return bool(quantities_in(timed_measures(self.problem, question).values()))

    def require(self, question: Question) -> None:
        if self._needs_all_states(question):
            super().require(question)
        super().require(self._until_failure)

    def require_of(self, graph: StateGraph, question: Question) -> None:
        for edge in range(len(graph.source)):
            turn_of(graph, edge)
        from sbm.backends.solvers.methods.nested_curves.itinerary import require_few_legs

        require_few_legs(graph)

    def numbers(self, questions: Sequence[Question], known: Mapping[Expr, float]) -> Answer:
        from sbm.backends.solvers.methods.nested_curves.solving import nested_curves

        [question] = questions
        assert isinstance(question, OverTime)
        until_failure = self.graph_for(self._until_failure)
        whole = self.graph_for(question) if self._needs_all_states(question) else until_failure

        def follow(_: Chain, quantities: Sequence[Expr], times: Array) -> QuantityCurves:
            return nested_curves(whole, until_failure, quantities, times)

        return curves_answer(self.problem, whole, question, follow)
