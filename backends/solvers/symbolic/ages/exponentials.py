"""Exponentials as powers of a few, so that exp(-2*a) - exp(-a) can factor or cancel."""

from __future__ import annotations

from functools import reduce

import flint

from sbm.backends.solvers.symbolic.cycles import least_common_multiple
from sbm.backends.solvers.symbolic.polynomials import Field, TooManyTermsError
from sbm.dsl.expressions.expr import Expr, make, product, substitute, walk

_MOST_TERMS = 60
_HIGHEST_POWER = 24


def in_few_exponentials(formulas: list[Expr]) -> list[Expr]:
    """Each exponent is a whole combination of the rows of the exponents' Hermite normal form."""
    parts = walk(formulas, lambda part: part.op not in ("exp", "lst", "expected"))
    powers = [part for part in parts if part.op == "exp"]
    if len(powers) < 2:
        return formulas
    try:
        field = Field([power.args[0] for power in powers], _MOST_TERMS)
        ratios = [field.ratio(power.args[0]) for power in powers]
    except (TooManyTermsError, ZeroDivisionError):
        return formulas
    unit = reduce(least_common_multiple, (bottom for _, bottom in ratios))
    exponents = [(top * (unit / bottom)).to_dict() for top, bottom in ratios]
    monomials = list(dict.fromkeys(monomial for terms in exponents for monomial in terms))
    rows = [[int(terms.get(monomial, 0)) for monomial in monomials] for terms in exponents]
    basis = [list(map(int, row)) for row in flint.fmpz_mat(rows).hnf().tolist() if any(row)]
    counts = [_counts(row, basis) for row in rows]
    if len(basis) == len(rows) or max(abs(n) for row in counts for n in row) > _HIGHEST_POWER:
        return formulas

    def decay(row: list[int]) -> Expr:
        exponent = field.context.from_dict(dict(zip(monomials, row, strict=True)))
        return make("exp", -field.expression(exponent) / field.expression(unit))

    decays = [decay(row) for row in basis]
    written = (product(d**-n for d, n in zip(decays, row, strict=True)) for row in counts)
    replacements = dict(zip(powers, written, strict=True))
    return [substitute(formula, replacements) for formula in formulas]


def _counts(row: list[int], basis: list[list[int]]) -> list[int]:
    """Each row of the basis begins further to the right than the one before it."""
    counts = []
    for generator in basis:
        first = next(place for place, entry in enumerate(generator) if entry)
        counts.append(row[first] // generator[first])
        row = [entry - counts[-1] * part for entry, part in zip(row, generator, strict=True)]
    assert not any(row)
    return counts
