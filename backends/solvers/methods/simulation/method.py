"""The method of last resort: it applies to any model that has its values."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from sbm.backends.solvers.questions.kinds import (
    LongRun,
    Mission,
    OverTime,
    Passage,
    Question,
    quantities_asked,
)
from sbm.backends.solvers.questions.measures import evaluator
from sbm.backends.solvers.questions.method import Answer, Method
from sbm.dsl.diagnostics import error
from sbm.dsl.expressions.expr import Expr

_NEXT_TO_1 = 1e-12


class Simulation(Method):
    name = "simulation"
    takes = (LongRun, Passage, OverTime, Mission)
    is_exact = False

    def require(self, question: Question) -> None:
        _ = self.problem.floats.lowered  # which refuses a parameter without a value
        value_of = evaluator(self.model, {})
        for quantity in quantities_asked([question]):
            if quantity.op == "quantile" and 0 < 1 - value_of(quantity.args[1]) < _NEXT_TO_1:
                message = f"a simulation cannot tell a p within {_NEXT_TO_1:g} of 1 from 1"
                hint = "ask for reliability(t) at some times instead"
                raise error("not-solvable", message, self.model.places.get(quantity), hint)

    def numbers(self, questions: Sequence[Question], known: Mapping[Expr, float]) -> Answer:
        from sbm.backends.solvers.methods.simulation.campaign import simulate

        return simulate(self.problem, self.graph, questions, known)
