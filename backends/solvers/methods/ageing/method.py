"""When clocks of two ages are under way at once, as in every system of two units."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from sbm.backends.solvers.methods.with_ages import AgesMethod
from sbm.backends.solvers.questions.kinds import TOTALS, Code, LongRun, Passage, Question
from sbm.backends.solvers.questions.method import Answer
from sbm.compiler.graphs.overlap import three_ages
from sbm.compiler.graphs.state_graph import StateGraph
from sbm.dsl.expressions.expr import Expr


class Ageing(AgesMethod):
    name = "ageing"
    takes = (LongRun, Passage, Code, *TOTALS)
    accuracy = 1e-6

    def require_of(self, graph: StateGraph, question: Question) -> None:
        assert graph.ages is not None
        for state, cohorts in enumerate(graph.ages.cohorts):
            if len(cohorts) > 2:
                raise three_ages(graph, state)

    def numbers(self, questions: Sequence[Question], known: Mapping[Expr, float]) -> Answer:
        from sbm.backends.solvers.methods.nested.numbers import add_numbers
        from sbm.backends.solvers.runtime.ageing.solver import AgeingSolver

        answer = Answer()
        for question in questions:
            add_numbers(answer, self.graph_for(question), question, AgeingSolver)
        return answer
