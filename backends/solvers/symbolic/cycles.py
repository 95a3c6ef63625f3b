"""How what flows into a cycle of states spreads over it, where that has a readable form.

The Laplace transform of the chance of being in a state is a ratio of polynomials in s. Where its
denominator falls into factors s + a, each of its terms c/((s + a)(s + b)…) is c times the
convolution of the decays exp(-a t), exp(-b t), ….
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from functools import reduce
from typing import NamedTuple

import flint
import networkx as nx

from sbm.backends.solvers.symbolic.polynomials import Field, Poly, Quotient, TooManyTermsError
from sbm.dsl.expressions.expr import ZERO, Expr, param

_S = param("the variable of the transform")
_MOST_STATES = 12
_MOST_TERMS = 8_000

_Matrix = list[list[Poly]]


class Spillover(NamedTuple):
    """What flows into `source` is found in `state`, convolved with `rates` and times `weight`."""

    source: int
    state: int
    rates: tuple[Expr, ...]
    weight: Expr


def spread_in_cycle(
    leaving: Mapping[int, Expr],
    moves: Mapping[tuple[int, int], Expr],
    simplify: Callable[[Expr], Expr],
) -> list[Spillover] | None:
    """The terms for each pair of states of a block in which every state leads to every other.

    `leaving` is the total rate out of each state, within the block or not; `moves` has the rate
    from one state of the block to another. `simplify` gives equal rates one form.
    None if the rates of decay are not the real roots of linear or quadratic equations.
    """
    if len(leaving) > _MOST_STATES:
        return None
    try:
        return _Cycle(leaving, moves, simplify).spread()
    except (TooManyTermsError, ZeroDivisionError):
        return None


class _Cycle:
    """Time is counted in a `unit` that clears all denominators, so every rate is a polynomial."""

    def __init__(
        self,
        leaving: Mapping[int, Expr],
        moves: Mapping[tuple[int, int], Expr],
        simplify: Callable[[Expr], Expr],
    ) -> None:
        self.states, self.simplify = list(leaving), simplify
        rates = {**moves, **{(state, state): -rate for state, rate in leaving.items()}}
        self.field = field = Field([_S, *rates.values()], _MOST_TERMS, order=[_S])
        self.s = field.context.gen(0)
        ratios = [[field.ratio(rates.get((i, j), ZERO)) for j in leaving] for i in leaving]
        self.unit = reduce(least_common_multiple, (bottom for row in ratios for _, bottom in row))
        self.rates = [[top * (self.unit / bottom) for top, bottom in row] for row in ratios]
        self.factors: list[Poly] = []
        self.roots: list[tuple[Expr, ...]] = []  # of each factor

    def spread(self) -> list[Spillover] | None:
        if not self._factors_at_a_point():
            return None
        adjugate, determinant = self._resolvent()
        _, pairs = self.field.factorise(determinant)
        self.factors = [_monic(factor) for factor, _ in pairs]
        if not all(map(self._has_real_roots, self.factors)):
            return None
        self.roots = [self._roots_of(factor) for factor in self.factors]
        return [
            Spillover(source, state, rates, weight)
            for source, row in zip(self.states, adjugate, strict=True)
            for state, top in zip(self.states, row, strict=True)
            for rates, weight in self._terms(top, [power for _, power in pairs])
        ]

    def _factors_at_a_point(self) -> bool:
        """A quick test: what does not fall into small factors in numbers will not in symbols."""
        point = [101 + place**3 for place in range(len(self.field.variables))]
        numbers = flint.fmpz_mat([[rate(*point) for rate in row] for row in self.rates])
        _, pairs = numbers.charpoly().factor()
        return all(factor.degree() <= 2 for factor, _ in pairs)

    def _resolvent(self) -> tuple[_Matrix, Poly]:
        """The adjugate and the determinant of s - rates, by Faddeev and LeVerrier's recurrence."""
        places, one = range(len(self.states)), self.field.one
        adjugate = term = [[0 * one for _ in places] for _ in places]
        determinant = coefficient = one
        for step in range(1, len(places) + 1):
            term = [[term[i][j] + (coefficient if i == j else 0) for j in places] for i in places]
            adjugate = [[self.s * adjugate[i][j] + term[i][j] for j in places] for i in places]
            term = [
                [sum(self.rates[i][k] * term[k][j] for k in places) for j in places] for i in places
            ]
            coefficient = -sum(term[i][i] for i in places) / step
            determinant = self.s * determinant + coefficient
            if len(determinant) > _MOST_TERMS:
                raise TooManyTermsError
        return adjugate, determinant

    def _has_real_roots(self, factor: Poly) -> bool:
        if _degree(factor) != 2:
            return _degree(factor) == 1
        return self._is_reversible() or all(c > 0 for c in self._discriminant(factor).coeffs())

    def _is_reversible(self) -> bool:
        """Whether each round trip is as likely one way as the other. Then all roots are real."""
        rates, places = self.rates, range(len(self.states))
        links = nx.Graph((i, j) for i in places for j in places if i != j and rates[i][j] != 0)
        if any(rates[i][j] * rates[j][i] == 0 for i, j in links.edges):
            return False
        for trip in nx.cycle_basis(links):
            legs = list(nx.utils.pairwise(trip, cyclic=True))
            if math.prod(rates[i][j] for i, j in legs) != math.prod(rates[j][i] for i, j in legs):
                return False
        return True

    def _discriminant(self, quadratic: Poly) -> Poly:
        constant, slope = self._constant_and_slope(quadratic)
        return slope**2 - 4 * constant

    def _constant_and_slope(self, poly: Poly) -> tuple[Poly, Poly]:
        return poly % self.s, poly // self.s % self.s

    def _roots_of(self, factor: Poly) -> tuple[Expr, ...]:
        """The rate of decay a of s + a, or the slow and the fast one of a quadratic."""
        constant, slope = self._constant_and_slope(factor)
        if _degree(factor) == 1:
            return (self.simplify(self._fraction(constant, self.unit)),)
        square = self._fraction(self._discriminant(factor), self.unit**2)
        root = Field([square], _MOST_TERMS).square_root(square)
        both = self._fraction(slope, self.unit)
        return self.simplify((both - root) / 2), self.simplify((both + root) / 2)

    def _terms(self, top: Poly, powers: list[int]) -> Iterator[tuple[tuple[Expr, ...], Expr]]:
        """Of `top` over the factors to these powers.

        A decay stands alone, as in partial fractions, if its weight is finite at all rates.
        The others stay convolved, as in Newton's form, which holds also where they meet.
        """
        poles = self._poles_left(top, powers)
        top /= math.prod(f ** (powers[p] - poles.count(p)) for p, f in enumerate(self.factors))
        alone = dict(self._finite_residues(top, poles))
        for pole, residue in alone.items():
            yield self.roots[pole], self._fraction(*residue)
        if len(alone) == len(poles):
            return
        scale = self.field.one  # what is left to write is top/(scale·poles)
        for pole, (above, below) in alone.items():
            poles.remove(pole)
            rest = (top * below - above * scale * self._product(poles)) / self.factors[pole]
            top, scale = _reduced(rest, scale * below)
        while poles:
            top, remainder = divmod(top, self.factors[poles[0]])
            yield from self._convolved(remainder, scale, poles)
            poles = poles[1:]

    def _finite_residues(self, top: Poly, poles: list[int]) -> Iterator[tuple[int, Quotient]]:
        """At the simple poles s + a. A denominator whose terms all have one sign is never 0."""
        for pole in poles:
            factor = self.factors[pole]
            if poles.count(pole) == 1 and _degree(factor) == 1:
                gaps = (self.factors[other] % factor for other in poles if other != pole)
                above, below = _reduced(top % factor, math.prod(gaps, start=self.field.one))
                if all(coefficient > 0 for coefficient in below.coeffs()):
                    yield pole, (above, below)

    def _poles_left(self, top: Poly, powers: list[int]) -> list[int]:
        """The factors that do not cancel against `top`, each as often as it is left."""
        poles = []
        for pole, (factor, power) in enumerate(zip(self.factors, powers, strict=True)):
            poles += [pole] * (power - _degree(top.gcd(factor**power)) // _degree(factor))
        return poles

    def _convolved(
        self, top: Poly, scale: Poly, poles: list[int]
    ) -> Iterator[tuple[tuple[Expr, ...], Expr]]:
        """Of top/(scale·poles), where `top` is of a lower degree than the first pole's factor."""
        rates = tuple(root for pole in poles for root in self.roots[pole])
        constant, slope = self._constant_and_slope(top)
        weight = self._fraction(constant, scale * self.unit ** (len(rates) - 1))
        if slope != 0:  # s is (s + slow) - slow, and the first part cancels that root
            weight_of_s = self._fraction(slope, scale * self.unit ** (len(rates) - 2))
            yield rates[1:], weight_of_s
            weight -= weight_of_s * rates[0]
        if weight is not ZERO:
            yield rates, weight

    def _product(self, poles: list[int]) -> Poly:
        return math.prod((self.factors[pole] for pole in poles), start=self.field.one)

    def _fraction(self, top: Poly, bottom: Poly) -> Expr:
        top, bottom = _reduced(top, bottom)
        return self.field.expression(top) / self.field.expression(bottom)


def _degree(poly: Poly) -> int:
    """In s."""
    return int(poly.degrees()[0])


def _monic(factor: Poly) -> Poly:
    return -factor if factor.leading_coefficient() < 0 else factor


def _reduced(top: Poly, bottom: Poly) -> Quotient:
    common = top.gcd(bottom)
    if bottom.leading_coefficient() < 0:
        common = -common
    return top / common, bottom / common


def least_common_multiple(a: Poly, b: Poly) -> Poly:
    return a * (b / a.gcd(b))
