"""What every method offers: it says whether it applies to a question, and then answers it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

from sbm.backends.solvers.numeric.findings import Findings
from sbm.backends.solvers.numeric.underflow import BEYOND_FLOATS_NOTE
from sbm.backends.solvers.questions.by_parts import Assembled, ByParts
from sbm.backends.solvers.questions.kinds import InSymbols, Question
from sbm.backends.solvers.questions.overtime import Curves
from sbm.backends.solvers.questions.problem import Problem
from sbm.backends.solvers.runtime.basics import Growth
from sbm.backends.solvers.symbolic.structure import Structure
from sbm.compiler.graphs.graph_warnings import meaning_warnings
from sbm.compiler.graphs.state_graph import StateGraph
from sbm.dsl.diagnostics import Code, Diagnostic, ModelError, Span
from sbm.dsl.expressions.expr import Expr

# An error with one of these codes passes the question on. Any other means that the model is wrong.
REFUSALS: tuple[Code, ...] = (
    "no-formula", "no-value", "not-markov", "not-solvable", "too-large", "too-many-states",
)  # fmt: skip
SETBACKS: tuple[Code, ...] = (*REFUSALS, "not-converged")  # these do so from within the work too


class OtherSortError(ModelError):
    """A refusal that says only that the method is for another sort of model.

    `check` lists it, but where another method has a reason of its own, messages give that one.
    """


class NeedlessError(OtherSortError):
    """A refusal that goes without saying, so `check` leaves it out."""


class ReferralError(OtherSortError):
    """A refusal that knows which method applies, so those in between are not asked."""

    def __init__(self, *diagnostics: Diagnostic, to: str = "") -> None:
        super().__init__(*diagnostics)
        self.to = to


class ForemostError(ModelError):
    """A refusal that tells the user more than those of the later methods can."""


def other_sort(code: Code, message: str, span: Span | None, hint: str) -> OtherSortError:
    return OtherSortError(Diagnostic(code, message, span, hint))


def needless(message: str) -> NeedlessError:
    return NeedlessError(Diagnostic("not-solvable", message))


class Estimated(NamedTuple):
    """A value and the ends of its 95% interval."""

    value: float
    low: float
    high: float


@dataclass
class Answer:
    """An exact method gives the `values` of quantities; any other the `estimates` of measures.

    A method for clocks that overlap also gives the estimated absolute `errors` of its values.
    `left` is what remains of a question that it has answered in part, each with the reason.
    `growth` tells how fast infinite values grow: for a total, its slope, with a power of 1.
    """

    values: dict[Expr, float] = field(default_factory=dict)
    errors: dict[Expr, float] = field(default_factory=dict)
    estimates: dict[str, Estimated] = field(default_factory=dict)
    curves: Curves | None = None
    events: int | None = None
    notes: list[str] = field(default_factory=list)
    left: dict[Question, ModelError] = field(default_factory=dict)
    growth: dict[Expr, Growth] = field(default_factory=dict)

    def take(self, found: Findings) -> None:
        self.values |= found.values
        self.errors |= found.errors
        self.growth |= found.growth
        notes = [*found.notes, BEYOND_FLOATS_NOTE] if found.is_lost else found.notes
        self.notes += [note for note in dict.fromkeys(notes) if note not in self.notes]


class Method:
    """One way to solve a problem. It is asked only the kinds of question that it `takes`.

    An exact method with an `accuracy` gives results with intervals, as a simulation does. That is
    its relative error, unless its answer has `errors`. With None they have no intervals.
    """

    name: ClassVar[str]
    takes: ClassVar[tuple[type[Question], ...]]
    is_exact: ClassVar[bool] = True
    accuracy: ClassVar[float | None] = 1e-9
    colleagues: Sequence[type[Method]] = ()  # the rows of its table

    def __init__(self, problem: Problem) -> None:
        self.problem, self.model = problem, problem.model

    @property
    def name_in_results(self) -> str:
        return self.name

    @property
    def graph(self) -> StateGraph | None:
        """The states that its numbers rest on, or else as many as are cheap to have.

        Warnings about the model, and the number of its states, come from them.
        """
        return self.problem.floats.affordable

    @property
    def states(self) -> int | None:
        """Of the whole model, if it knows their number."""
        graph = self.graph
        return graph.distinct if graph is not None and graph.is_complete else None

    def warnings(self) -> list[Diagnostic]:
        graph = self.graph
        return [] if graph is None else list(meaning_warnings(graph))

    def pieces(self, question: Question) -> list[Question]:
        """If it can answer only some of a question: that piece, and the rest."""
        return [question]

    def require(self, question: Question) -> None:
        """Raise a refusal, with a hint that the user can act on, unless the method applies."""
        raise NotImplementedError

    def numbers(self, questions: Sequence[Question], known: Mapping[Expr, float]) -> Answer:
        """All its questions at once. `known` are the quantities that other methods have given.

        After a refusal or `not-converged`, the questions to blame go to the next method.
        """
        raise NotImplementedError

    def structure(self, question: InSymbols) -> Structure:
        """The chain in symbols, from which formulas, modules and exports are written."""
        raise NotImplementedError

    def by_parts(self, question: ByParts) -> Assembled:
        """The same for a model that is taken in independent parts, and so has no one chain."""
        raise NotImplementedError
