"""How a compiled module gets a plant's quantities: the laws of the parts, and how they combine."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

from sbm.backends.solvers.runtime.combining.circuits import Circuit
from sbm.backends.solvers.runtime.combining.members import MemberShape
from sbm.compiler.arrays import Array
from sbm.dsl.expressions.expr import Expr
from sbm.dsl.meaning.checked_model import CheckedModel


class LonePlan(NamedTuple):
    """A lone member, with the arguments of `member_law`."""

    name: str
    shape: MemberShape
    weights: list[Expr]
    stays: list[Expr]


class LinkedPlan(NamedTuple):
    """Any other part. The measures of its model are the rows of its law."""

    name: str
    model: CheckedModel


class AveragePlan(NamedTuple):
    """A constant, and terms with a level for each outcome of a circuit."""

    constant: float
    terms: list[tuple[Circuit, Array]]


class FlowPlan(NamedTuple):
    """The sum of some rows of a circuit's law."""

    circuit: Circuit
    rows: Array


class FiringPlan(NamedTuple):
    """Each of the `terms` has a number of copies, a part and a row of its law."""

    terms: list[tuple[int, int, int]]


class LevelPlan(NamedTuple):
    """An average of a `level` that reads parameters.

    `pieces` has what the level reads of the state, with a value for each outcome of the circuit.
    """

    circuit: Circuit
    level: Expr
    pieces: dict[Expr, Array]


Readout = AveragePlan | FlowPlan | FiringPlan | LevelPlan


@dataclass
class PlantBlueprint:
    """The `measures` are written in the quantities that have `readouts`.

    `steadying` weights must not vanish, or some parts might keep in step with each other.
    """

    measures: dict[str, Expr]
    fixed: tuple[str, ...]
    parts: list[LonePlan | LinkedPlan] = field(default_factory=list)
    readouts: dict[Expr, Readout] = field(default_factory=dict)
    steadying: list[Expr] = field(default_factory=list)
