"""Slopes of a simulated model. Only its quantities are differenced; the measures follow exactly."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from fractions import Fraction

from sbm.dsl.diagnostics import ModelError
from sbm.dsl.expressions.evaluation import from_float
from sbm.dsl.expressions.expr import PARAM, Expr, params_in, quantities_in, walk
from sbm.dsl.meaning.checked_model import CheckedModel
from sbm.studies.slopes.by_hairs import by_hairs
from sbm.studies.slopes.neighbourhood import (
    Known,
    Neighbourhood,
    SolvedQuantities,
    quotient,
    values_of,
)
from sbm.studies.slopes.quotients import UNDEFINED, Derivative
from sbm.studies.terms import switches

SIMULATED_STEP = Fraction(1, 20)


def by_simulation(near: Neighbourhood, parameter: str) -> list[Derivative]:
    """The `error` of each is what the intervals of the simulations allow."""
    value = Fraction(near.model.values[parameter])
    cause = ""
    if not _has_smooth_rates(near, parameter):
        cause = "a rate, a weight or a time has no finite slope there"
    elif value == 0:
        cause = "a simulation cannot take one at 0, where no step is small; set a small value"
    if cause:
        return [Derivative(math.nan, cause)] * len(near.exprs)
    step, sides = near.room(parameter, abs(value) * SIMULATED_STEP)
    if not sides:
        return [UNDEFINED] * len(near.exprs)
    low, high = min(0, *sides) * step, max(0, *sides) * step
    try:
        below, above = _solution(near, parameter, low), _solution(near, parameter, high)
    except ModelError as failure:
        return [Derivative(math.nan, failure.reason)] * len(near.exprs)
    moving = [q for q in near.quantities if q not in near.unmoved_by(parameter)]
    rises = {q: quotient(above.values[q], below.values[q], high - low) for q in moving}
    slopes = _carried(near, parameter, rises)
    errors = [0.0] * len(slopes)
    for q in moving:
        doubt = math.hypot(below.reach.get(q, 0), above.reach.get(q, 0)) / (high - low)
        for place, shaken in enumerate(_carried(near, parameter, rises | {q: rises[q] + doubt})):
            errors[place] = math.hypot(errors[place], shaken.value - slopes[place].value)
    return [slope._replace(error=error) for slope, error in zip(slopes, errors, strict=True)]


def at_a_switch(near: Neighbourhood) -> Iterator[str]:
    """The measures that may have a kink, a jump or a pole within their intervals."""
    centre = near.centre
    for name, expr in zip(near.names, near.exprs, strict=True):
        steps = [part for part in walk([expr]) if part.op in ("floor", "ceil")]
        forks = switches([expr])
        patterns = set()
        for known in _corners(centre, quantities_in([expr])):
            signs = [value > 0 for value in values_of(forks, near.model, known)]
            patterns.add((*signs, *map(str, values_of(steps, near.model, known))))
        if len(patterns) > 1:
            yield name


def _corners(centre: SolvedQuantities, quantities: list[Expr]) -> Iterator[Known]:
    for q in quantities:
        for side in (-1, 1):
            shift = from_float(side * centre.reach.get(q, 0.0))
            yield {**centre.values, q: centre.values[q] + shift}


def _solution(near: Neighbourhood, parameter: str, step: Fraction) -> SolvedQuantities:
    moved = near.moved(parameter, step) if step else None
    return near.centre if moved is None else near.solved(moved)


def _carried(near: Neighbourhood, parameter: str, rises: Mapping[Expr, float]) -> list[Derivative]:
    """The chain rule, with each quantity on its tangent."""

    def on_tangents(model: CheckedModel) -> Known:
        step = model.values[parameter] - near.model.values[parameter]
        values = dict(near.centre.values)
        for q, rise in rises.items():
            if step and not isinstance(values[q], float):
                values[q] += from_float(rise) * step
        return values

    return by_hairs(near, parameter, near.exprs, on_tangents)


def _has_smooth_rates(near: Neighbourhood, parameter: str) -> bool:
    parts = [
        part
        for part in walk([*near.rates, *near.quantities])
        if part.reads == PARAM and part.op != "dist" and parameter in params_in([part])
    ]
    slopes = by_hairs(near, parameter, parts, lambda _: {})
    return not any(slope.cause or math.isinf(slope.value) for slope in slopes)
