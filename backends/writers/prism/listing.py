"""A model as a list of its states, for where commands over counts cannot say it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from sbm.backends.solvers.runtime.basics import row_starts
from sbm.backends.writers.prism.language import (
    Command,
    Module,
    PrismVariable,
    RewardItems,
    Rewards,
    System,
    variable,
)
from sbm.backends.writers.prism.soundness import Safeguards
from sbm.compiler.arrays import Array
from sbm.compiler.graphs.state_graph import StateGraph
from sbm.dsl.expressions.expr import ONE, ZERO, Expr, make, number, total

_STATE = variable("s")


def listed_system(graph: StateGraph, quantities: Sequence[Expr], reason: str) -> System:
    starts = row_starts(graph.source, graph.size)
    edges = [range(starts[state], starts[state + 1]) for state in range(graph.size)]
    commands = list(_state_commands(graph, edges))
    if len(graph.start_states) > 1:
        first = graph.size  # one more state
        chances = dict(zip(graph.start_states.tolist(), graph.start_weights, strict=True))
        note = "draws the start; its time is not counted"
        commands.append(Command(_is(first), _updates(chances), note))
        clock = make("<", _STATE, number(first))
    else:
        first = int(graph.start_states[0])
        clock = ONE
    state = PrismVariable(_STATE, largest=max(graph.size - 1, first, 1), first=first)
    safeguards = Safeguards(graph.lowered.model, [state])
    if graph.lowered.model.discrete:
        commands = [safeguards.stepped(command) for command in commands]
    else:
        commands = [part for command in commands for part in _with_a_way_out(command, safeguards)]
    rewards: Rewards = {
        q: _rewards(graph, edges, q, safeguards) for q in quantities if q.op != "time_to"
    }
    model = graph.lowered.model
    goals = [model.up, model.unfailed, *(q.args[0] for q in quantities if q.op == "time_to")]
    return System(
        modules=[Module("states", [state], commands)],
        rewards=rewards,
        conditions={goal: _among(graph.holds(goal)) for goal in goals},
        clock=clock,
        remark=f"The states are listed one by one, because the model has {reason}.",
        may_hide_faults=safeguards.may_hide_faults,
    )


def _state_commands(graph: StateGraph, edges: Sequence[range]) -> Iterator[Command]:
    for state in range(graph.size):
        weights: dict[int, Expr] = {}
        for edge in edges[state]:
            target = int(graph.target[edge])
            weights[target] = weights.get(target, ZERO) + graph.weight[edge]
        yield Command(_is(state), _updates(weights), graph.describe(state))


def _with_a_way_out(command: Command, safeguards: Safeguards) -> list[Command]:
    """Storm needs one from every state, and in continuous time a loop changes nothing."""
    parts = list(safeguards.timed(command))
    if all(part.guard is not command.guard for part in parts):
        parts.append(Command(command.guard, [(ONE, {})], command.comment))
    return parts


def _rewards(
    graph: StateGraph, edges: Sequence[range], quantity: Expr, safeguards: Safeguards
) -> RewardItems:
    """Each reward other than 0, after the states that earn it."""
    if quantity.op == "mean":
        levels = list(graph.values(quantity.args[0]))
        strengthen = safeguards.where_defined
    else:
        counts = graph.counts(quantity)
        levels = [total(int(counts[e]) * graph.weight[e] for e in row) for row in edges]
        strengthen = safeguards.where_earned
    rewards = []
    for level in dict.fromkeys(levels):
        if level is not ZERO:
            earns_it = np.array([other is level for other in levels])
            rewards.append((strengthen(_among(earns_it), level), level))
    return rewards


def _is(state: int) -> Expr:
    return make("==", _STATE, number(state))


def _updates(weights: dict[int, Expr]) -> list[tuple[Expr, dict[Expr, Expr]]]:
    return [(weight, {_STATE: number(target)}) for target, weight in weights.items()]


def _among(chosen: Array) -> Expr:
    """The states as runs of numbers."""
    changes = np.flatnonzero(np.diff(np.pad(chosen, 1)))
    runs = [_run(start, stop) for start, stop in changes.reshape(-1, 2).tolist()]
    while len(runs) > 1:  # in pairs, so that a long list does not nest deeply
        pairs = [runs[i : i + 2] for i in range(0, len(runs), 2)]
        runs = [make("or", *pair) if len(pair) == 2 else pair[0] for pair in pairs]
    return runs[0] if runs else ZERO


def _run(start: int, stop: int) -> Expr:
    if stop == start + 1:
        return _is(start)
    return make("and", make(">=", _STATE, number(start)), make("<", _STATE, number(stop)))
