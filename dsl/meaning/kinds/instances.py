"""Writes out each `unit u = K(…)` as the body of its kind, with the arguments put in."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

from sbm.dsl.diagnostics import Diagnostic, ModelError, Origin, Span, listing, nearest
from sbm.dsl.meaning.kinds.headers import given_arguments, is_usable
from sbm.dsl.reading import syntax
from sbm.dsl.reading.syntax import UNKNOWN, Call, Move, Name, Node


def written_out(file: syntax.File, report: list[Diagnostic]) -> syntax.File:
    """The same file, in which the units of a kind have modes and transitions of their own."""
    kinds = {kind.name.name: kind for kind in reversed(file.kinds)}
    units = []
    unknown: dict[str, Name] = {}  # the first mention of each
    for unit in file.units:
        if unit.use is None:
            units.append(unit)
            continue
        kind = kinds.get(unit.use.function.name)
        if kind is None:
            unknown.setdefault(unit.use.function.name, unit.use.function)
        if kind is None or not is_usable(kind):
            units.append(replace(unit, is_broken=True))
            continue
        given = given_arguments(unit.name, unit.use, kind, report)
        units.append(_Instance(unit, unit.use.span, kind, given, report).unit)
    for name in unknown.values():
        report += _unknown_kind(name, file)
    return replace(file, units=units)


def on_trial(kind: syntax.WrittenKind, report: list[Diagnostic]) -> syntax.WrittenUnit:
    """A unit whose size and arguments are not known, by which to check a kind that none uses."""
    span = kind.name.span
    name, use = Name(f"{UNKNOWN}{kind.name}", span), Call(kind.name, (), span, depth=1)
    unit = syntax.WrittenUnit(name, size=Name(UNKNOWN, span), use=use)
    return _Instance(unit, span, kind, given={}, report=report).unit


def _unknown_kind(name: Name, file: syntax.File) -> Iterator[Diagnostic]:
    if name.name in file.unread:
        return
    known = list(dict.fromkeys(kind.name.name for kind in file.kinds))
    hint = f"the kinds are {listing(known)}" if known else f"declare it: kind {name}(…) {{ … }}"
    hint = nearest(name.name, known) or hint
    if any(unit.name.name == name.name for unit in file.units if unit.use is None):
        hint = f"'{name}' is a unit; to make several like it, declare it as 'kind {name} {{'"
    yield Diagnostic("unknown-name", f"there is no kind '{name}'", name.span, hint)


class _Value(NamedTuple):
    """What an argument stands for. A default may use the arguments before it."""

    tree: Node
    earlier: Mapping[str, _Value] | None = None  # None unless it is a default


class _Copying(NamedTuple):
    """How a stretch of text is copied: the body, a default, or an argument that is given."""

    origin: Origin
    values: Mapping[str, _Value]
    is_outside: bool


class _Instance:
    """One unit of a kind. Every span in it leads to the other of its two places."""

    def __init__(
        self,
        unit: syntax.WrittenUnit,
        place: Span,
        kind: syntax.WrittenKind,
        given: Mapping[str, Node],
        report: list[Diagnostic],
    ) -> None:
        self.kind, self.report = kind, report
        values: dict[str, _Value] = {}
        unknown = _Value(Name(UNKNOWN, place))
        for position, parameter in enumerate(kind.parameters):
            name = parameter.name.name
            if name in given:
                values[name] = _Value(given[name])
            elif parameter.default is not None:
                later = {other.name.name: unknown for other in kind.parameters[position + 1 :]}
                values[name] = _Value(parameter.default, earlier=later | values)
            else:
                values[name] = unknown
        note = f"in the unit '{unit.name}', of the kind '{kind.name}'"
        origin = Origin(unit.name.name, note, place, is_in_kind=True)
        self.body = _Copying(origin, values, is_outside=False)
        body = kind.body
        self.unit = syntax.WrittenUnit(
            name=unit.name,
            size=unit.size,
            modes=[syntax.WrittenMode(self._own(m.name), m.description) for m in body.modes],
            starts=[self._start(start) for start in body.starts],
            transitions=[self._transition(transition) for transition in body.transitions],
            ups=[self._up(up) for up in body.ups],
            use=unit.use,
            description=unit.description,
        )

    def _start(self, start: syntax.Start) -> syntax.Start:
        counts = tuple(
            (self._own_mode(mode), self._optional(count)) for mode, count in start.counts
        )
        return syntax.Start(counts, start.span.with_origin(self.body.origin))

    def _up(self, up: syntax.Up) -> syntax.Up:
        return syntax.Up(self._expression(up.condition), up.span.with_origin(self.body.origin))

    def _transition(self, tree: syntax.WrittenTransition) -> syntax.WrittenTransition:
        branches = [
            syntax.WrittenBranch(self._own_mode(branch.target), self._optional(branch.weight))
            for branch in tree.branches
        ]
        return syntax.WrittenTransition(
            name=self._own(tree.name) if tree.name else None,
            source=self._own_mode(tree.source),
            branches=tuple(branches),
            span=tree.span.with_origin(self.body.origin),
            dist=self._optional(tree.dist),
            crew=self._crew(tree.crew) if tree.crew else None,
            trigger=self._trigger(tree.trigger) if tree.trigger else None,
            once=tree.once,
            guard=self._optional(tree.guard),
            policy=tree.policy,
        )

    def _own(self, name: Name) -> Name:
        return Name(name.name, name.span.with_origin(self.body.origin), name.unit)

    def _own_mode(self, name: Name) -> Name:
        mode = self._own(name)
        if name.name not in self.body.values or name.name in self.kind.mode_names:
            return mode
        message = f"'{name}' is an argument, but one of the kind's own modes is needed here"
        hint = "let the argument be a count, as in 'start a = n, b', a weight or a 'when'"
        self.report.append(Diagnostic("wrong-kind", message, mode.span, hint))
        return Name(UNKNOWN, mode.span)

    def _crew(self, name: Name) -> Name:
        crew = self._expression(name)
        if isinstance(crew, Name) and crew.unit is None:
            return crew
        return self._wrong_sort(crew, "the name of a crew")

    def _trigger(self, tree: Name | Move) -> Name | Move:
        trigger = self._expression(tree)
        if isinstance(trigger, Name | Move):
            return trigger
        return self._wrong_sort(trigger, "the name of an event or of a transition")

    def _wrong_sort(self, value: Node, needed: str) -> Name:
        hint = f"the form is: {self.kind.form}"
        self.report.append(Diagnostic("wrong-kind", f"{needed} is needed here", value.span, hint))
        return Name(UNKNOWN, value.span)

    def _optional(self, tree: Node | None) -> Node | None:
        return None if tree is None else self._expression(tree)

    def _expression(self, tree: Node) -> Node:
        try:
            return self._copy(tree, self.body)
        except ModelError as failure:  # nested too deep
            self.report += failure.diagnostics
            return Name(UNKNOWN, tree.span)

    def _copy(self, tree: Node, copying: _Copying) -> Node:
        if isinstance(tree, Name):
            return self._name(tree, copying)
        span = tree.span.with_origin(copying.origin)
        if isinstance(tree, syntax.Number):
            return syntax.Number(tree.text, span)
        if isinstance(tree, Move):
            return Move(self._mode(tree.source, copying), self._mode(tree.target, copying), span)
        if isinstance(tree, syntax.Prefix):
            operand = self._copy(tree.operand, copying)
            return syntax.Prefix(tree.operator, operand, span, syntax.depth_above([operand], span))
        if isinstance(tree, syntax.Infix):
            operands = [self._copy(operand, copying) for operand in tree.operands]
            depth = syntax.depth_above(operands, span)
            return syntax.Infix(tree.operators, tuple(operands), span, depth)
        arguments = [
            syntax.Argument(
                self._copy(argument.value, copying),
                _placed(argument.keyword, copying) if argument.keyword else None,
            )
            for argument in tree.arguments
        ]
        depth = syntax.depth_above([argument.value for argument in arguments], span)
        return Call(_placed(tree.function, copying), tuple(arguments), span, depth)

    def _name(self, name: Name, copying: _Copying) -> Node:
        if name.unit is None and name.name in copying.values:
            return self._argument(name.name, name.span, copying)
        if name.unit is None or name.unit not in copying.values:
            return _placed(name, copying)
        unit = self._argument(name.unit, name.span, copying)
        if not isinstance(unit, Name) or unit.unit is not None:
            return self._wrong_sort(unit, "the name of a unit")
        if unit.name == UNKNOWN:
            return unit
        return Name(name.name, name.span.with_origin(copying.origin), unit.name)

    def _mode(self, name: Name, copying: _Copying) -> Name:
        mode = self._name(name, copying)
        return mode if isinstance(mode, Name) else self._wrong_sort(mode, "the name of a mode")

    def _argument(self, name: str, place: Span, copying: _Copying) -> Node:
        value = copying.values[name]
        if value.earlier is not None:
            return self._copy(value.tree, _Copying(self.body.origin, value.earlier, True))
        note = f"the kind '{self.kind.name}' uses it here, as '{name}'"
        origin = Origin(self.body.origin.unit, note, place, is_in_kind=False)
        return self._copy(value.tree, _Copying(origin, {}, is_outside=True))


def _placed(name: Name, copying: _Copying) -> Name:
    span = name.span.with_origin(copying.origin)
    return Name(name.name, span, name.unit, is_outside=copying.is_outside)
