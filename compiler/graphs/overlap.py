"""Clocks that overlap: where a graph has them, and how to tell the user."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

from sbm.compiler.graphs.state_graph import StateGraph
from sbm.compiler.lowering.rows import NONE
from sbm.compiler.rules.marks import PAUSES
from sbm.dsl.diagnostics import ModelError, Span, error, listing


class Overlap(NamedTuple):
    description: str
    span: Span


def has_overlap(graph: StateGraph) -> bool:
    """Whether a clock with memory pauses, or runs on out of step with another."""
    return graph.first_overlap != NONE


def first_overlap(graph: StateGraph) -> Overlap:
    """Names the state and the clocks."""
    lowered, edge = graph.lowered, graph.first_overlap
    state = int(graph.source[edge])
    clocks = graph.clocks_in(state)
    if graph.fate[edge] == PAUSES:
        arrows = [arrow for arrow, _ in clocks]
        arrow = next((a for a in arrows if lowered.arrows[a].resumes), arrows[0])
        what = f"the clock {lowered.clock_name(arrow)} can be stopped, and resumes later"
    else:
        target = int(graph.target[edge])
        if target < graph.expanded and graph.running[target].sum() >= graph.running[state].sum():
            state, clocks = target, graph.clocks_in(target)
        arrow, _ = clocks[0]
        what = (
            f"the clocks {clock_names(graph, state)} run at once, are not exponential, "
            "and do not start and end together"
        )
    description = f"in the state ({graph.describe(state)}) {what}"
    return Overlap(description, lowered.transitions[arrow].span)


def clock_names(graph: StateGraph, state: int) -> str:
    """Those with memory that run in a state."""
    names = []
    for arrow, count in graph.clocks_in(state):
        name = graph.lowered.clock_name(arrow)
        names.append(f"{name} ({count} of them)" if count > 1 else name)
    return listing(names)


def cohort_names(graph: StateGraph, state: int) -> str:
    """All that are under way in a state of a graph with ages, running or paused."""
    assert graph.ages is not None
    numbers: Counter[str] = Counter()
    for cohort in graph.ages.cohorts[state]:
        for arrow, number in cohort.clocks:
            numbers[graph.lowered.clock_name(arrow)] += number
    return listing(name if n == 1 else f"{name} ({n} of them)" for name, n in numbers.items())


def cohorts_refusal(graph: StateGraph, state: int, what: str) -> ModelError:
    """Says `what` of the clocks that are under way in a state of a graph with ages."""
    assert graph.ages is not None
    names = cohort_names(graph, state)
    reason = f"in the state ({graph.describe(state)}) the clocks {names} {what}"
    span = graph.lowered.transitions[graph.ages.cohorts[state][0].clocks[0].arrow].span
    return error("not-solvable", reason, span, "make such a clock exp(…) or erlang(…)")


def three_ages(graph: StateGraph, state: int) -> ModelError:
    what = "are under way at once, are not exponential, and have three different ages"
    return cohorts_refusal(graph, state, what)


def two_unknown_ages(graph: StateGraph, state: int) -> ModelError:
    what = "are under way at once, are not exponential, and have two ages that no calendar tells"
    return cohorts_refusal(graph, state, what)
