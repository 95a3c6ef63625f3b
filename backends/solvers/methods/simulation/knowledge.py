"""What the graph, where there is one, tells that no run of finite length can."""

from __future__ import annotations

from functools import cached_property

import networkx as nx
import numpy as np

from sbm.backends.solvers.methods.simulation.bounds.ranges import (
    Ingredients,
    range_by_form,
    states_by_form,
)
from sbm.backends.solvers.methods.simulation.engine.batches import Listed
from sbm.compiler.arrays import Array
from sbm.compiler.graphs.networks import closed_classes
from sbm.compiler.graphs.state_graph import StateGraph
from sbm.compiler.lowering.lowered import Lowered
from sbm.dsl.expressions.distributions import BOUNDED, family_of
from sbm.dsl.expressions.expr import ZERO, Expr

NOTHING = Listed(weights=np.zeros(0, np.int64), signatures=np.zeros(0, np.int64))
_EVERYTHING = Listed(weights=np.zeros(0, np.int64), signatures=np.zeros(1, np.int64))


class Knowledge:
    def __init__(self, lowered: Lowered, graph: StateGraph | None) -> None:
        self.lowered = lowered
        self.graph = graph if graph is not None and graph.is_complete else None
        self._levels: dict[tuple[Expr, bool], tuple[float, float]] = {}

    def settled(self) -> Listed:
        """The states that the long run can be made of."""
        if self.graph is None:
            return self._in_lasting_modes()
        if self._recurrent.all():
            return _EVERYTHING
        return Listed(self._weights, np.unique(self._signatures[self._recurrent]))

    def _in_lasting_modes(self) -> Listed:
        """The states in which no unit is in a mode that it can leave for good."""
        lowered, network = self.lowered, nx.DiGraph()
        network.add_nodes_from(range(len(lowered.modes)))
        for arrow in lowered.arrows:
            for branch in lowered.branches[arrow.first_branch : arrow.end_branch]:
                if not self._is_zero(arrow.rate) and not self._is_zero(branch.weight):
                    network.add_edge(arrow.source, branch.target)
        lasting = set().union(*nx.attracting_components(network))
        weights = np.array([0 if mode in lasting else 1 for mode in network], np.int64)
        return Listed(weights, signatures=np.zeros(1, np.int64))

    def _is_zero(self, slot: int) -> bool:
        return slot >= 0 and self.lowered.slots[slot].expr is ZERO

    def hopeless(self, goal: Expr) -> Listed:
        """The states from which the goal cannot be reached, and that can come before it."""
        if self.graph is None:
            return NOTHING
        graph, is_goal = self.graph, self.graph.holds(goal)
        is_open = ~is_goal[graph.source]
        source, target = graph.source[is_open], graph.target[is_open]
        leads_there = self._reached(np.flatnonzero(is_goal), target, source)
        is_trap = self._reached(graph.start_states, source, target) & ~leads_there
        if not is_trap.any():
            return NOTHING
        signatures = np.setdiff1d(self._signatures[is_trap], self._signatures[leads_there])
        return Listed(self._weights, signatures)

    @property
    def is_exact(self) -> bool:
        """Whether every edge can really be taken. A bounded clock may always lose its race."""
        lowered = self.lowered
        families = {family_of(lowered.dists[arrow]) for arrow in lowered.remembered}
        return lowered.in_phases or families.isdisjoint(BOUNDED)

    def levels(self, quantity: Expr, in_the_long_run: bool) -> tuple[float, float]:
        """The least and the most that a quantity can be."""
        key = quantity, in_the_long_run
        if key not in self._levels:
            self._levels[key] = self._find_levels(quantity, in_the_long_run)
        return self._levels[key]

    def _find_levels(self, quantity: Expr, in_the_long_run: bool) -> tuple[float, float]:
        graph = self.graph
        if graph is None:
            if quantity.op != "mean":
                return 0, np.inf
            least, most = range_by_form(self.lowered.model, quantity.args[0])
            return float(least), float(most)
        states = self._states(in_the_long_run)
        if quantity.op == "mean":
            values = graph.values(quantity.args[0])[states]
            return float(values.min()), float(values.max())
        can_happen = graph.counts(quantity)[states[graph.source]].any()
        return (0, np.inf) if can_happen else (0, 0)

    def ingredients(self, quantities: list[Expr], in_the_long_run: bool) -> list[Ingredients]:
        """What ties the quantities to each other: the states and the events that they count."""
        graph = self.graph
        averages = [quantity for quantity in quantities if quantity.op == "mean"]
        times = [quantity for quantity in quantities if quantity.op == "time_to"]
        rates = [quantity for quantity in quantities if quantity not in averages + times]
        if graph is None:
            stand_ins = states_by_form(self.lowered.model, averages)
            return [] if stand_ins is None else [Ingredients.of(stand_ins, {}, rates + times)]
        states = self._states(in_the_long_run)
        edges = states[graph.source]
        values = {average: graph.values(average.args[0]) for average in averages}
        counts = {rate: graph.counts(rate)[edges] for rate in rates}
        if not self.lowered.model.discrete:
            return [Ingredients.of({q: values[q][states] for q in averages}, counts, times)]

        # A step takes one edge or none. In the long run, its end is as good a sample as its start.
        steps = []
        for end in (graph.source, graph.target) if in_the_long_run else (graph.source,):
            in_steps = {q: np.append(values[q][states], values[q][end[edges]]) for q in averages}
            in_steps |= {q: np.append(np.zeros(states.sum()), counts[q]) for q in rates}
            steps.append(Ingredients.of(in_steps, {}, times))
        return steps

    def _states(self, in_the_long_run: bool) -> Array:
        assert self.graph is not None
        return self._recurrent if in_the_long_run else np.ones(self.graph.size, bool)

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
        signatures = [
            sum(weights[group.mode] * group.units for group in state) for state in self.graph.states
        ]
        return np.array(signatures, np.int64)

    def _reached(self, origins: Array, source: Array, target: Array) -> Array:
        assert self.graph is not None
        network = nx.DiGraph(zip(source.tolist(), target.tolist(), strict=True))
        root = -1  # leads to all the origins
        network.add_node(root)
        network.add_edges_from((root, state) for state in origins.tolist())
        return np.isin(np.arange(self.graph.size), list(nx.descendants(network, root)))
