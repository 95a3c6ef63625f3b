"""A solver that takes a batch of points, each argument as a column, serves a compiled module."""

from typing import Any

import numpy as np

from sbm.backends.solvers.runtime.basics import AccuracyError

POINTS_IN_A_BATCH = 48


def side_by_side(arguments: Any, values: Any) -> np.ndarray:
    """A row for each point of the arguments, and a column for each of the values."""
    shape = np.broadcast_shapes((1, 1), *map(np.shape, arguments))
    return np.hstack([np.zeros((shape[0], 0)), *(np.broadcast_to(v, shape) for v in values)])


def at_one_point(batch: Any, *point: Any) -> dict[str, Any]:
    return {name: np.ravel(value)[0] for name, value in batch(*point).items()}


def column_of(values: Any, some: slice) -> Any:
    if values.ndim == 0:
        return values
    return values[some, None] if len(values[some]) > 1 else values[some.start]


def in_batches(batch: Any, names: Any) -> Any:
    """A formula for `over_points`. A batch that cannot be solved as one is left to go singly."""

    def formula(*values: Any) -> tuple[np.ndarray, np.ndarray]:
        count = max((np.size(value) for value in values), default=1)
        answers, guard = np.zeros((len(names), count)), np.zeros(count)
        for first in range(0, count, POINTS_IN_A_BATCH):
            some = slice(first, first + POINTS_IN_A_BATCH)
            try:
                found = batch(*(column_of(value, some) for value in values))
            except AccuracyError:
                guard[some] = np.nan
                continue
            for row, name in zip(answers, names, strict=True):
                row[some] = np.ravel(found[name])
        return answers, guard

    return formula
