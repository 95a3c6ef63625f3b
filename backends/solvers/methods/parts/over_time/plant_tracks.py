"""The tracks of the parts that some combinations read, and those combinations at any times."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from sbm.backends.solvers.methods.parts.over_time.tracks.alternation import alternation
from sbm.backends.solvers.methods.parts.over_time.tracks.members import MemberPlan
from sbm.backends.solvers.methods.parts.over_time.tracks.models import PartModel
from sbm.backends.solvers.methods.parts.over_time.tracks.shifted_lives import shifted_lives
from sbm.backends.solvers.methods.parts.over_time.tracks.track import Layout, Track, TrackRows
from sbm.backends.solvers.numeric.conversion import lifetime
from sbm.backends.solvers.numeric.stated_errors import lacks_digits
from sbm.backends.solvers.plants.combinations import Combination, FiringRate
from sbm.backends.solvers.plants.logic.staging import Motion
from sbm.backends.solvers.plants.plant import Plant
from sbm.backends.solvers.questions.method import Method
from sbm.backends.solvers.runtime.basics import Valuation
from sbm.backends.solvers.runtime.combining.integration import octaves, totals_up_to
from sbm.compiler.arrays import Array
from sbm.dsl.expressions.distributions import is_memoryless
from sbm.dsl.expressions.expr import Expr

_MOST_COUNTED = 10  # copies: a result is seldom a product of more small chances of one part


@dataclass
class LawsAtTimes:
    """`rows` are those of each part's track."""

    layouts: Mapping[int, Layout]
    rows: Mapping[int, Array]
    points: int

    def law(self, part: int, motion: Motion) -> Array:
        return self.layouts[part].law(self.rows[part], motion)

    def rate(self, part: int, counter: Expr) -> Array:
        return np.asarray(self.rows[part][self.layouts[part].row_of(counter)])


class Weighting(NamedTuple):
    """What each time counts for in a total. It is smooth between its `cuts`."""

    at: Callable[[Array], Array] = np.ones_like
    cuts: tuple[float, ...] = ()


class PlantTracks:
    """`frozen` has, for some parts, outcomes that they are never to leave."""

    weighting = Weighting()

    def __init__(
        self,
        plant: Plant,
        combinations: Sequence[Combination],
        methods: Sequence[type[Method]],
        frozen: Mapping[int, frozenset[int]] | None = None,
    ) -> None:
        self.plant, self.methods, self.frozen = plant, methods, frozen or {}
        self.layouts = _layouts(plant, combinations)
        self.tracks: dict[int, Track] = {}
        self._models: dict[Hashable, PartModel] = {}

    def member(self, part: int) -> MemberPlan | None:
        if self.plant.member(part) is None:
            return None
        return MemberPlan(self.plant, part, self.layouts[part], self.frozen.get(part, frozenset()))

    def model(self, part: int) -> PartModel:
        """The same for equal parts."""
        frozen = self.frozen.get(part, frozenset())
        model = PartModel(self.plant, part, self.layouts[part], frozen, self.methods)
        return self._models.setdefault(model.key, model)

    def require(self) -> None:
        """A lone member can always be followed."""
        for part in self.layouts:
            if self.plant.member(part) is None:
                self.model(part).require()

    def follow(self, times: Array, is_thorough: bool = False) -> None:
        """From the start up to the last of the times.

        If it `is_thorough`, a quick way is taken only where it keeps the digits of tiny values.
        """

        @cache
        def alternate(first: Expr, second: Expr) -> Track | None:
            track = _alternating(first, second, times)
            return None if is_thorough and track and _is_vague(track.as_asked(times)) else track

        track_of = cache(lambda model: model.track(times, is_thorough))
        for part in self.layouts:
            member = self.member(part)
            self.tracks[part] = (member and member.track(alternate)) or track_of(self.model(part))

    def read(self, parts: Sequence[int], how: Callable[[Track], TrackRows]) -> dict[int, TrackRows]:
        once = cache(how)
        return {part: once(self.tracks[part]) for part in parts}

    def value(self, combination: Combination, rows: Mapping[int, Array], points: int) -> Array:
        return combination.value(LawsAtTimes(self.layouts, rows, points))

    def valuation(
        self, combination: Combination, readings: Mapping[int, TrackRows], points: int
    ) -> Valuation:
        """The parts' doubts are carried through by adding them, for no term is negative."""
        own = {part: readings[part] for part in combination.parts}
        values = self.value(combination, {part: own[part].values for part in own}, points)
        copies = {part: min(self.plant.parts[part].copies, _MOST_COUNTED) for part in own}
        errors = sum(self.tracks[part].error * copies[part] for part in own) * np.abs(values)
        if any(reading.doubts is not None for reading in own.values()):
            raised = {
                part: rows if doubts is None else rows + doubts
                for part, (rows, doubts) in own.items()
            }
            errors += np.abs(self.value(combination, raised, points) - values)
        return Valuation(values, errors)

    def at(self, combinations: Sequence[Combination], times: Array) -> Valuation:
        readings = self.read(_parts_of(combinations), lambda track: track.at(times))
        found = [self.valuation(own, readings, len(times)) for own in combinations]
        values, errors = map(np.array, zip(*found, strict=True))
        weights = self.weighting.at(times)
        return Valuation(values * weights, errors * np.abs(weights))

    def between_ticks(self, combinations: Sequence[Combination], times: Array) -> Valuation:
        """The totals from 0 to each of the ascending times above 0, without the ticks."""
        return totals_up_to(
            lambda nodes: self.at(combinations, nodes),
            self.kinks(combinations, times),
            times,
            self.plant.model.discrete,
        )

    def kinks(self, combinations: Sequence[Combination], times: Array) -> Array:
        """Where the panels of those totals are cut at first."""
        kinks = [track.kinks(float(times[-1])) for track in self.read_by(combinations)]
        return np.concatenate([self.octaves(combinations, times), *kinks])

    def octaves(self, combinations: Sequence[Combination], times: Array) -> Array:
        """From before anything is likely to have happened, up to the last of the times."""
        first = min(self.quickest(_parts_of(combinations)), times[0])
        return np.append(octaves(first, float(times[-1])), self.weighting.cuts)

    def read_by(self, combinations: Sequence[Combination]) -> list[Track]:
        return list(dict.fromkeys(self.tracks[part] for part in _parts_of(combinations)))

    def quickest(self, parts: Sequence[int]) -> float:
        """About the time in which the first of all their clocks fires."""
        pace = sum(self.plant.parts[part].copies / self.tracks[part].quickest for part in parts)
        return 1 / pace if pace else np.inf


def _alternating(first: Expr, second: Expr, times: Array) -> Track | None:
    """A member that has these laws in its two modes."""
    life, repair = lifetime(first), lifetime(second)
    if not repair.is_fixed:
        return alternation(life, repair, times)
    if not is_memoryless(first):
        return shifted_lives(life, repair.high, times)
    from sbm.backends.solvers.methods.parts.over_time.tracks import fixed_repair

    _, rate = life.args
    if rate * repair.high > fixed_repair.MOST_FAILURES:
        return None
    return fixed_repair.FixedRepairTrack(rate, repair.high)


def _is_vague(rows: TrackRows) -> bool:
    return rows.doubts is not None and bool(lacks_digits(Valuation(rows.values, rows.doubts)).any())


def _parts_of(combinations: Sequence[Combination]) -> list[int]:
    return list(dict.fromkeys(part for own in combinations for part in own.parts))


def _layouts(plant: Plant, combinations: Sequence[Combination]) -> dict[int, Layout]:
    moving: set[int] = set()
    counters: dict[int, list[Expr]] = defaultdict(list)
    for combination in combinations:
        if isinstance(combination, FiringRate):
            for part in combination.parts:
                counters[part].append(combination.counter)
        elif combination.motion is not Motion.STILL:
            moving.update(combination.parts)
    layouts = {}
    for part in _parts_of(combinations):
        survey, is_moving = plant.survey(part), part in moving
        moves = survey.moves if is_moving else survey.moves[:0]
        has_stays = is_moving and (plant.model.discrete or bool(plant.parts[part].calendars))
        layouts[part] = Layout(len(survey.rows), moves, tuple(counters[part]), has_stays)
    return layouts
