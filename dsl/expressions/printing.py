"""Expressions written out with as few brackets as their meaning allows."""

from __future__ import annotations

from decimal import Decimal
from fractions import Fraction

from sbm.dsl.expressions.contests import EVENTS, is_chance
from sbm.dsl.expressions.distributions import family_of, mean_and_sd, name_of, written_rate
from sbm.dsl.expressions.expr import COMPARISONS, Exact, Expr, walk

OR, AND, NOT, COMPARE, SUM, PRODUCT, SIGN, POWER, ATOM = range(9)
Piece = tuple[str, int]  # text, and how tightly it binds

_LEVELS = {"or": OR, "and": AND, "+": SUM, "-": SUM, "*": PRODUCT, "/": PRODUCT}
_LEVELS.update(dict.fromkeys(COMPARISONS, COMPARE))
_LONGEST_IN_MESSAGE = 60


class Printer:
    """Prints `.sbm` syntax. Subclasses print other languages from the same precedences."""

    def __init__(self) -> None:
        self.names: dict[Expr, Piece] = {}

    def __call__(self, expr: Expr) -> str:
        text, _ = self.piece(expr)
        return text

    def remember(self, expr: Expr, name: str) -> None:
        """From now on print the expression as this name."""
        self.names[expr] = (name, ATOM)

    def piece(self, expr: Expr) -> Piece:
        # Not `fold`: that would copy the names once for each of thousands of steps.
        pieces: dict[Expr, Piece] = {}
        for current in walk([expr], lambda e: e not in self.names and self.shows_parts(e)):
            if current in self.names:
                pieces[current] = self.names[current]
            else:
                shown = current.args if self.shows_parts(current) else ()
                pieces[current] = self.combine(current, [pieces[arg] for arg in shown])
        return pieces[expr]

    @staticmethod
    def shows_parts(expr: Expr) -> bool:
        """A named distribution is written as its name alone."""
        return expr.op != "dist" or not name_of(expr)

    def combine(self, expr: Expr, args: list[Piece]) -> Piece:
        op = expr.op
        if op == "number":
            return self.number(expr.value)
        if op == "param":
            return self.name(expr.value), ATOM
        if op == "infinity":
            return self.infinity()
        if op == "neg":
            _, level = args[0]
            # -a*b needs no brackets, and is still a product.
            return f"-{self.within(args[0], PRODUCT)}", SIGN if level > PRODUCT else PRODUCT
        if op == "^":
            return self.power(*args)
        if op in _LEVELS:
            return self.infix(op, *args)
        if op == "not":
            return f"not {self.within(args[0], NOT)}", NOT
        if op == "dist":
            return self._distribution(expr, args)
        if is_chance(expr):
            return self.call("chance", args[:1])
        if op == "not_within":
            return self.infix("-", self.number(1), self.call("within", args))
        if op in ("sd", "quantile"):
            return self.call(op, [self.call("time_to", args[:1]), *args[1:]])
        if op == "lst" and expr.value:
            return self.call(op, [*args, self.number(expr.value)])
        return self.call(op, args)

    def _distribution(self, dist: Expr, args: list[Piece]) -> Piece:
        if name := name_of(dist):
            return self.name(name), ATOM
        family = family_of(dist) or ""
        if family in EVENTS:
            return self.infix(EVENTS[family], *args)
        if written := mean_and_sd(dist):
            args = [(f"{self.name(key)} = {self(arg)}", OR) for key, arg in written.items()]
        elif rate := written_rate(dist):
            args = [args[0], (f"{self.name('rate')} = {self(rate)}", OR)]
        return self.call(family, args)

    def number(self, value: Exact) -> Piece:
        text = decimal_text(value)
        if text is None:
            return f"{value.numerator}/{value.denominator}", PRODUCT
        return text, SIGN if value < 0 else ATOM

    def name(self, name: str) -> str:
        return name

    def infinity(self) -> Piece:
        return "1/0", PRODUCT

    def power(self, base: Piece, exponent: Piece) -> Piece:
        return f"{self.within(base, ATOM)}^{self.within(exponent, POWER)}", POWER

    def infix(self, op: str, left: Piece, right: Piece) -> Piece:
        level = _LEVELS[op]
        right_text, _ = right
        if right_text.startswith("-"):
            right_level = ATOM
        elif op in ("+", "*", "and", "or"):
            right_level = level
        else:
            right_level = level + 1  # a - (b - c) keeps its brackets
        first = self.within(left, left_level(level))
        second = self.within(right, right_level)
        if level == PRODUCT:
            return f"{first}{op}{second}", level
        return f"{first} {op} {second}", level

    def call(self, function: str, args: list[Piece]) -> Piece:
        return f"{function}({', '.join(text for text, _ in args)})", ATOM

    def within(self, piece: Piece, level: int) -> str:
        text, own_level = piece
        return text if own_level >= level else self.bracket(text)

    def bracket(self, text: str) -> str:
        return f"({text})"


def left_level(level: int) -> int:
    """How tightly the left operand must bind: a - b - c chains, but comparisons do not."""
    return level + 1 if level == COMPARE else level


def text(expr: Expr) -> str:
    return Printer()(expr)


def brief(expr: Expr) -> str:
    """For labels and messages, where a huge expression must not be written out."""
    return text(expr) if expr.size <= _LONGEST_IN_MESSAGE else "…"


def decimal_text(value: Exact) -> str | None:
    """The number as a short, exact decimal, if it has one."""
    size = abs(Fraction(value))
    if value.denominator == 1 and size < 10**15:
        return str(value.numerator)
    if not Fraction(1, 10**300) < size < 10**300:
        return None
    shortest = repr(float(value))
    if Fraction(Decimal(shortest)) != value:
        return str(value.numerator) if value.denominator == 1 else None
    return shortest.replace("e-0", "e-").replace("e+", "e").removesuffix(".0")
