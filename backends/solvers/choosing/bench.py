"""Goes down a list of methods with a question."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from sbm.backends.solvers.questions.kinds import Question
from sbm.backends.solvers.questions.method import (
    REFUSALS,
    ForemostError,
    Method,
    OtherSortError,
    ReferralError,
)
from sbm.backends.solvers.questions.problem import Problem
from sbm.dsl.diagnostics import ModelError

T = TypeVar("T")


@dataclass(frozen=True)
class Choice:
    """The first method that applies, if one does, and the refusals of those before it."""

    method: Method | None
    refusals: dict[str, ModelError]

    @property
    def obstacle(self) -> ModelError:
        """The refusal that tells the user most: that of the last method that came close.

        The limit on states goes before all, for the user can raise it. Another limit, which has
        no place in the model, follows the reason that names the clocks.
        """
        refusals = list(self.refusals.values())
        telling = [refusal for refusal in refusals if not isinstance(refusal, OtherSortError)]
        on_states = [refusal for refusal in telling if refusal.code == "too-many-states"]
        foremost = [refusal for refusal in telling if isinstance(refusal, ForemostError)]
        if foremost:
            return ModelError(*foremost[0].diagnostics)
        last = (on_states or telling or refusals)[-1]
        placed = [refusal.diagnostics[0] for refusal in telling if refusal.diagnostics[0].span]
        if last.diagnostics[0].span or not placed:
            return ModelError(*last.diagnostics)
        message = f"{placed[-1].message}; and {last.reason}"
        return ModelError(replace(last.diagnostics[0], message=message, span=placed[-1].span))

    def required(self) -> Method:
        if self.method is None:
            raise self.obstacle
        return self.method


class Bench:
    """Methods in order of preference, set to one problem."""

    def __init__(self, problem: Problem, rows: Sequence[type[Method]]) -> None:
        self.problem = problem
        self.methods = [row(problem) for row in rows]
        for method in self.methods:
            method.colleagues = rows

    def choose(self, question: Question, trial: Callable[[Method], object] | None = None) -> Choice:
        """Some obstacles show only in the work. A method that refuses the `trial` hands over."""
        return self._first_of(self.methods, question, trial)

    def divided(self, questions: Iterable[Question]) -> list[Question]:
        """With each that a method can answer only in part cut into its pieces."""
        for method in self.methods:
            questions = [piece for question in questions for piece in method.pieces(question)]
        return list(questions)

    def hand_over(self, question: Question, choice: Choice) -> Choice:
        """To the next method that applies, after the chosen one has failed."""
        chosen = choice.required()
        later = self.methods[self.methods.index(chosen) + 1 :]
        referred_to = _referral(choice.refusals.get(chosen.name))
        following = self._first_of(later, question, referred_to=referred_to)
        return Choice(following.method, choice.refusals | following.refusals)

    def _first_of(
        self,
        methods: list[Method],
        question: Question,
        trial: Callable[[Method], object] | None = None,
        referred_to: str | None = None,
    ) -> Choice:
        refusals: dict[str, ModelError] = {}
        for method in methods:
            if not isinstance(question, method.takes) or referred_to not in (None, method.name):
                continue
            try:
                if referred_to is None:
                    method.require(question)
                if trial is not None:
                    trial(method)
            except ModelError as failure:
                if failure.code not in REFUSALS:
                    raise
                refusals[method.name] = failure.with_traceback(None)
                referred_to = _referral(failure)
            else:
                return Choice(method, refusals)
        return Choice(None, refusals)

    def ask(self, question: Question, work: Callable[[Method], T]) -> T:
        """What `work` gives with the first method that sees it through."""
        outcomes: list[T] = []
        self.choose(question, lambda method: outcomes.append(work(method))).required()
        return outcomes[0]

    def last_of(self, methods: list[Method]) -> Method:
        """The least preferred, after which a result of several methods is named."""
        return max(methods, key=self.methods.index)


def _referral(refusal: ModelError | None) -> str | None:
    return refusal.to if isinstance(refusal, ReferralError) else None
