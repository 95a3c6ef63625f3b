"""When fixed calendars tell the ages of all clocks, but for those of one age."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from sbm.backends.solvers.questions.kinds import TOTALS, LongRun, OverTime, Passage, Question
from sbm.backends.solvers.questions.method import Answer, Method, needless, other_sort
from sbm.dsl.expressions.expr import Expr


class OnCalendars(Method):
    """The quick case: a clock that can start at random has phases, or is short and bounded."""

    name = "calendar"
    takes = (LongRun, Passage, OverTime, *TOTALS)

    def require(self, question: Question) -> None:
        if not self._is_quick(question):
            reason = "a clock that is not of phase type can run on for long"
            raise other_sort("not-solvable", reason, None, "")

    def _is_quick(self, question: Question) -> bool:
        """It refuses what neither row can solve."""
        if not any(unit.calendar for unit in self.model.units):
            raise needless("the model has no fixed calendar")
        from sbm.backends.solvers.methods.calendar.numbers import rounds_for

        return all(rounds.has_brief_clocks for rounds in rounds_for(self.problem, question))

    def numbers(self, questions: Sequence[Question], known: Mapping[Expr, float]) -> Answer:
        from sbm.backends.solvers.methods.calendar.numbers import add_answer

        answer = Answer()
        for question in questions:
            add_answer(answer, self.problem, question)
        return answer


class AgeingOnCalendars(OnCalendars):
    """The other cases. Where `ageing` can answer, it is quicker."""

    name = "calendar with ages"

    @property
    def name_in_results(self) -> str:
        return "calendar"

    def require(self, question: Question) -> None:
        if self._is_quick(question):
            raise other_sort("not-solvable", "no clock runs on for long", None, "")
