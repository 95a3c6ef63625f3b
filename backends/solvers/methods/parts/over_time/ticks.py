"""What the steps at fixed instants add to the total of a rate.

A calendar moves all the parts that follow it in one step. Fixed times that end together are
separate steps, in file order.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from sbm.backends.solvers.methods.parts.over_time.plant_tracks import PlantTracks
from sbm.backends.solvers.methods.parts.over_time.quadrature import Valuation
from sbm.backends.solvers.methods.parts.over_time.tracks.track import (
    PartTick,
    TrackRows,
    cannot_follow,
)
from sbm.backends.solvers.plants.combinations import Combination, FiringRate, Frequency
from sbm.backends.solvers.plants.logic.staging import Motion
from sbm.compiler.arrays import Array
from sbm.dsl.diagnostics import ModelError
from sbm.dsl.expressions.expr import Expr

SAME_INSTANT = 1e-14  # relative: times may differ so much by rounding alone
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


class _StepColumn(NamedTuple):
    """One column of the parts' rows. A part that is not in `rows` has no tick still to come."""

    time: float
    weight: float
    rows: dict[int, TrackRows]


def gains_at_ticks(tracks: PlantTracks, quantity: Expr, end: float) -> Gains:
    """Of an average or a rate, from 0 to `end`, both included."""
    plant = tracks.plant
    combination = plant.combination(quantity)
    found = [Gains(*np.zeros((3, 0)))]
    if isinstance(combination, FiringRate):
        found += _of_counter(tracks, combination, end)
    elif isinstance(combination, Frequency):
        moments: dict[Motion, list[_StepColumn]] = defaultdict(list)
        for time, queues in _instants(tracks, combination.parts, end):
            for motion, moment in _steps(tracks, time, queues):
                moments[motion].append(moment)
        for motion, own in moments.items():
            if motion is Motion.STEP:
                combination = Frequency.into(plant.function(quantity.args[0]), motion)
            else:
                combination = plant.combination(quantity)
            found.append(_valued(tracks, combination, own))
    return Gains(*map(np.concatenate, zip(*found, strict=True)))


def _ticks_of(tracks: PlantTracks, part: int, end: float) -> list[PartTick]:
    return tracks.tracks[part].ticks(end * (1 + SAME_INSTANT))


def _of_counter(tracks: PlantTracks, rate: FiringRate, end: float) -> Iterator[Gains]:
    for part, copies in rate.copies.items():
        row, ticks = tracks.layouts[part].row_of(rate.counter), _ticks_of(tracks, part, end)
        amounts = np.array([tick.rows.values[row, 0] for tick in ticks])
        doubts = np.array([_doubts(tick.rows)[row, 0] for tick in ticks])
        errors = doubts + tracks.tracks[part].error * amounts
        yield Gains(np.array([tick.time for tick in ticks]), copies * amounts, copies * errors)


def _instants(
    tracks: PlantTracks, parts: list[int], end: float
) -> Iterator[tuple[float, dict[int, list[PartTick]]]]:
    """Each with the ticks of each part that may change its outcome."""
    ticks = []
    for part in parts:
        flows = tracks.layouts[part].flows
        own = _ticks_of(tracks, part, end)
        ticks += [(tick, part) for tick in own if tick.rows.values[flows].any()]
    if not all(tick.arrows for tick, _ in ticks):
        raise cannot_follow("a clock of length 0 fires in one at the start")
    now = 0.0
    queues: dict[int, list[PartTick]] = defaultdict(list)
    for tick, part in sorted(ticks, key=lambda pair: pair[0].time):
        if tick.time > now * (1 + SAME_INSTANT):
            yield now, queues
            now, queues = tick.time, defaultdict(list)
        queues[part].append(tick)
    yield now, queues


def _steps(
    tracks: PlantTracks, time: float, queues: dict[int, list[PartTick]]
) -> Iterator[tuple[Motion, _StepColumn]]:
    plant = tracks.plant

    def places(part: int) -> list[int]:
        """In the file, of the transitions of its next tick."""
        return [plant.alone(part).originals[arrow].index for arrow in queues[part][0].arrows]

    for part, own in queues.items():
        arrows = [tick.arrows for tick in own]
        if plant.parts[part].copies > 1 and arrows != sorted(set(arrows)):
            raise _out_of_order(time)
    while queues:
        first = min(queues, key=places)
        due = [part for part in queues if places(part)[0] <= places(first)[-1]]
        copies = sum(plant.parts[part].copies for part in due)
        if copies > 1 and not all(queues[part][0].is_one_step for part in due):
            raise _out_of_order(time)
        rows = {part: _changed(own[0].rows, _held(tracks, part)) for part, own in queues.items()}
        moving = {part: queues[part][0].rows for part in due}
        unit = plant.model.transitions[places(first)[0]].unit
        if copies == 1:
            yield Motion.FLOW, _StepColumn(time, 1, rows | moving)
        elif unit in plant.parts[first].calendars:
            yield Motion.STEP, _StepColumn(time, 1, rows | moving)
        else:
            for weight, turning in _in_turn(tracks, moving, copies):
                yield Motion.FLOW, _StepColumn(time, weight, rows | turning)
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


def _valued(tracks: PlantTracks, frequency: Combination, moments: list[_StepColumn]) -> Gains:
    times = np.array([moment.time for moment in moments])
    weights = np.array([moment.weight for moment in moments])
    readings = {}
    for part, after in tracks.read(frequency.parts, lambda track: track.at(times)).items():
        held = _changed(after, _held(tracks, part))
        values, doubts = held.values, _doubts(held)
        for column, moment in enumerate(moments):
            if own := moment.rows.get(part):
                values[:, column], doubts[:, column] = own.values[:, 0], _doubts(own)[:, 0]
        readings[part] = TrackRows(values, doubts if doubts.any() else None)
    amounts, errors = tracks.valuation(frequency, readings, len(moments))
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


def _changed(reading: TrackRows, change: Callable[[Array], Array]) -> TrackRows:
    return TrackRows(
        change(reading.values), None if reading.doubts is None else change(reading.doubts)
    )


def _doubts(reading: TrackRows) -> Array:
    return np.zeros_like(reading.values) if reading.doubts is None else reading.doubts


def _out_of_order(time: float) -> ModelError:
    return cannot_follow(f"fixed times of several end at t = {time:g}, in steps that interleave")
