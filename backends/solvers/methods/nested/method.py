"""When clocks overlap, but one time tells the ages of all that run."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from sbm.backends.solvers.methods.with_ages import AgesMethod
from sbm.backends.solvers.questions.kinds import (
    Code,
    Formula,
    InSymbols,
    LongRun,
    ManyDigits,
    Passage,
    Question,
    questions_for,
)
from sbm.backends.solvers.questions.method import Answer
from sbm.backends.solvers.questions.problem import transition_values
from sbm.compiler.graphs.nesting import turn_of
from sbm.compiler.graphs.state_graph import StateGraph
from sbm.dsl.expressions.expr import Expr, params_in


class Nested(AgesMethod):
    name = "nested"
    takes = (LongRun, Passage, Formula, ManyDigits, Code)

    def require_of(self, graph: StateGraph, question: Question) -> None:
        for edge in range(len(graph.source)):
            turn_of(graph, edge)
        if isinstance(question, Code):
            self._require_numbers(graph.lowered.in_phases)
        elif not isinstance(question, InSymbols):
            from sbm.backends.solvers.methods.nested.numbers import require_few_periods

            require_few_periods(graph, question)

    def _require_numbers(self, in_phases: bool) -> None:
        """A module must work at least at the model's own values, if it has them."""
        if set(params_in(transition_values(self.model))) <= set(self.model.values):
            for question in questions_for(self.problem.quantities):
                self.require_of(self._graph(question, in_phases), question)

    def numbers(self, questions: Sequence[Question], known: Mapping[Expr, float]) -> Answer:
        from sbm.backends.solvers.methods.nested.numbers import add_numbers

        answer = Answer()
        for question in questions:
            add_numbers(answer, self.graph_for(question), question)
        return answer
