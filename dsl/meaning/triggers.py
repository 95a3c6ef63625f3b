"""Checks each `on` transition against the transitions that it follows."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from sbm.dsl.diagnostics import Diagnostic
from sbm.dsl.expressions.expr import CREW
from sbm.dsl.meaning.checked_model import Cause, Transition, Trigger
from sbm.dsl.reading.syntax import Move, Name


def trigger_errors(
    transitions: Sequence[Transition], followers: Iterable[tuple[Transition, Name | Move]]
) -> Iterator[Diagnostic]:
    """Each follower comes with what is written after its `on`."""
    causes: dict[Trigger | None, set[Cause]] = defaultdict(set)
    for transition in transitions:
        for branch in transition.branches:
            for trigger in transition.sets_off(branch.target):
                causes[trigger].add(transition.cause)
    for follower, written in followers:
        if not causes[follower.follows]:
            yield _never_set_off(written)
        elif Cause.IMMEDIATE in causes[follower.follows] and follower.guard.reads & CREW:
            message = "after an immediate transition, the 'when' of 'on' cannot use busy or waiting"
            hint = "crews are assigned only afterwards; count the units in a mode instead"
            yield Diagnostic("reads-crew", message, follower.guard_span, hint)


def _never_set_off(written: Name | Move) -> Diagnostic:
    if isinstance(written, Move):
        move = f"{written.source} -> {written.target}"
        message = f"no 'after' or immediate transition makes the move {move}"
        hint = "name the two ends of one such transition; a move made by 'on' sets nothing off"
    else:
        message = f"'{written}' is itself an 'on' transition, and such a move sets nothing off"
        hint = "follow the transition that sets it off, or use 'when' on the state it leaves"
    return Diagnostic("bad-transition", message, written.span, hint)
