"""When fixed calendars tell the ages of all clocks, but for those of one age."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from sbm.backends.solvers.questions.kinds import LongRun, OverTime, Passage, Question
from sbm.backends.solvers.questions.method import Answer, Method, other_sort
from sbm.dsl.expressions.expr import Expr


class OnCalendars(Method):
    name = "calendar"
    takes = (LongRun, Passage, OverTime)

    def require(self, question: Question) -> None:
        if not any(unit.calendar for unit in self.model.units):
            raise other_sort("not-solvable", "the model has no fixed calendar", None, "")
        from sbm.backends.solvers.methods.calendar.numbers import require_for

        require_for(self.problem, question)

    def numbers(self, questions: Sequence[Question], known: Mapping[Expr, float]) -> Answer:
        from sbm.backends.solvers.methods.calendar.numbers import add_answer

        answer = Answer()
        for question in questions:
            add_answer(answer, self.problem, question)
        return answer
