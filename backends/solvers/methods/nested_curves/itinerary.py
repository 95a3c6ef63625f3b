"""Finds every leg that can begin before a given time."""

from __future__ import annotations

import heapq
import math

import numpy as np

from sbm.backends.solvers.methods.nested_curves.aged_graph import AgedGraph
from sbm.backends.solvers.methods.nested_curves.leg_builder import LegBuilder
from sbm.backends.solvers.methods.nested_curves.legs import (
    Leg,
    Outset,
)
from sbm.backends.solvers.numeric.curves import Earners
from sbm.backends.solvers.runtime.basics import AccuracyError
from sbm.backends.solvers.runtime.renewal.onsets import as_typed
from sbm.compiler.graphs.state_graph import StateGraph
from sbm.dsl.diagnostics import error

MOST_LEGS, MOST_LEGS_WITH_PAUSES = 20_000, 150
_MANY_LEGS = 500
OUTLIVED = 1e-40  # an outset is left out if its clocks are less likely to have lasted so long


class Itinerary:
    """`soonest` tells for each leg before how many ticks it cannot begin."""

    def __init__(self, aged: AgedGraph, horizon: float, most: int | None = None) -> None:
        self.aged, self.columns = aged, aged.columns
        self.last_tick = math.floor(as_typed(horizon) / aged.tick)
        self.legs: list[Leg] = []
        self.soonest: list[int] = []
        self.index: dict[Outset, int] = {}
        graph = aged.graph
        firsts = [aged.fresh(state) for state in graph.start_states.tolist()]
        self._explore(firsts, most or MOST_LEGS)
        places = [self.index[outset] for outset in firsts]
        self.start = np.bincount(places, graph.start_weights, len(self.legs))

    def _explore(self, firsts: list[Outset], most: int) -> None:
        queue = sorted((0, outset) for outset in firsts)
        while queue:
            ticks, outset = heapq.heappop(queue)
            if outset in self.index or ticks > self.last_tick or self._is_outlived(outset):
                continue
            if self.aged.paused[outset.state]:
                most = min(most, MOST_LEGS_WITH_PAUSES)
            if len(self.legs) >= most:
                raise AccuracyError(
                    f"values over time can follow {most:,} different states and ages at which "
                    "clocks start or fixed times run out, and this model has more"
                )
            leg = LegBuilder(self.aged, outset).leg()
            self.index[outset] = len(self.legs)
            self.legs.append(leg)
            self.soonest.append(ticks)
            early_exits = leg.early_exits
            for way_out in leg.exits:
                if way_out.outset is not None:
                    wait = 0 if way_out in early_exits else leg.ticks or 0
                    heapq.heappush(queue, (ticks + wait, way_out.outset))

    def _is_outlived(self, outset: Outset) -> bool:
        clocks = self.aged.random_clocks(outset)
        return any(self.aged.law(clock).lasted < OUTLIVED for clock in clocks)


def require_few_legs(graph: StateGraph) -> None:
    """As far as that can be told without the times."""
    try:
        _walk(graph, horizon=0, most=MOST_LEGS)
    except AccuracyError as limit:
        hint = "use fewer units, or make some clocks exp(…)"
        raise error("too-large", str(limit), None, hint) from None


def has_many_legs(graph: StateGraph, horizon: float) -> bool:
    try:
        _walk(graph, horizon, most=_MANY_LEGS)
    except AccuracyError:
        return True
    return False


def _walk(graph: StateGraph, horizon: float, most: int) -> None:
    nothing = Earners(np.zeros((graph.size, 0)), np.zeros((len(graph.source), 0)))
    with np.errstate(all="ignore"):
        Itinerary(AgedGraph(graph, nothing), horizon, most)
