"""A plant's mean times and values over time. What does not factor is left to the next method."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sbm.backends.solvers.methods.parts.over_time.following import Followed, followed
from sbm.backends.solvers.methods.parts.over_time.plant_tracks import PlantTracks
from sbm.backends.solvers.methods.parts.over_time.quadrature import Valuation
from sbm.backends.solvers.methods.parts.over_time.survival import Survival
from sbm.backends.solvers.numeric.curves import CurveDoubts, QuantityCurves
from sbm.backends.solvers.numeric.steady import accurately
from sbm.backends.solvers.plants.plant import Plant
from sbm.backends.solvers.questions import overtime
from sbm.backends.solvers.questions.kinds import OverTime
from sbm.backends.solvers.questions.method import REFUSALS, Answer, Method
from sbm.backends.solvers.questions.problem import Problem
from sbm.compiler.arrays import Array
from sbm.dsl.diagnostics import ModelError, error
from sbm.dsl.expressions.expr import Expr, quantities_in

_TOLERANCE = 1e-6
_USELESS = 1e-3  # of a curve's largest value
_UNDERFLOW = 1e-270


class MeanTime:
    """Making one refuses a `time_to` that does not factor."""

    def __init__(self, plant: Plant, quantity: Expr, methods: Sequence[type[Method]]) -> None:
        self.quantity, self.survival = quantity, Survival(plant, quantity.args[0], methods)

    def add_to(self, answer: Answer) -> None:
        answer.values[self.quantity], answer.errors[self.quantity] = self.survival.mean_time()


class PlantCurves:
    """Making one refuses a plant that cannot be followed, without solving it."""

    def __init__(
        self, problem: Problem, plant: Plant, question: OverTime, methods: Sequence[type[Method]]
    ) -> None:
        self.problem, self.plant, self.methods = problem, plant, methods
        self.times, self.measures = question.times, overtime.timed_measures(problem, question)
        self.quantities = quantities_in(self.measures.values())
        combinations = [plant.combination(quantity) for quantity in self.quantities]
        self.tracks = PlantTracks(plant, combinations, methods)
        self.tracks.require()
        if not self.quantities:  # then there is nothing but the reliability to give
            self._survival()

    def add_to(self, answer: Answer) -> None:
        times = self.times
        with accurately():
            parts = followed(self.tracks, self.quantities, times)
        reasons = list(parts.refused.values())
        try:
            with accurately():
                reliability = self._survival().at(times)
        except ModelError as refusal:
            if refusal.code not in (*REFUSALS, "not-converged") or not self.quantities:
                raise
            reliability = Valuation(np.full(len(times), np.nan), np.zeros(len(times)))
            reasons.append(refusal)
        found = _with_errors(parts, reliability, times)
        answer.curves = overtime.exact_curves(self.problem.model, self.measures, times, found)
        answer.notes += [*found.notes, *self._open_limits(found)]
        answer.notes += overtime.undecided_limits(self.measures, times, found, answer.curves)
        if reasons:
            linear = overtime.with_cumulative_values(self.measures)
            missing = tuple(name for name in linear if name not in answer.curves.cumulative)
            answer.left[OverTime(times, only=missing)] = reasons[0]

    def _open_limits(self, found: QuantityCurves) -> list[str]:
        open_rates = [quantity for quantity, own in found.point.items() if np.isnan(own).any()]
        if not open_rates:
            return []
        first = min(self.times[np.isnan(found.point[quantity])].min() for quantity in open_rates)
        names = [name for name in self.problem.measures_with(open_rates) if name in self.measures]
        return [overtime.undefined_at(first, names)]

    def _survival(self) -> Survival:
        return Survival(self.plant, self.problem.model.failure, self.methods)


def _with_errors(parts: Followed, reliability: Valuation, times: Array) -> QuantityCurves:
    curves = [reliability, *parts.point.values(), *parts.cumulative.values()]
    values, doubts = np.array(curves).transpose(1, 0, 2)
    sizes = np.where(np.isfinite(values), np.abs(values), 0)
    doubts = np.where(np.isfinite(values), doubts, 0)
    shares = np.where(doubts <= _UNDERFLOW, 0, doubts / np.maximum(sizes + doubts, _UNDERFLOW))
    is_lost = ~(doubts <= np.maximum(_USELESS * sizes.max(axis=1, keepdims=True), _TOLERANCE))
    if is_lost.any():
        reason = f"the values at t = {times[is_lost.any(axis=0)][0]:g} cannot be trusted"
        raise error("not-converged", reason, None, "'sbm simulate' gives estimates")
    return QuantityCurves(
        reliability=np.clip(reliability.values, 0, 1),
        point={quantity: own.values for quantity, own in parts.point.items()},
        cumulative={quantity: own.values for quantity, own in parts.cumulative.items()},
        error=float(shares.max()),
        notes=_shortfall(times, shares, doubts),
        doubts=CurveDoubts(
            {quantity: own.errors for quantity, own in parts.point.items()},
            {quantity: own.errors for quantity, own in parts.cumulative.items()},
            reliability.errors,
        ),
    )


def _shortfall(times: Array, shares: Array, doubts: Array) -> list[str]:
    is_missed = shares > _TOLERANCE
    if not is_missed.any():
        return []
    missed = times[is_missed.any(axis=0)]
    more = f" and at {len(missed) - 1:,} more of the times" if len(missed) > 1 else ""
    return [
        f"at t = {missed.min():g}{more}, some values miss the relative tolerance of "
        f"{_TOLERANCE:g}: they may be off by {doubts[is_missed].max():.0e}"
    ]
