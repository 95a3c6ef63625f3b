"""Finds the true regeneration points of a graph whose states do not tell which clocks are paused.

A step that seems to leave every clock fresh may not: one that paused earlier keeps its age.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sbm.compiler.graphs.state_graph import StateGraph
from sbm.compiler.lowering.rows import NONE
from sbm.compiler.rules.marks import FRESH, PAUSES
from sbm.compiler.rules.states import State
from sbm.compiler.rules.stepper import OutOfBudgetError, Stepper

_FEWEST_PATHS, _PATHS_PER_EDGE = 100_000, 4


class _Traversal(NamedTuple):
    """One way to take an edge: with a clock still under way afterwards, or with none."""

    source: int
    arrow: int
    target: int
    keeps_an_age: bool


def with_paused_clocks(graph: StateGraph) -> StateGraph | None:
    """The same graph, with fates that count paused clocks. None if they are too many to follow."""
    if not (graph.fate == PAUSES).any():
        return graph
    try:
        traversals = _traversals(graph)
    except OutOfBudgetError:
        return None
    edges = list(
        zip(graph.source.tolist(), graph.arrow.tolist(), graph.target.tolist(), strict=True)
    )
    can_renew = np.array([_Traversal(*edge, keeps_an_age=False) in traversals for edge in edges])
    can_keep = np.array([_Traversal(*edge, keeps_an_age=True) in traversals for edge in edges])
    seems_fresh = graph.fate == FRESH
    fate = np.where(seems_fresh & ~can_renew, PAUSES, graph.fate)
    return replace(graph, fate=fate, not_always_fresh=(fate == FRESH) & can_keep)


def _traversals(graph: StateGraph) -> set[_Traversal]:
    """Goes through the states again, this time with a mark on each paused clock."""
    stepper = Stepper(graph.lowered, max(_FEWEST_PATHS, _PATHS_PER_EDGE * len(graph.source)))
    numbers = {state: number for number, state in enumerate(graph.states)}
    found: dict[State, int] = {graph.states[start]: int(start) for start in graph.start_states}
    waiting = list(found)
    traversals = set()
    while waiting:
        state = waiting.pop()
        for way in stepper.enter(state):
            for _ in stepper.outcomes(way, with_marks=True):
                marked = stepper.snapshot(with_memory=True)
                keeps_an_age = any(any(group.memory) for group in marked)
                _unmark_running_clocks(stepper)
                reached = stepper.snapshot(with_memory=True)
                if reached not in found:
                    found[reached] = numbers[stepper.snapshot(with_memory=False)]
                    waiting.append(reached)
                traversals.add(_Traversal(found[state], way.arrow, found[reached], keeps_an_age))
    return traversals


def _unmark_running_clocks(stepper: Stepper) -> None:
    m = stepper.m
    for g in range(m.now.groups):
        for arrow in stepper.running_arrows(g):
            if m.arrows[arrow].cell != NONE:
                m.memory[g * m.now.stride + m.arrows[arrow].cell] = 0
