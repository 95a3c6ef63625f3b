"""How a compiled module takes arrays of parameters."""

from typing import Any

import numpy as np

POINTS_PER_BLOCK = 16_000


def require(conditions: Any) -> None:
    for is_met, message in conditions:
        if not np.asarray(is_met).all():
            raise ValueError(message)


def complement(chance: Any) -> Any:
    """1 - chance. Near 1 the chance is read as the decimal it was typed as: 0.1 + 0.9 leaves 0."""
    rest = 1 - chance
    if np.asarray(rest).min(initial=1) > 1e-3:
        return rest
    typed = np.round(rest, 15)
    is_rounding = np.abs(typed - rest) < 2.3e-16
    return np.where(is_rounding, typed + 0.0, rest)  # adding 0 turns -0 into 0


def pick(condition: Any, if_true: Any, if_false: Any) -> Any:
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, if_true, if_false))


def over_points(model: Any, formula: Any, names: Any, *arguments: Any) -> dict[str, Any]:
    """The named measures at each point of the broadcast arguments.

    `formula` is straight-line code, run on blocks that fit the processor's cache. Where its
    guard is not finite an arrow has vanished, and the model's structure is solved instead.
    """
    conditions, solve = model
    arrays = [np.asarray(argument, float) for argument in arguments]
    shape = np.broadcast_shapes(*(array.shape for array in arrays))
    flat = [flattened(array, shape) for array in arrays]
    results = np.empty((len(names), int(np.prod(shape))))
    with np.errstate(all="ignore"):
        require(conditions(*arrays))
        for first in range(0, results.shape[1], POINTS_PER_BLOCK):
            places = slice(first, first + POINTS_PER_BLOCK)
            values, block = values_at(flat, places), results[:, places]
            if formula:
                answers, guard = formula(*values)
            else:
                answers, guard = [np.nan] * len(names), np.nan
            for row, answer in zip(block, answers, strict=True):
                row[:] = answer
            if not np.isfinite(np.sum(guard)):
                for i in np.flatnonzero(~np.isfinite(np.broadcast_to(guard, block.shape[1]))):
                    exact = solve(*values_at(values, i))
                    block[:, i] = [exact[name] for name in names]
    return {
        name: row.reshape(shape) if shape else float(row[0])
        for name, row in zip(names, results, strict=True)
    }


def flattened(array: np.ndarray, shape: tuple[int, ...]) -> Any:
    """A value for each point, or one number if it is the same for all."""
    if array.size == 1:
        return array.flat[0]
    return np.broadcast_to(array, shape).reshape(-1)


def values_at(flat: list[Any], places: Any) -> list[Any]:
    return [values[places] if values.ndim else values for values in flat]


def over_times(curve: Any, conditions: Any, times: Any, *arguments: Any) -> Any:
    """`curve(times, *point)` once for each distinct point of the broadcast arguments."""
    arrays = [np.asarray(argument, float) for argument in (times, *arguments)]
    columns = np.broadcast_arrays(*arrays)
    shape = columns[0].shape
    table: np.ndarray = np.array(columns).reshape(len(columns), -1)
    all_times, parameters = table[0], table[1:]
    result = np.empty(len(all_times))
    with np.errstate(all="ignore"):
        require(conditions(*parameters))
        for places in places_alike(parameters, len(all_times)):
            result[places] = curve(all_times[places], *parameters[:, places[0]])
    return result.reshape(shape) if shape else float(result[0])


def as_rows(values: Any) -> np.ndarray:
    """A row for each of these numbers or flat arrays. Without any array there is one column."""
    rows = np.empty((len(values), max(map(np.size, values), default=1)))
    for row, value in zip(rows, values, strict=True):
        row[:] = value
    return rows


def places_alike(table: np.ndarray, count: int) -> list[np.ndarray]:
    """The `count` points in groups whose columns are equal. One column stands for them all."""
    varying = table[(table != table[:, :1]).any(axis=1)]
    if not len(varying):
        return [np.arange(count)] if count else []
    label = np.unique(varying, axis=1, return_inverse=True)[1].ravel()
    return np.split(np.argsort(label, kind="stable"), np.cumsum(np.bincount(label))[:-1])
