"""The table of methods, ready to be asked."""

from __future__ import annotations

from typing import TYPE_CHECKING

from sbm.backends.solvers.choosing.bench import Bench
from sbm.backends.solvers.methods.parts.method import Parts
from sbm.backends.solvers.methods.table import METHODS
from sbm.backends.solvers.questions.kinds import OverTime
from sbm.backends.solvers.questions.method import Method
from sbm.backends.solvers.questions.problem import Problem

if TYPE_CHECKING:
    from sbm.backends.solvers.plants.combinations import PartChances
    from sbm.backends.solvers.plants.plant import Plant


class Panel(Bench):
    """`parts_row` gives a plant's warnings even to a simulation."""

    def __init__(self, problem: Problem, must_simulate: bool = False) -> None:
        super().__init__(problem, [row for row in METHODS if not (must_simulate and row.is_exact)])
        if problem.missions:
            self.methods = [method for row in self.methods for method in _with_its_curves(row)]
        self.parts_row = next((m for m in self.methods if isinstance(m, Parts)), Parts(problem))
        self.parts_row.colleagues = METHODS


def _with_its_curves(row: Method) -> list[Method]:
    from sbm.backends.solvers.choosing.from_curves import FromCurves

    return [row, FromCurves(row)] if row.is_exact and OverTime in row.takes else [row]


def chances_of_parts(plant: Plant, parts: list[int], time: float | None) -> PartChances:
    """Each by an exact method of the table: at a time, or for None in the long run."""
    from sbm.backends.solvers.methods.parts.snapshots import snapshots

    rows = [row for row in METHODS if row.is_exact and row is not Parts]
    return snapshots(plant, parts, time, rows)
