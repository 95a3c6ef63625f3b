"""Whether the clocks of a graph with ages nest, so that one time tells the ages of all that run.

They do if a cohort starts beside running ones only when a fixed time runs out, a cohort pauses
only whole and alone, and the one that paused last is the first to resume, alone again.
"""

from __future__ import annotations

from enum import Enum, auto

from sbm.compiler.graphs.ages import NEW
from sbm.compiler.graphs.overlap import cohorts_refusal
from sbm.compiler.graphs.state_graph import StateGraph
from sbm.compiler.lowering.rows import NONE
from sbm.dsl.diagnostics import ModelError
from sbm.dsl.expressions.distributions import family_of


class Turn(Enum):
    """What an edge does to the cohorts that run. It may also lose clocks, or paused cohorts."""

    RENEWS = auto()  # none goes on; whatever runs in the target starts now
    CONTINUES = auto()  # some go on, and none starts
    JOINS = auto()  # some go on, and a new one starts as a fixed time runs out
    PAUSES = auto()  # the only one pauses; whatever runs in the target starts now
    RESUMES = auto()  # none goes on, and a paused one resumes


def turn_of(graph: StateGraph, edge: int) -> Turn:
    """Raises a refusal that names the clocks, if the edge breaks the nesting."""
    ages = graph.ages
    assert ages is not None
    before, after = ages.cohorts[graph.source[edge]], ages.cohorts[graph.target[edge]]
    origins = ages.origins[edge]
    old = [(before[o], now) for o, now in zip(origins, after, strict=True) if o != NEW]
    going_on = sum(then.is_running and now.is_running for then, now in old)
    pausing = sum(then.is_running and not now.is_running for then, now in old)
    resuming = sum(now.is_running and not then.is_running for then, now in old)
    starts = NEW in origins
    is_stacked = [c.is_running for c in after] == sorted(c.is_running for c in after)
    is_alone = pausing + resuming == 1 and not going_on and not (resuming and starts)
    is_split = len(set(origins)) < len(origins)
    if not is_stacked or is_split or (pausing + resuming and not is_alone):
        raise _refusal(graph, edge, "pause and resume out of step with each other")
    if pausing and sum(cohort.is_running for cohort in before) > 1:
        raise _refusal(graph, edge, "pause and resume out of step with each other")
    _require_losses_from_the_top(graph, edge, has_survivor=bool(going_on or pausing))
    if pausing or resuming:
        return Turn.PAUSES if pausing else Turn.RESUMES
    if going_on and starts and not is_fixed_firing(graph, edge):
        raise _refusal(graph, edge, "run at once, are not exponential, and start at random moments")
    if going_on:
        return Turn.JOINS if starts else Turn.CONTINUES
    return Turn.RENEWS


def nests(graph: StateGraph) -> bool:
    if graph.ages is None:
        return False
    try:
        for edge in range(len(graph.source)):
            turn_of(graph, edge)
    except ModelError:
        return False
    return True


def is_fixed_firing(graph: StateGraph, edge: int) -> bool:
    assert graph.ages is not None
    if graph.ages.fired[edge] == NONE:
        return False
    return family_of(graph.lowered.dists[graph.arrow[edge]]) == "deterministic"


def paused_in(graph: StateGraph, state: int) -> int:
    """How many cohorts. Where clocks nest they are the state's first."""
    assert graph.ages is not None
    return sum(not cohort.is_running for cohort in graph.ages.cohorts[state])


def _require_losses_from_the_top(graph: StateGraph, edge: int, has_survivor: bool) -> None:
    """Paused cohorts are lost from the last, or all at once beneath one that has been running.

    Then the number that are paused in a state tells which of them are left.
    """
    assert graph.ages is not None
    paused = paused_in(graph, graph.source[edge])
    kept = [origin for origin in graph.ages.origins[edge] if origin != NEW and origin < paused]
    is_prefix = kept == list(range(len(kept)))
    if not is_prefix or (has_survivor and 0 < len(kept) < paused):
        raise _refusal(graph, edge, "are lost in another order than they paused in")


def _refusal(graph: StateGraph, edge: int, what: str) -> ModelError:
    assert graph.ages is not None
    cohorts = graph.ages.cohorts
    state = max(int(graph.target[edge]), int(graph.source[edge]), key=lambda s: len(cohorts[s]))
    return cohorts_refusal(graph, state, what)
