"""What the graph, where there is one, tells that no run of finite length can."""

from __future__ import annotations

from functools import cached_property

import networkx as nx
import numpy as np

from sbm.backends.simulation.batches import Listed
from sbm.compiler.graph import Array, StateGraph
from sbm.compiler.lowering import Lowered
from sbm.compiler.networks import closed_classes
from sbm.dsl.distributions import family_of
from sbm.dsl.expr import CONDITIONS, ZERO, Expr

NOTHING = Listed(np.zeros(0, np.int64), np.zeros(0, np.int64))


class Knowledge:
    def __init__(self, lowered: Lowered, graph: StateGraph | None) -> None:
        self.lowered = lowered
        self.graph = graph if graph is not None and graph.is_complete else None

    def settled(self) -> Listed:
        """The states that the long run can be made of."""
        if self.graph is not None:
            if self._recurrent.all():
                return Listed(NOTHING.weights, np.zeros(1, np.int64))
            return Listed(self._weights, np.unique(self._signatures[self._recurrent]))
        # Without states: those in which no unit is in a mode that it can leave for good.
        lowered, network = self.lowered, nx.DiGraph()
        network.add_nodes_from(range(len(lowered.modes)))
        for arrow in lowered.arrows:
            for branch in lowered.branches[arrow.first_branch : arrow.end_branch]:
                if all(
                    slot < 0 or lowered.slots[slot].expr is not ZERO
                    for slot in (arrow.rate, branch.weight)
                ):
                    network.add_edge(arrow.source, branch.target)
        lasting = set().union(*nx.attracting_components(network))
        return Listed(
            np.array([mode not in lasting for mode in network], np.int64), np.zeros(1, np.int64)
        )

    def hopeless(self, goal: Expr) -> Listed:
        """The states from which the goal cannot be reached."""
        if self.graph is None:
            return NOTHING
        leads_there = self._leading_to(self.graph.holds(goal))
        if leads_there.all():
            return NOTHING
        return Listed(
            self._weights,
            np.setdiff1d(self._signatures[~leads_there], self._signatures[leads_there]),
        )

    @property
    def is_exact(self) -> bool:
        """Whether every edge can really be taken. A bounded clock may always lose its race."""
        lowered = self.lowered
        families = {family_of(lowered.dists[arrow]) for arrow in lowered.remembered}
        return lowered.in_phases or not families & {"deterministic", "uniform"}

    def levels(self, quantity: Expr, in_the_long_run: bool) -> tuple[float, float]:
        """The least and the most that a quantity can be."""
        graph = self.graph
        if graph is None:
            if quantity.op != "mean":
                return 0, np.inf
            op = quantity.args[0].op
            is_condition = op in CONDITIONS
            return (
                (0, 1)
                if is_condition
                else (0 if op in ("count", "busy", "waiting") else -np.inf, np.inf)
            )
        states = self._recurrent if in_the_long_run else np.ones(graph.size, bool)
        if quantity.op == "mean":
            values = graph.values(quantity.args[0])[states]
            return float(values.min()), float(values.max())
        return 0, np.inf if graph.counts(quantity)[states[graph.source]].any() else 0

    @cached_property
    def _recurrent(self) -> Array:
        assert self.graph is not None
        recurrent = np.zeros(self.graph.size, bool)
        recurrent[np.concatenate(closed_classes(self.graph))] = True
        return recurrent

    @cached_property
    def _weights(self) -> Array:
        return np.random.default_rng(0).integers(2**36, size=len(self.lowered.modes))

    @cached_property
    def _signatures(self) -> Array:
        assert self.graph is not None
        weights = self._weights.tolist()
        return np.array(
            [sum(weights[p.mode] * p.units for p in state) for state in self.graph.states], np.int64
        )

    def _leading_to(self, goal: Array) -> Array:
        assert self.graph is not None
        network = nx.DiGraph(
            zip(self.graph.source.tolist(), self.graph.target.tolist(), strict=True)
        )
        network.add_node(-1)
        network.add_edges_from((state, -1) for state in np.flatnonzero(goal).tolist())
        return np.isin(np.arange(len(goal)), list(nx.ancestors(network, -1)))
