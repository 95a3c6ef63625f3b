"""Rational functions, computed with FLINT, and written back as tidy expressions.

Whatever is not arithmetic (a parameter, `lst(g, s)`, `exp(x)`) is a variable of the polynomials.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import lru_cache
from operator import itemgetter
from typing import Any

import flint

from sbm.dsl.expressions.closed_forms import closed_form
from sbm.dsl.expressions.contests import is_chance, is_compound, with_laws
from sbm.dsl.expressions.distributions import distribution, expected
from sbm.dsl.expressions.evaluation import Evaluator, to_float
from sbm.dsl.expressions.expr import (
    ONE,
    ZERO,
    Expr,
    fold,
    make,
    node,
    number,
    product,
    rebuild,
    total,
    walk,
)

Poly = Any
Quotient = tuple[Poly, Poly]

_HIGHEST_POWER = 200
_HIGHEST_DEGREE = 50 * _HIGHEST_POWER
_MOST_TERMS_FACTORED = 400
_MOST_TERMS_NESTED = 120
_MOST_TERMS_NESTED_THREE_WAYS = 24
_MOST_TERMS_IN_A_ROW = 100
_LARGEST_ATOM_TIDIED = 300
# Work is counted in products of two terms.
_WORK_PER_TERM_ALLOWED = 20_000
_WORK_TO_HANDLE_A_TERM = 200


class TooManyTermsError(Exception):
    pass


def _is_arithmetic(expr: Expr) -> bool:
    if expr.op == "^":
        _, exponent = expr.args
        is_whole = exponent.op == "number" and isinstance(exponent.value, int)
        return is_whole and abs(exponent.value) <= _HIGHEST_POWER
    return expr.op in ("number", "+", "-", "*", "/", "neg")


class Field:
    """The rational functions in the variables of `roots`.

    `order` ranks the variables for printing. A division by zero raises ZeroDivisionError.
    """

    def __init__(self, roots: Iterable[Expr], most_terms: int, order: Sequence[Expr] = ()) -> None:
        self.most_terms = most_terms
        self.work_left = _WORK_PER_TERM_ALLOWED * most_terms
        atoms = [e for e in walk(roots, _is_arithmetic) if not _is_arithmetic(e)]
        normal = {atom: _with_tidy_arguments(atom, order) for atom in atoms}
        rank = {variable: place for place, variable in enumerate(order)}
        distinct = dict.fromkeys(normal.values())
        self.variables = sorted(distinct, key=lambda variable: rank.get(variable, len(rank)))
        self.context = flint.fmpz_mpoly_ctx.get(("x", max(1, len(self.variables))), "lex")
        self.one = self.context.constant(1)
        generator = dict(zip(self.variables, self.context.gens(), strict=False))
        self._ratios: dict[Expr, Quotient] = {a: (generator[normal[a]], self.one) for a in atoms}
        self._typical = [_typical_value(variable) for variable in self.variables]
        self._nested_forms: dict[str, Expr] = {}

    def ratio(self, root: Expr) -> Quotient:
        """Numerator and denominator without a common factor."""
        ratios = self._ratios
        for expr in walk([root], lambda e: e not in ratios):
            if expr not in ratios:
                ratios[expr] = self._apply(expr, [ratios[arg] for arg in expr.args])
        return ratios[root]

    def fraction(self, root: Expr, nested: bool = True) -> Expr:
        """One reduced fraction. `nested` takes common factors out of sums, too."""
        top, bottom = self.ratio(root)
        if top.is_zero():
            return ZERO
        top_scale, top_factors = self._factored(top, nested)
        bottom_scale, bottom_factors = self._factored(bottom, nested)
        scale = Fraction(top_scale, bottom_scale)
        above = product([number(abs(scale.numerator)), *top_factors])
        below = product([number(scale.denominator), *bottom_factors])
        return -(above / below) if scale < 0 else above / below

    def expression(self, poly: Poly) -> Expr:
        if poly.is_zero():
            return ZERO
        scale, factors = self._factored(poly, nested=True)
        unsigned = product([number(abs(scale)), *factors])
        return -unsigned if scale < 0 else unsigned

    def factors(self, poly: Poly) -> list[Expr]:
        """The irreducible factors, each once."""
        _, pairs = self.factorise(poly)
        return [self._sum(self._sign(factor) * factor) for factor, _ in pairs]

    def square_root(self, root: Expr) -> Expr:
        """One of the two roots; a rational one if there is such."""
        top, bottom = self.ratio(root)
        content, factors = self.factorise(top * bottom)
        outside = product(self.expression(factor) ** (power // 2) for factor, power in factors)
        inside = math.prod((f for f, power in factors if power % 2), start=self.one * content)
        return outside * make("sqrt", self.expression(inside)) / self.expression(bottom)

    def _apply(self, expr: Expr, args: list[Quotient]) -> Quotient:
        if expr.op == "number":
            return self.one * expr.value.numerator, self.one * expr.value.denominator
        if expr.op == "neg":
            top, bottom = args[0]
            return -top, bottom
        if expr.op == "^":
            _, exponent = expr.args
            return self._power(args[0], exponent.value)
        (a, b), (c, d) = args  # a/b and c/d
        if expr.op == "*":
            return self._product(a, b, c, d)
        if expr.op == "/":
            return self._product(a, b, d, c)
        return self._add(a, b, c if expr.op == "+" else -c, d)

    def _power(self, base: Quotient, power: int) -> Quotient:
        a, b = base
        top, bottom = self.one, self.one
        for _ in range(abs(power)):
            top, bottom = self._times(top, a), self._times(bottom, b)
        return (top, bottom) if power >= 0 else self._product(self.one, self.one, bottom, top)

    def _add(self, a: Poly, b: Poly, c: Poly, d: Poly) -> Quotient:
        """a/b + c/d. Only what b and d share can cancel."""
        shared = b.gcd(d)
        b, d = b / shared, d / shared
        top = self._times(a, d) + self._times(c, b)
        if top.is_zero():
            return top, self.one
        common = top.gcd(shared)
        return top / common, self._times(self._times(b, d), shared / common)

    def _product(self, a: Poly, b: Poly, c: Poly, d: Poly) -> Quotient:
        """a/b times c/d."""
        if d.is_zero():
            raise ZeroDivisionError
        first, second = a.gcd(d), c.gcd(b)
        return self._times(a / first, c / second), self._times(b / second, d / first)

    def _times(self, a: Poly, b: Poly) -> Poly:
        self.work_left -= len(a) * len(b) + _WORK_TO_HANDLE_A_TERM * (len(a) + len(b))
        if self.work_left < 0 or a.total_degree() + b.total_degree() > _HIGHEST_DEGREE:
            raise TooManyTermsError
        result = a * b
        if len(result) > self.most_terms:
            raise TooManyTermsError
        return result

    def factorise(self, poly: Poly) -> tuple[int, list[tuple[Poly, int]]]:
        """Over the rationals: python-flint 0.9 overflows when it sorts large integer factors."""
        rationals = flint.fmpq_mpoly_ctx.get(self.context.names(), "lex")
        _, rational_pairs = rationals.from_dict(poly.to_dict()).factor()
        pairs = []
        for factor, power in rational_pairs:
            scale = math.lcm(*(int(c.denom()) for c in factor.coeffs()))
            whole = self.context.from_dict({p: int(c * scale) for p, c in factor.to_dict().items()})
            pairs.append((whole, power))
            poly = poly / whole**power
        return int(poly.leading_coefficient()), pairs

    def _factored(self, poly: Poly, nested: bool) -> tuple[int, list[Expr]]:
        if len(poly) <= _MOST_TERMS_FACTORED:
            content, pairs = self.factorise(poly)
        else:
            content, pairs = 1, [(poly.term_content(), 1), (poly / poly.term_content(), 1)]
        scale, ranked = int(content), []
        for factor, power in pairs:
            sign = self._sign(factor)
            scale *= sign**power
            positive = -factor if sign < 0 else factor
            written = self._nested(positive) if nested else self._sum(positive)
            rank = len(positive), [-degree for degree in positive.degrees()]
            ranked.append((rank, written ** int(power)))
        ranked.sort(key=itemgetter(0))
        return scale, [written for _, written in ranked]

    def _sign(self, poly: Poly) -> int:
        """At typical values. Factors are written positive: 1 - p reads better than p - 1."""
        if len(poly) > _MOST_TERMS_FACTORED:
            value: Fraction | int = sum(map(int, poly.coeffs()))
        else:
            value = value_at(poly, self._typical)
        return -1 if value < 0 else 1

    def _nested(self, poly: Poly) -> Expr:
        if not 2 < len(poly) <= _MOST_TERMS_NESTED:
            return self._sum(poly)
        key = str(poly)
        if key not in self._nested_forms:
            most_tried = 3 if len(poly) <= _MOST_TERMS_NESTED_THREE_WAYS else 1
            tried = self._shared_variables(poly)[:most_tried]
            forms = [self._sum(poly), *(self._split(poly, variable) for variable in tried)]
            self._nested_forms[key] = min(forms, key=ink)
        return self._nested_forms[key]

    def _shared_variables(self, poly: Poly) -> list[int]:
        """Those that are in more than one term, the commonest first."""
        terms = poly.to_dict()
        uses = [sum(1 for powers in terms if powers[i]) for i in range(len(self.variables))]
        shared = [i for i, count in enumerate(uses) if count > 1]
        return sorted(shared, key=lambda i: -uses[i])

    def _split(self, poly: Poly, variable: int) -> Expr:
        terms = {powers: c for powers, c in poly.to_dict().items() if not powers[variable]}
        without = self.context.from_dict(terms)
        first, second = self.expression(without), self.expression(poly - without)
        if first.op == "neg" and second.op != "neg":
            first, second = second, first
        return first - second.args[0] if second.op == "neg" else first + second

    def _sum(self, poly: Poly) -> Expr:
        added: list[Expr] = []
        taken: list[Expr] = []
        for powers, coefficient in zip(poly.monoms(), poly.coeffs(), strict=True):
            factors = (v ** int(n) for v, n in zip(self.variables, powers, strict=False) if n)
            term = product([number(abs(int(coefficient))), *factors])
            if coefficient > 0:
                added.append(term)
            else:
                taken.append(term)
        if len(poly) > _MOST_TERMS_IN_A_ROW:
            return _balanced_sum(added) - _balanced_sum(taken)
        added.sort(key=lambda term: term.op != "number")  # the constant first
        result = total(added) if added else -taken.pop(0)
        for term in taken:
            result -= term
        return result


def value_at(poly: Poly, point: Sequence[Fraction]) -> Fraction | int:
    value: Fraction | int = 0
    for powers, coefficient in zip(poly.monoms(), poly.coeffs(), strict=True):
        factors = (x ** int(n) for x, n in zip(point, powers, strict=False) if n)
        value += int(coefficient) * math.prod(factors)
    return value


def _balanced_sum(terms: list[Expr]) -> Expr:
    """Printing a sum that leans to one side takes quadratic time."""
    if len(terms) <= 8:
        return total(terms)
    half = len(terms) // 2
    return _balanced_sum(terms[:half]) + _balanced_sum(terms[half:])


def ink(expr: Expr) -> int:
    """How long an expression looks: its symbols, and a little for each bracket."""

    def measure(inner: Expr, lengths: list[int]) -> int:
        if is_chance(inner):
            return lengths[0]
        if is_compound(inner):
            return sum(lengths) + 1
        if not inner.args or inner.op == "dist":
            return 2
        if inner.op not in ("*", "/", "^"):
            return sum(lengths)
        bracketed = [arg for arg in inner.args if arg.op in ("+", "-")]
        return sum(lengths) + len(bracketed)

    return fold([expr], measure)[expr]


def tidy(expr: Expr, order: Sequence[Expr] = (), most_terms: int = 300) -> Expr:
    """One form for all expressions that are equal as rational functions, if it is of fair size."""
    if not expr.args or expr.op == "dist":
        return expr
    try:
        return Field([expr], most_terms, order).fraction(expr)
    except (TooManyTermsError, ZeroDivisionError):
        return expr


def _with_tidy_arguments(atom: Expr, order: Sequence[Expr]) -> Expr:
    if atom.op == "dist" or atom.size > _LARGEST_ATOM_TIDIED:
        return atom
    return node(atom.op, tuple(tidy(arg, order) for arg in atom.args), atom.value)


def _of_the_same_mean(law: Expr) -> Expr:
    mean = closed_form(expected(law))
    return distribution("exp", [ONE if mean is None else 1 / number(_typical_value(mean) or 1)])


@lru_cache(maxsize=1024)
def _typical_value(variable: Expr) -> Fraction:
    """Any values will do that keep chances, and sums of a few, below 1."""

    def stand_in(expr: Expr, args: list[Expr]) -> Expr:
        if is_compound(expr):  # with the laws' own means, so that a maximum exceeds each
            return with_laws(expr, _of_the_same_mean)
        if expr.op == "dist":
            return distribution("exp", [ONE])
        is_symbol = not expr.args and expr.op != "number"
        return number(Fraction(1, 5)) if is_symbol else rebuild(expr, args)

    in_numbers = fold([variable], stand_in)[variable]
    value = to_float(Evaluator()(in_numbers))
    return Fraction(value).limit_denominator(10**6) if math.isfinite(value) else Fraction(1)
