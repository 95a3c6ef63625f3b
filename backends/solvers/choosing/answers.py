"""Gets every question answered. One that its method fails at goes to the next method."""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

from sbm.backends.solvers.choosing.bench import Bench, Choice
from sbm.backends.solvers.questions.kinds import Question
from sbm.backends.solvers.questions.method import REFUSALS, Answer, Method, OtherSortError
from sbm.backends.solvers.questions.overtime import Curves
from sbm.dsl.diagnostics import ModelError, listing


class _Failure(NamedTuple):
    method: Method
    reason: str


class Answers:
    """`joint` holds all the answers, and `chosen` the method that gave each."""

    def __init__(self, panel: Bench, questions: list[Question]) -> None:
        self.curves: dict[Method, Curves] = {}  # each method may give some, the preferred first
        self.panel, self.joint = panel, Answer()
        self._choices = {question: panel.choose(question) for question in questions}
        self._failures: dict[_Failure, list[Question]] = defaultdict(list)
        for method in panel.methods:
            if own := [question for question, taker in self.chosen.items() if taker is method]:
                self._ask(method, own)

    @property
    def chosen(self) -> dict[Question, Method]:
        return {question: choice.required() for question, choice in self._choices.items()}

    def notes(self) -> list[str]:
        """On why anything was simulated unasked, and on what was handed over."""
        notes = []
        for reason, questions in self._reasons_to_simulate().items():
            if len(questions) == len(self._choices):
                notes.append(f"no exact method applies, so the model is simulated: {reason}")
            else:
                titles = self._titles(questions)
                notes.append(f"no exact method applies to {titles}, so that is simulated: {reason}")
        for (method, reason), questions in self._failures.items():
            takers = listing(dict.fromkeys(f"'{self.chosen[q].name}'" for q in questions))
            notes.append(
                f"the method '{method.name}' passed {self._titles(questions)} on to {takers}: "
                f"{reason}"
            )
        return notes

    def _ask(self, method: Method, questions: list[Question]) -> None:
        try:
            answer = method.numbers(questions, known=self.joint.values)
        except ModelError as failure:
            if not method.is_exact or failure.code not in (*REFUSALS, "not-converged"):
                raise
            if len(questions) == 1:
                self._hand_over(method, questions[0], failure)
                return
            for question in questions:  # one by one, to keep those that it can answer
                self._ask(method, [question])
        else:
            self._join(method, answer)

    def _hand_over(self, method: Method, question: Question, failure: ModelError) -> None:
        following = self.panel.hand_over(question, self._choices[question])
        if following.method is None:
            raise failure
        self._choices[question] = following
        self._failures[_Failure(method, failure.reason)].append(question)

    def _join(self, method: Method, answer: Answer) -> None:
        joint = self.joint
        joint.values |= answer.values
        if method.accuracy is not None:
            joint.errors |= {q: method.accuracy * abs(value) for q, value in answer.values.items()}
        joint.errors |= answer.errors
        joint.estimates |= answer.estimates
        joint.curves = answer.curves or joint.curves
        if answer.curves is not None:
            self.curves[method] = answer.curves
        for question, reason in answer.left.items():
            refused = Choice(method, {method.name: reason})
            self._choices[question] = self.panel.hand_over(question, refused)
        if answer.events is not None:
            joint.events = (joint.events or 0) + answer.events
        joint.notes += [note for note in answer.notes if note not in joint.notes]

    def _reasons_to_simulate(self) -> dict[str, list[Question]]:
        """There is none where simulation was asked for, or where a failure says it all."""
        by_reason = defaultdict(list)
        failed = [question for questions in self._failures.values() for question in questions]
        for question, choice in self._choices.items():
            refusals = choice.refusals.values()
            has_reason = not all(isinstance(refusal, OtherSortError) for refusal in refusals)
            if has_reason and question not in failed and not choice.required().is_exact:
                by_reason[_reason(choice.obstacle)].append(question)
        return by_reason

    def _titles(self, questions: list[Question]) -> str:
        return listing(self.panel.problem.title_of(question) for question in questions)


def _reason(obstacle: ModelError) -> str:
    """With its hint where only a limit stands in the way."""
    is_limit = obstacle.code == "too-many-states"
    return f"{obstacle.reason}; {obstacle.diagnostics[0].hint}" if is_limit else obstacle.reason
