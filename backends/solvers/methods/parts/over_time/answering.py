"""A plant's mean times and values over time. What does not factor is left to the next method."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from sbm.backends.solvers.methods.parts.over_time.following import followed
from sbm.backends.solvers.methods.parts.over_time.plant_tracks import PlantTracks
from sbm.backends.solvers.methods.parts.over_time.survival import Survival
from sbm.backends.solvers.numeric.curves import QuantityCurves
from sbm.backends.solvers.numeric.stated_errors import LifetimeCurves, with_stated_errors
from sbm.backends.solvers.plants.plant import Plant
from sbm.backends.solvers.questions import overtime
from sbm.backends.solvers.questions.kinds import OverTime
from sbm.backends.solvers.questions.method import REFUSALS, Answer, Method
from sbm.backends.solvers.questions.problem import Problem
from sbm.dsl.diagnostics import ModelError
from sbm.dsl.expressions.expr import Expr, quantities_in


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
        self.has_lifetime = question.has_lifetime
        if self.has_lifetime and not self.quantities:  # then there is nothing else to give
            _ = self._survival

    def add_to(self, answer: Answer) -> None:
        times = self.times
        parts = followed(self.tracks, self.quantities, times)
        reasons, lifetime = list(parts.refused.values()), LifetimeCurves.unknown(times)
        try:
            if self.has_lifetime:
                lifetime = self._survival.at(times)
        except ModelError as refusal:
            if refusal.code not in (*REFUSALS, "not-converged") or not self.quantities:
                raise
            reasons.append(refusal)
        found = with_stated_errors(
            times, lifetime, parts.point, parts.cumulative, self.problem.measures_with
        )
        answer.curves = overtime.exact_curves(self.problem.model, self.measures, times, found)
        answer.notes += [*found.notes, *self._open_limits(found)]
        answer.notes += overtime.undecided_limits(self.measures, times, found, answer.curves)
        if reasons:
            linear = overtime.with_cumulative_values(self.measures)
            missing = tuple(name for name in linear if name not in answer.curves.cumulative)
            answer.left[OverTime(times, missing, self.has_lifetime)] = reasons[0]

    def _open_limits(self, found: QuantityCurves) -> list[str]:
        open_rates = [quantity for quantity, own in found.point.items() if np.isnan(own).any()]
        if not open_rates:
            return []
        first = min(self.times[np.isnan(found.point[quantity])].min() for quantity in open_rates)
        names = [name for name in self.problem.measures_with(open_rates) if name in self.measures]
        return [overtime.undefined_at(first, names)]

    @cached_property
    def _survival(self) -> Survival:
        return Survival(self.plant, self.problem.model.failure, self.methods)
