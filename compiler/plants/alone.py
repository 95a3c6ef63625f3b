"""One copy of a part as a model of its own."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

from sbm.compiler.plants.splitting import Part
from sbm.dsl.expressions.expr import ONE, STATE, Expr, fold, node, rebuild
from sbm.dsl.meaning.checked_model import (
    CheckedModel,
    Crew,
    Mode,
    OnMove,
    Transition,
    Trigger,
    Unit,
)


class Alone:
    """Its units, modes and crews are numbered anew. It is always up, and has no measures.

    `of_calendars` holds the transitions of each calendar in the whole model.
    """

    def __init__(
        self, whole: CheckedModel, part: Part, of_calendars: Mapping[int, Sequence[Transition]]
    ) -> None:
        self.whole, self.part = whole, part
        self._units = _numbered([*part.units, *part.calendars])
        self._modes = _numbered([m for unit in self._units for m in whole.units[unit].modes])
        self._crews = _numbered([t.crew for t in part.transitions if t.crew is not None])
        ticking = [t for calendar in part.calendars for t in of_calendars[calendar]]
        self.originals = sorted([*part.transitions, *ticking], key=lambda t: t.index)

    @cached_property
    def original_modes(self) -> list[int]:
        """For each of its modes, the number in the whole model."""
        return list(self._modes)

    @cached_property
    def model(self) -> CheckedModel:
        transitions = [self._transition(index, t) for index, t in enumerate(self.originals)]
        return replace(
            self.whole,
            crews=tuple(self._crew(self.whole.crews[crew]) for crew in self._crews),
            units=tuple(self._unit(unit) for unit in self._units),
            modes=tuple(self._mode(self.whole.modes[mode]) for mode in self._modes),
            transitions=tuple(transitions),
            up=ONE,
            failed_when=None,
            lets={},
            measures={},
            claims=(),
            requirements=tuple(dict.fromkeys(r for t in transitions for r in t.requirements)),
            warnings=(),
        )

    @cached_property
    def likeness(self) -> Hashable:
        """Equal for parts that differ only in their names."""
        model = self.model
        clocks: dict[tuple[int, str | int], int] = {}
        for t in model.transitions:
            clocks.setdefault(t.clock, len(clocks))
        return (
            tuple((crew.size, crew.priority, crew.preemptive) for crew in model.crews),
            tuple((unit.size, unit.modes, unit.is_event, unit.calendar) for unit in model.units),
            tuple((mode.start, mode.crew) for mode in model.modes),
            tuple(_behaviour(t, clocks[t.clock]) for t in model.transitions),
        )

    def local(self, root: Expr) -> Expr:
        """An expression or a counter that reads only this part, in the new numbers."""
        if root.op == "firings":
            unit, name = root.value
            return node("firings", (), (self._units[unit], name))
        if root.op == "moves":
            return node("moves", (), tuple(self._modes[mode] for mode in root.value))
        return fold([root], self._renumbered)[root] if root.reads & STATE else root

    def _renumbered(self, expr: Expr, args: list[Expr]) -> Expr:
        if expr.op == "count":
            return node("count", (), self._modes[expr.value])
        if expr.op in ("busy", "waiting"):
            return node(expr.op, (), tuple(self._modes[mode] for mode in expr.value))
        return rebuild(expr, args)

    def _crew(self, crew: Crew) -> Crew:
        priority = tuple(self._modes[mode] for mode in crew.priority if mode in self._modes)
        return replace(crew, priority=priority)

    def _unit(self, index: int) -> Unit:
        unit = self.whole.units[index]
        first = self._modes[unit.modes[0]]
        up_modes = unit.up_modes and tuple(self._modes[mode] for mode in unit.up_modes)
        return replace(
            unit,
            size=unit.size if self.part.start is None else 1,
            modes=range(first, first + len(unit.modes)),
            up_modes=up_modes,
        )

    def _mode(self, mode: Mode) -> Mode:
        start = mode.start
        if self.part.start is not None and mode.unit in self.part.units:
            start = 1 if mode.index == self.part.start else 0
        return replace(
            mode,
            index=self._modes[mode.index],
            unit=self._units[mode.unit],
            start=start,
            crew=None if mode.crew is None else self._crews[mode.crew],
        )

    def _transition(self, index: int, t: Transition) -> Transition:
        branches = [
            replace(branch, target=self._modes[branch.target], weight=self.local(branch.weight))
            for branch in t.branches
        ]
        return replace(
            t,
            index=index,
            unit=self._units[t.unit],
            source=self._modes[t.source],
            branches=tuple(branches),
            guard=self.local(t.guard),
            dist=t.dist and self.local(t.dist),
            crew=None if t.crew is None else self._crews[t.crew],
            requirements=tuple(replace(r, expr=self.local(r.expr)) for r in t.requirements),
            follows=t.follows and self._trigger(t.follows),
        )

    def _trigger(self, trigger: Trigger) -> Trigger:
        if isinstance(trigger, OnMove):
            return OnMove(self._modes[trigger.source], self._modes[trigger.target])
        return replace(trigger, unit=self._units[trigger.unit])


def _numbered(indices: list[int]) -> dict[int, int]:
    return {old: new for new, old in enumerate(sorted(set(indices)))}


def _behaviour(t: Transition, clock: int) -> Hashable:
    """Names stay in it, for quantities and triggers go by them."""
    branches = tuple((branch.target, branch.weight) for branch in t.branches)
    timing = (t.cause, t.guard, t.dist, t.crew, t.policy, t.follows, t.once)
    return (t.name, clock, t.source, branches, timing)
