"""Checks crews, units and their transitions."""

from __future__ import annotations

from sbm.dsl import limits
from sbm.dsl.diagnostics import Diagnostic, Reported, error, warning
from sbm.dsl.expressions.distributions import name_of
from sbm.dsl.expressions.evaluation import number_text
from sbm.dsl.expressions.expr import CREW, ONE, Expr, total
from sbm.dsl.expressions.ranges import Range, Requirement
from sbm.dsl.meaning.calendars import calendar_transitions
from sbm.dsl.meaning.checked_model import (
    Branch,
    Cause,
    Crew,
    Mode,
    OnMove,
    OnName,
    Transition,
    Trigger,
    Unit,
)
from sbm.dsl.meaning.definitions import Definitions
from sbm.dsl.meaning.resolver import Resolver
from sbm.dsl.meaning.triggers import trigger_errors
from sbm.dsl.reading import syntax
from sbm.dsl.reading.syntax import Node


def link_crews(resolver: Resolver, report: list[Diagnostic]) -> None:
    """Find the crew of each mode, which `busy` and `waiting` need."""
    scope = resolver.scope
    for index, unit in enumerate(scope.file.units):
        for tree in unit.transitions:
            if tree.crew is None:
                continue
            with Reported(report):
                crew, mode = scope.crew(tree.crew), scope.own_mode(tree.source, index)
                first = resolver.crew_of.setdefault(mode, crew)
                if first != crew:
                    other = scope.file.crews[first].name
                    message = f"the mode '{tree.source}' is already served by '{other}'"
                    hint = "one mode has one crew; give the other crew's work a mode of its own"
                    raise error("bad-transition", message, tree.crew.span, hint)


def _cause(tree: syntax.WrittenTransition) -> Cause:
    if tree.dist:
        return Cause.TIMED
    if tree.trigger:
        return Cause.TRIGGERED
    return Cause.IMMEDIATE


class UnitChecker:
    def __init__(self, definitions: Definitions, report: list[Diagnostic]) -> None:
        self.definitions = definitions
        self.resolver = definitions.resolver
        self.scope = self.resolver.scope
        self.report = report
        self.crews: list[Crew] = []
        self.units: list[Unit] = []
        self.modes: list[Mode] = []
        self.transitions: list[Transition] = []
        self._followers: list[tuple[Transition, syntax.Name | syntax.Move]] = []
        self._add_crews()
        self._add_units()
        self._add_transitions()
        self._compare_clocks()
        self._check_followers()

    def _add_crews(self) -> None:
        for index, crew in enumerate(self.scope.file.crews):
            with Reported(self.report):
                self.crews.append(self._crew(index, crew))

    def _add_units(self) -> None:
        for index, unit in enumerate(self.scope.file.units):
            with Reported(self.report):
                self._add_unit(index, unit, self.scope.modes_of[index])

    def _add_transitions(self) -> None:
        for index, unit in enumerate(self.scope.file.units):
            if unit.every:
                with Reported(self.report):
                    first = len(self.transitions)
                    self.transitions += calendar_transitions(self.resolver, index, first)
            elif unit.modes:
                for tree in unit.transitions:
                    self._add_transition(index, tree)

    def _count(self, tree: Node | None, what: str) -> int:
        if tree is None:
            return 1
        value = self.definitions.constant(tree, what)
        if value < 0 or value.denominator != 1:
            message = f"{what} is {number_text(value)}, but must be a whole number, 0 or more"
            raise error("bad-count", message, tree.span, "change the value")
        most = limits.UNITS_OF_ONE_KIND
        if value > most:
            message = f"{what} is {number_text(value)}, above the limit of {most:,}"
            hint = "a supply that never runs out needs no units of its own"
            raise error("too-many-units", message, tree.span, hint)
        return int(value)

    def _crew(self, index: int, tree: syntax.WrittenCrew) -> Crew:
        priority: list[int] = []
        for name in tree.priority:
            mode = self.scope.mode(name, None)
            if mode in priority:
                raise error("duplicate", f"'{name}' is listed twice", name.span, "remove one")
            if self.resolver.crew_of.get(mode) != index and not self.scope.file.unread:
                message = f"'{tree.name}' does not serve the mode '{name}'"
                hint = f"add 'by {tree.name}' to a transition from it"
                self.report.append(warning("no-effect", message, name.span, hint))
            priority.append(mode)
        if tree.preemptive and not priority:
            hint = "say who goes first: priority m1 > m2"
            message = "'preemptive' has no effect without a priority"
            self.report.append(warning("no-effect", message, tree.name.span, hint))
        size = self._count(tree.size, f"the size of '{tree.name}'")
        return Crew(tree.name.name, size, tuple(priority), tree.preemptive)

    def _add_unit(self, index: int, tree: syntax.WrittenUnit, modes: range) -> None:
        if not modes:
            if tree.is_broken or any(word.lower() == "modes" for word in self.scope.file.unread):
                return
            message = f"the unit '{tree.name}' has no modes"
            raise error("no-modes", message, tree.name.span, "list them first: modes ok, failed")
        for start in tree.starts:  # first, because an unused kind has no size
            for name, _ in start.counts:
                self.scope.own_mode(name, index)
        size = self._count(tree.size, f"the size of '{tree.name}'")
        counts = self._start(index, tree, size) if tree.starts else {modes[0]: size}
        for mode in modes:
            written = self.scope.modes[mode].tree
            checked = Mode(
                index=mode,
                unit=index,
                name=written.name.name,
                description=written.description,
                start=counts.get(mode, 0),
                crew=self.resolver.crew_of.get(mode),
                span=written.name.span,
            )
            self.modes.append(checked)
        unit = Unit(
            name=tree.name.name,
            size=size,
            modes=modes,
            is_event=tree.is_event,
            span=tree.name.span,
            up_modes=self.definitions.up_modes.get(index),
            description=tree.description,
            kind=tree.use.function.name if tree.use else None,
        )
        self.units.append(unit)

    def _start(self, index: int, tree: syntax.WrittenUnit, size: int) -> dict[int, int]:
        start = tree.starts[-1]
        if len(tree.starts) > 1:
            raise error("duplicate", "a unit has one 'start'", start.span, "join them with commas")
        counts: dict[int, int] = {}
        rest = None  # the mode without a count, where the other units start
        for name, count in start.counts:
            mode = self.scope.own_mode(name, index)
            if mode in counts or (count is None and rest is not None):
                hint = "give each mode its count once: start a = 1, b = 2"
                raise error("start-counts", f"the count of '{name}' is unclear", name.span, hint)
            if count is None:
                rest = mode
                counts[mode] = 0
            else:
                counts[mode] = self._count(count, f"the start count of '{name}'")
        placed = sum(counts.values())
        if placed > size or (rest is None and placed < size):
            message = (
                f"the start counts add up to {placed}, but the size of '{tree.name}' is {size}"
            )
            raise error("start-counts", message, start.span, "give every unit a mode to start in")
        if rest is not None:
            counts[rest] = size - placed
        return counts

    def _add_transition(self, unit: int, tree: syntax.WrittenTransition) -> None:
        resolver, report = self.resolver, self.report
        resolver.requirements = []
        # What fails below is reported, and keeps its stand-in from here.
        source, guard = 0, ONE
        dist, trigger = None, None
        branches: tuple[Branch, ...] = ()
        with Reported(report):
            source = self.scope.own_mode(tree.source, unit)
        with Reported(report):
            branches = self._branches(unit, tree)
        with Reported(report):
            dist = None if tree.dist is None else self._distribution(unit, tree.dist)
        with Reported(report):
            trigger = None if tree.trigger is None else self._trigger(unit, tree.trigger)
        cause = _cause(tree)
        with Reported(report):
            guard = self._guard(unit, tree, cause)
        if tree.policy and cause is not Cause.TIMED:
            message = f"'{tree.policy}' has no effect on a transition without a clock"
            report.append(warning("no-effect", message, tree.span, "remove it"))
        elif tree.policy == "resume" and self.scope.file.restarts:
            message = "'resume' has no effect under 'clocks restart'"
            hint = "remove 'clocks restart' if the clock should carry on where it stopped"
            report.append(warning("no-effect", message, tree.span, hint))
        transition = Transition(
            index=len(self.transitions),
            unit=unit,
            name=tree.name.name if tree.name else None,
            source=source,
            branches=branches,
            cause=cause,
            guard=guard,
            span=tree.span,
            guard_span=(tree.guard or tree).span,
            dist=dist,
            crew=resolver.crew_of.get(source) if tree.crew else None,
            once=tree.once,
            policy=tree.policy,
            requirements=tuple(resolver.requirements),
            follows=trigger,
        )
        self.transitions.append(transition)
        if tree.trigger and trigger:
            self._followers.append((transition, tree.trigger))

    def _distribution(self, unit: int, tree: Node) -> Expr:
        dist = self.resolver.distribution(tree, unit)
        self.resolver.requirements += self.definitions.requirements.get(name_of(dist) or "", [])
        return dist

    def _guard(self, unit: int, tree: syntax.WrittenTransition, cause: Cause) -> Expr:
        if tree.guard is None:
            return ONE
        guard = self.resolver.condition(tree.guard, unit)
        if guard.reads & CREW and (cause is Cause.IMMEDIATE or tree.crew):
            what = "a 'by' transition" if tree.crew else "an immediate transition"
            message = f"the 'when' of {what} cannot use busy or waiting"
            hint = "crews are assigned only afterwards; count the units in a mode instead"
            raise error("reads-crew", message, tree.guard.span, hint)
        return guard

    def _trigger(self, unit: int, tree: syntax.Name | syntax.Move) -> Trigger:
        if isinstance(tree, syntax.Move):
            return OnMove(*self.scope.move(tree, unit))
        owner, label = self.scope.transition(tree, unit)
        named = [t for t in self.scope.file.units[owner].transitions if str(t.name) == label]
        is_timed = any(t.dist for t in named)
        return OnName(owner, label, Cause.TIMED if is_timed else Cause.IMMEDIATE)

    def _branches(self, unit: int, tree: syntax.WrittenTransition) -> tuple[Branch, ...]:
        if len(tree.branches) == 1 and tree.branches[0].weight is None:
            target = tree.branches[0].target
            return (Branch(self.scope.own_mode(target, unit), ONE, target.span),)
        weights: dict[int, Expr] = {}
        needs = self.resolver.requirements
        for position, branch in enumerate(tree.branches):
            if branch.weight is not None:
                weight = self.resolver.in_state(branch.weight, unit)
                weights[position] = weight
                what = f"the weight of '{branch.target}'"
                needs.append(Requirement(weight, Range.CHANCE, what, branch.weight.span))
        others = len(tree.branches) - len(weights)
        if others > 1:
            message = "a branch list has one 'else' at most"
            raise error("bad-transition", message, tree.span, "give the others their weights")
        given = total(weights.values())
        if len(weights) > others:
            allowed = Range.AT_MOST_ONE if others else Range.ONE
            needs.append(Requirement(given, allowed, "the sum of the weights", tree.span))
        return tuple(
            Branch(
                target=self.scope.own_mode(branch.target, unit),
                weight=weights.get(position, 1 - given),
                span=(branch.weight or branch.target).span,
            )
            for position, branch in enumerate(tree.branches)
        )

    def _check_followers(self) -> None:
        # After another error, the transition that is followed may be the one that is broken.
        is_whole = all(transition.branches for transition in self.transitions)
        if is_whole and not any(diagnostic.severity == "error" for diagnostic in self.report):
            self.report += trigger_errors(self.transitions, self._followers)

    def _compare_clocks(self) -> None:
        first_of_name: dict[tuple[int, str | int], Transition] = {}
        unnamed: dict[int, set[Expr]] = {}
        for transition in self.transitions:
            if transition.dist is None:
                continue
            first = first_of_name.setdefault(transition.clock, transition)
            if first.dist is not transition.dist:
                message = (
                    f"transitions named '{transition.name}' share one clock, "
                    f"but line {first.span.line} gives it another distribution"
                )
                hint = "use the same distribution, or another name"
                self.report.append(Diagnostic("bad-transition", message, transition.span, hint))
            if name_of(transition.dist) and not transition.name:
                unnamed.setdefault(transition.source, set()).add(transition.dist)
        if unnamed and not self.scope.file.restarts:
            for transition in self.transitions:
                self._warn_of_restart(transition, unnamed)

    def _warn_of_restart(self, arrow: Transition, unnamed: dict[int, set[Expr]]) -> None:
        # The arrow on which the clock itself fires is rightly followed by a fresh one.
        running = unnamed.get(arrow.source, set()) - {arrow.dist}
        for branch in arrow.branches:
            if branch.target == arrow.source:
                continue
            for dist in running & unnamed.get(branch.target, set()):
                target = self.scope.modes[branch.target].tree.name
                message = f"the clock of '{name_of(dist)}' starts afresh in '{target}'"
                hint = f"if it should run on, give both '{name_of(dist)}' transitions one name"
                self.report.append(warning("clock-restarts", message, arrow.span, hint))
