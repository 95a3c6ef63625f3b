"""What the methods share that solve one chain of all the states."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import ClassVar

from sbm.backends.solvers.numeric.conversion import chain_of
from sbm.backends.solvers.numeric.curves import QuantityCurves, clipped
from sbm.backends.solvers.numeric.steady import accurately, solve_steady
from sbm.backends.solvers.questions import overtime
from sbm.backends.solvers.questions.kinds import InSymbols, Question, quantities_asked, times_asked
from sbm.backends.solvers.questions.method import Answer, Method
from sbm.backends.solvers.runtime.chains.chain import Chain
from sbm.backends.solvers.symbolic.structure import Structure
from sbm.compiler.arrays import Array
from sbm.compiler.graphs.state_graph import StateGraph
from sbm.dsl.expressions.expr import Expr, quantities_in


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
        steady = solve_steady(self.graph, quantities_asked(questions))
        answer = Answer(values=steady.values, notes=steady.notes)
        times = times_asked(questions)
        if times is not None:
            measures = overtime.timed_measures(self.model, self.problem.measures)
            quantities = quantities_in(measures.values())
            with accurately():
                found = self.over_time(chain_of(self.graph), quantities, times)
            answer.curves = overtime.exact_curves(
                self.model, measures, times, clipped(found, self.graph)
            )
            answer.notes += found.notes
            answer.notes += overtime.undecided_limits(measures, times, found, answer.curves)
        return answer

    def over_time(self, chain: Chain, quantities: Sequence[Expr], times: Array) -> QuantityCurves:
        raise NotImplementedError

    def structure(self, question: InSymbols) -> Structure:
        return self.problem.symbols.structure(question)
