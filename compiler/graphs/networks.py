"""The mode graphs and the labelled state graph, as networkx graphs."""

from __future__ import annotations

from typing import Any

import networkx as nx
import numpy as np

from sbm.compiler.graphs.state_graph import StateGraph
from sbm.compiler.lowering.rows import NONE
from sbm.compiler.rules.marks import FRESH, PAUSES
from sbm.dsl import limits
from sbm.dsl.expressions.expr import ZERO, Expr
from sbm.dsl.meaning.checked_model import CheckedModel


def mode_graph(model: CheckedModel) -> Any:
    """A node for each mode, and an edge for each branch of each transition."""
    network = nx.MultiDiGraph()
    network.add_nodes_from(mode.index for mode in model.modes)
    for transition in model.transitions:
        for branch in transition.branches:
            network.add_edge(transition.source, branch.target, transition=transition, branch=branch)
    return network


def reachable_modes(network: Any, model: CheckedModel) -> set[int]:
    starts = {mode.index for mode in model.modes if mode.start}
    return starts.union(*(nx.descendants(network, start) for start in starts))


def lasting_modes(model: CheckedModel) -> set[int]:
    """Those that no unit can leave for good."""
    return set().union(*nx.attracting_components(mode_graph(model)))


def state_network(graph: StateGraph) -> Any:
    """The states of a graph in symbols. Edges of one clock between two states are merged.

    An edge has the `weight` and the `dist` of its clock (None if that is memoryless), whether
    it leaves all clocks `fresh`, whether one `pauses` or resumes, and the `arrows` that make it.
    """
    network = nx.MultiDiGraph()
    network.add_nodes_from(range(graph.size))
    lowered = graph.lowered
    for edge in range(len(graph.source)):
        source, target = int(graph.source[edge]), int(graph.target[edge])
        arrow = int(graph.arrow[edge])
        is_general = arrow != NONE and lowered.arrows[arrow].rate == NONE
        dist: Expr | None = lowered.dists[arrow] if is_general else None
        fresh = bool(graph.fate[edge] == FRESH)
        key = (dist, fresh)
        if not network.has_edge(source, target, key):
            network.add_edge(source, target, key, weight=ZERO, dist=dist, fresh=fresh, arrows=[])
        data = network.edges[source, target, key]
        data["weight"] += graph.weight[edge]
        data["pauses"] = data.get("pauses") or bool(graph.fate[edge] == PAUSES)
        if arrow != NONE and arrow not in data["arrows"]:
            data["arrows"].append(arrow)
    return network


def closed_classes(graph: StateGraph) -> list[list[int]]:
    """The sets of states that are never left, each in ascending order."""
    if graph.size <= limits.SYMBOLIC_STATES:
        network = nx.DiGraph(zip(graph.source.tolist(), graph.target.tolist(), strict=True))
        network.add_nodes_from(range(graph.size))
        return sorted(sorted(members) for members in nx.attracting_components(network))
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    links = (np.ones(len(graph.source), bool), (graph.source, graph.target))
    matrix = csr_array(links, shape=(graph.size, graph.size))
    count, class_of = connected_components(matrix, connection="strong")
    source_class = class_of[graph.source]
    is_open = np.zeros(count, bool)
    is_open[source_class[source_class != class_of[graph.target]]] = True
    closed = np.flatnonzero(~is_open[class_of])
    closed = closed[np.argsort(class_of[closed], kind="stable")]
    class_starts = np.flatnonzero(np.diff(class_of[closed])) + 1
    return [members.tolist() for members in np.split(closed, class_starts)]
