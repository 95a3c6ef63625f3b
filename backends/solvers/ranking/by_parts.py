"""When a ranking goes by the parts of a plant."""

from __future__ import annotations

from collections.abc import Sequence

from sbm.backends.solvers.plants.combinations import PartChances
from sbm.backends.solvers.plants.plant import Plant
from sbm.backends.solvers.ranking.whole import Basis
from sbm.compiler.lowering.binding import at_values
from sbm.dsl.expressions.expr import STATE, Expr, node
from sbm.dsl.meaning.checked_model import CheckedModel


def plant_for(model: CheckedModel, readings: Sequence[Expr], most_states: int) -> Plant:
    """The outcomes of its parts tell the values of all the readings apart."""
    quantities = [node("mean", (expr,)) for expr in readings if expr.reads & STATE]
    return Plant(model, quantities, at_values(model), most_states)


def has_several_parts(plant: Plant) -> bool:
    units = plant.model.units
    return sum(part.copies for part in plant.parts if not units[part.units[0]].is_event) > 1


def basis_of(chances: PartChances) -> Basis:
    return Basis("parts", notes=chances.notes, warnings=chances.warnings)
