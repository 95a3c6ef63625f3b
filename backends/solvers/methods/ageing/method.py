"""When clocks of two ages are under way at once, as in every system of two units."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from sbm.backends.solvers.methods.with_ages import AgesMethod
from sbm.backends.solvers.questions.kinds import Code, LongRun, Passage, Question
from sbm.backends.solvers.questions.method import Answer
from sbm.compiler.graphs.overlap import cohort_names
from sbm.compiler.graphs.state_graph import StateGraph
from sbm.dsl.diagnostics import ModelError, error
from sbm.dsl.expressions.expr import Expr


class Ageing(AgesMethod):
    name = "ageing"
    takes = (LongRun, Passage, Code)
    accuracy = 1e-6

    def require_of(self, graph: StateGraph, question: Question) -> None:
        assert graph.ages is not None
        for state, cohorts in enumerate(graph.ages.cohorts):
            if len(cohorts) > 2:
                raise _three_ages(graph, state)

    def numbers(self, questions: Sequence[Question], known: Mapping[Expr, float]) -> Answer:
        from sbm.backends.solvers.methods.nested.numbers import add_numbers
        from sbm.backends.solvers.runtime.ageing.solver import AgeingSolver

        answer = Answer()
        for question in questions:
            add_numbers(answer, self.graph_for(question), question, AgeingSolver)
        return answer


def _three_ages(graph: StateGraph, state: int) -> ModelError:
    assert graph.ages is not None
    reason = (
        f"in the state ({graph.describe(state)}) the clocks {cohort_names(graph, state)} "
        "are under way at once, are not exponential, and have three different ages"
    )
    span = graph.lowered.transitions[graph.ages.cohorts[state][0].clocks[0].arrow].span
    return error("not-solvable", reason, span, "make such a clock exp(…) or erlang(…)")
