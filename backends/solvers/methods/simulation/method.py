"""The method of last resort: it applies to any model that has its values."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from sbm.backends.solvers.questions.kinds import LongRun, Mission, OverTime, Passage, Question
from sbm.backends.solvers.questions.method import Answer, Method
from sbm.dsl.expressions.expr import Expr


class Simulation(Method):
    name = "simulation"
    takes = (LongRun, Passage, OverTime, Mission)
    is_exact = False

    def require(self, question: Question) -> None:
        _ = self.problem.floats.lowered  # which refuses a parameter without a value

    def numbers(self, questions: Sequence[Question], known: Mapping[Expr, float]) -> Answer:
        from sbm.backends.solvers.methods.simulation.campaign import simulate

        return simulate(self.problem, self.graph, questions, known)
