"""A model's text with the values set on it: all that it takes to build it again, anywhere."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple

from sbm.dsl.diagnostics import Diagnostic, ModelError, Source, UsageError, listing, nearest
from sbm.dsl.expressions.expr import Expr
from sbm.dsl.meaning.checked_model import CheckedModel
from sbm.dsl.meaning.checker import check
from sbm.dsl.reading import syntax
from sbm.dsl.reading.parser import parse, parse_expression
from sbm.dsl.reading.source import read_source
from sbm.dsl.reading.tokens import normal_name

Measures = str | Iterable[str] | None

_SETTABLE = ("param", "const", "dist")


@dataclass(frozen=True)
class Recipe:
    """`settings` and `extra` pair names with texts: values that are set, and measures added."""

    source: Source
    settings: tuple[tuple[str, str], ...] = ()
    extra: tuple[tuple[str, str], ...] = ()

    @property
    def tree(self) -> syntax.File:
        return _parsed(self.source).tree

    @property
    def kinds(self) -> dict[str, str]:
        return {d.name.name: d.kind for d in self.tree.definitions}

    def settable(self, name: str, kinds: Iterable[str] = _SETTABLE) -> str:
        """The model's own spelling of a name whose value can be given."""
        kinds, known = tuple(kinds), self.kinds
        name = normal_name(str(name).strip())
        name = name if name in known else name.removesuffix("_")  # lambda_
        if known.get(name) in kinds:
            return name
        if errors := _parsed(self.source).errors:
            raise ModelError(*errors)
        names = [other for other, kind in known.items() if kind in kinds]
        hint = nearest(name, names) or (f"it has {listing(names)}" if names else "it has none")
        cause = f"'{name}' is a {known[name]}" if name in known else f"the model has no '{name}'"
        raise UsageError(f"{cause}, and a {listing(kinds, 'or')} is needed: {hint}")

    def with_values(self, values: Mapping[str, Any]) -> Recipe:
        given = {self.settable(name): as_text(name, value) for name, value in values.items()}
        return replace(self, settings=tuple((dict(self.settings) | given).items()))

    def with_expressions(self, wanted: Measures) -> Recipe:
        """With a measure, named by its text, for each of the `wanted` that is more than a name."""
        known = {name for name, _ in self.extra}
        texts = [t for t in dict.fromkeys(listed(wanted)) if _is_expression(t) and t not in known]
        if not texts:
            return self
        longer = replace(self, extra=(*self.extra, *((text, text) for text in texts)))
        try:
            longer.build()
        except ModelError as failure:
            raise BadValueError(*failure.diagnostics) from None
        return longer

    def build(self, more: Mapping[str, syntax.Node] | None = None) -> CheckedModel:
        tree, errors = _parsed(self.source)
        overrides = {name: expression(text, f"the value of {name}") for name, text in self.settings}
        if self.extra:
            nodes = (
                (name, expression(text, "the measure" if name == text else name))
                for name, text in self.extra
            )
            added = [
                syntax.Definition("measure", syntax.Name(name, node.span), node)
                for name, node in nodes
            ]
            tree = replace(tree, definitions=tree.definitions + added)
        return check(tree, overrides | dict(more or {}), errors)


class _Parsed(NamedTuple):
    tree: syntax.File
    errors: list[Diagnostic]


@lru_cache(maxsize=16)
def _parsed(source: Source) -> _Parsed:
    return _Parsed(*parse(source))


class BadValueError(ModelError, UsageError):
    """A value given in a call does not parse. It is the call that is wrong."""


@lru_cache(maxsize=256)
def expression(text: str, where: str) -> syntax.Node:
    try:
        return parse_expression(read_source(text, where))
    except ModelError as failure:
        raise BadValueError(*failure.diagnostics) from None


def as_text(name: str, value: Any) -> str:
    """A float stands for the decimal that it prints as: 0.1 is one tenth."""
    if isinstance(value, str):
        return value
    if getattr(value, "ndim", None) == 0:
        value = value.item()
    if isinstance(value, numbers.Rational):
        return f"{int(value.numerator)}/{value.denominator}".removesuffix("/1")
    if isinstance(value, numbers.Real | Decimal) and math.isfinite(value):
        return repr(float(value))
    raise UsageError(f"the value of '{name}' must be a finite number or a text, not {value!r:.60}")


def as_exact(value: float) -> Fraction:
    """What `as_text` makes of a float."""
    return Fraction(repr(value))


def with_measures(model: CheckedModel, wanted: Measures) -> CheckedModel:
    """The model as if it had no others."""
    names = measure_names(model, wanted)
    return replace(model, measures={name: model.measures[name] for name in names})


def chosen_measures(model: CheckedModel, wanted: Measures) -> dict[str, Expr]:
    return {name: model.measures[name].expr for name in measure_names(model, wanted)}


def measure_names(model: CheckedModel, wanted: Measures) -> list[str]:
    """All of them, unless some are wanted."""
    return list(dict.fromkeys(_measure_name(model, t) for t in listed(wanted) or model.measures))


def listed(wanted: Measures) -> list[str]:
    """An empty list asks for all, as None does."""
    return [wanted] if isinstance(wanted, str) else list(wanted or ())


def _is_expression(text: str) -> bool:
    return bool(text.strip()) and not isinstance(expression(text, "the measure"), syntax.Name)


def _measure_name(model: CheckedModel, name: str) -> str:
    """Built-in measures may be named in any case."""
    if name not in model.measures:
        name = normal_name(name.strip("() \t"))
    if name in model.measures:
        return name
    in_lower_case = model.measures.get(name.lower())
    if in_lower_case is not None and in_lower_case.span is None:
        return name.lower()
    hint = nearest(name, model.measures) or f"it has {listing(model.measures, most=30)}"
    if name.lower() in ("reliability", "unreliability"):
        hint = f'give it a time, as in "{name}(8760)"'
    raise UsageError(f"the model has no measure '{name}': {hint}")
