"""The trunk of a run: it moves as the model does, and launches probes from home."""

from __future__ import annotations

from typing import Any

import numpy as np

from sbm.backends.solvers.methods.simulation.rare.native import crowd, moving, places, racing
from sbm.backends.solvers.methods.simulation.rare.native.records import ENDS, EXPLORE, HITS, WANDER
from sbm.compiler.jit.decorators import lean
from sbm.compiler.lowering.rows import NONE
from sbm.compiler.native.tilting import INSISTENT

# What the trunk does next: begin a run, call at its place, or come back from the store.
_BEGINS, _CALLS, _RETURNS = range(3)
_FEWEST_VISITS = 3


@lean
def ready_move(m: Any, p: Any) -> bool:
    """Choose its next move, unless it has launched probes that come first."""
    task = p.task
    if task.stage == _BEGINS:
        _begin_run(m, p)
    if task.stage == _RETURNS:
        moving.restore(m, p, 0, task.trunk_groups)
    elif _launches(m, p):
        moving.save(m, p, 0)
        task.stage, task.trunk_groups = _RETURNS, m.now.groups
        return False
    task.now, task.move, task.moves = task.trunk_now, 0, 1
    m.now.is_random, work_before = 1, task.work
    if racing.line_up(m, p):
        racing.natural_move(m, p)
        if p.moves[0].kind == HITS:
            m.now.is_random, m.now.mark = INSISTENT, racing.exponential_below(task.pool)
    task.trunk_work += task.work - work_before + moving.work_of_move(m, p)
    return True


@lean
def after_move(m: Any, p: Any, move: Any) -> None:
    task = p.task
    task.trunk_now += move.wait
    task.duration += move.wait
    if task.purpose == WANDER:
        racing.note_pace(p, move.wait, 1.0)
        if task.place != NONE:
            p.places[task.place].time += move.wait
    if move.kind == ENDS:
        _note_ages(m, p)
    if move.kind == ENDS or moving.has_arrived(m, p):
        task.stage = _BEGINS
        task.finished += 1
    else:
        task.stage = _CALLS
        places.locate(m, p, task.trunk_now)


@lean
def _begin_run(m: Any, p: Any) -> None:
    """Its clock starts up to `shift` before 0, so that no period is always cut at one phase."""
    task = p.task
    head_start = task.shift * (np.random.random() + np.random.random()) / 2
    task.trunk_now = -np.floor(head_start) if task.discrete else -head_start
    m.now.groups = 0
    places.find(p, places.BEFORE_THE_START, 0)


@lean
def _launches(m: Any, p: Any) -> bool:
    task = p.task
    aim, is_new = 1 / task.launch_chance, False
    if task.place != NONE:
        place = p.places[task.place]
        place.calls += 1
        if task.trunk_now > p.times[-1] / 2:
            place.late_calls += 1
        aim, is_new = place.aim if place.aim > 0 else aim, place.visits < _FEWEST_VISITS
    if not task.is_home or task.purpose == WANDER:
        return False
    if task.purpose == EXPLORE:
        aim = 1.0 if is_new else 1 / task.launch_chance
    if np.random.random() * aim > 1:
        return False
    if task.purpose == EXPLORE:
        aim = 1.0
    crowd.admit(m, p, max(aim, 1.0), aim, task.trunk_now)
    task.launches += 1
    return True


@lean
def _note_ages(m: Any, p: Any) -> None:
    task, eldest = p.task, 0.0
    for index in range(task.clocks):
        eldest = max(eldest, m.memory[p.clocks[index].cell])
    for g in range(m.now.groups):
        mode = m.modes[m.groups[g].mode]
        for a in range(mode.first_arrow, mode.end_arrow):
            if m.arrows[a].cell != NONE and m.arrows[a].is_head:
                age = m.memory[g * m.now.stride + m.arrows[a].cell]
                p.racers[a].held += m.groups[g].units * age
    task.eldest += eldest
    task.survivors += 1
    if task.clocks == 0 and task.pool == 0:
        task.at_rest += 1
