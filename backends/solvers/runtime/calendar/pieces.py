"""Polynomials on a row of pieces, each given by its values at Gauss's nodes."""

from typing import Any

import numpy as np

MOST_PIECES = 150


class PieceRule:
    """`shares` are the nodes on (0, 1)."""

    def __init__(self, size: int) -> None:
        self.size = size
        degrees = np.arange(1.0, size)
        nodes = np.linalg.eigvalsh(np.diag(degrees / np.sqrt(4 * degrees**2 - 1), -1))
        self.shares = (1 + nodes) / 2
        legendre = [np.ones(size), nodes]
        for n in range(2, size):
            legendre.append(((2 * n - 1) * nodes * legendre[-1] - (n - 1) * legendre[-2]) / n)
        norms = 2 * np.arange(size)[:, None] + 1
        self.weights = 1 / (norms * np.square(legendre)).sum(axis=0)
        self._last_terms = (norms * np.array(legendre) * self.weights)[-2:]

    def on(self, cuts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Nodes and weights, by piece and node, for the cuts along the last axis."""
        widths = np.diff(cuts)[..., None]
        return cuts[..., :-1, None] + widths * self.shares, widths * self.weights

    def basis(self, shares: np.ndarray) -> np.ndarray:
        return lagrange_basis(self.shares, shares)

    def basis_in(self, cuts: np.ndarray, pieces: np.ndarray, places: np.ndarray) -> np.ndarray:
        """At `places`, each row of which lies in one of the `pieces`."""
        lows, highs = cuts[pieces, None], cuts[pieces + 1, None]
        return self.basis(np.clip((places - lows) / (highs - lows), 0, 1))

    def roughness(self, values: np.ndarray) -> np.ndarray:
        """The size of the last two terms. The nodes are on the last axis but one."""
        return np.asarray(np.abs(self._last_terms @ values).max(axis=-2))


def lagrange_basis(nodes: np.ndarray, places: np.ndarray) -> np.ndarray:
    """By place and node."""
    gaps = places[..., None] - nodes
    gaps[gaps == 0] = 1e-250
    terms = np.divide(
        1 / (nodes[:, None] - nodes + np.eye(len(nodes))).prod(axis=1), gaps, out=gaps
    )
    terms /= (terms @ np.ones(len(nodes)))[..., None]
    return np.asarray(terms)


def pieces_holding(cuts: np.ndarray, places: np.ndarray) -> np.ndarray:
    return np.clip(np.searchsorted(cuts, places, "right") - 1, 0, len(cuts) - 2)


def merged_cuts(end: float, *rows: Any) -> np.ndarray:
    """From 0 to `end`."""
    cuts = np.sort(np.concatenate([[0.0, end], *rows]).clip(0, end))
    return np.asarray(cuts[np.diff(cuts, prepend=-1) > 0])
