"""Slopes from points a hair apart, in arithmetic of thirty digits or more."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache
from typing import NamedTuple

from sbm.dsl.expressions.expr import Expr
from sbm.dsl.meaning.checked_model import CheckedModel
from sbm.studies.slopes.neighbourhood import Known, Neighbourhood, quotient, values_of
from sbm.studies.slopes.quotients import Derivative, joined, one_sided

_HAIR = Fraction(1, 10**14)
_MULTIPLES = (1, 2, 4)
_SLACK = 1e-6


class Digits(NamedTuple):
    """The relative `noise` of the values, and the hair that it allows where a parameter is 0."""

    noise: float
    hair_at_zero: Fraction


ARITHMETIC = Digits(1e-90, Fraction(1, 10**28))
INTEGRALS = Digits(1e-29, Fraction(1, 10**20))
AT_GIVEN_TIMES = Digits(1e-46, Fraction(1, 10**20))


def hair_of(near: Neighbourhood, parameter: str, digits: Digits = ARITHMETIC) -> Fraction:
    return abs(Fraction(near.model.values[parameter])) * _HAIR or digits.hair_at_zero


def open_sides(near: Neighbourhood, parameter: str, digits: Digits = ARITHMETIC) -> list[int]:
    longest = _MULTIPLES[-1] * hair_of(near, parameter, digits)
    return [side for side in (-1, 1) if near.moved(parameter, side * longest)]


def by_hairs(
    near: Neighbourhood,
    parameter: str,
    exprs: Sequence[Expr],
    quantities_at: Callable[[CheckedModel], Known | None],
    digits: Digits = ARITHMETIC,
) -> list[Derivative]:
    """An `ArithmeticError` if the quantities cannot be had at some point."""
    hair, sides = hair_of(near, parameter, digits), open_sides(near, parameter, digits)
    known = quantities_at(near.model)
    if known is None or not sides:
        raise ArithmeticError
    centre = values_of(exprs, near.model, known)

    @cache
    def quotients(multiple: int) -> list[float]:
        moved = near.moved(parameter, multiple * hair)
        values = None if moved is None else quantities_at(moved)
        if moved is None or values is None:
            raise ArithmeticError
        pairs = zip(values_of(exprs, moved, values), centre, strict=True)
        return [quotient(there, here, multiple * hair) for there, here in pairs]

    def slope(place: int, noise: float) -> Derivative:
        # Steps of unequal length, for equal ones would agree across a jump or a vertical tangent.
        first, second = quotients(sides[0])[place], quotients(2 * sides[-1])[place]
        if math.isfinite(first) and math.isclose(first, second, rel_tol=1e-9):
            weight = 1 / 3 if len(sides) == 2 else -1  # cancels the curvature
            return Derivative(first + weight * (second - first))
        if abs(first) <= noise and abs(second) <= noise:
            return Derivative(0.0)
        rows = ([quotients(side * multiple)[place] for multiple in _MULTIPLES] for side in sides)
        return joined([one_sided(row, 2, noise, _SLACK) for row in rows], noise, _SLACK)

    slopes = [Derivative(math.nan)] * len(exprs)
    for place, size in enumerate(near.sizes(exprs, known)):
        if not isinstance(centre[place], float):  # neither infinite nor undefined
            slopes[place] = slope(place, noise=digits.noise * size / hair)
    return slopes
