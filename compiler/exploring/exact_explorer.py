"""Builds the transition graph in plain Python, with exact weights that may hold symbols."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sbm.compiler.arrays import Array
from sbm.compiler.graphs.state_graph import StateGraph
from sbm.compiler.lowering.lowered import Lowered
from sbm.compiler.lowering.rows import NONE
from sbm.compiler.rules.machine import holds
from sbm.compiler.rules.marks import FRESH, clock_fate, forget_marks
from sbm.compiler.rules.states import State
from sbm.compiler.rules.stepper import OutOfBudgetError, Stepper
from sbm.dsl.expressions.evaluation import Evaluator, to_float
from sbm.dsl.expressions.expr import ZERO, Expr


class GraphEdge(NamedTuple):
    source: int
    target: int
    arrow: int
    fate: int
    tallies: tuple[int, ...]
    fired: int = NONE  # these two are for a graph with `Ages`
    origins: tuple[int, ...] = ()


class ExactExplorer:
    """Stops, leaving the graph incomplete, beyond `most_states` or `most_paths` through steps.

    A state in all the `goals` has no edges.
    """

    def __init__(
        self, lowered: Lowered, most_states: int, most_paths: int, goals: Sequence[Expr] = ()
    ) -> None:
        self.goal_slots = [lowered.watched_slots[lowered.watched.index(goal)] for goal in goals]
        self.lowered, self.most_states = lowered, most_states
        self.stepper = Stepper(lowered, most_paths)
        self.m = self.stepper.m
        self.index: dict[State, int] = {}
        self.states: list[State] = []
        self.starts: dict[int, Expr] = {}
        self.edges: dict[GraphEdge, Expr] = {}
        self.watched: list[list[Expr]] = []
        self.running: list[list[int]] = []
        self.start_branch = NONE
        self._column = {arrow: column for column, arrow in enumerate(lowered.remembered)}

    def run(self, in_floats: bool) -> StateGraph | None:
        """The graph, or None if not even the start could be settled within the budget."""
        try:
            for _ in self.stepper.starts():
                state = self._reached()
                self.starts[state] = self.starts.get(state, ZERO) + self.m.weight
            self.start_branch = self.m.now.branched
            while len(self.watched) < len(self.states):
                self._expand(len(self.watched))
        except OutOfBudgetError:
            if not self.watched:
                return None
        return self._graph(as_floats if in_floats else _objects)

    def _expand(self, source: int) -> None:
        m, stepper = self.m, self.stepper
        ways, watched = stepper.enter(self.states[source]), stepper.watched()
        if self._is_at_goal():
            ways = []
        running = [0] * len(self._column)
        for way in ways:
            if way.arrow != NONE and m.arrows[way.arrow].rate == NONE:
                running[self._column[way.arrow]] += way.weight.value
        marked = sum(running)
        edges: dict[GraphEdge, Expr] = {}
        for way in ways:
            for _ in stepper.outcomes(way, with_marks=marked > 0):
                fate = clock_fate(m, marked) if marked else FRESH
                edge = GraphEdge(source, self._reached(), way.arrow, fate, tuple(m.tallies))
                edges[edge] = edges.get(edge, ZERO) + m.weight
        self.edges |= edges
        self.watched.append(watched)
        self.running.append(running)

    def _is_at_goal(self) -> bool:
        return bool(self.goal_slots) and all(holds(self.m, slot) for slot in self.goal_slots)

    def _reached(self) -> int:
        if self.lowered.in_phases and self.lowered.whole:
            forget_marks(self.m)
        return self._numbered(self.stepper.snapshot(self.lowered.in_phases))

    def _numbered(self, state: State) -> int:
        index = self.index.setdefault(state, len(self.states))
        if index == len(self.states):
            self.states.append(state)
            if index >= self.most_states:
                raise OutOfBudgetError
        return index

    def _count_distinct(self) -> int:
        if not any(any(group.memory) for state in self.states for group in state):
            return len(self.states)
        distinct = set()
        for state in self.states:
            self.stepper.load(state)
            distinct.add(self.stepper.snapshot(with_memory=False))
        return len(distinct)

    def _graph(self, convert: Callable[[list[Expr]], Array]) -> StateGraph:
        lowered, expanded = self.lowered, len(self.watched)
        source = np.array([edge.source for edge in self.edges], np.int32)
        target = np.array([edge.target for edge in self.edges], np.int32)
        arrow = np.array([edge.arrow for edge in self.edges], np.int32)
        fate = np.array([edge.fate for edge in self.edges], np.int32)
        tallies = np.array([edge.tallies for edge in self.edges], np.int32)
        watched = convert([value for row in self.watched for value in row])
        return StateGraph(
            lowered=lowered,
            states=self.states,
            distinct=self._count_distinct(),
            expanded=expanded,
            start_states=np.array(list(self.starts), np.int32),
            start_weights=convert(list(self.starts.values())),
            source=source,
            target=target,
            weight=convert(list(self.edges.values())),
            arrow=arrow,
            fate=fate,
            tallies=tallies.reshape(len(self.edges), len(lowered.counters)),
            watched=watched.reshape(expanded, len(lowered.watched)),
            running=np.array(self.running, np.int32).reshape(expanded, len(self._column)),
            taken=np.array(self.m.taken, bool),
            stopped=np.array(self.m.stopped, bool),
            start_branch=self.start_branch,
            requirements=tuple(self.m.requirements.values()),
        )


def as_floats(values: list[Expr]) -> Array:
    evaluate = Evaluator()
    return np.array([to_float(evaluate(value)) for value in values], float)


def _objects(values: list[Expr]) -> Array:
    array = np.empty(len(values), object)
    array[:] = values
    return array
