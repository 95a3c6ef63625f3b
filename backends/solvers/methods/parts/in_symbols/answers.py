"""What the method gives for work in symbols."""

from __future__ import annotations

from functools import partial

from sbm.backends.solvers.methods.parts.in_symbols.assembly import Assembly
from sbm.backends.solvers.methods.parts.in_symbols.digits import digits_of
from sbm.backends.solvers.methods.parts.in_symbols.formulas import formulas_of
from sbm.backends.solvers.methods.parts.in_symbols.planning import blueprint_of
from sbm.backends.solvers.questions.kinds import Formula
from sbm.backends.solvers.symbolic.algebra import Algebra, Derived
from sbm.backends.solvers.symbolic.blueprint import PlantBlueprint
from sbm.backends.solvers.symbolic.derive import require_periods
from sbm.backends.solvers.symbolic.structure import Structure
from sbm.dsl import limits
from sbm.dsl.expressions.evaluation import Value
from sbm.dsl.expressions.expr import Expr


class PlantInSymbols(Assembly):
    def formulas(self, expand: bool, most_terms: int) -> Derived:
        return formulas_of(self, expand, most_terms)

    def digits(self) -> dict[Expr, Value] | None:
        return digits_of(self)

    def blueprint(self) -> PlantBlueprint:
        return blueprint_of(self)

    def require(self) -> None:
        plant = self.plant
        linked = [part for part in range(len(plant.parts)) if plant.member(part) is None]
        wanted = {part: self.rows_wanted(part) for part in linked}
        self.require_one_calendar(part for part in linked if plant.survey(part).readings)
        different = {
            (plant.alone(part).likeness, *rows): part for part, rows in wanted.items() if rows
        }
        for part in different.values():
            self.ask_part(part, wanted[part], partial(self._require_periods, wanted[part]))

    def _require_periods(self, rows: list[Expr], found: Structure) -> None:
        if isinstance(self.question, Formula):
            require_periods(Algebra(found, limits.FORMULA_TERMS), rows)
