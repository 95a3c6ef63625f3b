"""Quantities over time: what they earn in each state, and the range that they must keep to."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from sbm.backends.solvers.runtime.basics import Growth
from sbm.backends.solvers.runtime.chains.chain import Chain
from sbm.compiler.arrays import Array
from sbm.compiler.graphs.state_graph import StateGraph
from sbm.dsl.expressions.expr import Expr


class CurveDoubts(NamedTuple):
    """Absolute errors, by quantity and time. With those of the reliability, they are complete."""

    point: dict[Expr, Array]
    cumulative: dict[Expr, Array]
    reliability: Array | None = None
    unreliability: Array | None = None


@dataclass
class QuantityCurves:
    """A rate of firings at fixed instants has no entry in `point`."""

    reliability: Array
    point: dict[Expr, Array]
    cumulative: dict[Expr, Array]
    error: float | None = None  # the largest estimated error, relative to the value
    notes: list[str] = field(default_factory=list)
    growth: dict[Expr, Growth] = field(default_factory=dict)  # where a point value is infinite
    doubts: CurveDoubts | None = None
    unreliability: Array | None = None  # computed directly, and never as 1 - reliability


class Earners(NamedTuple):
    """By column: what a unit of time earns in each state, and what each edge does."""

    states: Array
    edges: Array


def earners_of(graph: StateGraph, quantities: Sequence[Expr]) -> Earners:
    states = np.zeros((graph.size, len(quantities)))
    edges = np.zeros((len(graph.source), len(quantities)))
    for column, quantity in enumerate(quantities):
        if quantity.op == "mean":
            states[:, column] = graph.values(quantity.args[0])
        else:
            edges[:, column] = graph.counts(quantity)
    return Earners(states, edges)


def doubts_of(quantities: Sequence[Expr], table: Array) -> CurveDoubts:
    """The table is by time, with the columns of the point values and then of the totals."""
    point, cumulative = (dict(zip(quantities, own.T, strict=True)) for own in np.hsplit(table, 2))
    return CurveDoubts(point, cumulative)


def rewards_of(graph: StateGraph, chain: Chain, quantities: Sequence[Expr]) -> Array:
    """By state and quantity: what a unit of time earns, then what each clock's firing does."""
    rewards = np.zeros((1 + len(chain.lifetimes), graph.size, len(quantities)))
    for column, quantity in enumerate(quantities):
        if quantity.op == "mean":
            rewards[0, :, column] = graph.values(quantity.args[0])
        else:
            counts = graph.counts(quantity)
            edges = np.flatnonzero(counts)
            places: Any = (chain.clock[edges] + 1, chain.source[edges], column)
            np.add.at(rewards, places, counts[edges] * chain.weight[edges])
    return rewards


def clipped(curves: QuantityCurves, graph: StateGraph) -> QuantityCurves:
    """Without the rounding that takes a value just out of its range."""
    point, cumulative = dict(curves.point), dict(curves.cumulative)
    for quantity, values in curves.point.items():
        levels = graph.values(quantity.args[0]) if quantity.op == "mean" else np.array([0, np.inf])
        point[quantity] = np.clip(values, levels.min(), levels.max())
        if levels.min() >= 0:
            cumulative[quantity] = np.maximum(cumulative[quantity], 0)
    reliability = np.clip(curves.reliability, 0, 1)
    return replace(curves, reliability=reliability, point=point, cumulative=cumulative)
