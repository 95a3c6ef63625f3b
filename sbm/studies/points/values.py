"""What is known of the measures at some points."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from sbm.compiler.arrays import Array, Floats
from sbm.dsl.diagnostics import Diagnostic


@dataclass
class Values:
    """By measure and point. An invalid point has a `reason`; one with intervals their ends.

    `accuracy` is the coarsest that an exact method has stated, or 0. `doubts` are the estimated
    errors of the measures of a mission, where they come without intervals.
    """

    values: dict[str, Floats]
    reasons: dict[int, str] = field(default_factory=dict)
    low: dict[str, Floats] = field(default_factory=dict)
    high: dict[str, Floats] = field(default_factory=dict)
    doubts: dict[str, Floats] = field(default_factory=dict)
    notes: dict[Diagnostic | str, None] = field(default_factory=dict)
    is_simulated: bool = False
    accuracy: float = 0.0

    @classmethod
    def undefined(cls, names: Sequence[str], count: int) -> Values:
        return cls({name: np.full(count, np.nan) for name in names})

    def note(self, note: str) -> None:
        """`notes` is a dict so that each is kept once, in its order."""
        self.notes[note] = None

    def put(self, rows: Array, part: Values) -> None:
        for whole, piece in (
            (self.values, part.values),
            (self.low, part.low),
            (self.high, part.high),
            (self.doubts, part.doubts),
        ):
            for name, column in piece.items():
                if name not in whole:
                    whole[name] = np.full(len(self.values[name]), np.nan)
                whole[name][rows] = column
        self.reasons |= {int(rows[index]): reason for index, reason in part.reasons.items()}
        self.notes |= part.notes
        self.is_simulated |= part.is_simulated
        self.accuracy = max(self.accuracy, part.accuracy)
