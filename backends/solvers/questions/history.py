"""Quantities as functions of time, in the detail that is needed to integrate their products."""

from __future__ import annotations

from typing import NamedTuple, Protocol

from sbm.compiler.arrays import Array
from sbm.dsl.expressions.expr import Expr


class Tick(NamedTuple):
    """A step that has a chance of coming at one fixed instant.

    `arrow` is the index of the transition that fires, which orders the steps of one instant.
    `before` are the averages just before the step, and `counts` what it adds to each rate's total.
    """

    time: float
    arrow: int
    before: dict[Expr, float]
    counts: dict[Expr, float]


class History(Protocol):
    """`error` is the largest estimated relative error so far."""

    error: float

    def at(self, times: Array) -> dict[Expr, Array]:
        """The limits from the right. A rate leaves out the ticks."""

    def kinks(self, start: float, end: float) -> Array:
        """The times between which the quantities are smooth, in order."""

    def ticks(self, start: float, end: float) -> list[Tick]:
        """Those from `start` to `end`, both included, in the order in which they come."""
