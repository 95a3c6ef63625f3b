"""How an average or a rate follows from the laws of the parts. Values have one entry a point."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from sbm.backends.solvers.plants.logic.gates import Gate
from sbm.backends.solvers.plants.logic.staging import Motion, Network, network_of
from sbm.backends.solvers.plants.logic.variables import Valued, merged, too_tangled
from sbm.backends.solvers.runtime.combining.averages import mean_of_terms
from sbm.compiler.arrays import Array
from sbm.dsl.diagnostics import Diagnostic
from sbm.dsl.expressions.evaluation import Value, to_float
from sbm.dsl.expressions.expr import Exact, Expr


class Laws(Protocol):
    """Of one copy of each part, at some points: values of the parameters, or times."""

    points: int

    def law(self, part: int, motion: Motion) -> Array:
        """The values of `Plant.rows`, with a column for each point."""

    def rate(self, part: int, counter: Expr) -> Array:
        """The value of a `rate(…)` of the whole model in that copy."""


class PartChances(NamedTuple):
    """By part, then by outcome and point. The long run is the mean with these `weights`.

    `errors` has the relative error of each part whose method states one.
    """

    of_part: dict[int, Array]
    weights: Array
    errors: dict[int, float]
    notes: list[str]
    warnings: list[Diagnostic]


class Combination:
    """`parts` are those that bear on it, and `motion` says which of their laws it needs."""

    motion = Motion.STILL

    @property
    def parts(self) -> list[int]:
        raise NotImplementedError

    @property
    def products(self) -> list[list[int]]:
        """For each of its terms, the parts whose copies' laws are multiplied in it."""
        return [self.parts]

    def value(self, laws: Laws) -> Array:
        raise NotImplementedError


@dataclass
class FiringRate(Combination):
    """A rate of firings or moves, over the `copies` of each part that has the unit."""

    counter: Expr
    copies: dict[int, int]

    @property
    def parts(self) -> list[int]:
        return list(self.copies)

    @property
    def products(self) -> list[list[int]]:
        return []

    def value(self, laws: Laws) -> Array:
        rates = [copies * laws.rate(part, self.counter) for part, copies in self.copies.items()]
        return np.asarray(np.sum(rates, axis=0))


@dataclass
class Average(Combination):
    """A constant, plus terms that each have a level for each outcome of a network."""

    constant: float
    terms: list[tuple[Network, Array]]

    @classmethod
    def of(cls, constant: Exact, weighted: Sequence[tuple[Exact, Valued]]) -> Average:
        terms = []
        for weight, (variable, values) in weighted:
            levels = [weight * value for value in defined(values)]
            if variable is None:
                constant += levels[0]
            else:
                variable, levels = merged(variable, levels)
                network = network_of(variable, Motion.STILL)
                terms.append((network, np.array([to_float(level) for level in levels])))
        return cls(to_float(constant), terms)

    @property
    def parts(self) -> list[int]:
        return list(dict.fromkeys(part for network, _ in self.terms for part in network.parts))

    @property
    def products(self) -> list[list[int]]:
        return [network.parts for network, _ in self.terms]

    def value(self, laws: Laws) -> Array:
        terms = (
            (network.law(lambda part: laws.law(part, Motion.STILL)), levels)
            for network, levels in self.terms
        )
        return mean_of_terms(np.full(laws.points, self.constant), terms)


@dataclass
class Frequency(Combination):
    """The sum of some `rows` of a network's law: the moves by which a condition turns true."""

    network: Network | None
    rows: Array
    motion: Motion

    @classmethod
    def into(cls, condition: Valued, motion: Motion) -> Frequency:
        if condition.variable is None:
            return cls(None, np.zeros(0, int), motion)
        variable, holds = merged(condition.variable, [bool(v) for v in defined(condition.values)])
        network = network_of(variable, motion)
        turns_true = np.array(holds)[network.moves[:, 1]]
        return cls(network, len(holds) + np.flatnonzero(turns_true), motion)

    @property
    def parts(self) -> list[int]:
        return self.network.parts if self.network else []

    def value(self, laws: Laws) -> Array:
        if self.network is None:
            return np.zeros(laws.points)
        law = self.network.law(lambda part: laws.law(part, self.motion))
        return np.asarray(law[self.rows].sum(axis=0))


def terms_of(gate: Gate) -> tuple[Exact, list[tuple[Exact, Gate]]] | None:
    """The constant and the terms of a sum whose mean can be taken term by term without loss."""
    if gate.op != "sum":
        return None
    are_readings = all(term.op == "reading" or _is_sum_of_readings(term) for term in gate.inputs)
    if not are_readings and min([gate.value, *gate.weights]) < 0:
        return None
    return gate.value, list(zip(gate.weights, gate.inputs, strict=True))


def _is_sum_of_readings(gate: Gate) -> bool:
    return gate.op == "sum" and all(term.op == "reading" for term in gate.inputs)


def defined(values: Sequence[Value]) -> list[Exact]:
    exact = [value for value in values if not isinstance(value, float)]
    if len(exact) < len(values):
        raise too_tangled("a measure is undefined in some of their states")
    return exact
