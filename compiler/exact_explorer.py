"""Builds the transition graph in plain Python, with exact weights that may hold symbols."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import astuple
from functools import partial
from typing import Any

import numpy as np

from sbm.compiler import step
from sbm.compiler.graph import Array, Part, State, StateGraph
from sbm.compiler.groups import add_group, clear, place_at_start, tidy
from sbm.compiler.lowering import NONE, Lowered
from sbm.compiler.machine import Machine, amount, endless
from sbm.compiler.marks import FRESH, clock_fate, forget_clocks, mark_clocks
from sbm.dsl.evaluation import Evaluator, to_float
from sbm.dsl.expr import ONE, ZERO, Expr, number

Edge = tuple[int, int, int, int, tuple[int, ...]]  # source, target, arrow, fate, tallies


class _OutOfBudgetError(Exception):
    pass


class ExactExplorer:
    """Stops, leaving the graph incomplete, beyond `most_states` or `most_paths` through steps."""

    def __init__(self, lowered: Lowered, most_states: int, most_paths: int) -> None:
        self.lowered = lowered
        self.m = Machine(lowered)
        self.most_states, self.paths_left = most_states, most_paths
        self.index: dict[State, int] = {}
        self.states: list[State] = []
        self.starts: dict[int, Expr] = {}
        self.edges: dict[Edge, Expr] = {}
        self.watched: list[list[Expr]] = []
        self.running: list[list[int]] = []
        self.start_branch = NONE
        self._column = {arrow: column for column, arrow in enumerate(lowered.remembered)}

    def run(self, in_floats: bool) -> StateGraph | None:
        """The graph, or None if not even the start could be settled within the budget."""
        try:
            self.start()
            while len(self.watched) < len(self.states):
                self.expand(len(self.watched))
        except _OutOfBudgetError:
            if len(self.watched) == len(self.states) or (self.paths_left < 0 and not self.watched):
                return None
        return self._graph(_floats if in_floats else _objects)

    def start(self) -> None:
        def begin() -> None:
            self.m.weight, self.m.tallies = ONE, [0] * len(self.m.tallies)
            place_at_start(self.m)

        for _ in self._outcomes(begin):
            state = self.add(self._snapshot())
            self.starts[state] = self.starts.get(state, ZERO) + self.m.weight
        self.start_branch = self.m.now.branched

    def expand(self, source: int) -> None:
        m, state = self.m, self.states[source]
        self._load(state)
        step.look(m, False)
        opened = list(m.open)
        watched = [amount(m, slot) for slot in self.lowered.watched_slots]
        running = [0] * len(self._column)
        marked = 0 if self.lowered.in_phases else mark_clocks(m)

        def begin(weight: Expr, action: Callable[[], None]) -> None:
            self._load(state)
            m.open, m.weight = list(opened), weight
            if marked:
                mark_clocks(m)
            action()

        edges: dict[Edge, Expr] = {}
        for arrow, weight, action in list(self._ways_out(running)):
            for _ in self._outcomes(partial(begin, weight, action)):
                fate = clock_fate(m, marked) if marked else FRESH
                edge = (source, self.add(self._snapshot()), arrow, fate, tuple(m.tallies))
                edges[edge] = edges.get(edge, ZERO) + m.weight
        self.edges |= edges
        self.watched.append(watched)
        self.running.append(running)

    def add(self, state: State) -> int:
        index = self.index.setdefault(state, len(self.states))
        if index == len(self.states):
            self.states.append(state)
            if index >= self.most_states:
                raise _OutOfBudgetError
        return index

    def _ways_out(self, running: list[int]) -> Iterator[tuple[int, Expr, Callable[[], None]]]:
        m = self.m
        if self.lowered.model.discrete:
            yield NONE, ONE, partial(step.fire, m, NONE, NONE)
            return
        for g in range(m.now.groups):
            mode, units = m.modes[m.groups[g].mode], m.groups[g].units
            heads = range(mode.first_arrow, mode.end_arrow)
            for a in (a for head in heads if (a := step.running_arrow(m, g, head)) != NONE):
                row, firing = m.arrows[a], partial(step.fire, m, g, a)
                if row.rate == NONE:
                    running[self._column[a]] += units
                    yield a, number(units), firing
                    continue
                ways = [(row.rate, firing)]
                if not step.is_last_phase(m, g, a):
                    ways = [
                        (row.early, firing),
                        (row.advance, partial(step.advance_phase, m, g, a)),
                    ]
                for slot, action in ways:
                    if (rate := amount(m, slot)) is not ZERO:
                        yield a, units * rate, action

    def _outcomes(self, begin: Callable[[], None]) -> Iterator[None]:
        """Leaves the machine in each state that the step can end in.

        Ways that meet between two immediate moves go on as one; else n units that each draw
        a branch would cost 2^n.
        """
        m = self.m
        beginnings = [begin]
        counts_seen: set[tuple[int, ...]] = set()
        depth = 0
        while beginnings:
            paused: dict[Any, Expr] = {}
            for beginning in beginnings:
                for _ in m.paths():
                    self.paths_left -= 1
                    if self.paths_left < 0:
                        raise _OutOfBudgetError
                    beginning()
                    if step.settle(m, True):
                        step.conclude(m, True)
                        yield
                        continue
                    counts_seen.add(tuple(m.census[: m.now.modes]))
                    if depth > 2 * len(counts_seen) + 2:
                        endless(m, step.first_immediate(m))
                    key = self._freeze()
                    paused[key] = paused.get(key, ZERO) + m.weight
            beginnings = [partial(self._thaw, key, weight) for key, weight in paused.items()]
            depth += 1

    def _freeze(self) -> Any:
        m = self.m
        units: dict[Any, int] = {}
        for g in range(m.now.groups):
            mode, count, status, ticket, _, _, moved = astuple(m.groups[g])
            key = (mode, status, ticket, moved, self._memory(g))
            units[key] = units.get(key, 0) + count
        return tuple(sorted(units.items())), tuple(m.tallies), tuple(m.open), m.now.epoch

    def _thaw(self, frozen: Any, weight: Expr) -> None:
        m = self.m
        groups, tallies, opened, m.now.epoch = frozen
        m.tallies, m.open, m.weight = list(tallies), list(opened), weight
        clear(m)
        for (mode, status, ticket, moved, memory), units in groups:
            m.groups[self._add_part(Part(mode, units, status, ticket, memory))].moved = moved

    def _load(self, state: State) -> None:
        m = self.m
        m.now.groups, m.now.epoch = 0, len(state) + 2
        m.census, m.tallies = [0] * len(m.census), [0] * len(m.tallies)
        for part in state:
            self._add_part(part)

    def _add_part(self, part: Part) -> int:
        m = self.m
        g = add_group(m, part.mode, part.units, part.status, part.ticket)
        for cell, value in enumerate(part.memory):
            m.memory[g * m.now.stride + cell] = value
        return g

    def _memory(self, g: int) -> tuple[int, ...]:
        width = self.m.now.width
        return tuple(int(self.m.memory[g * width + cell]) for cell in range(width)) if width else ()

    def _snapshot(self, with_phases: bool = True) -> State:
        m = self.m
        with_phases = with_phases and self.lowered.in_phases
        if not with_phases:
            forget_clocks(m)
        tidy(m, with_phases)
        parts, rank, place = [], 0, (NONE, 0)
        for g in range(m.now.groups):
            group = m.groups[g]
            if group.ticket and (group.mode, group.ticket) != place:
                rank, place = rank + 1, (group.mode, group.ticket)
            parts.append(Part(group.mode, group.units, group.status, rank, self._memory(g)))
        return tuple(parts)

    def _count_distinct(self) -> int:
        if not (self.lowered.in_phases and self.lowered.width):
            return len(self.states)
        distinct = set()
        for state in self.states:
            self._load(state)
            distinct.add(self._snapshot(with_phases=False))
        return len(distinct)

    def _graph(self, convert: Callable[[list[Expr]], Array]) -> StateGraph:
        lowered, expanded = self.lowered, len(self.watched)
        columns = np.array([edge[:4] for edge in self.edges], np.int32).reshape(-1, 4).T.copy()
        tallies = np.array([edge[4] for edge in self.edges], np.int32)
        watched = convert([value for row in self.watched for value in row])
        return StateGraph(
            lowered=lowered,
            states=self.states,
            distinct=self._count_distinct(),
            expanded=expanded,
            start_states=np.array(list(self.starts), np.int32),
            start_weights=convert(list(self.starts.values())),
            source=columns[0],
            target=columns[1],
            weight=convert(list(self.edges.values())),
            arrow=columns[2],
            fate=columns[3],
            tallies=tallies.reshape(len(self.edges), len(lowered.counters)),
            watched=watched.reshape(expanded, len(lowered.watched)),
            running=np.array(self.running, np.int32).reshape(expanded, len(self._column)),
            taken=np.array(self.m.taken, bool),
            stopped=np.array(self.m.stopped, bool),
            start_branch=self.start_branch,
            requirements=tuple(self.m.requirements.values()),
        )


def _floats(values: list[Expr]) -> Array:
    evaluate = Evaluator()
    return np.array([to_float(evaluate(value)) for value in values], float)


def _objects(values: list[Expr]) -> Array:
    array = np.empty(len(values), object)
    array[:] = values
    return array
