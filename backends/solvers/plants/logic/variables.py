"""Independent things with a finite number of outcomes: a part, or a function of several."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np

from sbm.compiler.arrays import Array
from sbm.dsl.diagnostics import ModelError, error
from sbm.dsl.expressions.evaluation import Value

H = TypeVar("H", bound=Hashable)


@dataclass(frozen=True, eq=False)
class Variable:
    """Its `inputs` are independent, and serve no other variable."""

    outcomes: int
    inputs: tuple[Variable, ...]


@dataclass(frozen=True, eq=False)
class OneCopy(Variable):
    """Of a part. `moves` has a row (from, to) for each way in which its outcome can change."""

    part: int
    moves: Array


@dataclass(frozen=True, eq=False)
class Decision(Variable):
    """A decision diagram with a level for each input.

    A level has a row for each of its nodes, which gives the next node for each outcome of the
    input. Nodes are numbered from the root down, and the outcomes follow the last.
    """

    levels: tuple[Array, ...]

    @property
    def inner_nodes(self) -> int:
        return sum(map(len, self.levels))


@dataclass(frozen=True, eq=False)
class WeightedSum(Variable):
    """Of `repeats` copies of each input, whose outcomes add whole `weights` from 0 up.

    `outcome_of` has the outcome for each sum, and -1 for a sum that cannot be.
    """

    weights: tuple[Array, ...]
    repeats: tuple[int, ...]
    outcome_of: Array


class Valued(NamedTuple):
    """A function of one variable: a value for each of its outcomes. A constant has no variable."""

    variable: Variable | None
    values: list[Value]


def valued(variable: Variable | None, values: list[Value]) -> Valued:
    is_constant = values.count(values[0]) == len(values)
    return Valued(None, values[:1]) if is_constant else Valued(variable, values)


def merged(variable: Variable, labels: Sequence[H]) -> tuple[Variable, list[H]]:
    """The variable with one outcome for each different label, and those labels."""
    places = {label: place for place, label in enumerate(dict.fromkeys(labels))}
    if len(places) == len(labels):
        return variable, list(labels)
    renumbered = np.array([places[label] for label in labels])
    return _renumbered(variable, renumbered, len(places)), list(places)


def _renumbered(variable: Variable, new: Array, outcomes: int) -> Variable:
    if isinstance(variable, WeightedSum):
        outcome_of = np.where(variable.outcome_of < 0, -1, new[variable.outcome_of])
        return replace(variable, outcomes=outcomes, outcome_of=outcome_of)
    if isinstance(variable, Decision):
        inner = variable.inner_nodes
        nodes = np.concatenate([np.arange(inner), inner + new])
        levels = tuple(nodes[level] for level in variable.levels)
        return replace(variable, outcomes=outcomes, levels=levels)
    return Decision(outcomes, (variable,), (1 + new[None, :],))


def too_tangled(what: str) -> ModelError:
    hint = "'sbm simulate' gives estimates"
    return error("too-large", f"the parts are independent, but {what}", None, hint)
