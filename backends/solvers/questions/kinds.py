"""The questions. A method is chosen for each, so one model may be solved by several."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from sbm.compiler.arrays import Array
from sbm.dsl import limits
from sbm.dsl.expressions.expr import MISSIONS, Expr
from sbm.dsl.expressions.missions import goal_of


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
    Without `has_lifetime`, neither the reliability nor the unreliability is wanted.
    """

    times: Array
    only: tuple[str, ...] | None = None
    has_lifetime: bool = True


@dataclass(frozen=True)
class Mission(Question):
    """The values of these quantities of a mission, which are of one sort."""

    quantities: tuple[Expr, ...]


class AtTimes(Mission):
    """Point and cumulative values."""


class ToGoal(Mission):
    """All its quantities are about the time until one condition holds."""

    @property
    def goal(self) -> Expr:
        goal = goal_of(self.quantities[0])
        assert goal is not None
        return goal


class Reaching(ToGoal):
    """The chances that the goal has held by some times, and the quantiles of its time."""


class Spread(ToGoal):
    """The standard deviation of that time."""


class Until(ToGoal):
    """Mean totals over that time."""


class Discounted(Mission):
    """Mean totals for ever, discounted at one rate."""

    @property
    def rate(self) -> Expr:
        return self.quantities[0].args[1]


TOTALS = (Until, Discounted, Spread)  # the missions that need no values over time

_SORTS: dict[str, type[Mission]] = {
    "point": AtTimes, "cumulative": AtTimes, "within": Reaching, "not_within": Reaching,
    "quantile": Reaching, "sd": Spread, "until": Until, "discounted": Discounted,
}  # fmt: skip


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


class CodeOverTime(Code):
    """The same for a plant that is followed from its start, so that no parts are in step."""


class Export(InSymbols):
    """A Markov chain for other tools."""


def questions_for(quantities: Iterable[Expr]) -> list[Question]:
    """What must be answered to know these quantities. With none, the model is still examined."""
    quantities = list(quantities)
    plain = [quantity for quantity in quantities if quantity.op not in MISSIONS]
    averages = tuple(quantity for quantity in plain if quantity.op != "time_to")
    others: list[Question] = [Passage(quantity) for quantity in plain if quantity.op == "time_to"]
    others += _missions([quantity for quantity in quantities if quantity.op in MISSIONS])
    if others and not averages:
        return others
    return [LongRun(averages), *others]


def _missions(quantities: list[Expr]) -> list[Mission]:
    groups: dict[tuple[type[Mission], Expr | None], list[Expr]] = defaultdict(list)
    for quantity in quantities:
        shared = quantity.args[1] if quantity.op == "discounted" else goal_of(quantity)
        groups[_SORTS[quantity.op], shared].append(quantity)
    return [sort(tuple(group)) for (sort, _), group in groups.items()]


def quantities_asked(questions: Iterable[Question]) -> list[Expr]:
    quantities: list[Expr] = []
    for question in questions:
        if isinstance(question, LongRun | Mission):
            quantities += question.quantities
        elif isinstance(question, Passage):
            quantities.append(question.quantity)
    return quantities


def goal_asked(question: Question) -> Expr | None:
    """The condition beyond which nothing bears on the answer, if there is one."""
    if isinstance(question, Passage):
        return question.quantity.args[0]
    return question.goal if isinstance(question, ToGoal) else None


def curves_asked(questions: Iterable[Question]) -> OverTime | None:
    return next((question for question in questions if isinstance(question, OverTime)), None)
