"""The probes that wait their turn. They are thinned out or multiplied to suit their aims.

That leaves what they earn on average as it is. The store holds the trunk's state, that of the
probe in hand, and then theirs.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from sbm.backends.solvers.methods.simulation.rare.native import moving
from sbm.backends.solvers.methods.simulation.rare.native.records import EXPLORE
from sbm.compiler.jit.decorators import lean

_MOST_COPIES, _MOST_COPIES_IN_EXPLORING = 2000.0, 4.0
_TOO_LIGHT = 0.4  # of its aim


@lean
def admit(m: Any, p: Any, weight: float, aim: float, now: float) -> None:
    """The machine's state becomes one of the new probes."""
    task = p.task
    first = 2 * moving.room_for(m, len(m.groups))
    if task.particles > 0:
        last = p.particles[task.particles - 1]
        first = last.first + moving.room_for(m, last.groups)
    is_stored = first + moving.room_for(m, m.now.groups) <= len(p.store)
    if task.particles == len(p.particles) or not is_stored:
        task.cut_short = 1
        return
    most = _MOST_COPIES_IN_EXPLORING if task.purpose == EXPLORE else _MOST_COPIES
    particle = p.particles[task.particles]
    task.particles += 1
    particle.first, particle.groups, particle.place = first, m.now.groups, task.place
    particle.weight, particle.aim, particle.now = weight, max(aim, weight / most), now
    moving.save(m, p, first)


@lean
def resample(m: Any, p: Any) -> None:
    """Draw from the new probes, at even spacing, as many as their weights and aims ask for.

    If that is about one, exactly one goes on. So a long way is one path, and no family tree
    whose size is left to chance.
    """
    task, wanted = p.task, 0.0
    for index in range(task.first_new, task.particles):
        wanted += p.particles[index].weight / p.particles[index].aim
    scale = 1.0 if wanted < _TOO_LIGHT else max(np.floor(wanted), 1.0) / wanted
    luck, kept, first = np.random.random(), task.first_new, p.particles[task.first_new].first
    for index in range(task.first_new, task.particles):
        particle = p.particles[index]
        expected = scale * particle.weight / particle.aim
        copies = int(luck + expected)
        luck += expected - copies
        if copies > 0:
            particle.weight /= copies if expected >= 1 else expected
            room = moving.room_for(m, particle.groups)
            for offset in range(room):
                p.store[first + offset] = p.store[particle.first + offset]
            particle.first, particle.copies = first, copies
            p.particles[kept] = particle
            kept, first = kept + 1, first + room
    task.particles, task.first_new = kept, kept
