"""The long run of parts on calendars: given the time they are independent, so average over it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from sbm.backends.solvers.methods.calendar.histories import require_regime, rounds_of
from sbm.backends.solvers.methods.parts.long_run import SettledLaws
from sbm.backends.solvers.methods.parts.over_time.plant_tracks import PlantTracks
from sbm.backends.solvers.methods.parts.over_time.ticks import gains_at_ticks
from sbm.backends.solvers.methods.parts.over_time.tracks.calendars import CalendarTrack
from sbm.backends.solvers.methods.parts.over_time.tracks.track import SettledTrack, cannot_follow
from sbm.backends.solvers.methods.parts.over_time.whole_periods import common_multiple
from sbm.backends.solvers.numeric.steady import accurately
from sbm.backends.solvers.plants.logic.staging import Motion
from sbm.backends.solvers.plants.plant import Plant
from sbm.backends.solvers.questions.method import Answer, Method
from sbm.backends.solvers.runtime.combining.integration import (
    MOST_PANELS,
    SAME_INSTANT,
    Spans,
    nodes_for,
)
from sbm.compiler.arrays import Array
from sbm.dsl.diagnostics import error
from sbm.dsl.expressions.expr import Expr

_MOST_DATES = MOST_PANELS // 10  # in the common period
_TOLERANCE = 1e-6


class CalendarAverages:
    """Making one refuses what cannot be averaged, without solving it."""

    def __init__(
        self, plant: Plant, quantities: Sequence[Expr], methods: Sequence[type[Method]]
    ) -> None:
        self.plant = plant
        self.combinations = {quantity: plant.combination(quantity) for quantity in quantities}
        self.tracks = PlantTracks(plant, list(self.combinations.values()), methods)
        periods = {}
        for part in self._on_calendars(list(self.tracks.layouts)):
            rounds = rounds_of(self.tracks.model(part).problem)
            require_regime(rounds)
            periods[part] = rounds.stands.period * rounds.stands.beat
        for combination in self.combinations.values():
            _common_period({periods[part] for part in self._on_calendars(combination.parts)})

    def add_to(self, answer: Answer, settled: SettledLaws) -> None:
        """The parts that follow no calendar have their `settled` laws."""
        with accurately():
            periods = self._follow(settled)
            by_period = defaultdict(list)
            for quantity, combination in self.combinations.items():
                own = {periods[part] for part in self._on_calendars(combination.parts)}
                by_period[float(_common_period(own))].append(quantity)
            for period, quantities in by_period.items():
                self._add_averages(answer, quantities, period)

    def sample(self, settled: SettledLaws) -> tuple[Array, Array]:
        """Times in the common period, and weights that average the quantities and their like."""
        combinations = list(self.combinations.values())
        with accurately():
            period = float(_common_period(set(self._follow(settled).values())))
            kinks = self.tracks.kinks(combinations, np.array([period]))
            times, weights = nodes_for(lambda at: self.tracks.at(combinations, at), kinks, period)
        return times, weights / period

    def _follow(self, settled: SettledLaws) -> dict[int, Fraction]:
        """Gives the period of each regime."""
        regimes: dict[object, CalendarTrack] = {}
        periods = {}
        for part, layout in self.tracks.layouts.items():
            if self.plant.parts[part].calendars:
                model = self.tracks.model(part)
                regimes[model] = self.tracks.tracks[part] = regimes.get(model) or model.regime()
                periods[part] = regimes[model].period
            else:
                law = settled.law(part, Motion.FLOW if len(layout.moves) else Motion.STILL)
                self.tracks.tracks[part] = SettledTrack(law, settled.errors.get(part, 0))
        return periods

    def _add_averages(self, answer: Answer, quantities: list[Expr], period: float) -> None:
        combinations = [self.combinations[quantity] for quantity in quantities]
        between = self.tracks.between_ticks(combinations, np.array([period]))
        just_before = np.array([period * (1 - 4 * SAME_INSTANT)])  # its last tick is its first
        for row, quantity in enumerate(quantities):
            gains = gains_at_ticks(self.tracks, quantity, Spans.up_to(period)).up_to(just_before)
            value = float(between.values[row, 0] + gains.values[0]) / period
            doubt = float(between.errors[row, 0] + gains.errors[0]) / period
            if not doubt <= _TOLERANCE * abs(value):
                reason = f"an average over the calendars does not come within {_TOLERANCE:g}"
                raise error("not-converged", reason, None, "'sbm simulate' gives estimates")
            answer.values[quantity], answer.errors[quantity] = value, doubt

    def _on_calendars(self, parts: list[int]) -> list[int]:
        return [part for part in parts if self.plant.parts[part].calendars]


def _common_period(periods: set[Fraction]) -> Fraction:
    common = common_multiple(periods)
    if sum(common / period for period in periods) > _MOST_DATES:
        what = f"their calendars fire over {_MOST_DATES:,} times before they repeat together"
        raise cannot_follow(what, "round the periods, or ask for the values over a mission")
    return common
