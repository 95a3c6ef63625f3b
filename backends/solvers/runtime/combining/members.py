"""The long run of a lone member, for many points at once. Nothing is subtracted."""

from typing import Any, NamedTuple

import numpy as np

from sbm.backends.solvers.runtime.combining.lattices import add_to_rows


class MemberShape(NamedTuple):
    """It begins in the mode `start`, and each hop leads from a `source` to a `target`.

    The shares of time in the modes and the flows of the hops are numbered through. Each of the
    `terms` among them adds to one of the `rows` of its law, which has that `size`.
    """

    start: int
    source: np.ndarray
    target: np.ndarray
    terms: np.ndarray
    rows: np.ndarray
    size: int


def member_law(shape: MemberShape, weights: Any, stays: Any) -> np.ndarray:
    """A hop's weight is its chance, after the mean stay in its source; or its rate, after 1."""
    table = np.array(np.broadcast_arrays(np.zeros(1), *weights, *stays)[1:], float)
    weights, stays = table[: len(weights)], table[len(weights) :]
    is_for_ever = stays == np.inf
    weights = np.where(is_for_ever[shape.source], 0, weights)
    stays = np.where(is_for_ever, 1, stays)
    onward = np.zeros((len(stays), *stays.shape))
    for source, target, weight in zip(shape.source, shape.target, weights, strict=True):
        onward[source, target] += weight
    visits = visits_in_unit_time(shape.start, onward, stays)
    terms = np.vstack([visits * stays, visits[shape.source] * weights])
    law = np.zeros((shape.size, stays.shape[1]))
    add_to_rows(law, shape.rows, terms[shape.terms])
    return law


def visits_in_unit_time(first: int, onward: np.ndarray, stays: np.ndarray) -> np.ndarray:
    """By elimination. A mode that is left with no way on stays, and stands for its closed class."""
    start, lengths, factors = np.zeros_like(stays), stays.copy(), []
    start[first] = 1
    for mode in reversed(range(len(stays))):
        onward[mode, mode] = 0
        leaving = onward[mode].sum(axis=0)
        is_end = leaving == 0
        divisor = np.where(is_end, np.inf, leaving)
        factor = onward[:, mode] / divisor
        factors.append(factor)
        lengths += factor * lengths[mode]
        start += start[mode] * onward[mode] / divisor
        start[mode] *= is_end
        onward += factor[:, None] * onward[mode]
        onward[:, mode] *= is_end
        onward[mode] = 0
    visits = np.where(start == 0, 0, start / lengths)
    for mode, factor in enumerate(reversed(factors)):
        visits[mode] += (visits * factor).sum(axis=0)
    return visits
