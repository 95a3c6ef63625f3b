"""The programs of `until`, `discounted` and `sd`, and the sign of a sum of infinite totals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

from sbm.backends.solvers.questions.problem import params_of_transitions
from sbm.backends.solvers.runtime.chains.totals import BALANCED
from sbm.backends.solvers.symbolic.missions.totals import TOTALS, growing_sums
from sbm.backends.writers.python.program import Program, growth_of, program_for
from sbm.dsl.expressions.expr import (
    INFINITY,
    ZERO,
    Expr,
    make,
    params_in,
    quantities_in,
    substitute,
    total,
)
from sbm.dsl.meaning.checked_model import CheckedModel, Named


def totals_program(model: CheckedModel, quantities: Sequence[Expr], most_states: int) -> Program:
    """Its measures are the quantities and their growths, and it has no parameter to spare."""
    rows = [*quantities, *(growth_of(q) for q in quantities if q.op in TOTALS)]
    used = {*params_of_transitions(model), *params_in(rows)}
    own = replace(
        model,
        params={name: param for name, param in model.params.items() if name in used},
        measures={f"row{i}": Named(f"row{i}", row, "", None) for i, row in enumerate(rows)},
        requirements=tuple(r for r in model.requirements if set(params_in([r.expr])) <= used),
    )
    return program_for(own, list(own.measures), most_states)


def with_limits(measure: Expr) -> Expr:
    """Where a sum has gains and losses that are both infinite, the faster decides."""
    growths = {q: growth_of(q) for q in quantities_in([measure]) if q.op in TOTALS}
    still = dict.fromkeys(growths.values(), ZERO)
    limits = {}
    for part, slope in growing_sums([measure], growths).items():
        size = total(make("abs", substitute(slope, still | {own: own})) for own in still)
        is_clear = make(">", make("abs", slope), Fraction(str(BALANCED)) * size)
        is_undefined = make("!=", part, part)
        limits[part] = make("if", make("and", is_undefined, is_clear), slope * INFINITY, part)
    return substitute(measure, limits)
