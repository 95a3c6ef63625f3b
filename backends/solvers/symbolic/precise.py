"""The quantities of a small model to thirty digits or more, for audits and derivatives."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from functools import partial

from sbm.backends.solvers.symbolic.ages.doubles import without_doubles
from sbm.backends.solvers.symbolic.missions.instants import values_at_times
from sbm.backends.solvers.symbolic.periods import Transforms
from sbm.backends.solvers.symbolic.polynomials import TooManyTermsError
from sbm.backends.solvers.symbolic.reduction import Reduction
from sbm.backends.solvers.symbolic.structure import no_formula
from sbm.compiler.graphs.state_graph import StateGraph
from sbm.dsl.expressions.evaluation import Evaluator, Value, is_undefined
from sbm.dsl.expressions.expr import Expr, number, walk
from sbm.dsl.expressions.missions import AT_A_TIME

MOST_STATES = 400
_MOST_OPERATIONS = 20_000
_MOST_DIGITS_LOST = 15
_NUDGE = Fraction(1, 10**30)


def values(graph: StateGraph, quantities: Sequence[Expr]) -> dict[Expr, Value] | None:
    """The elimination run on a graph in exact numbers; None if a value is undefined."""
    timed = [quantity for quantity in quantities if quantity.op in AT_A_TIME]
    found = values_at_times(graph, timed) if timed else {}
    evaluate = Evaluator(in_measure=True)
    polish = partial(_period_value, evaluate=evaluate)
    try:
        reduction = Reduction(graph, Transforms(_as_number), _MOST_OPERATIONS, polish)
        stages = reduction.stages([q for q in quantities if q not in timed])
    except (TooManyTermsError, ArithmeticError):
        raise no_formula("its formulas are too long, or lose their digits", None) from None
    found |= {q: evaluate(expr) for stage in stages for q, expr in stage.values.items()}
    return None if any(map(is_undefined, found.values())) else found


def _as_number(expr: Expr) -> Expr:
    value = Evaluator()(expr)
    if isinstance(value, float):
        raise ArithmeticError
    return number(value)


def _period_value(expr: Expr, evaluate: Evaluator) -> Expr:
    """Differences of transforms cancel, so see how many of their digits are left."""
    expr = without_doubles(expr)
    value = evaluate(expr)
    if isinstance(value, float):
        raise ArithmeticError
    transforms = [part for part in walk([expr]) if part.op in ("lst", "expected", "exp")]
    if transforms:
        shaken = {t: evaluate(t) * (1 + (i + 1) * _NUDGE) for i, t in enumerate(transforms)}
        change = abs(Evaluator(shaken, in_measure=True)(expr) - value)
        if not change < _NUDGE * 10**_MOST_DIGITS_LOST * abs(value):
            raise ArithmeticError
    return expr if expr.op == "number" or not transforms else number(value)
