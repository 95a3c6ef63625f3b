"""The intervals of exact values: their methods' estimated errors, carried through the measures."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sbm.backends.solvers.questions import overtime
from sbm.backends.solvers.questions.measures import on_arrays
from sbm.backends.solvers.questions.overtime import Curves
from sbm.backends.solvers.questions.problem import Problem
from sbm.compiler.arrays import Array
from sbm.dsl.expressions.expr import (
    CONDITIONS,
    QUANTITIES,
    Expr,
    holds_quantities,
    quantities_in,
    walk,
)
from sbm.dsl.expressions.missions import OF_A_MEASURE, OPPOSITES
from sbm.dsl.meaning.checked_model import CheckedModel

_ROUNDING = 1e-13  # relative: no estimate of an error is believed below this
_OVER_TIME = 1e-8  # the relative error of curves whose method gives none
_SMALL_SHARE = 1e-3  # of a curve's size: smaller values have the absolute error of this one

Values = Mapping[Expr, Any]


def interval_of(
    model: CheckedModel, measure: Expr, value: float, values: Values, errors: Values
) -> tuple[float, float]:
    """Around the `value` of a measure, given the absolute `errors` of some of its quantities."""
    own = {q: max(errors[q], _ROUNDING * abs(values[q])) for q in _among(errors, measure)}
    divisors = [part.args[1] for part in walk([measure], holds_quantities) if part.op == "/"]
    for divisor in filter(partial(_among, own), divisors):
        level = on_arrays(model, divisor, values)
        low, high = _ends(level, partial(on_arrays, model, divisor), values, own)
        if low < 0 < high:  # a pole is within reach
            return -np.inf, np.inf
    low, high = _ends(value, partial(on_arrays, model, measure), values, own)
    least, most = range_of(measure)
    return float(np.clip(least, low, value)), float(np.clip(most, value, high))


def with_intervals(problem: Problem, times: Array, curves: Curves) -> Curves:
    """Exact curves, with the `low` and `high` ones that their relative error allows."""
    model, found = problem.model, curves.of_quantities
    assert found is not None
    share = _OVER_TIME if curves.error is None else max(curves.error, _ROUNDING)
    point_errors = {q: _absolute(share, curve) for q, curve in found.point.items()}
    total_errors = {q: _absolute(share, curve) for q, curve in found.cumulative.items()}
    margin = _absolute(share, curves.reliability)
    failing = curves.failure_chances
    failing_margin = margin if curves.unreliability is None else _absolute(share, failing)
    if (doubts := found.doubts) and doubts.reliability is not None:
        point_errors, total_errors, margin = doubts.point, doubts.cumulative, doubts.reliability
        failing_margin = margin if doubts.unreliability is None else doubts.unreliability
    low, high = (
        Curves(
            reliability=np.clip(curves.reliability + sign * margin, 0, 1),
            point={},
            cumulative={},
            unreliability=np.clip(failing + sign * failing_margin, 0, 1),
        )
        for sign in (-1, 1)
    )
    for name, curve in curves.point.items():
        point = partial(on_arrays, model, problem.measures[name])
        low.point[name], high.point[name] = _ends(curve, point, found.point, point_errors)
    for name, curve in curves.cumulative.items():
        total = partial(overtime.cumulative_value, model, problem.measures[name], times)
        ends = _ends(curve, total, found.cumulative, total_errors, are_totals=True)
        low.cumulative[name], high.cumulative[name] = ends
    return replace(curves, low=low, high=high)


def range_of(measure: Expr) -> tuple[float, float]:
    """What its form alone tells: a chance lies within 0 and 1, a rate or a time is not negative."""
    if measure.op in OF_A_MEASURE:
        least, most = range_of(measure.args[0])
        return least, most if measure.op == "point" else np.inf
    is_chance = measure.op == "mean" and measure.args[0].op in CONDITIONS
    if is_chance or measure.op in CONDITIONS or measure.op in OPPOSITES:
        return 0, 1
    if measure.op in QUANTITIES and measure.op != "mean":
        return 0, np.inf
    return -np.inf, np.inf


def _among(quantities: Values, measure: Expr) -> list[Expr]:
    return [quantity for quantity in quantities_in([measure]) if quantity in quantities]


def _absolute(share: float, curve: Array) -> Array:
    sizes = np.where(np.isfinite(curve), np.abs(curve), 0)
    return np.asarray(share * np.maximum(sizes, _SMALL_SHARE * sizes.max(initial=0)))


@np.errstate(all="ignore")
def _ends(
    value: Any,
    function: Callable[[Values], Any],
    values: Values,
    errors: Values,
    are_totals: bool = False,
) -> tuple[Any, Any]:
    """The errors are so small that their effects add up. What is infinite or undefined stays so."""
    centre, low, high = function(values), value, value
    for quantity, error in errors.items():
        least, most = range_of(quantity)
        level = values[quantity]
        ends = np.clip([level - error, level + error], least, np.inf if are_totals else most)
        moves = [function({**values, quantity: end}) - centre for end in ends]
        low = low + np.fmin(0, np.fmin(*moves))
        high = high + np.fmax(0, np.fmax(*moves))
    is_finite = np.isfinite(value)
    return np.where(is_finite, low, value), np.where(is_finite, high, value)
