"""Warnings that the graph gives: what can never happen, and what was probably not meant."""

from __future__ import annotations

from collections.abc import Collection, Iterator

import numpy as np

from sbm.compiler.graphs.state_graph import StateGraph
from sbm.compiler.lowering.rows import NONE
from sbm.dsl.diagnostics import Diagnostic, Span, listing, warning
from sbm.dsl.meaning.checked_model import CheckedModel

FOR_GOOD = "the system may end there for good; add a repair if that is not meant"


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


def structure_warnings(graph: StateGraph) -> Iterator[Diagnostic]:
    """What `check` adds. They need the whole graph."""
    if graph.is_complete:
        yield from unused(graph.lowered.model, *used_in(graph))
        yield from _up_and_down(graph)
        yield from _long_run(graph)


def used_in(graph: StateGraph) -> tuple[set[int], set[int]]:
    """The modes that are entered, and the transitions that fire."""
    lowered = graph.lowered
    entered = {mode.index for mode in lowered.model.modes if mode.start}
    entered |= {lowered.branches[b].target for b in np.flatnonzero(graph.taken)}
    fired = {
        transition.index
        for transition, arrow in zip(lowered.transitions, lowered.arrows, strict=True)
        if graph.taken[arrow.first_branch : arrow.end_branch].any()
    }
    return entered, fired


def unused(
    model: CheckedModel, entered: Collection[int], fired: Collection[int]
) -> Iterator[Diagnostic]:
    from sbm.compiler.graphs.networks import mode_graph, reachable_modes

    missed = [m for m in model.modes if m.index not in entered and model.units[m.unit].size]
    connected = reachable_modes(mode_graph(model), model) if missed else set()
    for mode in missed:
        message = f"no unit ever enters the mode '{model.mode_name(mode.index)}'"
        hint = "check the 'when', rates and weights on the way to it"
        if mode.index not in connected:
            hint = "no transitions lead to it from the start"
        yield warning("unreachable-mode", message, mode.span, hint)
    for transition in model.transitions:
        if transition.source in entered and transition.index not in fired:
            message = f"'{model.transition_name(transition)}' never fires"
            hint = "its 'when' never holds, its rate is 0, or another transition always goes first"
            yield warning("never-fires", message, transition.span, hint)


def never_down(model: CheckedModel) -> Diagnostic:
    message = "the system is up in every state"
    return warning("never-down", message, model.up_span, "check 'up when'")


def never_fails(model: CheckedModel) -> Diagnostic:
    message = "every down state is a planned stop, so the system never fails"
    return warning("never-down", message, model.failure_span, "check 'failed when'")


def starts_down(model: CheckedModel) -> Diagnostic:
    message = "the system starts down, so its MTSF is 0"
    hint = "units start in their first mode, unless 'start' says otherwise"
    return warning("starts-down", message, model.failure_span, hint)


def several_ends(graph: StateGraph, classes: list[list[int]], who: str, span: Span) -> Diagnostic:
    examples = listing(f"({graph.describe(members[0])})" for members in classes[:3])
    message = f"{who} ends up in one of {len(classes)} closed classes, such as those of {examples}"
    hint = "long-run measures are their mixture, weighted by the chance of each"
    return warning("closed-classes", message, span, hint)


def _up_and_down(graph: StateGraph) -> Iterator[Diagnostic]:
    model = graph.lowered.model
    if graph.up.all():
        yield never_down(model)
    elif not graph.failed.any():
        yield never_fails(model)
    elif graph.failed[graph.start_states].all():
        yield starts_down(model)


def _long_run(graph: StateGraph) -> Iterator[Diagnostic]:
    from sbm.compiler.graphs.networks import closed_classes

    model = graph.lowered.model
    classes = closed_classes(graph)
    dead = [members[0] for members in classes if len(members) == 1 and graph.size > 1]
    if dead:
        others = f", nor from {len(dead) - 1} more" if len(dead) > 1 else ""
        message = f"nothing leads out of the state ({graph.describe(dead[0])}){others}"
        groups = graph.groups_in(dead[0])
        span = model.modes[groups[0].mode].span if groups else None
        yield warning("dead-end", message, span, FOR_GOOD)
    if len(classes) > 1:
        yield several_ends(graph, classes, "the system", model.up_span)
