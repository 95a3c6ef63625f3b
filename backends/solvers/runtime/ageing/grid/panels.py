"""A function of an age, as a polynomial on each of a row of panels."""

import functools
from typing import NamedTuple

import numpy as np


class RadauRule(NamedTuple):
    """Nodes in (0, 1]. With one at the right end, the shortest steps still leave a panel."""

    nodes: np.ndarray
    widths: np.ndarray
    barycentric: np.ndarray  # scaled so that the polynomial with these roots is 1 at 0
    last_terms: np.ndarray  # turns values into the last four Legendre coefficients
    slopes: np.ndarray  # and into derivatives
    at_start: np.ndarray  # and into the value at 0

    def roughness(self, values: np.ndarray) -> np.ndarray:
        """A guess at the terms that are left out. The nodes are the last axis but one."""
        terms = np.abs(self.last_terms @ values)
        earlier, last = terms[..., :2, :].sum(axis=-2), terms[..., 2:, :].sum(axis=-2)
        return np.asarray(3 * last * np.where(last < earlier, last / earlier, 1))


@functools.cache
def radau_rule(order: int) -> RadauRule:
    legendre = np.polynomial.legendre
    roots = np.sort(legendre.legroots([0.0] * (order - 1) + [-1.0, 1.0]))
    roots[-1] = 1.0
    coefficients = np.linalg.inv(legendre.legvander(roots, order - 1))
    nodes = (roots + 1) / 2
    gaps = nodes[:, None] - nodes + np.eye(order)
    barycentric = nodes.prod() / gaps.prod(axis=1)
    slopes = barycentric / barycentric[:, None] / gaps
    slopes -= np.diag(slopes.sum(axis=1))
    at_start = barycentric / nodes / (barycentric / nodes).sum()
    return RadauRule(nodes, coefficients[0], barycentric, coefficients[-4:], slopes, at_start)


class Shares(NamedTuple):
    """Ages, spread over the nodes of their panels. Those of one row share a panel."""

    panel: np.ndarray
    of_nodes: np.ndarray  # by node, row and age
    blur: np.ndarray  # by row and age: 0 at a node, and up to 1 between nodes


class AgePanels:
    """The value at a panel's right end is the limit from the left."""

    def __init__(self, edges: np.ndarray, order: int) -> None:
        self.edges, self.order, self.rule = edges, order, radau_rule(order)
        self.count = len(edges) - 1
        self.widths = np.diff(edges)
        self.nodes = edges[1:, None] - self.widths[:, None] * (1 - self.rule.nodes)

    def snapped(self, ages: np.ndarray, grain: float) -> np.ndarray:
        """An age that is an edge but for rounding becomes that edge."""
        nearest = self.edges[np.searchsorted(self.edges[:-1] + self.widths / 2, ages)]
        return np.where(np.abs(nearest - ages) <= grain, nearest, ages)

    def shares_along(self, age: np.ndarray, times: np.ndarray) -> Shares:
        """Of each age plus its row of times, which crosses no edge."""
        middle = age + times[:, times.shape[1] // 2]
        panel = np.searchsorted(self.edges, middle, side="right") - 1
        return self._shares(panel, age, times)

    def shares_at(
        self, age: np.ndarray, time: np.ndarray, side: np.ndarray, grain: float
    ) -> Shares:
        """Of each age plus its time. On an edge, a negative `side` takes the left panel."""
        later = self.snapped(age + time, grain)
        below, above = (np.searchsorted(self.edges, later, side=end) for end in ("left", "right"))
        panel = np.where((side < 0) | (later == self.edges[-1]), below, above) - 1
        is_on_edge = below != above
        age, time = np.where(is_on_edge, later, age), np.where(is_on_edge, 0, time)
        return self._shares(np.maximum(panel, 0), age, time[:, None])

    def _shares(self, panel: np.ndarray, age: np.ndarray, times: np.ndarray) -> Shares:
        is_beyond = panel >= self.count
        panel = np.minimum(panel, self.count - 1)
        age = np.where(is_beyond, self.edges[-1], age)
        times = np.where(is_beyond[:, None], 0, times)
        # The time is added last, so that a step far shorter than the age keeps its digits.
        width = self.widths[panel]
        offsets = np.ascontiguousarray((age - self.nodes[panel].T) / width)
        gaps = offsets[:, :, None] + times / width[:, None]
        gaps += 1e-300  # an age may be a node
        terms = np.divide(self.rule.barycentric[:, None, None], gaps, out=gaps)
        scale = 1 / terms.sum(axis=0)
        terms *= scale
        return Shares(panel, terms, np.abs(scale))
