"""The slope of a transform at 0, where its formula is often 0/0, as (1 - lst(g, s))/s is.

Each part of the formula is expanded in powers of s, of which some may be negative.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from sbm.backends.solvers.symbolic.ages.calculus import Sum
from sbm.backends.solvers.symbolic.ages.laws import mean_of
from sbm.backends.solvers.symbolic.polynomials import Field, TooManyTermsError, tidy
from sbm.dsl.expressions.expr import ONE, ZERO, Expr, make, number, total, walk

_MOST_POWERS = 16
_MOST_TERMS = 20_000


class _Series(NamedTuple):
    """The coefficient of each power. Those from the power `unknown` on are missing."""

    terms: Sum[int]
    unknown: float = math.inf

    @property
    def lowest(self) -> float:
        return min(self.terms, default=self.unknown)


class _TooFewPowersError(Exception):
    pass


def slope_at_zero(transform: Expr, s: Expr) -> Expr:
    """Of a function that is smooth there."""
    for powers in range(2, _MOST_POWERS):
        try:
            series = _Expansion(s, powers).of(transform)
        except _TooFewPowersError:
            continue
        if series.unknown > 1:
            return series.terms.get(1, ZERO)
    raise TooManyTermsError


class _Expansion:
    """A function that is no polynomial gets so many `powers`."""

    def __init__(self, s: Expr, powers: int) -> None:
        self.s, self.powers = s, powers

    def of(self, root: Expr) -> _Series:
        found = {self.s: _Series(Sum({1: ONE}))}
        for expr in walk([root]):
            if any(arg in found for arg in expr.args):
                args = [found.get(arg) or _constant(arg) for arg in expr.args]
                found[expr] = self._apply(expr, args)
        return found.get(root) or _constant(root)

    def _apply(self, expr: Expr, args: list[_Series]) -> _Series:
        match expr.op:
            case "+":
                return _added(args[0], args[1])
            case "-":
                return _added(args[0], args[1], factor=-ONE)
            case "neg":
                return _added(_constant(ZERO), args[0], factor=-ONE)
            case "*":
                return _times(*args)
            case "/":
                return self._quotient(*args)
            case "^":
                return self._power(args[0], expr.args[1].value)
            case "exp":
                return self._composed(args[0], lambda at, _: make("exp", at))
            case "sqrt":
                return self._composed(args[0], _derivative_of_root)
        assert expr.op == "lst"
        return self._composed(args[1], lambda at, k: _transform(expr.args[0], at, expr.value + k))

    def _power(self, base: _Series, exponent: int) -> _Series:
        power = _constant(ONE)
        for _ in range(abs(exponent)):
            power = _times(power, base)
        return power if exponent >= 0 else self._quotient(_constant(ONE), power)

    def _quotient(self, top: _Series, bottom: _Series) -> _Series:
        bottom = _from_its_first_term(bottom)
        if not bottom.terms:
            raise _TooFewPowersError
        shift = min(bottom.terms)
        first = bottom.terms[shift]
        known = min(bottom.unknown - shift, self.powers)
        inverse = [1 / first]
        for k in range(1, int(known)):
            earlier = (bottom.terms.get(shift + j, ZERO) * inverse[k - j] for j in range(1, k + 1))
            inverse.append(-total(earlier) / first)
        terms = Sum({k - shift: c for k, c in enumerate(inverse) if c is not ZERO})
        return _times(_from_its_first_term(top) if shift else top, _Series(terms, known - shift))

    def _composed(self, inner: _Series, derivative: Callable[[Expr, int], Expr]) -> _Series:
        """By Taylor's series. The inner function is finite at 0."""
        if inner.unknown < 1:
            raise _TooFewPowersError
        at = tidy(inner.terms.get(0, ZERO))
        known = min(inner.unknown, self.powers)
        change = _Series(Sum({k: c for k, c in inner.terms.items() if k > 0}), known)
        result, power = _Series(Sum(), known), _constant(ONE)
        for k in range(int(known)):
            result = _added(result, power, factor=derivative(at, k) / math.factorial(k))
            power = _times(power, change)
        return result


def _constant(value: Expr) -> _Series:
    return _Series(Sum() if value is ZERO else Sum({0: value}))


def _added(first: _Series, second: _Series, factor: Expr = ONE) -> _Series:
    terms = Sum(first.terms)
    terms.add_all(second.terms, factor)
    unknown = min(first.unknown, second.unknown)
    return _Series(Sum({k: c for k, c in terms.items() if k < unknown}), unknown)


def _times(first: _Series, second: _Series) -> _Series:
    unknown = min(first.unknown + second.lowest, second.unknown + first.lowest)
    terms: Sum[int] = Sum()
    for i, one in first.terms.items():
        for j, other in second.terms.items():
            if i + j < unknown:
                terms.add(i + j, one * other)
    return _Series(terms, unknown)


def _from_its_first_term(series: _Series) -> _Series:
    """Without the leading coefficients that cancel to 0."""
    terms = Sum(series.terms)
    for power in sorted(terms):
        top, _ = Field([terms[power]], _MOST_TERMS).ratio(terms[power])
        if not top.is_zero():
            break
        del terms[power]
    return _Series(terms, series.unknown)


def _transform(time: Expr, at: Expr, order: int) -> Expr:
    """`lst` in the form that periods without a discount give it, so that equal terms cancel."""
    moment = mean_of(time, at, order)
    return -moment if order % 2 else moment


def _derivative_of_root(at: Expr, order: int) -> Expr:
    factor = math.prod((number(1 - 2 * k) / 2 for k in range(order)), start=ONE)
    return factor * make("sqrt", at) / at**order
