"""How doubts about a result reach the user: as Python warnings."""

from __future__ import annotations

import warnings
from collections.abc import Iterable

from sbm.dsl.diagnostics import Diagnostic
from sbm.dsl.repeats import once_for_each_kind


class SbmWarning(UserWarning):
    """The model may not mean what was intended, or a result is not as exact as was asked."""


def notify(notes: Iterable[Diagnostic | str]) -> None:
    notes = list(notes)
    diagnostics = once_for_each_kind(note for note in notes if isinstance(note, Diagnostic))
    remarks = [note for note in notes if not isinstance(note, Diagnostic)]
    for note in [*diagnostics, *remarks]:
        warnings.warn(SbmWarning(note), stacklevel=3)
