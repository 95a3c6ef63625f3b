"""Warnings that the graph gives: what can never happen, and what was probably not meant."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from sbm.compiler.graphs.state_graph import StateGraph
from sbm.compiler.lowering.rows import NONE
from sbm.dsl.diagnostics import Diagnostic, listing, warning


def meaning_warnings(graph: StateGraph) -> Iterator[Diagnostic]:
    """Where a result may differ from what the writer had in mind. Every command shows these."""
    lowered = graph.lowered
    if graph.start_branch != NONE:
        transition = lowered.transitions[graph.start_branch]
        name = lowered.model.transition_name(transition)
        hint = "if the system starts ready, say so with 'start' in the unit"
        yield warning("start-branch", f"'{name}' draws a branch at time 0", transition.span, hint)
    for head in np.flatnonzero(graph.stopped):
        transition = lowered.transitions[head]
        in_mode = [t for t in lowered.transitions if t.source == transition.source]
        twins = [t for t in in_mode if t.clock == transition.clock]
        if not any(twin.policy for twin in twins):
            clock = lowered.clock_name(int(head))
            message = f"the clock {clock} can be stopped, and then starts afresh"
            hint = "end the line with 'restart' if that is meant, or with 'resume' if it goes on"
            yield warning("restart-or-resume", message, transition.span, hint)


def once_for_each_place(warnings: Iterable[Diagnostic]) -> list[Diagnostic]:
    """The units of one kind share their lines, and one change there mends them all."""
    firsts: dict[tuple[str, int | None, int | None], Diagnostic] = {}
    for found in warnings:
        firsts.setdefault((found.code, found.line, found.column), found)
    return list(firsts.values())


def structure_warnings(graph: StateGraph) -> Iterator[Diagnostic]:
    """What `check` adds. They need the whole graph."""
    if graph.is_complete:
        yield from _unused(graph)
        yield from _up_and_down(graph)
        yield from _long_run(graph)


def _unused(graph: StateGraph) -> Iterator[Diagnostic]:
    from sbm.compiler.graphs.networks import mode_graph, reachable_modes

    lowered, model = graph.lowered, graph.lowered.model
    connected = reachable_modes(mode_graph(model), model)
    entered = {mode.index for mode in model.modes if mode.start}
    entered |= {lowered.branches[b].target for b in np.flatnonzero(graph.taken)}
    for mode in model.modes:
        if mode.index not in entered and model.units[mode.unit].size:
            message = f"no unit ever enters the mode '{model.mode_name(mode.index)}'"
            hint = "check the 'when', rates and weights on the way to it"
            if mode.index not in connected:
                hint = "no transitions lead to it from the start"
            yield warning("unreachable-mode", message, mode.span, hint)
    for transition, arrow in zip(lowered.transitions, lowered.arrows, strict=True):
        if arrow.source in entered and not graph.taken[arrow.first_branch : arrow.end_branch].any():
            message = f"'{model.transition_name(transition)}' never fires"
            hint = "its 'when' never holds, its rate is 0, or another transition always goes first"
            yield warning("never-fires", message, transition.span, hint)


def _up_and_down(graph: StateGraph) -> Iterator[Diagnostic]:
    model = graph.lowered.model
    if graph.up.all():
        message = "the system is up in every state"
        yield warning("never-down", message, model.up_span, "check 'up when'")
    elif not graph.failed.any():
        message = "every down state is a planned stop, so the system never fails"
        yield warning("never-down", message, model.failure_span, "check 'failed when'")
    elif graph.failed[graph.start_states].all():
        message = "the system starts down, so its MTSF is 0"
        hint = "units start in their first mode, unless 'start' says otherwise"
        yield warning("starts-down", message, model.failure_span, hint)


def _long_run(graph: StateGraph) -> Iterator[Diagnostic]:
    from sbm.compiler.graphs.networks import closed_classes

    model = graph.lowered.model
    classes = closed_classes(graph)
    dead = [members[0] for members in classes if len(members) == 1 and graph.size > 1]
    if dead:
        others = f", nor from {len(dead) - 1} more" if len(dead) > 1 else ""
        message = f"nothing leads out of the state ({graph.describe(dead[0])}){others}"
        hint = "the system may end there for good; add a repair if that is not meant"
        groups = graph.groups_in(dead[0])
        span = model.modes[groups[0].mode].span if groups else None
        yield warning("dead-end", message, span, hint)
    if len(classes) > 1:
        examples = listing(f"({graph.describe(members[0])})" for members in classes[:3])
        message = (
            f"the system ends up in one of {len(classes)} closed classes, such as those of "
            f"{examples}"
        )
        hint = "long-run measures are their mixture, weighted by the chance of each"
        yield warning("closed-classes", message, model.up_span, hint)
