"""What the questions are about: a model, the measures wanted of it, and the user's limits."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from dataclasses import dataclass

from sbm.backends.solvers.questions.float_graphs import FloatGraphs
from sbm.backends.solvers.questions.kinds import OverTime, Passage, Question
from sbm.backends.solvers.questions.symbolic_graphs import SymbolicGraphs
from sbm.backends.solvers.workers import Executor
from sbm.dsl import limits
from sbm.dsl.diagnostics import UsageError, listing
from sbm.dsl.expressions.expr import Expr, quantities_in
from sbm.dsl.meaning.checked_model import CheckedModel

PRECISION = 0.002


@dataclass(frozen=True)
class Effort:
    """How far to go: how many states to build, and how to simulate and where."""

    seed: int = 0
    precision: float = PRECISION
    budget: int | None = None
    workers: int | None = None
    executor: Executor | None = None
    most_states: int = limits.STATES
    keeps_interrupted_runs: bool = False  # else Ctrl-C ends the whole study, not one simulation

    def __post_init__(self) -> None:
        if not 0 < self.precision < 1:
            raise UsageError("the precision must lie between 0 and 1: 0.01 means 1%")
        _require_whole("seed", self.seed, 0)
        _require_whole("budget", self.budget, 1000)
        _require_whole("workers", self.workers, 1)
        if not self.most_states >= 1:
            raise UsageError("'max_states' must be 1 or more")


def _require_whole(name: str, value: object, least: int) -> None:
    is_fine = value is None or (isinstance(value, numbers.Integral) and int(value) >= least)
    if not is_fine:
        raise UsageError(f"'{name}' must be a whole number, {least} or more")


class Problem:
    """`quantities` are the averages, rates and mean times that the `measures` are made of."""

    def __init__(
        self,
        model: CheckedModel,
        measures: Mapping[str, Expr],
        effort: Effort | None = None,
    ) -> None:
        self.model, self.measures = model, dict(measures)
        self.effort = effort or Effort()
        self.quantities = quantities_in(measures.values())
        self.floats = FloatGraphs(model, self.quantities, self.effort.most_states)
        self.symbols = SymbolicGraphs(self.floats)

    def title_of(self, question: Question) -> str:
        """Of a question about numbers, in the user's words."""
        if isinstance(question, OverTime):
            if question.only is None:
                return "values over time"
            return f"{listing(question.only)} over time" if question.only else "the reliability"
        if not isinstance(question, Passage):
            return "the long run"
        if question.quantity.args == (self.model.failure,):
            return "the time to failure"
        place = self.model.places.get(question.quantity)
        return place.text if place else "a mean time"


def transition_values(model: CheckedModel) -> list[Expr]:
    """The rates, weights and distributions, all of which need a value before any number."""
    ranged = [r.expr for transition in model.transitions for r in transition.requirements]
    return ranged + [transition.dist for transition in model.transitions if transition.dist]
