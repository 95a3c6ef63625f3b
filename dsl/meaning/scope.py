"""Who is called what: the declared names, and the modes and transition names of each unit."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain
from typing import NamedTuple

from sbm.dsl import limits
from sbm.dsl.diagnostics import Diagnostic, ModelError, error, listing, nearest, warning
from sbm.dsl.meaning.checked_model import BUILT_IN_MEASURES
from sbm.dsl.reading import syntax
from sbm.dsl.reading.syntax import UNKNOWN, Name

VALUES = ("param", "const", "let", "measure")
_MOST_SUGGESTIONS = 2 * limits.ERRORS_SHOWN
_NO_MODE_MAY_REUSE = ("param", "const", "let", "crew")


@dataclass(frozen=True)
class Declared:
    kind: str
    name: Name
    index: int = 0  # of a crew, a unit or an event


class DeclaredMode(NamedTuple):
    unit: int
    tree: syntax.WrittenMode


class Echo(ModelError):
    """Follows from an error that is reported already."""


class Scope:
    def __init__(self, file: syntax.File, report: list[Diagnostic]) -> None:
        self.file = file
        self.report = report
        self.declared: dict[str, Declared] = {}
        self.modes: list[DeclaredMode] = []
        self.modes_of: list[range] = []  # by unit
        # name -> unit -> index of the mode
        self.modes_named: dict[str, dict[int, int]] = defaultdict(dict)
        self.units_with_transition: dict[str, set[int]] = defaultdict(set)
        self._ambiguities: dict[tuple[str, str], tuple[str, str]] = {}
        self._suggestions: dict[tuple[str, str], str] = {}
        self._declare_all()
        for index, unit in enumerate(file.units):
            first = len(self.modes)
            self._declare_members(index, unit)
            self.modes_of.append(range(first, len(self.modes)))

    def kind(self, name: str) -> str | None:
        return self.declared[name].kind if name in self.declared else None

    def named(self, *kinds: str) -> Iterator[str]:
        return (name for name, entry in self.declared.items() if entry.kind in kinds)

    def find_mode(self, name: Name, inside: int | None) -> int | None:
        """The mode of that name, or None if no unit has one."""
        owners = self.modes_named.get(name.name, {})
        unit = self._owner(name, owners, None if name.is_outside else inside, "mode")
        return None if unit is None else owners[unit]

    def mode(self, name: Name, inside: int | None) -> int:
        found = self.find_mode(name, inside)
        if found is None:
            raise self.unknown(name, "mode", self.modes_named)
        return found

    def own_mode(self, name: Name, unit: int) -> int:
        owner = self.file.units[unit]
        if owner.is_event:
            return self.modes_of[unit][0]
        if name.unit in (None, owner.name.name) and unit in self.modes_named.get(name.name, {}):
            return self.modes_named[name.name][unit]
        if self._is_echo(name):
            raise Echo
        known = [mode.name.name for mode in owner.modes]
        hint = nearest(name.name, known) or f"its modes are {listing(known)}"
        what = f"kind '{owner.use.function}'" if owner.use else f"unit '{owner.name}'"
        raise error("unknown-name", f"{what} has no mode '{name}'", name.span, hint)

    def move(self, move: syntax.Move, inside: int | None) -> tuple[int, int]:
        """Two modes of one unit. Either end may tell which unit is meant."""
        with_source = self.modes_named.get(move.source.name, {})
        with_target = self.modes_named.get(move.target.name, {})
        if move.source.is_outside:
            inside = None
        is_own = inside in with_source and inside in with_target
        if move.target.unit is not None:
            inside = self.modes[self.mode(move.target, inside)].unit
        elif move.source.unit is None and not is_own:
            with_both = with_source.keys() & with_target.keys()
            if len(with_both) == 1:
                inside = with_both.pop()
        source = self.mode(replace(move.source, is_outside=False), inside)
        return source, self.own_mode(move.target, self.modes[source].unit)

    def transition(self, name: Name, inside: int | None) -> tuple[int, str]:
        """A named transition or an event, as (unit, name)."""
        owners = self.units_with_transition.get(name.name, set())
        if name.is_outside:
            inside = None
        if name.unit is None and inside not in owners and self.kind(name.name) == "event":
            return self.declared[name.name].index, name.name
        unit = self._owner(name, owners, inside, "transition")
        if unit is None:
            known = chain(self.units_with_transition, self.named("event"))
            otherwise = f"name a transition by writing '{name.name}:' in front of it"
            raise self.unknown(name, "event or named transition", known, otherwise)
        return unit, name.name

    def crew(self, name: Name) -> int:
        if self.kind(name.name) != "crew":
            raise self.unknown(name, "crew", self.named("crew"), f"declare it: crew {name}")
        return self.declared[name.name].index

    def means_working_members(self, name: Name, inside: int | None) -> bool:
        """For the name of a unit, which a mode of that name hides."""
        if not self.file.units[self.declared[name.name].index].ups:
            return False
        owners = self.modes_named.get(name.name)
        if not owners:
            return True
        if inside in owners:
            return name.is_outside
        if len(owners) == 1:
            mode = f"{self.file.units[min(owners)].name}.{name}"
            message = f"this is the mode {mode}, not the unit '{name}'"
            hint = f"write {mode} if the mode is meant; if the unit is, rename one of them"
            self.report.append(warning("ambiguous-name", message, name.span, hint))
        return False

    def no_value(self, name: Name) -> ModelError:
        """Why this name cannot stand in an expression."""
        kind = self.kind(str(name))
        if self._is_echo(name):
            return Echo()
        if kind == "unit":
            return self._no_up_when(name)
        hints = {
            "dist": f"its mean is expected({name}); times are compared in chance({name} < …)",
            "crew": f"its members at work are busy({name})",
            "event": f"how often it fires is rate({name})",
            "kind": f"declare a unit of it, and use that unit's name: unit u = {name}(…)",
        }
        if kind:
            return self.unknown(name, "value", [], hints[kind])
        if name.name.lower() in ("reliability", "unreliability"):
            message = f"the {name} is that of a time, and none is given"
            return error("unknown-name", message, name.span, f"write, for example, {name}(8760)")
        working = (unit.name.name for unit in self.file.units if unit.ups)
        known = chain(self.named(*VALUES), self.modes_named, working, ["up"], BUILT_IN_MEASURES)
        known = chain(self._arguments_beside(name), known)
        hint = f"declare it, for example: param {name} = 0.1"
        return self.unknown(name, "value called", known, hint)

    def _arguments_beside(self, name: Name) -> Iterator[str]:
        """Those of the kind in whose body the name stands."""
        origin = name.span.origin
        if origin and origin.is_in_kind:
            kinds_above = [k for k in self.file.kinds if k.name.span.line <= name.span.line]
            yield from (parameter.name.name for parameter in kinds_above[-1].parameters)

    def _no_up_when(self, name: Name) -> ModelError:
        unit = self.file.units[self.declared[name.name].index]
        has_lost_its_line = any(word.lower() == "up" for word in self.file.unread)
        if unit.is_broken or has_lost_its_line or not unit.modes:
            return Echo()
        mode = unit.modes[0].name
        owner = f"its kind '{unit.use.function}'" if unit.use else "the unit"
        message = f"the unit '{name}' does not say when one of its members works"
        hint = f"add a line such as 'up when {mode}' inside {owner}, or count a mode: {name}.{mode}"
        return error("wrong-kind", message, name.span, hint)

    def unknown(
        self, name: Name, what: str, known: Iterable[str], otherwise: str = ""
    ) -> ModelError:
        if self._is_echo(name):
            return Echo()
        hint = self._nearest(name, what, known) or otherwise
        kind = self.kind(name.name) if name.unit is None else None
        if kind:
            message = f"'{name}' is {_a(kind)}, but {_a(what)} is needed here"
            return error("wrong-kind", message, name.span, hint)
        return error("unknown-name", f"there is no {what} '{name}'", name.span, hint)

    def _nearest(self, name: Name, what: str, known: Iterable[str]) -> str:
        """The search is slow, and a kind repeats its mistake in each of its units."""
        key = str(name), what
        if key not in self._suggestions and len(self._suggestions) < _MOST_SUGGESTIONS:
            self._suggestions[key] = nearest(name.name, known)
        return self._suggestions.get(key, "")

    def _is_echo(self, name: Name) -> bool:
        return name.name == UNKNOWN or name.name in self.file.unread

    def _owner(
        self, name: Name, owners: Collection[int], inside: int | None, what: str
    ) -> int | None:
        if name.unit is not None:
            return self._qualified_owner(name, owners, what)
        if inside in owners:
            return inside
        if len(owners) > 1:
            raise self._ambiguous(name, owners, what)
        return min(owners, default=None)

    def _ambiguous(self, name: Name, owners: Collection[int], what: str) -> ModelError:
        key = name.name, what
        if key not in self._ambiguities:
            names = [self.file.units[unit].name.name for unit in sorted(owners)]
            message = f"the {what} name '{name}' is shared by the units {listing(names)}"
            choices = [f"{unit}.{name}" for unit in names]
            self._ambiguities[key] = message, f"say which: {listing(choices, 'or')}"
        message, hint = self._ambiguities[key]
        return error("ambiguous-name", message, name.span, hint)

    def _qualified_owner(self, name: Name, owners: Collection[int], what: str) -> int:
        unit_name = Name(name.unit or "", name.span)
        if self.kind(unit_name.name) != "unit":
            raise self.unknown(unit_name, "unit", self.named("unit"))
        unit = self.declared[unit_name.name].index
        if unit not in owners and self.file.units[unit].is_broken:
            raise Echo
        if unit not in owners:
            table = self.modes_named if what == "mode" else self.units_with_transition
            raise self.unknown(name, what, (key for key in table if unit in table[key]))
        return unit

    def _declare_all(self) -> None:
        file = self.file
        entries = [Declared(d.kind, d.name) for d in file.definitions]
        entries += [Declared("crew", crew.name, i) for i, crew in enumerate(file.crews)]
        entries += [Declared("kind", kind.name) for kind in file.kinds]
        entries += [
            Declared("event" if unit.is_event else "unit", unit.name, i)
            for i, unit in enumerate(file.units)
        ]
        for entry in sorted(entries, key=lambda e: (e.name.span.line, e.name.span.column)):
            first = self.declared.setdefault(entry.name.name, entry)
            if first is not entry:
                self._duplicate(entry.name, first.name, first.kind)

    def _declare_members(self, index: int, unit: syntax.WrittenUnit) -> None:
        if unit.is_event:
            self.modes += [DeclaredMode(index, mode) for mode in unit.modes]
            return
        for mode in unit.modes:
            name = mode.name
            owners = self.modes_named[name.name]
            if index in owners:
                first = self.modes[owners[index]]
                self._duplicate(name, first.tree.name, "mode")
                continue
            if self.kind(name.name) in _NO_MODE_MAY_REUSE:
                clash = self.declared[name.name]
                self._duplicate(name, clash.name, clash.kind)
            owners[index] = len(self.modes)
            self.modes.append(DeclaredMode(index, mode))
        for transition in unit.transitions:
            if transition.name:
                self.units_with_transition[transition.name.name].add(index)

    def _duplicate(self, name: Name, first: Name, kind: str) -> None:
        message = f"'{name}' is already the name of {_a(kind)} (line {first.span.line})"
        self.report.append(Diagnostic("duplicate", message, name.span, "rename one of them"))


def _a(noun: str) -> str:
    return f"an {noun}" if noun[0] in "aeio" else f"a {noun}"
