"""Which measures have values over time, and what those are."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sbm.backends.solvers.numeric.curves import QuantityCurves
from sbm.backends.solvers.questions.infinite_rates import limit_of
from sbm.backends.solvers.questions.kinds import OverTime
from sbm.backends.solvers.questions.measures import is_mean_time, on_arrays
from sbm.backends.solvers.questions.problem import Problem
from sbm.backends.solvers.runtime.basics import Growth
from sbm.compiler.arrays import Array
from sbm.dsl.diagnostics import listing
from sbm.dsl.expressions.expr import Expr, quantities_in
from sbm.dsl.expressions.missions import is_linear, missions_in
from sbm.dsl.meaning.checked_model import CheckedModel


@dataclass(frozen=True)
class Curves:
    """By measure. An exact method may know its relative `error`; a simulation has intervals.

    The reliability is NaN where a method leaves it to another. The `unreliability` is computed
    directly, and so keeps its digits where it is small.
    """

    reliability: Array
    point: dict[str, Array]
    cumulative: dict[str, Array]
    low: Curves | None = None
    high: Curves | None = None
    error: float | None = None
    of_quantities: QuantityCurves | None = None  # what exact ones were made from
    unreliability: Array | None = None

    @property
    def failure_chances(self) -> Array:
        return 1 - self.reliability if self.unreliability is None else self.unreliability


def timed_measures(problem: Problem, question: OverTime) -> dict[str, Expr]:
    names = problem.measures if question.only is None else question.only
    measures = {name: problem.measures[name] for name in names}
    measures = {name: expr for name, expr in measures.items() if not missions_in([expr])}
    return {name: expr for name, expr in measures.items() if not is_mean_time(problem.model, expr)}


def exact_curves(
    model: CheckedModel, measures: Mapping[str, Expr], times: Array, found: QuantityCurves
) -> Curves:
    point = {
        name: point_value(model, expr, times, found.point, found.growth)
        for name, expr in with_point_values(measures, found.point).items()
    }
    cumulative = {
        name: cumulative_value(model, expr, times, found.cumulative)
        for name, expr in with_cumulative_values(measures).items()
        if all(quantity in found.cumulative for quantity in quantities_in([expr]))
    }
    return Curves(
        found.reliability,
        point,
        cumulative,
        error=found.error,
        of_quantities=found,
        unreliability=found.unreliability,
    )


def with_point_values(measures: Mapping[str, Expr], known: Collection[Expr]) -> dict[str, Expr]:
    return {
        name: expr
        for name, expr in measures.items()
        if all(q in known for q in quantities_in([expr]))
    }


def with_cumulative_values(measures: Mapping[str, Expr]) -> dict[str, Expr]:
    return {name: expr for name, expr in measures.items() if is_linear(expr)}


def point_value(
    model: CheckedModel,
    measure: Expr,
    times: Array,
    values: Mapping[Expr, Any],
    growth: Mapping[Expr, Growth] | None = None,
) -> Any:
    value = on_arrays(model, measure, values)
    is_open = np.isnan(value) & _has_infinite_rate(measure, values)
    if is_open.any():
        value = np.where(is_open, limit_of(model, measure, values, growth or {}), value)
    return value + np.zeros_like(times)  # which also makes -0.0 a plain 0


def _has_infinite_rate(measure: Expr, values: Mapping[Expr, Any]) -> Any:
    is_infinite = np.False_
    for quantity in quantities_in([measure]):
        is_infinite = is_infinite | np.isinf(values[quantity])
    return is_infinite


def undecided_limits(
    measures: Mapping[str, Expr], times: Array, found: QuantityCurves, curves: Curves
) -> list[str]:
    """A note on the point values that an infinite rate leaves undefined."""
    is_open = {
        name: np.isnan(values) & _has_infinite_rate(measures[name], found.point)
        for name, values in curves.point.items()
    }
    names = [name for name in is_open if is_open[name].any()]
    if not names:
        return []
    first = min(times[is_open[name]].min() for name in names)
    return [undefined_at(first, names)]


def undefined_at(time: float, names: list[str]) -> str:
    return (
        f"a rate is infinite at t = {time:g}, which leaves {listing(names)} undefined there: "
        "ask for a time just after it"
    )


def cumulative_value(
    model: CheckedModel, measure: Expr, times: Array, totals: Mapping[Expr, Any]
) -> Any:
    """A linear measure of the averages over [0, t], times t: a constant gives constant × t."""
    lengths = np.where(times == 0, 1, times)
    averages = {quantity: total / lengths for quantity, total in totals.items()}
    total = on_arrays(model, measure, averages) * times + _at_zero(model, measure, times, totals)
    return total + 0.0  # never -0.0


def _at_zero(model: CheckedModel, measure: Expr, times: Array, totals: Mapping[Expr, Any]) -> Any:
    """Clocks of length 0 can fire at time 0, where there is no average."""
    if not (times == 0).any():
        return 0
    constant = on_arrays(model, measure, dict.fromkeys(totals, 0.0))
    return np.where(times == 0, on_arrays(model, measure, totals) - constant, 0)
