"""What the questions are about: a model, the measures wanted of it, and the user's limits."""

from __future__ import annotations

import copy
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from sbm.backends.solvers.questions.float_graphs import FloatGraphs
from sbm.backends.solvers.questions.kinds import (
    Mission,
    OverTime,
    Passage,
    Question,
    quantities_asked,
    questions_for,
)
from sbm.backends.solvers.questions.symbolic_graphs import SymbolicGraphs
from sbm.backends.solvers.workers import Executor
from sbm.dsl import limits
from sbm.dsl.diagnostics import UsageError, listing
from sbm.dsl.expressions.expr import MISSIONS, Expr, params_in, quantities_in
from sbm.dsl.expressions.missions import followed
from sbm.dsl.meaning.checked_model import CheckedModel


class _Unstated(float):
    """A default, which can be told from the same number given by the user."""


PRECISION: float = _Unstated(0.002)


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

    @property
    def is_left_open(self) -> bool:
        """Whether the user has said nothing about how long to simulate."""
        return self.budget is None and isinstance(self.precision, _Unstated)


def _require_whole(name: str, value: object, least: int) -> None:
    is_fine = value is None or (isinstance(value, numbers.Integral) and int(value) >= least)
    if not is_fine:
        raise UsageError(f"'{name}' must be a whole number, {least} or more")


class Problem:
    """The `measures` are made of `quantities` (averages, rates, mean times) and of `missions`.

    `asked` holds both. `watched` are the averages, rates and mean times that either sort is about.
    """

    def __init__(
        self,
        model: CheckedModel,
        measures: Mapping[str, Expr],
        effort: Effort | None = None,
    ) -> None:
        self.model = model
        self.effort = effort or Effort()
        self._take(measures)
        self.floats = FloatGraphs(model, self.watched, self.effort.most_states)
        self.symbols = SymbolicGraphs(self.floats, self.asked)

    def _take(self, measures: Mapping[str, Expr]) -> None:
        self.measures = dict(measures)
        self.asked = asked = quantities_in(measures.values())
        self.quantities = [quantity for quantity in asked if quantity.op not in MISSIONS]
        self.missions = [quantity for quantity in asked if quantity.op in MISSIONS]
        self.watched = list(dict.fromkeys(q for quantity in asked for q in followed(quantity)))

    def narrowed(self, measures: Mapping[str, Expr]) -> Problem:
        """On the same graphs, for measures that need nothing but what is `watched`."""
        smaller = copy.copy(self)
        smaller._take(measures)
        return smaller

    @property
    def questions(self) -> list[Question]:
        return questions_for(self.asked)

    def words_for(self, mission: Expr) -> str:
        """A quantity of a mission, as the call that brought it in."""
        place = self.model.places.get(mission)
        return place.text if place else f"{mission.op}(…)"

    def title_of(self, question: Question) -> str:
        """Of a question about numbers, in the user's words."""
        if isinstance(question, OverTime):
            if question.only is None:
                return "values over time"
            return f"{listing(question.only)} over time" if question.only else "the reliability"
        if isinstance(question, Mission):
            return listing(dict.fromkeys(map(self.words_for, question.quantities)), most=3)
        if not isinstance(question, Passage):
            return self._title_of_long_run(quantities_asked([question]))
        if question.quantity.args == (self.model.failure,):
            return "the time to failure"
        place = self.model.places.get(question.quantity)
        return place.text if place else "a mean time"

    def measures_with(self, quantities: Iterable[Expr]) -> list[str]:
        """The names of those that need any of these quantities."""
        among = set(quantities)
        return [n for n, expr in self.measures.items() if among.intersection(quantities_in([expr]))]

    def _title_of_long_run(self, asked: list[Expr]) -> str:
        """Of a piece of it, by the measures that are made of that piece alone, if there are any."""
        others = [q for q in self.quantities if q.op != "time_to" and q not in asked]
        if not others:
            return "the long run"
        names, shared = self.measures_with(asked), self.measures_with(others)
        if own := [name for name in names if name not in shared]:
            return f"the long run of {listing(own, most=4)}"
        places = [self.model.places.get(quantity) for quantity in asked]
        return f"the long run of {listing(place.text if place else 'a term' for place in places)}"


def transition_values(model: CheckedModel) -> list[Expr]:
    """The rates, weights and distributions, all of which need a value before any number."""
    ranged = [r.expr for transition in model.transitions for r in transition.requirements]
    return ranged + [transition.dist for transition in model.transitions if transition.dist]


def params_of_transitions(model: CheckedModel) -> list[str]:
    """Those that bear on how the system moves, and not only on what is measured."""
    guards = [transition.guard for transition in model.transitions]
    weights = [branch.weight for transition in model.transitions for branch in transition.branches]
    return params_in([*transition_values(model), *guards, *weights])
