"""The questions. A method is chosen for each, so one model may be solved by several."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from sbm.compiler.arrays import Array
from sbm.dsl import limits
from sbm.dsl.expressions.expr import Expr


class Question:
    """The root of them all."""


@dataclass(frozen=True)
class LongRun(Question):
    """The values of these averages and rates."""

    quantities: tuple[Expr, ...]


@dataclass(frozen=True)
class Passage(Question):
    """The value of one `time_to`."""

    quantity: Expr


@dataclass(frozen=True, eq=False)
class OverTime(Question):
    """The reliability, and the measures' point and cumulative values, at these times.

    What a method leaves to the others asks for `only` some measures beside the reliability.
    """

    times: Array
    only: tuple[str, ...] | None = None


@dataclass(frozen=True)
class InSymbols(Question):
    """`general` makes each named distribution arbitrary. The `fixed` params keep their values."""

    most_states: int = limits.SYMBOLIC_STATES
    general: bool = False
    fixed: tuple[str, ...] = ()


class Formula(InSymbols):
    """Formulas in the parameters, to print or to derive in a report."""


class ManyDigits(InSymbols):
    """The same formulas in exact numbers, for audits and derivatives."""


class Code(InSymbols):
    """A compiled module."""


class Export(InSymbols):
    """A Markov chain for other tools."""


def questions_for(quantities: Iterable[Expr]) -> list[LongRun | Passage]:
    """What must be answered to know these quantities. With none, the model is still examined."""
    quantities = list(quantities)
    passages = [Passage(quantity) for quantity in quantities if quantity.op == "time_to"]
    averages = tuple(quantity for quantity in quantities if quantity.op != "time_to")
    if passages and not averages:
        return [*passages]
    return [LongRun(averages), *passages]


def quantities_asked(questions: Iterable[Question]) -> list[Expr]:
    quantities: list[Expr] = []
    for question in questions:
        if isinstance(question, LongRun):
            quantities += question.quantities
        elif isinstance(question, Passage):
            quantities.append(question.quantity)
    return quantities


def curves_asked(questions: Iterable[Question]) -> OverTime | None:
    return next((question for question in questions if isinstance(question, OverTime)), None)
