"""How doubts about a result reach the user: as Python warnings."""

from __future__ import annotations

import re
import warnings
from collections import defaultdict
from collections.abc import Iterable

from sbm.dsl.diagnostics import Diagnostic
from sbm.dsl.repeats import once_for_each_kind

_FIGURE = re.compile(r"(?<![\w.])[0-9][0-9.,]*(e[-+]?[0-9]+)?")
_MOST_ALIKE = 3


class SbmWarning(UserWarning):
    """The model may not mean what was intended, or a result is not as exact as was asked."""


def in_brief(notes: Iterable[Diagnostic | str]) -> list[Diagnostic | str]:
    """Each once. Of many that differ only in their figures, as those of a study do, the first."""
    alike: dict[Diagnostic | str, list[Diagnostic | str]] = defaultdict(list)
    for note in dict.fromkeys(notes):
        alike[_FIGURE.sub("", note) if isinstance(note, str) else note].append(note)
    brief: list[Diagnostic | str] = []
    for own in alike.values():
        is_many = len(own) > _MOST_ALIKE
        brief += [f"{own[0]} (and the like at {len(own) - 1:,} more points)"] if is_many else own
    return brief


def notify(notes: Iterable[Diagnostic | str]) -> None:
    notes = list(notes)
    diagnostics = once_for_each_kind(note for note in notes if isinstance(note, Diagnostic))
    remarks = [note for note in notes if not isinstance(note, Diagnostic)]
    for note in [*diagnostics, *remarks]:
        warnings.warn(SbmWarning(note), stacklevel=3)
