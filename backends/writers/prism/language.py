"""Modules, commands and expressions in PRISM's language."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from sbm.backends.solvers.symbolic.algebra import in_closed_forms
from sbm.backends.solvers.symbolic.naming import name_steps
from sbm.backends.writers.prism.bounds import LARGEST_INT, SMALLEST_FLOAT
from sbm.backends.writers.prism.names import Identifiers, UserName
from sbm.dsl.diagnostics import error
from sbm.dsl.expressions.evaluation import Evaluator, to_float
from sbm.dsl.expressions.expr import (
    CONDITIONS,
    ONE,
    PARAM,
    STATE,
    ZERO,
    Exact,
    Expr,
    fold,
    make,
    node,
    number,
    rebuild,
    truth,
    walk,
)
from sbm.dsl.expressions.printing import (
    AND,
    ATOM,
    COMPARE,
    OR,
    POWER,
    PRODUCT,
    SIGN,
    SUM,
    Piece,
    Printer,
    brief,
    decimal_text,
)
from sbm.dsl.meaning.checked_model import CheckedModel

_LONGEST_WITHOUT_STEPS, _SHORTEST_STEP = 400, 40  # in nodes of an expression
_FORMS = {
    "^": "pow(1.0*({0}), {1})",
    "exp": "pow(2.718281828459045, {0})",
    "sqrt": "pow({0}, 0.5)",
    "log": "log({0}, 2.718281828459045)",
    "abs": "max({0}, -({0}))",
}

RewardItems = list[tuple[Expr, Expr]]  # a guard, and what is earned where it holds
Rewards = dict[Expr, RewardItems]  # for each average or rate


@dataclass
class Command:
    guard: Expr
    updates: list[tuple[Expr, dict[Expr, Expr]]]  # a weight, and the new value of each variable
    comment: str = ""


class PrismVariable(NamedTuple):
    """A whole number from 0 to `largest`, which starts at `first`."""

    expr: Expr
    largest: int
    first: int
    comment: str = ""
    declared: UserName | None = None  # unless the export adds it


@dataclass
class Module:
    name: str
    variables: list[PrismVariable]
    commands: list[Command] = field(default_factory=list)


@dataclass
class System:
    """A model in PRISM's terms. `conditions` holds the up condition and those of `time_to`."""

    modules: list[Module]
    rewards: Rewards
    conditions: dict[Expr, Expr]
    clock: Expr  # where time counts
    remark: str = ""
    lets: dict[Expr, UserName] = field(default_factory=dict)
    may_hide_faults: bool = False

    @property
    def variables(self) -> list[PrismVariable]:
        return [place for module in self.modules for place in module.variables]


def variable(name: str) -> Expr:
    """`name` is a wish; the printer makes it a valid one."""
    return node("count", (), name)


def all_of(conditions: Iterable[Expr]) -> Expr:
    return _joined("and", conditions, neutral=ONE, decisive=ZERO)


def any_of(conditions: Iterable[Expr]) -> Expr:
    return _joined("or", conditions, neutral=ZERO, decisive=ONE)


def _joined(op: str, conditions: Iterable[Expr], neutral: Expr, decisive: Expr) -> Expr:
    parts = [part for part in dict.fromkeys(conditions) if part is not neutral]
    if decisive in parts:
        return decisive
    joined = parts[0] if parts else neutral
    for part in parts[1:]:
        joined = make(op, joined, part)
    return joined


def negated(condition: Expr) -> Expr:
    return truth(condition.args[0]) if condition.op == "not" else make("not", condition)


def either(test: Expr, then: Expr, otherwise: Expr) -> Expr:
    """The condition `then` where the test holds, and elsewhere `otherwise`."""
    if then is otherwise:
        return then
    if then is ONE:
        return any_of([test, otherwise])
    if otherwise is ONE:
        return any_of([negated(test), then])
    return any_of([all_of([test, then]), all_of([negated(test), otherwise])])


def plain(root: Expr, model: CheckedModel) -> Expr:
    """Transforms without a closed form, and the gamma function, become numbers."""

    def combine(expr: Expr, args: list[Expr]) -> Expr:
        if expr.op not in ("lst", "expected", "gamma"):
            return rebuild(expr, args)
        value = None if expr.reads & (PARAM | STATE) else Evaluator()(expr)
        if value is None or isinstance(value, float):
            message = f"PRISM cannot compute {brief(expr)}"
            raise error(
                "not-markov", message, model.places.get(expr), "make its arguments constants"
            )
        return number(value)

    root = in_closed_forms(root)
    return fold([root], combine)[root]


class PrismPrinter(Printer):
    """PRISM tells conditions from numbers, so each is turned into the other where needed."""

    def __init__(self, identifiers: Identifiers, variables: Sequence[PrismVariable]) -> None:
        super().__init__()
        self.identifiers = identifiers
        identifiers.claim(place.declared for place in variables if place.declared)
        for place in variables:
            if place.declared is None:
                self.remember(place.expr, identifiers.fresh(place.expr.value))
            else:
                self.remember(place.expr, identifiers.of(place.declared))

    def formulas(self, roots: Sequence[Expr], lets: Mapping[Expr, UserName]) -> list[str]:
        """The model's own `let`s, and names for what would be too long to write again and again."""
        present = set(walk(roots))
        hints = {
            expr: self.identifiers.of(let)
            for expr, let in lets.items()
            if expr in present and expr.args
        }
        large: dict[Expr, str] = {}
        if any(root.size > _LONGEST_WITHOUT_STEPS for root in roots):
            large = name_steps(roots, self.identifiers.namer, {}, shortest=_SHORTEST_STEP)
        lines = []
        for expr in walk(roots):
            if expr in hints or expr in large:
                name = hints.get(expr) or large[expr]
                lines.append(f"formula {name} = {self(expr)};")
                self.remember(expr, name)
        return lines

    def condition(self, expr: Expr) -> str:
        text, _ = self._as_condition(expr, self.piece(expr))
        return text

    def value(self, expr: Expr) -> str:
        return self._compared(self._as_number(expr, self.piece(expr)))

    def name(self, name: str) -> str:
        return self.identifiers.params[name]

    def number(self, value: Exact) -> Piece:
        level = SIGN if value < 0 else ATOM
        fits = max(abs(value.numerator), value.denominator) <= LARGEST_INT
        if fits and isinstance(value, int):
            return str(value), level
        if fits and decimal_text(value) is None:
            return f"{value.numerator}/{value.denominator}", PRODUCT
        if abs(to_float(value)) < SMALLEST_FLOAT:  # Storm cannot read a smaller one
            return "0.0", ATOM
        return repr(to_float(value)), level

    def infix(self, op: str, left: Piece, right: Piece) -> Piece:
        """a*(b*c) keeps its brackets, for a*b might overflow where the whole does not."""
        if op in ("+", "*"):
            text, level = right
            if level == (SUM if op == "+" else PRODUCT):
                right = self.bracket(text), ATOM
        return super().infix(op, left, right)

    def combine(self, expr: Expr, args: list[Piece]) -> Piece:
        op = expr.op
        tests = [self._as_condition(arg, piece) for arg, piece in zip(expr.args, args, strict=True)]
        values = [self._as_number(arg, piece) for arg, piece in zip(expr.args, args, strict=True)]
        texts = [text for text, _ in values]
        if op == "not":
            return f"!{self.within(tests[0], POWER)}", AND
        if op == "and":
            return " & ".join(self.within(test, AND) for test in tests), AND
        if op == "or":
            return " | ".join(self.within(test, OR) for test in tests), OR
        if op == "if":
            test, _ = tests[0]
            _, then, otherwise = texts
            return f"({test} ? {then} : {otherwise})", ATOM
        if op == "==":
            left, right = values
            return f"{self._compared(left)} = {self._compared(right)}", COMPARE
        if op == "real":
            return self.infix("*", ("1.0", ATOM), values[0])
        if op in _FORMS:
            return _FORMS[op].format(*texts), ATOM
        return super().combine(expr, values)

    def _compared(self, piece: Piece) -> str:
        """In brackets unless it binds more tightly than a comparison."""
        return self.within(piece, COMPARE + 1)

    def _as_condition(self, expr: Expr, piece: Piece) -> Piece:
        if expr.op == "number":
            return ("true" if expr.value else "false"), ATOM
        if expr.op in CONDITIONS:
            return piece
        return f"{self._compared(piece)} != 0", COMPARE

    def _as_number(self, expr: Expr, piece: Piece) -> Piece:
        if expr.op not in CONDITIONS:
            return piece
        text, _ = piece
        return f"({text} ? 1 : 0)", ATOM
