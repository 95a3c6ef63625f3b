"""Integrals of integrals, for which the language has no form.

They stand in a period's values as nodes, because they often cancel in the sums that a measure
needs: in the time of the whole period, say, though not in that of each state.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

from sbm.backends.solvers.symbolic.polynomials import Field, TooManyTermsError
from sbm.backends.solvers.symbolic.structure import no_formula
from sbm.dsl.diagnostics import Span, listing
from sbm.dsl.expressions.expr import ZERO, Expr, node, substitute, walk

_MOST_TERMS = 20_000


@dataclass(frozen=True)
class Double:
    integral: Hashable
    clocks: tuple[str, ...]
    span: Span

    @property
    def expr(self) -> Expr:
        return node("double", (), self)


def without_doubles(expr: Expr) -> Expr:
    """The same value, or a refusal if it cannot be written without them."""
    doubles = [part for part in walk([expr]) if part.op == "double"]
    if not doubles:
        return expr
    try:
        polynomials = Field([expr], _MOST_TERMS)
        top, bottom = polynomials.ratio(expr)
        degrees = zip(polynomials.variables, top.degrees(), bottom.degrees(), strict=True)
        left = [v for v, above, below in degrees if v in doubles and max(above, below) > 0]
    except TooManyTermsError:
        left = doubles
    if left:
        double: Double = left[0].value
        reason = (
            f"it needs a double integral over the times of {listing(double.clocks)}, "
            "for which the language has no form"
        )
        raise no_formula(reason, double.span)
    return substitute(expr, dict.fromkeys(doubles, ZERO))
