"""The native loop of the weighted runs.

A run has a trunk, which moves as the model does and earns nothing. Wherever it is at home it may
launch probes, which earn what the trunk would until it is next at home.

They take turns in one flat loop. Numba compiles each function with all that it calls, so every
function between this one and the step would cost as much as the step once more.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from sbm.backends.solvers.methods.simulation.rare.native import moving, probes, trunk
from sbm.backends.solvers.methods.simulation.rare.native.records import FIRES, HITS, STARTS, Probing
from sbm.compiler.jit.decorators import entry_point
from sbm.compiler.jit.reference import by_reference
from sbm.compiler.lowering.rows import NONE
from sbm.compiler.rules import step
from sbm.compiler.rules.groups import normalise


def _probe(machine: Any, probing: Probing) -> None:
    m, p = by_reference(machine), by_reference(probing)
    task = p.task
    np.random.seed(task.seed)
    while task.cut_short == 0 and m.now.fault == NONE:
        is_probe = probes.ready_move(m, p)
        if not is_probe:
            if task.finished == task.runs:
                return
            if not trunk.ready_move(m, p):
                continue
        move = p.moves[task.move]
        moving.pass_time(m, p, move)
        if move.kind in (FIRES, HITS, STARTS):
            if move.kind != STARTS:
                step.fire(m, move.group, move.arrow)
            step.settle(m, False)
            step.conclude(m, False)
            normalise(m, True)
        if is_probe:
            probes.after_move(m, p, move)
        else:
            trunk.after_move(m, p, move)


probe = entry_point(_probe, allocates=False)
