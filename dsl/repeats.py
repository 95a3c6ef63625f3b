"""Diagnostics as they are shown: one mistake gives one message, however often its kind is used."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from sbm.dsl.diagnostics import Code, Diagnostic, Origin, listing

_MOST_UNITS_NAMED = 4
_MOST_ARGUMENTS_SHOWN = 5


def once_for_each_kind(diagnostics: Iterable[Diagnostic]) -> list[Diagnostic]:
    """What many units of a kind have in common is said of the first, which names the others."""
    kept: list[Diagnostic] = []
    shown: dict[tuple[Code, int, int], list[_Repeated]] = defaultdict(list)
    said: set[tuple[str, int, int, str]] = set()
    for diagnostic in diagnostics:
        span = diagnostic.span
        if span is None or span.origin is None:
            kept.append(diagnostic)
            continue
        origin = span.origin
        # An argument that its kind uses in several places is still one mistake.
        saying = origin.unit, span.line, span.column, diagnostic.message
        if saying in said:
            continue
        said.add(saying)
        in_kind = span if origin.is_in_kind else origin.other
        alike = shown[diagnostic.code, in_kind.line, in_kind.column]
        if first := _standing_for(diagnostic, origin, alike):
            first.others[origin.unit] = None
        else:
            alike.append(_Repeated(len(kept), diagnostic, origin, others={}))
            kept.append(diagnostic)
    for alike in shown.values():
        for repeated in alike:
            kept[repeated.position] = repeated.naming_the_others()
    return kept


class _Repeated(NamedTuple):
    position: int
    diagnostic: Diagnostic
    origin: Origin
    others: dict[str, None]  # the names of units, in order

    def naming_the_others(self) -> Diagnostic:
        span = self.diagnostic.span
        if span is None or not self.others:
            return self.diagnostic
        others = listing((f"'{unit}'" for unit in self.others), most=_MOST_UNITS_NAMED)
        origin = self.origin._replace(note=f"{self.origin.note}; likewise for {others}")
        return replace(self.diagnostic, span=span.with_origin(origin))


def _standing_for(
    diagnostic: Diagnostic, origin: Origin, alike: list[_Repeated]
) -> _Repeated | None:
    """Among those shown for the same place in the kind."""
    of_other_units = [first for first in alike if first.origin.unit != origin.unit]
    for first in of_other_units:
        if first.diagnostic.message == diagnostic.message:
            return first
    # Arguments that are wrong in different ways may be so many different mistakes.
    is_new_argument = not origin.is_in_kind and len(alike) < _MOST_ARGUMENTS_SHOWN
    return of_other_units[-1] if of_other_units and not is_new_argument else None
