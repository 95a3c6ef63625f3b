"""Slopes of a model without formulas: Richardson's extrapolation, where both sides allow it."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from sbm.compiler.arrays import Floats
from sbm.dsl.diagnostics import ModelError
from sbm.dsl.expressions.evaluation import to_float
from sbm.studies.slopes.neighbourhood import Neighbourhood, quotient, values_of
from sbm.studies.slopes.quotients import ERRATIC, Derivative, extrapolated, joined, one_sided

_STEP, _HALVINGS = Fraction(1, 32), 5
_SCALE_AT_ZERO = Fraction(1, 1000)
_ROUNDS, _ROUNDS_AT_ZERO = 5, 10  # each goes on halving where the last one ended
_SETTLED, _SAME, _SLACK = 1e-5, 1e-6, 1e-2  # relative
_CLEAR = 1e5  # times the noise: a difference that leaves room for another round
_CLEAR_OF_CURVES = 300  # the same where the noise is an estimate of the error


class _SimulatedError(ArithmeticError):
    """A rate of 0 may remove the arrow that keeps a model from being solved exactly."""


def by_floats(near: Neighbourhood, parameter: str) -> list[Derivative]:
    try:
        return _with_shrinking_steps(near, parameter)
    except _SimulatedError:
        cause = "at any other value the model is simulated; set one that is a little off"
        return [Derivative(math.nan, cause)] * len(near.exprs)


def _with_shrinking_steps(near: Neighbourhood, parameter: str) -> list[Derivative]:
    """A kink close by looks like one at the point, until the steps no longer reach it."""
    value = Fraction(near.model.values[parameter])
    step, sides = near.room(parameter, (abs(value) or _SCALE_AT_ZERO) * _STEP)
    levels = [to_float(x) for x in values_of(near.exprs, near.model, near.centre.values)]
    sizes, errors = near.sizes(near.exprs, near.centre.values), near.errors()
    roughness = errors if near.has_missions else [near.accuracy * size for size in sizes]
    slopes = [Derivative(math.nan)] * len(levels)
    pending = [place for place, level in enumerate(levels) if math.isfinite(level)]
    for _ in range(_ROUNDS if value else _ROUNDS_AT_ZERO):
        if not pending or not sides:
            break
        steps = [step / 2**halvings for halvings in range(_HALVINGS)]
        table = np.array([[_quotients(near, parameter, side * h) for h in steps] for side in sides])
        for place in list(pending):
            rows, noise = table[:, :, place], roughness[place] / steps[-1]
            if smooth := _smooth_slope(rows, noise):
                floor = 1e-12 * abs(levels[place]) / to_float(step / _STEP)
                scatter = max(10 * smooth.error, 2 * np.ptp(rows.mean(axis=0)))
                is_nothing = abs(smooth.value) < min(floor, scatter)
                # The solver's own error may be smooth too, and so escape the extrapolation.
                # That of a curve, which is stated generously, counts against the longest step.
                reach = steps[0] if near.has_missions else steps[-1]
                error = max(smooth.error, errors[place] / to_float(reach))
                slopes[place] = Derivative(0.0 if is_nothing else smooth.value, error=error)
            else:
                slopes[place] = joined([_limit(row, noise) for row in rows], noise, _SLACK)
            clear = _CLEAR_OF_CURVES if near.has_missions else _CLEAR
            is_at_the_noise = (np.abs(rows[:, -1]) < clear * noise).all()
            if smooth or is_at_the_noise:
                pending.remove(place)
            if is_at_the_noise and near.has_missions and not math.isfinite(slopes[place].value):
                slopes[place] = _kink_or_unsettled(rows, noise)
        step /= 2**_HALVINGS
    return slopes


def _quotients(near: Neighbourhood, parameter: str, step: Fraction) -> list[float]:
    moved = near.moved(parameter, step)
    nothing = [math.nan] * len(near.exprs)
    if moved is None:
        return nothing
    try:
        solution = near.solved(moved)
    except ModelError:  # out of range in some state, or beyond the solver
        return nothing
    if solution.is_simulated:
        raise _SimulatedError
    unmoved = {q: near.centre.values[q] for q in near.unmoved_by(parameter)}
    theirs = values_of(near.exprs, moved, {**solution.values, **unmoved})
    ours = values_of(near.exprs, near.model, near.centre.values)
    return [quotient(there, here, step) for there, here in zip(theirs, ours, strict=True)]


def _limit(row: Floats, noise: float) -> Derivative:
    return one_sided(row[::-1][:3].tolist(), 2, noise, _SLACK)


def _kink_or_unsettled(rows: Floats, noise: float) -> Derivative:
    """A curve may bend at a scale that its accuracy hides, which is no jump and no pole."""
    sides = [_limit(row, noise) for row in rows]
    is_finite = all(math.isfinite(side.value) for side in sides)
    return joined(sides, noise, _SLACK) if is_finite else ERRATIC


def _smooth_slope(rows: Floats, noise: float) -> Derivative | None:
    """None unless the quotients of each side settle, and on the same value."""
    if not np.isfinite(rows).all():
        return None
    sides = [extrapolated(row, 2) for row in rows]
    for row, side in zip(rows, sides, strict=True):
        is_settled = side.error <= _SETTLED * np.abs(row).max() + noise
        if not is_settled or math.isinf(_limit(row, noise).value):
            return None
    below, above = sides[0], sides[-1]
    doubt = 10 * (below.error + above.error + noise) + _SAME * abs(above.value)
    if abs(above.value - below.value) > doubt:
        return None
    return extrapolated(rows.mean(axis=0), 4) if len(rows) == 2 else above
