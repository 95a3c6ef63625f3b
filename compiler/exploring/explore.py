"""Chooses how a graph is built: exactly in Python while it is small, else in compiled code."""

from __future__ import annotations

from sbm.compiler.exploring.exact_explorer import ExactExplorer
from sbm.compiler.graphs.state_graph import StateGraph
from sbm.compiler.lowering.lowered import Lowered
from sbm.compiler.lowering.size import Size, least_size, most_transitions
from sbm.dsl import limits
from sbm.dsl.diagnostics import ModelError, error
from sbm.dsl.expressions.expr import Expr

# Up to here Python is done before Numba has loaded.
_SMALL_STATES = 2000
_SMALL_PATHS = 30_000
SYMBOLIC_PATHS = 400_000


def explore(
    lowered: Lowered, most_states: int, goal: Expr | None = None, is_large: bool = False
) -> StateGraph | None:
    """The graph in floats. Beyond the limit it is incomplete, or None. No edge leaves a `goal`."""
    least = least_size(lowered) if goal is None else Size(states=1, transitions=0)
    if least.states > most_states or least.transitions > most_transitions(most_states):
        return None
    is_dense = lowered.model.discrete and least_size(lowered).transitions > _SMALL_PATHS
    if least.states <= _SMALL_STATES and not (is_large or is_dense):
        graph = glimpse(lowered, most_states, goal)
        if graph is not None and (graph.is_complete or graph.size > most_states):
            return graph
    from sbm.compiler.native.explorer import TangledError, explore_natively

    try:
        return explore_natively(lowered, most_states, goal)
    except TangledError:
        goals = [] if goal is None else [goal]
        return ExactExplorer(lowered, most_states, 10 * SYMBOLIC_PATHS, goals).run(in_floats=True)


def glimpse(
    lowered: Lowered, most_states: int = _SMALL_STATES, goal: Expr | None = None
) -> StateGraph | None:
    """As much of the graph in floats as comes at once."""
    most, goals = min(most_states, _SMALL_STATES), [] if goal is None else [goal]
    return ExactExplorer(lowered, most, _SMALL_PATHS, goals).run(in_floats=True)


def explore_in_symbols(
    lowered: Lowered, most_states: int = limits.SYMBOLIC_STATES, goal: Expr | None = None
) -> StateGraph | None:
    """The graph with exact weights, or None if it has more states. No edge leaves a `goal`."""
    if goal is None and least_size(lowered).states > most_states:
        return None
    paths = min(SYMBOLIC_PATHS, max(_SMALL_PATHS, 20 * most_states))
    goals = [] if goal is None else [goal]
    graph = ExactExplorer(lowered, most_states, paths, goals).run(in_floats=False)
    return graph if graph is not None and graph.is_complete else None


def too_many_states(lowered: Lowered, most_states: int) -> ModelError:
    message = f"the model has more than {most_states:,} states"
    if least_size(lowered).states <= most_states:
        message += f", or more than {most_transitions(most_states):,} transitions"
    hint = "raise the limit with --max-states for exact numbers"
    largest = max(lowered.model.units, key=lambda unit: unit.size * len(unit.modes))
    return error("too-many-states", message, largest.span, hint)
