"""Units that differ only in their data share one design: their kind, or one found by comparison."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from sbm.backends.writers.diagram.dot import StatePrinter, transition_lines
from sbm.backends.writers.notation.labels import GreekPrinter
from sbm.dsl.expressions.distributions import ALIASES
from sbm.dsl.expressions.expr import Expr, node, param
from sbm.dsl.expressions.printing import OR, Piece
from sbm.dsl.meaning.checked_model import Branch, Cause, CheckedModel, Transition
from sbm.dsl.meaning.kinds.headers import given_arguments
from sbm.dsl.reading import syntax
from sbm.dsl.reading.parser import parse


class DesignArrow(NamedTuple):
    """Its ends count from the unit's first mode."""

    source: int
    target: int
    cause: Cause
    lines: list[str]


@dataclass(frozen=True, eq=False)
class Design:
    """`data` holds what each of its units has for the `arguments` that stand on its arrows."""

    kind: str | None
    units: list[int]
    arrows: list[DesignArrow]
    arguments: list[str]
    data: dict[int, list[str]]


class Designs:
    def __init__(self, model: CheckedModel) -> None:
        self.model = model
        self._state_printer, self._printer = StatePrinter(model), _TextPrinter(model.names)
        self._branches: dict[int, list[tuple[Transition, Branch]]] = defaultdict(list)
        for transition in model.transitions:
            self._branches[transition.unit] += [(transition, b) for b in transition.branches]
        # The checked model has the kinds written out, so their own words come from the text.
        has_kinds = any(unit.kind for unit in model.units)
        file = parse(model.source)[0] if has_kinds else syntax.File(model.source)
        self._kinds = {kind.name.name: kind for kind in file.kinds}
        self._uses = {unit.name.name: unit for unit in file.units}

    def of(self, units: Iterable[int]) -> list[Design]:
        alike: dict[Hashable, list[int]] = defaultdict(list)
        for unit in units:
            alike[self._outline(unit)].append(unit)
        return [self._design(group) for group in alike.values()]

    def transitions_of(self, unit: int) -> str:
        """With its own data, in one line."""
        modes, texts = self.model.modes, []
        for transition, branch in self._branches[unit]:
            lines = transition_lines(self.model, transition, branch, self._state_printer)
            if transition.cause is Cause.IMMEDIATE:
                lines.append("at once")
            arrow = f"{modes[transition.source].name} → {modes[branch.target].name}"
            texts.append(f"{arrow}: {' '.join(lines)}")
        return "; ".join(texts)

    def _outline(self, index: int) -> Hashable:
        unit = self.model.units[index]
        modes = [self.model.modes[mode] for mode in unit.modes]
        works = unit.up_modes and tuple(mode.index in unit.up_modes for mode in modes)
        looks = tuple((mode.name, mode.description, mode.start > 0) for mode in modes)
        return unit.kind, looks, works, tuple(self._ends(index))

    def _ends(self, unit: int) -> Iterator[tuple[int, int, Cause]]:
        first = self.model.units[unit].modes[0]
        for transition, branch in self._branches[unit]:
            yield transition.source - first, branch.target - first, transition.cause

    def _design(self, units: list[int]) -> Design:
        name = self.model.units[units[0]].kind
        if name is None:
            return self._by_comparison(units)
        kind = self._kinds[name]
        labels = [self._label(t, branch) for t in kind.body.transitions for branch in t.branches]
        arguments = [self._printer.name(parameter.name.name) for parameter in kind.parameters]
        data = {unit: self._given(unit, kind) for unit in units}
        return Design(name, units, self._arrows(units[0], labels), arguments, data)

    def _arrows(self, unit: int, labels: list[list[str]]) -> list[DesignArrow]:
        pairs = zip(self._ends(unit), labels, strict=True)
        return [DesignArrow(*ends, lines) for ends, lines in pairs]

    def _by_comparison(self, units: list[int]) -> Design:
        """An arrow on which the units differ gets a number, and a column of the data."""
        own = {
            unit: [
                transition_lines(self.model, transition, branch, self._state_printer)
                for transition, branch in self._branches[unit]
            ]
            for unit in units
        }
        labels = list(own[units[0]])
        arguments: list[str] = []
        data: dict[int, list[str]] = {unit: [] for unit in units}
        for place, label in enumerate(labels):
            if any(own[unit][place] != label for unit in units):
                arguments.append(f"({len(arguments) + 1})")
                labels[place] = [arguments[-1]]
                for unit in units:
                    data[unit].append(" ".join(own[unit][place]))
        return Design(None, units, self._arrows(units[0], labels), arguments, data)

    def _given(self, unit: int, kind: syntax.WrittenKind) -> list[str]:
        written = self._uses[self.model.units[unit].name]
        assert written.use is not None
        given = given_arguments(written.name, written.use, kind, report=[])
        values = [given.get(each.name.name, each.default) for each in kind.parameters]
        return [self._text(value) for value in values if value is not None]

    def _label(self, tree: syntax.WrittenTransition, branch: syntax.WrittenBranch) -> list[str]:
        lines = [f"{tree.name}:"] if tree.name else []
        if tree.dist:
            lines.append(self._clock(tree.dist))
        if tree.trigger:
            on = f"on {self._text(tree.trigger)}"
            lines.append(f"{on} once" if tree.once else on)
        if tree.crew:
            lines.append(f"by {tree.crew}")
        if branch.weight:
            lines.append(f"chance {self._text(branch.weight)}")
        elif len(tree.branches) > 1:
            lines.append("otherwise")
        if tree.guard:
            lines.append(f"when {self._text(tree.guard)}")
        return lines

    def _clock(self, dist: syntax.Node) -> str:
        """As on any arrow: a rate, or else a distribution."""
        if not isinstance(dist, syntax.Call):
            return f"{self._text(dist)}(t)"
        family = dist.function.name.lower()
        if ALIASES.get(family, family) != "exp":
            return self._text(dist)
        [argument] = dist.arguments
        value = _as_typed(argument.value)
        is_mean = argument.keyword is not None and argument.keyword.name.lower() == "mean"
        return self._printer(1 / value if is_mean else value)

    def _text(self, tree: syntax.Node) -> str:
        return self._printer(_as_typed(tree))


class _TextPrinter(GreekPrinter):
    def combine(self, expr: Expr, args: list[Piece]) -> Piece:
        if expr.op == "call":
            return self.call(expr.value, args)
        if expr.op == "keyword":
            value, _ = args[0]
            return f"{expr.value} = {value}", OR
        return super().combine(expr, args)


def _as_typed(tree: syntax.Node) -> Expr:
    """Only to be printed: every number and name is a symbol."""
    match tree:
        case syntax.Number():
            return param(tree.text)
        case syntax.Move():
            return param(f"({tree.source} → {tree.target})")
        case syntax.Prefix():
            operand = _as_typed(tree.operand)
            if tree.operator == "+":
                return operand
            return node("neg" if tree.operator == "-" else "not", (operand,))
        case syntax.Infix():
            result, *others = map(_as_typed, tree.operands)
            for operator, operand in zip(tree.operators, others, strict=True):
                result = node(operator, (result, operand))
            return result
        case syntax.Call():
            return node("call", tuple(map(_argument, tree.arguments)), tree.function.name)
    return param(str(tree))


def _argument(argument: syntax.Argument) -> Expr:
    value = _as_typed(argument.value)
    return node("keyword", (value,), argument.keyword.name) if argument.keyword else value
