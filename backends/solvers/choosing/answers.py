"""Gets every question answered. One that its method fails at goes to the next method."""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

from sbm.backends.solvers.choosing.bench import Bench, Choice
from sbm.backends.solvers.questions.kinds import Question
from sbm.backends.solvers.questions.measures import measure_values
from sbm.backends.solvers.questions.method import SETBACKS, Answer, Method, OtherSortError
from sbm.backends.solvers.questions.overtime import Curves
from sbm.compiler.progress import meanwhile
from sbm.dsl.diagnostics import ModelError, UsageError, listing


class _Failure(NamedTuple):
    method: Method
    reason: str


class Answers:
    """`joint` holds all the answers, and `chosen` the method that gave each.

    The `abandoned` questions have none: they were not worth the loss of a plant's exact values.
    """

    def __init__(self, panel: Bench, questions: list[Question]) -> None:
        self.curves: dict[Method, Curves] = {}  # each method may give some, the preferred first
        self.panel, self.joint = panel, Answer()
        self.abandoned: list[Question] = []
        self._answered: set[Question] = set()
        self._failures: dict[_Failure, list[Question]] = defaultdict(list)
        first, *others = panel.divided(questions)
        self._choices = {first: panel.choose(first)}
        method = self.chosen[first]
        if panel.problem.floats.is_plant and method.is_exact and method is panel.methods[0]:
            self._ask(method, [first])  # for the others, even the choice may be slow
        if self.joint.values and len(self._choices) + len(others) > 1:
            self._answer_beside_exact_values(others)
        else:
            self._answer(others)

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

    def _answer(self, more: list[Question]) -> None:
        self._choices |= {question: self.panel.choose(question) for question in more}
        for method in self.panel.methods:
            own = [question for question, taker in self.chosen.items() if taker is method]
            if waiting := [question for question in own if question not in self._answered]:
                self._ask(method, waiting)

    def _answer_beside_exact_values(self, more: list[Question]) -> None:
        try:
            with meanwhile(self._interim):
                self._answer(more)
        except KeyboardInterrupt:
            if not self.panel.problem.effort.keeps_interrupted_runs:
                raise
            self._abandon(more, "the work was interrupted")
        except ModelError as failure:
            if failure.code not in SETBACKS:
                raise
            self._abandon(more, failure.reason)
        except UsageError as failure:  # the simulator cannot be compiled
            self._abandon(more, str(failure))

    def _abandon(self, more: list[Question], reason: str) -> None:
        last_resort = Choice(self.panel.methods[-1], {})
        for question in dict.fromkeys([*self._choices, *more]):
            if self._choices.get(question, Choice(None, {})).method is None:
                self._choices[question] = last_resort
            if question not in self._answered:
                self.abandoned.append(question)
        if self.abandoned:
            titles = self._titles(self.abandoned)
            verb = "are" if len(self.abandoned) > 1 or titles.startswith("values") else "is"
            self.joint.notes.append(f"{titles} {verb} not known: {reason}")

    def _interim(self) -> dict[str, float]:
        """The measures that are known so far."""
        problem, values = self.panel.problem, dict(self.joint.values)
        open_names = problem.measures_with(q for q in problem.asked if q not in values)
        known = {name: expr for name, expr in problem.measures.items() if name not in open_names}
        return measure_values(problem.model, known, values)

    def _ask(self, method: Method, questions: list[Question]) -> None:
        try:
            answer = method.numbers(questions, known=self.joint.values)
        except ModelError as failure:
            if not method.is_exact or failure.code not in SETBACKS:
                raise
            if len(questions) == 1 and len(pieces := method.pieces(questions[0])) > 1:
                self._replace(questions[0], pieces)
                questions = pieces
            if len(questions) == 1:
                self._hand_over(method, questions[0], failure)
                return
            for question in questions:  # one by one, to keep those that it can answer
                self._ask(method, [question])
        else:
            self._join(method, answer)
            self._answered.update(questions)

    def _replace(self, whole: Question, pieces: list[Question]) -> None:
        choices: dict[Question, Choice] = {}
        for question, choice in self._choices.items():
            choices |= dict.fromkeys(pieces if question == whole else [question], choice)
        self._choices = choices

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
        joint.growth |= answer.growth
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
        failed += self.abandoned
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
