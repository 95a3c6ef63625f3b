"""Runs the stages that combine independent parts.

A law is an array with a column for each point. Its first rows are the chances of the outcomes,
and the others the flows of the moves between them.
"""

from typing import Any, NamedTuple

import numpy as np

from sbm.backends.solvers.runtime.combining.lattices import SumLattice, add_to_rows, lattice_law

MOST_CELLS_AT_ONCE = 4_000_000


class Sieve(NamedTuple):
    """Mass goes from each `source` node to its `target`, times that `row` of one law."""

    law: int
    source: np.ndarray
    row: np.ndarray
    target: np.ndarray


class Funnel(NamedTuple):
    """A decision diagram. A mass of 1 falls from node 0 through the sieves to the `ends`."""

    sieves: list[Sieve]
    nodes: int
    ends: np.ndarray


def combined_law(stages: list[Any], laws: list[np.ndarray]) -> np.ndarray:
    """The law of each stage joins the list, for later stages to use. The last is the result."""
    columns = laws[0].shape[1]
    widest = max(map(rows_in_work, stages), default=1)
    width = max(1, MOST_CELLS_AT_ONCE // widest)
    if columns > width:
        pieces = [[law[:, at : at + width] for law in laws] for at in range(0, columns, width)]
        return np.hstack([combined_law(stages, piece) for piece in pieces])
    laws = list(laws)
    for stage in stages:
        is_sum = isinstance(stage, SumLattice)
        laws.append(lattice_law(stage, laws) if is_sum else funnel_law(stage, laws))
    return laws[-1]


def rows_in_work(stage: Any) -> int:
    return int(
        max(len(stage.outcome_of), stage.rows) if isinstance(stage, SumLattice) else stage.nodes
    )


def funnel_law(funnel: Funnel, laws: list[np.ndarray]) -> np.ndarray:
    mass = np.zeros((funnel.nodes, laws[0].shape[1]))
    mass[0] = 1
    for law, source, row, target in funnel.sieves:
        add_to_rows(mass, target, mass[source] * laws[law][row])
    return np.asarray(mass[funnel.ends])
