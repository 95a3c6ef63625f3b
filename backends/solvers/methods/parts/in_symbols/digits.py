"""The quantities of a plant to thirty digits or more, for audits and derivatives."""

from __future__ import annotations

import decimal
from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction

from sbm.backends.solvers.methods.parts.in_symbols.assembly import Assembly
from sbm.backends.solvers.methods.parts.in_symbols.combining import Law
from sbm.backends.solvers.methods.parts.in_symbols.values import PlantValues
from sbm.backends.solvers.plants.logic.staging import Motion
from sbm.backends.solvers.symbolic import precise
from sbm.backends.solvers.symbolic.polynomials import TooManyTermsError
from sbm.backends.solvers.symbolic.structure import no_formula
from sbm.dsl.expressions.evaluation import Evaluator, Value
from sbm.dsl.expressions.expr import Expr

_MOST_TERMS = 2_000_000
# Fractions would grow with every part. Sums of products lose none of these digits.
_CONTEXT = decimal.Context(prec=120, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX)
_SMALLEST = Decimal("1e-1200")


def digits_of(assembly: Assembly) -> dict[Expr, Value] | None:
    try:
        with decimal.localcontext(_CONTEXT):
            found = _InDigits(assembly, _MOST_TERMS).values()
    except TooManyTermsError:
        raise no_formula("its formulas are too long", None) from None
    except ArithmeticError:
        return None
    if any(0 < abs(value) < _SMALLEST for value in found.values()):
        return None
    evaluate = Evaluator({q: Fraction(value) for q, value in found.items()}, in_measure=True)
    return {quantity: evaluate(expr) for quantity, expr in assembly.quantities.items()}


class _InDigits(PlantValues):
    def lifted(self, expr: Expr) -> Decimal:
        return _decimal(Evaluator()(expr))

    def solved(self, part: int, rows: Sequence[Expr]) -> list[Decimal]:
        found = self.assembly.ask_part(part, rows, lambda own: precise.values(own.graph, rows))
        if found is None:
            raise ArithmeticError
        return [_decimal(found[row]) for row in rows]

    def law_of_part(self, part: int, motion: Motion) -> Law:
        """A chance near 1 is taken from the others, whose digits show its changes."""
        law = super().law_of_part(part, motion)
        chances = [pair for pair in law if motion is Motion.STEP or pair[0] == pair[1]]
        likeliest = max(chances, key=law.__getitem__)
        return law | {likeliest: 1 - sum(law[pair] for pair in chances if pair != likeliest)}


def _decimal(value: Value) -> Decimal:
    if isinstance(value, float):
        raise ArithmeticError
    return Decimal(value.numerator) / value.denominator
