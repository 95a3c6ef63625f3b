"""Any method that gives values over time also gives the missions that can be read off them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from sbm.backends.solvers.choosing.readings import CurveReading, reading_for
from sbm.backends.solvers.questions.kinds import AtTimes, Question, Reaching
from sbm.backends.solvers.questions.method import Answer, Method
from sbm.compiler.graphs.state_graph import StateGraph
from sbm.dsl.diagnostics import Diagnostic
from sbm.dsl.expressions.expr import Expr


class FromCurves(Method):
    """Stands in the table next to its `row`, under the same name."""

    takes = (AtTimes, Reaching)

    def __init__(self, row: Method) -> None:
        super().__init__(row.problem)
        self.row = row
        self.name = row.name  # type: ignore[misc]
        self._readings: dict[Question, CurveReading] = {}
        self._asked: list[Method] = []

    @property
    def _speaker(self) -> Method:
        return self._asked[0] if self._asked else self.row

    @property
    def _is_of_the_model(self) -> bool:
        """A goal other than failure is sought in a changed model, whose warnings mean nothing."""
        return self._speaker.model is self.model

    @property
    def name_in_results(self) -> str:
        return self._speaker.name_in_results

    @property
    def accuracy(self) -> float | None:  # type: ignore[override]
        return self._speaker.accuracy

    @property
    def graph(self) -> StateGraph | None:
        return self._speaker.graph if self._is_of_the_model else super().graph

    @property
    def states(self) -> int | None:
        return self._speaker.states

    def warnings(self) -> list[Diagnostic]:
        return self._speaker.warnings() if self._is_of_the_model else super().warnings()

    def require(self, question: Question) -> None:
        reading = self._reading(question)
        reading.require()
        self._asked.append(reading.method)

    def numbers(self, questions: Sequence[Question], known: Mapping[Expr, float]) -> Answer:
        answer = Answer()
        for question in questions:
            reading = self._reading(question)
            own = reading.answer()
            answer.values |= own.values
            answer.errors |= own.errors
            answer.growth |= own.growth
            answer.left |= own.left
            answer.notes += own.notes or reading.shortfalls(own)
            self._asked.append(reading.method)
        return answer

    def _reading(self, question: Question) -> CurveReading:
        if question not in self._readings:
            self._readings[question] = reading_for(question, self.row)
        return self._readings[question]
