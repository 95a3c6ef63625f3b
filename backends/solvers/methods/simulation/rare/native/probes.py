"""A probe takes every move that it can, each with that move's chance in its weight.

The results are thinned out or multiplied, so that their weights are near the aim of their place.
None of this changes what they earn on average. The store holds the trunk's state, that of the
probe in hand, and then those that wait their turn.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from sbm.backends.solvers.methods.simulation.rare.native import moving, places, racing, scoring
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

_MOST_COPIES, _MOST_COPIES_IN_EXPLORING = 2000.0, 4.0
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
    task.move, task.moves, task.is_restored = -1, 1, 1
    if racing.line_up(m, p):
        scoring.read_targets(m, p)
        racing.all_moves(m, p)
    if task.purpose != ESTIMATE and task.origin != NONE:
        p.places[task.origin].visits += 1
    task.luck = np.random.random()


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
            admit(m, p, weight, _aim_on_arrival(p, weight), task.now + move.wait)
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
def admit(m: Any, p: Any, weight: float, aim: float, now: float) -> None:
    """Let the machine's state wait its turn, in as many copies as suit the aim; perhaps none."""
    task, copies = p.task, 1.0
    wanted = weight / aim
    if wanted < 0.5:
        task.luck += wanted  # one draw serves all the moves from a state, which evens their luck
        if task.luck < 1:
            return
        task.luck -= 1
        weight = aim
    elif wanted > 2:
        most = _MOST_COPIES_IN_EXPLORING if task.purpose == EXPLORE else _MOST_COPIES
        copies = np.floor(min(wanted, most))
    first = 2 * moving.room_for(m, len(m.groups))
    if task.particles > 0:
        last = p.particles[task.particles - 1]
        first = last.first + moving.room_for(m, last.groups)
    is_stored = first + moving.room_for(m, m.now.groups) <= len(p.store)
    if task.particles == len(p.particles) or not is_stored:
        task.cut_short = 1
        return
    particle = p.particles[task.particles]
    task.particles += 1
    particle.first, particle.groups, particle.place = first, m.now.groups, task.place
    particle.copies, particle.weight = int(copies), weight / copies
    particle.aim, particle.now = aim, now
    moving.save(m, p, first)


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
