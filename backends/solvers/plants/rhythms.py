"""Whether a part settles. Parts with a rhythm stay in step, so their averages do not multiply."""

from __future__ import annotations

import numpy as np

from sbm.compiler.arrays import Array
from sbm.compiler.graphs.state_graph import StateGraph
from sbm.compiler.rules.marks import FRESH
from sbm.dsl.expressions.distributions import BOUNDED, family_of
from sbm.dsl.expressions.expr import ZERO


def is_sure_to_settle(graph: StateGraph) -> bool:
    """Whether the chances of the states of a whole graph have limits. False where in doubt."""
    return _is_aperiodic(graph) if graph.lowered.model.discrete else _is_shaken(graph)


def _is_aperiodic(graph: StateGraph) -> bool:
    import networkx as nx

    from sbm.compiler.graphs.networks import closed_classes

    network = nx.DiGraph(zip(graph.source.tolist(), graph.target.tolist(), strict=True))
    classes = [members for members in closed_classes(graph) if len(members) > 1]
    return all(nx.is_aperiodic(network.subgraph(members)) for members in classes)


def _is_shaken(graph: StateGraph) -> bool:
    """Whether from every state a random time may come to shift all the fixed clocks.

    The graph has edges that the ages rule out, so only these are relied on: an unbounded clock
    may fire while time passes, and otherwise some bounded one does.
    """
    lowered = graph.lowered
    families = [family_of(dist) for dist in lowered.dists]
    is_fixed = np.array([family == "deterministic" for family in families], bool)
    is_bounded = np.array([family in BOUNDED for family in families], bool)
    is_zero = is_fixed & np.array([dist.args[:1] == (ZERO,) for dist in lowered.dists], bool)

    def running(is_counted: Array) -> Array:
        return np.asarray(graph.running[:, is_counted[lowered.remembered]].sum(axis=1))

    fixed = running(is_fixed)
    may_pass = ~is_bounded[graph.arrow] & (running(is_zero) == 0)[graph.source]
    may_tie = (fixed > 1)[graph.source]  # then its target may last no time
    shakes = ~is_fixed[graph.arrow] & (graph.fate == FRESH)
    firings, firing_of = np.unique(
        graph.source.astype(np.int64) * len(families) + graph.arrow, return_inverse=True
    )
    state_of, arrow_of = np.divmod(firings, len(families))
    even_at_once = given_time = fixed == 0
    while True:
        is_good = shakes | np.where(may_tie, even_at_once[graph.target], given_time[graph.target])
        may_be_good = np.bincount(firing_of, is_good, len(firings)) > 0
        is_stuck = np.zeros(graph.size, bool)
        is_stuck[state_of[is_bounded[arrow_of] & ~may_be_good]] = True
        at_once = even_at_once | ~is_stuck
        in_time = given_time | at_once
        in_time[graph.source[may_pass & (shakes | given_time[graph.target])]] = True
        if (at_once == even_at_once).all() and (in_time == given_time).all():
            return bool(in_time.all())
        even_at_once, given_time = at_once, in_time
