"""Intervals that hold an expression's values, both the exact ones and those computed in floats."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from sbm.dsl.expressions.closed_forms import closed_form
from sbm.dsl.expressions.evaluation import to_float
from sbm.dsl.expressions.expr import COMPARISONS, CONDITIONS, PARAM, Exact, Expr, walk

LARGEST_INT = 2**31 - 1  # PRISM's whole numbers have 32 bits
SMALLEST_FLOAT = sys.float_info.min
_ROUNDING = 1e-13  # far more than one operation loses, in whatever order a tool computes
_EXACT_IN_FLOATS = 2**53


class Extent(NamedTuple):
    """The values wherever they are defined. `is_int`: PRISM computes them without overflow."""

    low: float
    high: float
    is_int: bool = False

    @property
    def holds_zero(self) -> bool:
        return self.low <= 0 <= self.high

    @property
    def size(self) -> float:
        return max(-self.low, self.high)


ANYTHING = Extent(-math.inf, math.inf)
_TRUE, _FALSE, _EITHER = Extent(1, 1, True), Extent(0, 0, True), Extent(0, 1, True)


class Bounds:
    """The extent of any expression, from those of its variables and parameters."""

    def __init__(self, known: Mapping[Expr, Extent]) -> None:
        self._extents = dict(known)

    def __call__(self, root: Expr) -> Extent:
        extents = self._extents
        if root not in extents:
            for expr in walk([root], lambda e: e not in extents):
                if expr not in extents:
                    extents[expr] = self._compute(expr, [extents[arg] for arg in expr.args])
        return extents[root]

    def proves(self, condition: Expr) -> bool:
        return not self(condition).holds_zero

    def vanishing_factor(self, expr: Expr) -> Expr | None:
        """A factor or exponent that a parameter makes 0. It wipes out even what is undefined."""
        factors = {"*": expr.args, "^": expr.args[1:]}.get(expr.op, ())
        return next((f for f in factors if f.reads & PARAM and self(f).size == 0), None)

    def _compute(self, expr: Expr, args: list[Extent]) -> Extent:
        op = expr.op
        if op == "number":
            return around(expr.value)
        if op in ("lst", "expected"):
            formula = closed_form(expr)
            return ANYTHING if formula is None else self(formula)
        if op in CONDITIONS:
            return _verdict(op, args)
        if op == "if":
            return _choice(*args)
        if op not in _RULES:
            return ANYTHING
        low, high, _ = _RULES[op](*args)
        if math.isnan(low) or math.isnan(high):
            return ANYTHING
        keeps_ints = op in _KEEP_INTS and all(arg.is_int for arg in args)
        fits = max(-low, high) <= LARGEST_INT
        return Extent(low, high, fits and (keeps_ints or op in ("floor", "ceil")))


def around(value: Exact) -> Extent:
    nearest = to_float(value)
    if value.denominator == 1 and abs(nearest) < _EXACT_IN_FLOATS:
        return Extent(nearest, nearest, abs(nearest) <= LARGEST_INT)
    return _rounded(nearest, is_positive=value > 0)


def _rounded(value: float, is_positive: bool) -> Extent:
    """Around a float whose exact value is not 0, though it may have underflowed or overflowed."""
    size = min(abs(value), sys.float_info.max)
    least = size * (1 - _ROUNDING) if size >= SMALLEST_FLOAT else 0.0
    most = max(size * (1 + _ROUNDING), SMALLEST_FLOAT)
    return Extent(least, most) if is_positive else Extent(-most, -least)


def _are_exact(*values: float) -> bool:
    return all(abs(value) < _EXACT_IN_FLOATS and value == int(value) for value in values)


def _hull(extents: Iterable[Extent]) -> Extent:
    lows, highs, are_ints = zip(*extents, strict=True)
    return Extent(min(lows), max(highs), all(are_ints))


def _verdict(op: str, args: list[Extent]) -> Extent:
    if op in COMPARISONS:
        return _comparison(op, *args)
    tests = [_comparison("!=", arg, _FALSE) for arg in args]
    if op == "not":
        return Extent(1 - tests[0].high, 1 - tests[0].low, True)
    pick = min if op == "and" else max
    return Extent(pick(test.low for test in tests), pick(test.high for test in tests), True)


def _comparison(op: str, left: Extent, right: Extent) -> Extent:
    signs = []  # that left - right may have
    if left.low < right.high:
        signs.append(-1)
    if left.low <= right.high and right.low <= left.high:
        signs.append(0)
    if left.high > right.low:
        signs.append(1)
    outcomes = {COMPARISONS[op](sign, 0) for sign in signs}
    if len(outcomes) != 1:
        return _EITHER
    return _TRUE if True in outcomes else _FALSE


def _choice(test: Extent, then: Extent, otherwise: Extent) -> Extent:
    both = _hull([then, otherwise])
    if not test.holds_zero:
        return then._replace(is_int=both.is_int)
    if test.low == test.high:
        return otherwise._replace(is_int=both.is_int)
    return both


def _sum(left: Extent, right: Extent) -> Extent:
    def doubt(a: float, b: float) -> float:
        return 0 if _are_exact(a, b, a + b) else _ROUNDING * (abs(a) + abs(b))

    low = left.low + right.low
    high = left.high + right.high
    return Extent(low - doubt(left.low, right.low), high + doubt(left.high, right.high))


def _negative(extent: Extent) -> Extent:
    return Extent(-extent.high, -extent.low)


def _product(left: Extent, right: Extent) -> Extent:
    def corner(a: float, b: float) -> Extent:
        if a == 0 or b == 0:
            return _FALSE
        if _are_exact(a, b, a * b):
            return Extent(a * b, a * b)
        return _rounded(a * b, is_positive=(a > 0) == (b > 0))

    return _hull(corner(a, b) for a in (left.low, left.high) for b in (right.low, right.high))


def _reciprocal(extent: Extent) -> Extent:
    if extent.low < 0 < extent.high or extent.low == extent.high == 0:
        return ANYTHING
    if extent.low < 0:
        return _negative(_reciprocal(_negative(extent)))
    low = max(extent.low, 1) if extent.is_int else extent.low
    return Extent(1 / extent.high * (1 - _ROUNDING), 1 / low * (1 + _ROUNDING) if low else math.inf)


def _size(extent: Extent) -> Extent:
    return Extent(max(extent.low, -extent.high, 0), extent.size)


def _exp(extent: Extent) -> Extent:
    def at(power: float) -> Extent:
        try:
            return _rounded(math.exp(power), is_positive=True) if power else _TRUE
        except OverflowError:
            return _rounded(math.inf, is_positive=True)

    return Extent(at(extent.low).low, at(extent.high).high)


def _log(extent: Extent) -> Extent:
    if extent.high <= 0:
        return ANYTHING
    low = math.log(extent.low) if extent.low > 0 else -math.inf
    high = math.log(extent.high)
    return Extent(low - _ROUNDING * abs(low), high + _ROUNDING * abs(high))


def _power(base: Extent, exponent: Extent) -> Extent:
    if base.low == base.high == 0:
        return _FALSE if exponent.low > 0 else _EITHER
    size = _exp(_product(_log(_size(base)), exponent))
    is_even = exponent.low == exponent.high and exponent.low % 2 == 0
    return size if base.low >= 0 or is_even else Extent(-size.high, size.high)


def _root(extent: Extent) -> Extent:
    low, high = math.sqrt(max(extent.low, 0)), math.sqrt(max(extent.high, 0))
    return Extent(low * (1 - _ROUNDING), high * (1 + _ROUNDING))


def _to_whole(rounding: Callable[[float], int], extent: Extent) -> Extent:
    def at(end: float) -> float:
        return end if math.isinf(end) else float(rounding(end))

    return Extent(at(extent.low), at(extent.high))


_KEEP_INTS = ("+", "-", "*", "neg", "abs", "min", "max")
_RULES: dict[str, Callable[..., Extent]] = {
    "+": _sum,
    "-": lambda a, b: _sum(a, _negative(b)),
    "*": _product,
    "/": lambda a, b: _product(a, _reciprocal(b)),
    "^": _power,
    "neg": _negative,
    "abs": _size,
    "min": lambda a, b: Extent(min(a.low, b.low), min(a.high, b.high)),
    "max": lambda a, b: Extent(max(a.low, b.low), max(a.high, b.high)),
    "floor": lambda a: _to_whole(math.floor, a),
    "ceil": lambda a: _to_whole(math.ceil, a),
    "exp": _exp,
    "log": _log,
    "sqrt": _root,
    "real": lambda a: a,
}
