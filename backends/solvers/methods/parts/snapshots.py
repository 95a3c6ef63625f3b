"""The chances of the parts' outcomes, for those who combine them in ways of their own."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sbm.backends.solvers.methods.parts.long_run import SettledLaws
from sbm.backends.solvers.plants.combinations import Combination, PartChances
from sbm.backends.solvers.plants.logic.staging import Motion
from sbm.backends.solvers.plants.plant import Plant
from sbm.backends.solvers.questions.method import Method
from sbm.dsl.diagnostics import error


@dataclass
class _Watched(Combination):
    own: list[int]

    @property
    def parts(self) -> list[int]:
        return self.own


def snapshots(
    plant: Plant, parts: list[int], time: float | None, rows: Sequence[type[Method]]
) -> PartChances:
    """At that time, or in the long run."""
    if (
        time is not None
        or sum(plant.parts[p].copies for p in parts if plant.parts[p].calendars) > 1
    ):
        raise error("not-solvable", "the parts must be followed over time", None)
    laws = SettledLaws(plant, [_Watched(parts)], rows)
    chances = {part: laws.law(part, Motion.STILL) for part in parts}
    return PartChances(chances, np.ones(1), laws.errors, laws.notes)
