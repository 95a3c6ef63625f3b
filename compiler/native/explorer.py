"""Builds a large state graph, and gives up early on one that is sure to be too large."""

from __future__ import annotations

from sbm.compiler.graphs.state_graph import StateGraph
from sbm.compiler.lowering.lowered import Lowered
from sbm.compiler.native.exploration import Exploration
from sbm.compiler.native.primitives import TAPE_FULL, explain_fault
from sbm.compiler.native.search import FAULT, FULL, START
from sbm.compiler.native.size_probe import SizeProbe
from sbm.compiler.progress import progress
from sbm.dsl.expressions.expr import Expr

_BATCH = 50_000  # states between two looks at the limits and at Ctrl-C
_PROBED_FROM = 60_000  # states; fewer are counted sooner than probed


class TangledError(Exception):
    """Immediate transitions branch in too many ways to go through them one by one."""


def explore_natively(lowered: Lowered, most_states: int, goal: Expr | None = None) -> StateGraph:
    """Beyond the limit the graph is incomplete. No edge leaves a `goal`."""
    run, probe = Exploration(lowered, goal=goal), SizeProbe(lowered, most_states, goal)
    with progress("states") as report:
        while run.progress["next"] < run.progress["states"] and run.is_within(most_states):
            if _is_sure_to_overflow(run, probe):
                break
            expanded = int(run.progress["next"])
            outcome = run.search(until=0 if expanded == START else expanded + _BATCH)
            if outcome == FULL:
                run.grow(most_states)
            elif outcome == FAULT:
                if run.machine.now["fault"] == TAPE_FULL:
                    raise TangledError
                explain_fault(lowered, int(run.machine.now["fault"]), run.machine.at_fault)
            elif expanded == START:
                run.start_branch = int(run.machine.now["branched"])
            report(int(run.progress["states"]))
    return run.graph()


def _is_sure_to_overflow(run: Exploration, probe: SizeProbe) -> bool:
    expanded, states = int(run.progress["next"]), int(run.progress["states"])
    is_widening = 0 < expanded < 0.9 * states  # walks do not get far in a long, thin graph
    if not is_widening or not _PROBED_FROM < states < probe.most_states / 2:
        return False
    return probe.shows_too_many(states, steps_per_state=run.progress["edges"] / expanded)
