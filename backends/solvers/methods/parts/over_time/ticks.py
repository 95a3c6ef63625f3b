"""What the steps at fixed instants add to the total of a rate.

A calendar moves all the parts that follow it in one step. Fixed times that end together are
separate steps, in file order.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from sbm.backends.solvers.methods.parts.over_time.plant_tracks import PlantTracks
from sbm.backends.solvers.methods.parts.over_time.tracks.track import (
    PartTicks,
    TickKind,
    TrackRows,
    cannot_follow,
)
from sbm.backends.solvers.plants.combinations import Combination, FiringRate, Frequency
from sbm.backends.solvers.plants.logic.staging import Motion
from sbm.backends.solvers.runtime.basics import Valuation
from sbm.backends.solvers.runtime.calendar.agenda import slices_of
from sbm.backends.solvers.runtime.combining.integration import SAME_INSTANT, Spans
from sbm.compiler.arrays import Array
from sbm.dsl.diagnostics import ModelError
from sbm.dsl.expressions.expr import Expr

_MOST_IN_TURN = 4000  # copies whose fixed times end together


class Gains(NamedTuple):
    """By step, in no order."""

    times: Array
    amounts: Array
    errors: Array

    def up_to(self, times: Array) -> Valuation:
        order = np.argsort(self.times)
        counts = np.searchsorted(self.times[order], times * (1 + SAME_INSTANT), "right")
        amounts, errors = (np.append(0, own[order].cumsum()) for own in (self.amounts, self.errors))
        return Valuation(amounts[counts], errors[counts])

    def within(self, spans: Spans) -> Valuation:
        """They all lie in the spans."""
        places, count = spans.holding(self.times), len(spans.highs)
        return Valuation(*(np.bincount(places, own, count) for own in (self.amounts, self.errors)))


class _DueTick(NamedTuple):
    """One of a part's ticks at several instants that are alike, with a column for each."""

    kind: TickKind
    rows: TrackRows


class _StepColumns(NamedTuple):
    """One step of such instants. A part that is not in `rows` has no tick still to come."""

    times: Array
    weight: float
    rows: dict[int, TrackRows]


def gains_at_ticks(tracks: PlantTracks, quantity: Expr, spans: Spans) -> Gains:
    """Of an average or a rate."""
    plant = tracks.plant
    combination = plant.combination(quantity)
    found = [Gains(*np.zeros((3, 0)))]
    if isinstance(combination, FiringRate):
        found += _of_counter(tracks, combination, spans)
    elif isinstance(combination, Frequency):
        moments: dict[Motion, list[_StepColumns]] = defaultdict(list)
        for times, queues in _instants(_moving_ticks(tracks, combination.parts, spans)):
            for motion, moment in _steps(tracks, times, queues):
                moments[motion].append(moment)
        for motion, own in moments.items():
            if motion is Motion.STEP:
                combination = Frequency.into(plant.function(quantity.args[0]), motion)
            else:
                combination = plant.combination(quantity)
            found.append(_valued(tracks, combination, own))
    times, amounts, errors = map(np.concatenate, zip(*found, strict=True))
    weights = tracks.weighting.at(times)
    return Gains(times, amounts * weights, errors * np.abs(weights))


def _of_counter(tracks: PlantTracks, rate: FiringRate, spans: Spans) -> Iterator[Gains]:
    for part, copies in rate.copies.items():
        if (ticks := tracks.tracks[part].ticks(spans)) is not None:
            row, is_held = (
                tracks.layouts[part].row_of(rate.counter),
                spans.holding(ticks.times) >= 0,
            )
            amounts = ticks.rows.values[row, is_held]
            errors = _doubts(ticks.rows)[row, is_held] + tracks.tracks[part].error * amounts
            yield Gains(ticks.times[is_held], copies * amounts, copies * errors)


def _moving_ticks(tracks: PlantTracks, parts: list[int], spans: Spans) -> dict[int, PartTicks]:
    """By part, those that may change its outcome."""
    found = {}
    for part in parts:
        if (ticks := tracks.tracks[part].ticks(spans)) is None:
            continue
        is_moving = ticks.rows.values[tracks.layouts[part].flows].any(axis=0)
        columns = np.flatnonzero(is_moving & (spans.holding(ticks.times) >= 0))
        kinds = [ticks.kinds[column] for column in columns.tolist()]
        if not all(kind.arrows for kind in kinds):
            raise cannot_follow("a clock of length 0 fires in one at the start")
        if kinds:
            found[part] = PartTicks(ticks.times[columns], kinds, ticks.rows.taken(columns))
    return found


def _instants(ticks: dict[int, PartTicks]) -> Iterator[tuple[Array, dict[int, list[_DueTick]]]]:
    """Instants are alike if the same parts have the same kinds of tick. Each part has a queue."""
    if not ticks:
        return
    times = np.concatenate([own.times for own in ticks.values()])
    order = np.argsort(times, kind="stable")
    times = times[order]
    columns = np.concatenate([np.arange(len(own.times)) for own in ticks.values()])[order]
    owners = [(part, kind) for part, own in ticks.items() for kind in own.kinds]
    owners = [owners[place] for place in order.tolist()]
    starts = np.flatnonzero(np.append(True, times[1:] > times[:-1] * (1 + SAME_INSTANT))).tolist()
    alike = defaultdict(list)
    for start, end in itertools.pairwise([*starts, len(times)]):
        alike[tuple(owners[start:end])].append(start)
    for members, own_starts in alike.items():
        firsts, queues = np.array(own_starts), defaultdict(list)
        for place, (part, kind) in enumerate(members):
            queues[part].append(_DueTick(kind, ticks[part].rows.taken(columns[firsts + place])))
        yield times[firsts], queues


def _steps(
    tracks: PlantTracks, times: Array, queues: dict[int, list[_DueTick]]
) -> Iterator[tuple[Motion, _StepColumns]]:
    plant = tracks.plant

    def places(part: int) -> list[int]:
        """In the file, of the transitions of its next tick."""
        return [plant.alone(part).originals[arrow].index for arrow in queues[part][0].kind.arrows]

    for part, own in queues.items():
        arrows = [tick.kind.arrows for tick in own]
        if plant.parts[part].copies > 1 and arrows != sorted(set(arrows)):
            raise _out_of_order(times[0])
    while queues:
        first = min(queues, key=places)
        due = [part for part in queues if places(part)[0] <= places(first)[-1]]
        copies = sum(plant.parts[part].copies for part in due)
        if copies > 1 and not all(queues[part][0].kind.is_one_step for part in due):
            raise _out_of_order(times[0])
        rows = {part: own[0].rows.changed(_held(tracks, part)) for part, own in queues.items()}
        moving = {part: queues[part][0].rows for part in due}
        unit = plant.model.transitions[places(first)[0]].unit
        if copies == 1:
            yield Motion.FLOW, _StepColumns(times, 1, rows | moving)
        elif unit in plant.parts[first].calendars:
            yield Motion.STEP, _StepColumns(times, 1, rows | moving)
        else:
            for weight, turning in _in_turn(tracks, moving, copies):
                yield Motion.FLOW, _StepColumns(times, weight, rows | turning)
        queues = {part: own[1:] if part in due else own for part, own in queues.items()}
        queues = {part: own for part, own in queues.items() if own}


def _in_turn(
    tracks: PlantTracks, moving: dict[int, TrackRows], copies: int
) -> Iterator[tuple[float, dict[int, TrackRows]]]:
    """Like members fire in a random order, as if at uniform times within the instant."""
    if copies > _MOST_IN_TURN:
        raise cannot_follow(f"the fixed times of over {_MOST_IN_TURN:,} members end together")
    for node, weight in zip(*legendre.leggauss(copies // 2 + 1), strict=True):
        rows = {}
        for part, (values, doubts) in moving.items():
            layout, chances = tracks.layouts[part], values.copy()
            moved = values[layout.flows] * (1 + node) / 2
            np.subtract.at(chances, layout.moves[:, 0], moved)
            np.add.at(chances, layout.moves[:, 1], moved)
            rows[part] = TrackRows(np.maximum(chances, 0), doubts)
        yield weight / 2, rows


def _valued(tracks: PlantTracks, frequency: Combination, moments: list[_StepColumns]) -> Gains:
    counts = [len(moment.times) for moment in moments]
    times = np.concatenate([moment.times for moment in moments])
    weights = np.repeat([moment.weight for moment in moments], counts)
    readings = {}
    for part, after in tracks.read(frequency.parts, lambda track: track.at(times)).items():
        held = after.changed(_held(tracks, part))
        values, doubts = held.values, _doubts(held)
        for columns, moment in zip(slices_of(counts), moments, strict=True):
            if own := moment.rows.get(part):
                values[:, columns], doubts[:, columns] = own.values, _doubts(own)
        readings[part] = TrackRows(values, doubts if doubts.any() else None)
    amounts, errors = tracks.valuation(frequency, readings, len(times))
    return Gains(times, weights * amounts, weights * errors)


def _held(tracks: PlantTracks, part: int) -> Callable[[Array], Array]:
    """It gives the rows for a step that the part sits out."""
    layout = tracks.layouts[part]

    def held(rows: Array) -> Array:
        still = np.zeros_like(rows)
        still[: layout.outcomes] = rows[: layout.outcomes]
        if layout.has_stays:
            still[-layout.outcomes :] = rows[: layout.outcomes]
        return still

    return held


def _doubts(reading: TrackRows) -> Array:
    return np.zeros_like(reading.values) if reading.doubts is None else reading.doubts


def _out_of_order(time: float) -> ModelError:
    return cannot_follow(f"fixed times of several end at t = {time:g}, in steps that interleave")
