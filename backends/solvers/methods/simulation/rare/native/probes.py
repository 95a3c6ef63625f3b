"""A probe takes every move that it can, each with that move's chance in its weight."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from sbm.backends.solvers.methods.simulation.rare.native import (
    crowd,
    moving,
    places,
    racing,
    scoring,
)
from sbm.backends.solvers.methods.simulation.rare.native.records import (
    ARRIVED,
    ENDS,
    ESTIMATE,
    EXPLORE,
    HITS,
    TIME_IS_UP,
)
from sbm.compiler.jit.decorators import lean
from sbm.compiler.lowering.rows import NONE
from sbm.compiler.native.tilting import begin_tilted_step

_MARKS_FOR_A_DRAW, _MOST_MARKS = 4, 256


@lean
def ready_move(m: Any, p: Any) -> bool:
    """Set the machine up for the next move of a probe, if any is left."""
    task = p.task
    while task.mark >= task.marks:
        if task.move + 1 < task.moves:
            task.move += 1
            if p.moves[task.move].chance * task.weight > 0:
                task.mark, task.marks, task.foreseen, task.offset = 0, 1, 0, 0.5
        elif task.first_new < task.particles:
            crowd.resample(m, p)
        elif task.particles > 0:
            _take_up(m, p)
        else:
            return False
    if task.is_restored == 0:
        moving.restore(m, p, moving.room_for(m, len(m.groups)), task.probe_groups)
    task.is_restored = 0
    begin_tilted_step(m, (task.mark + task.offset) / task.marks, task.foreseen)
    return True


@lean
def _take_up(m: Any, p: Any) -> None:
    """The last of those that wait."""
    task = p.task
    particle = p.particles[task.particles - 1]
    task.weight, task.aim, task.now = particle.weight, particle.aim, particle.now
    task.origin, task.probe_groups = particle.place, particle.groups
    moving.restore(m, p, particle.first, particle.groups)
    moving.save(m, p, moving.room_for(m, len(m.groups)))
    particle.copies -= 1
    if particle.copies == 0:
        task.particles -= 1
    task.first_new = task.particles
    task.move, task.moves, task.is_restored = -1, 1, 1
    if racing.line_up(m, p):
        scoring.read_targets(m, p)
        racing.all_moves(m, p)
    if task.purpose != ESTIMATE and task.origin != NONE:
        p.places[task.origin].visits += 1


@lean
def after_move(m: Any, p: Any, move: Any) -> None:
    """If a first try has made draws, the move is made again from evenly spaced marks.

    Marks that would repeat a way are passed over, and that way gets its exact chance.
    """
    task, now = p.task, m.now
    if task.foreseen == 0 and now.draws > 0:
        task.foreseen, task.offset = now.draws, np.random.random()
        task.marks = min(_MARKS_FOR_A_DRAW * (now.draws + 1), _MOST_MARKS)
        return
    task.mark = max(task.mark + 1, math.ceil((now.low + now.span) * task.marks - task.offset))
    weight = task.weight * move.chance * now.weight * max(now.span, 1 / task.marks)
    if weight == 0 or (move.kind == HITS and now.hits == 0):
        return
    has_arrived = moving.has_arrived(m, p)
    scoring.score_move(m, p, move, task.origin, weight, has_arrived)
    target = ARRIVED if has_arrived else TIME_IS_UP
    if not has_arrived and move.kind != ENDS:
        places.locate(m, p, task.now + move.wait)
        target = task.place
        if not task.is_home:
            crowd.admit(m, p, weight, _aim_on_arrival(p, weight), task.now + move.wait)
    if task.purpose != ESTIMATE and task.origin != NONE:
        _link(p, target, weight, move.wait)


@lean
def _aim_on_arrival(p: Any, weight: float) -> float:
    """Where the new place has none, the old one holds."""
    task = p.task
    if task.place == NONE:
        return float(task.aim)
    place = p.places[task.place]
    if task.purpose == EXPLORE:  # each place is to get one probe from a launch
        place.inflow += weight
        return float(max(place.inflow / task.launches, task.floor))
    return float(place.aim if place.aim > 0 else task.aim)


@lean
def _link(p: Any, target: int, weight: float, wait: float) -> None:
    task = p.task
    p.places[task.origin].time += weight * wait
    racing.note_pace(p, wait, weight)
    link = p.links[task.links]
    link.source, link.target, link.weight = task.origin, target, weight
    task.links += 1
    if task.links == len(p.links):
        task.cut_short = 1
