"""The chances of the parts' outcomes, for those who combine them in ways of their own."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from sbm.backends.solvers.methods.parts.long_run import SettledLaws
from sbm.backends.solvers.methods.parts.periodic_steps import (
    LawsAtSteps,
    StepRegimes,
    common_period,
)
from sbm.backends.solvers.numeric.steady import accurately
from sbm.backends.solvers.plants.census import Census
from sbm.backends.solvers.plants.combinations import Combination, PartChances
from sbm.backends.solvers.plants.logic.staging import Motion
from sbm.backends.solvers.plants.logic.variables import too_tangled
from sbm.backends.solvers.plants.plant import Plant
from sbm.backends.solvers.questions.method import Method
from sbm.dsl.expressions.expr import Expr

if TYPE_CHECKING:
    from sbm.backends.solvers.methods.parts.over_time.plant_tracks import PlantTracks
    from sbm.backends.solvers.methods.parts.over_time.tracks.track import TrackRows

_TOLERANCE = 1e-6
_UNDERFLOW = 1e-270
_MOST_CELLS = 20_000_000  # outcomes times points


@dataclass
class _Watched(Combination):
    own: list[int]

    @property
    def parts(self) -> list[int]:
        return self.own


def snapshots(
    plant: Plant, parts: list[int], time: float | None, rows: Sequence[type[Method]]
) -> PartChances:
    """At that time, or in the long run. The parts are among those that the quantities read."""
    census = Census(plant, rows)
    if time is not None:
        found = _at(plant, parts, time, rows)
    else:
        for part in parts:
            if plant.member(part) is None and (obstacle := census.examined(part).obstacle):
                raise census.blaming(part, obstacle)
        found = _in_the_long_run(plant, parts, rows)
    return found._replace(warnings=census.warnings())


def _at(plant: Plant, parts: list[int], time: float, rows: Sequence[type[Method]]) -> PartChances:
    from sbm.backends.solvers.methods.parts.over_time.plant_tracks import PlantTracks

    tracks, times = PlantTracks(plant, [_Watched(parts)], rows), np.array([time])
    tracks.require()
    with accurately():
        tracks.follow(times)
        readings = tracks.read(parts, lambda track: track.as_asked(times))
    found = _from_readings(tracks, readings, np.ones(1))
    if (worst := max(found.errors.values(), default=0)) > _TOLERANCE:
        found.notes.append(
            f"at t = {time:g}, the smallest chances of some parts miss the relative tolerance of "
            f"{_TOLERANCE:g}: they may be off by {worst:.0e} of their values"
        )
    return found


def _in_the_long_run(plant: Plant, parts: list[int], rows: Sequence[type[Method]]) -> PartChances:
    settled = SettledLaws(plant, [_Watched(parts)], rows)
    if sum(plant.parts[part].copies for part in parts if plant.parts[part].calendars) < 2:
        return _settled(settled, parts)
    if plant.model.discrete:
        return _at_each_step(plant, parts, settled)
    from sbm.backends.solvers.methods.parts.over_time.periodic import CalendarAverages

    def follows_a_calendar(quantity: Expr) -> bool:
        return any(plant.parts[part].calendars for part in plant.combination(quantity).parts)

    if not (averaged := list(filter(follows_a_calendar, plant.quantities))):
        return _settled(settled, parts)
    averages = CalendarAverages(plant, averaged, rows)
    tracks = averages.tracks
    times, weights = averages.sample(settled)
    _require_room(plant, parts, len(times))
    varying = [part for part in parts if part in tracks.tracks]
    with accurately():
        found = _from_readings(tracks, tracks.read(varying, lambda track: track.at(times)), weights)
    steady = _settled(settled, [part for part in parts if part not in tracks.tracks])
    for part, chances in steady.of_part.items():
        found.of_part[part] = np.broadcast_to(chances, (len(chances), len(times)))
    return found._replace(errors=steady.errors | found.errors, notes=steady.notes)


def _at_each_step(plant: Plant, parts: list[int], settled: SettledLaws) -> PartChances:
    period = common_period(plant, parts)
    _require_room(plant, parts, period)
    laws = LawsAtSteps(StepRegimes(plant, settled), np.arange(period))
    chances = {part: laws.law(part, Motion.STILL) for part in parts}
    return PartChances(chances, np.full(period, 1 / period), settled.errors, settled.notes, [])


def _require_room(plant: Plant, parts: list[int], times: int) -> None:
    if times * sum(len(plant.survey(part).rows) for part in parts) > _MOST_CELLS:
        raise too_tangled(f"an average over their calendars takes {times:,} times")


def _settled(laws: SettledLaws, parts: list[int]) -> PartChances:
    chances = {part: laws.law(part, Motion.STILL) for part in parts}
    return PartChances(chances, np.ones(1), laws.errors, laws.notes, [])


def _from_readings(
    tracks: PlantTracks, readings: dict[int, TrackRows], weights: np.ndarray
) -> PartChances:
    found = PartChances({}, weights, {}, [], [])
    for part, (values, doubts) in readings.items():
        outcomes = tracks.layouts[part].outcomes
        found.of_part[part] = chances = np.clip(values[:outcomes], 0, 1)
        found.errors[part] = tracks.tracks[part].error
        if doubts is not None:
            doubt = doubts[:outcomes] @ weights
            shares = doubt / np.maximum(chances @ weights + doubt, _UNDERFLOW)
            found.errors[part] += float(shares[doubt > _UNDERFLOW].max(initial=0))
    return found
