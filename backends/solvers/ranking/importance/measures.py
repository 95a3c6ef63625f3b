"""The four measures, from chances about the system and one member."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sbm.backends.solvers.ranking.whole import Basis


class Joint(NamedTuple):
    """Numbers, or expressions in quantities. The member is `down` or `working`.

    The errors of the `covariance` are in proportion to its `terms`.
    """

    down: Any
    working: Any
    system_and_down: Any
    system_and_working: Any
    covariance: Any
    terms: Any

    def measures(self) -> dict[str, Any]:
        system = self.system_and_down + self.system_and_working
        birnbaum = self.covariance / (self.down * self.working)
        return {
            "birnbaum": birnbaum,
            "criticality": birnbaum * self.down / system,
            "raw": self.system_and_down / self.down / system,
            "rrw": system / (self.system_and_working / self.working),
        }


@dataclass
class Ranking:
    """By unit, then by measure. The `joints` are numbers, and only those of exact methods."""

    basis: Basis
    measures: dict[str, dict[str, float]] = field(default_factory=dict)
    intervals: dict[str, dict[str, tuple[float, float]]] = field(default_factory=dict)
    joints: dict[str, Joint] = field(default_factory=dict)
