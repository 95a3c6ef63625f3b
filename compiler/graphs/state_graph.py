"""The transition graph, in arrays."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from sbm.compiler.arrays import Array
from sbm.compiler.graphs.ages import Ages
from sbm.compiler.lowering.lowered import MATCHES, Lowered
from sbm.compiler.lowering.rows import NONE
from sbm.compiler.rules.machine import SERVED, WAITING
from sbm.compiler.rules.marks import FRESH, RUNS_ON
from sbm.compiler.rules.states import FrozenGroup, State
from sbm.dsl.expressions.expr import ONE, ZERO, Expr, number
from sbm.dsl.expressions.ranges import Requirement

UP, DOWN, PLANNED_STOP, FAILURE = "up", "down", "planned stop", "failed"
_ROUNDING = 1e-13
_STATUS_WORDS = {SERVED: "served", WAITING: "waiting"}


@dataclass(frozen=True)
class StateGraph:
    """Weights and watched values are floats, or for a graph in symbols `Expr` objects.

    An edge's weight is a rate, or in discrete time a chance per step. On the edge of a clock
    with memory it is the chance of this outcome, times the number of such clocks running.
    """

    lowered: Lowered
    states: Sequence[State]
    distinct: int  # states, when phases are not told apart
    expanded: int  # states whose edges are known: all, unless a limit was met
    start_states: Array
    start_weights: Array
    source: Array  # ascending
    target: Array
    weight: Array
    arrow: Array  # NONE in discrete time, where several may fire
    fate: Array  # of the clocks with memory: see `marks`
    tallies: Array  # edges x lowered.counters
    watched: Array  # states x lowered.watched
    running: Array  # states x lowered.remembered: how many such clocks run
    taken: Array  # for each branch, whether any step takes it
    stopped: Array  # for each arrow, whether its clock is ever stopped
    start_branch: int
    requirements: tuple[Requirement, ...] = field(default=())
    ages: Ages | None = None  # if its states tell which clocks are of one age
    is_cut: bool = False  # its start is not the model's, so only its long run is true
    not_always_fresh: Array | None = (
        None  # the fresh edges on which a paused clock may keep its age
    )

    @property
    def size(self) -> int:
        return len(self.states)

    @property
    def is_complete(self) -> bool:
        return self.expanded == self.size

    @property
    def has_general_clocks(self) -> bool:
        return bool(self.lowered.whole) and bool(self.running.any())

    @cached_property
    def up(self) -> Array:
        return self.holds(self.lowered.model.up)

    @cached_property
    def failed(self) -> Array:
        """A state that is neither up nor failed is a planned stop."""
        return ~self.holds(self.lowered.model.unfailed)

    def sort_of(self, state: int) -> str:
        """Without `failed when` there is one sort of down state."""
        if self.up[state]:
            return UP
        if self.lowered.model.failed_when is None:
            return DOWN
        return FAILURE if self.failed[state] else PLANNED_STOP

    @cached_property
    def regenerative(self) -> Array:
        """The states that can be entered with every clock fresh."""
        marks = np.zeros(self.size, bool)
        marks[self.start_states] = True
        marks[self.target[self.fate == FRESH]] = True
        return marks

    @cached_property
    def first_overlap(self) -> int:
        """An edge that puts the model outside the regenerative class, or NONE."""
        edges = np.flatnonzero(self.fate > RUNS_ON)
        return int(edges[0]) if len(edges) else NONE

    def values(self, expr: Expr) -> Array:
        if expr.op == MATCHES:
            return self._matching(expr)
        return self.watched[:, self.lowered.watched.index(expr)]

    def _matching(self, condition: Expr) -> Array:
        is_exact = self.watched.dtype == object
        matches = np.ones(len(self.watched), bool)
        for expr, value in zip(condition.args, condition.value, strict=True):
            column = self.values(expr)
            if is_exact:
                matches &= column == number(value)
            else:
                matches &= np.abs(column - float(value)) <= _ROUNDING * np.abs(column).max()
        if is_exact:
            return np.array([ONE if holds else ZERO for holds in matches], object)
        return matches.astype(float)

    def holds(self, condition: Expr) -> Array:
        values = self.values(condition)
        if values.dtype == object:
            return np.array([value.op != "number" or value.value != 0 for value in values], bool)
        return np.asarray(values != 0)

    def counts(self, quantity: Expr) -> Array:
        """For each edge, how much it adds to a `rate` or to `entries`.

        A second argument of `entries`, which only solvers give, says where they must come from.
        """
        if quantity.op == "entries":
            inside = self.holds(quantity.args[0])
            origins = self.holds(quantity.args[1]) if len(quantity.args) > 1 else ~inside
            return np.asarray(inside[self.target] & origins[self.source])
        return self.tallies[:, self.lowered.counters.index(quantity)]

    def clocks_in(self, state: int) -> list[tuple[int, int]]:
        """The running clocks with memory, as (arrow, how many), in file order."""
        lowered = self.lowered
        if not lowered.whole:
            return []
        running = dict(zip(lowered.remembered, self.running[state].tolist(), strict=True))
        in_file_order = sorted(running, key=lambda arrow: lowered.arrows[arrow].order)
        return [(arrow, running[arrow]) for arrow in in_file_order if running[arrow]]

    @cached_property
    def is_diagram(self) -> bool:
        """Whether the model is one unit whose modes are the states."""
        units = [unit for unit in self.lowered.model.units if not unit.is_event]
        return len(units) == 1 and units[0].size == 1

    @cached_property
    def names(self) -> list[str]:
        model = self.lowered.model
        if not self.is_diagram:
            return [f"S{index}" for index in range(self.size)]
        names = [model.modes[self.groups_in(state)[0].mode].name for state in range(self.size)]
        has_phases = self.distinct < self.size
        return [
            f"{name}.{state}" if has_phases or self.calendar_notes(state) else name
            for state, name in enumerate(names)
        ]

    def calendar_notes(self, state: int) -> list[str]:
        """A line for each event with `first` that has not fired yet."""
        model = self.lowered.model
        notes = []
        for group in self.states[state]:
            unit = model.units[model.modes[group.mode].unit]
            if unit.is_event and group.mode != unit.modes[-1]:
                notes.append(f"before the first {unit.name}")
        return notes

    def groups_in(self, state: int) -> list[FrozenGroup]:
        """The groups of the state's units, without the events."""
        model = self.lowered.model
        groups = []
        for group in self.states[state]:
            unit = model.units[model.modes[group.mode].unit]
            if not unit.is_event:
                groups.append(group)
        return sorted(groups, key=lambda group: group.ticket)

    def doings(self, state: int) -> list[str]:
        """What the units are doing, one group at a time, with each line in its order."""
        model = self.lowered.model
        several = len([unit for unit in model.units if not unit.is_event]) > 1
        lines = []
        for group in self.groups_in(state):
            mode = model.modes[group.mode]
            name = f"{model.units[mode.unit].name}.{mode.name}" if several else mode.name
            count = f"{group.units} " if group.units > 1 else ""
            notes = [_STATUS_WORDS[group.status]] if group.status in _STATUS_WORDS else []
            notes += self._clock_notes(state, group)
            note = ", ".join(notes)
            lines.append(f"{count}{name} ({note})" if note else f"{count}{name}")
        return lines + self.calendar_notes(state)

    def _clock_notes(self, state: int, group: FrozenGroup) -> list[str]:
        lowered, notes = self.lowered, []
        mode = lowered.modes[group.mode]
        rows = lowered.arrows[mode.first_arrow : mode.end_arrow]
        whole_cells = {row.cell for row in rows if row.rate == NONE}
        for cell, content in enumerate(group.memory):
            if content and cell not in whole_cells:
                notes.append(f"phase {content + 1}")
            elif content and self.ages and not self.ages.cohorts[state][content - 1].is_running:
                notes.append("paused")
        return notes

    def describe(self, state: int) -> str:
        return ", ".join(self.doings(state))
