"""A module of a few variables with many outcomes each, worked out for every case at once.

Two areas that can help each other are such a module. A decision diagram would take an operation
for each pair of their capacities.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from sbm.backends.solvers.plants.logic.gates import Gate, gates_in
from sbm.backends.solvers.plants.logic.variables import Decision, Valued, Variable, merged, valued
from sbm.compiler.arrays import Array
from sbm.dsl.expressions.expr import COMPARISONS

_FEWEST_OUTCOMES = 200  # of the second largest variable: below this a diagram is quick
_MOST_CASES = 40_000_000
_CASES_AT_ONCE = 500_000
_LARGEST = 2**31  # so that no product of two overflows
_ON_WHOLE_NUMBERS: dict[str, Callable[..., Any]] = {
    "and": lambda *inputs: reduce(np.logical_and, inputs, np.True_),
    "or": lambda *inputs: reduce(np.logical_or, inputs, np.False_),
    "not": np.logical_not,
    "if": np.where,
    "min": np.minimum,
    "max": np.maximum,
    "abs": np.abs,
    "*": np.multiply,
    **COMPARISONS,
}


def of_few_variables(root: Gate, known: Mapping[Gate, Valued]) -> Valued | None:
    """None unless a table suits the module, and all its values are whole numbers."""
    gates = list(gates_in(root, lambda gate: gate not in known))
    leaves = {gate: known[gate] for gate in gates if gate in known}
    readers: dict[Variable | None, list[Gate]] = defaultdict(list)
    for gate, leaf in leaves.items():
        readers[leaf.variable].append(gate)
    variables = sorted(filter(None, readers), key=lambda variable: -variable.outcomes)
    inner = [gate for gate in gates if gate not in known]
    if len(variables) < 2 or variables[1].outcomes < _FEWEST_OUTCOMES:
        return None
    inputs, rows = [], []
    for variable in variables:
        labels = zip(*(leaves[gate].values for gate in readers[variable]), strict=True)
        fewer, own = merged(variable, list(labels))
        inputs.append(fewer)
        rows.append(own)
    shape = [variable.outcomes for variable in inputs]
    is_suited = sorted(shape)[-2] >= _FEWEST_OUTCOMES and math.prod(shape) <= _MOST_CASES
    if not is_suited or not _is_whole(inner, leaves):
        return None
    columns = {gate: np.array(leaves[gate].values[0], np.int64) for gate in readers[None]}
    for axis, variable in enumerate(variables):
        for gate, column in zip(readers[variable], np.array(rows[axis], np.int64).T, strict=True):
            columns[gate] = column.reshape(-1, *[1] * (len(shape) - axis - 1))
    table = _table(inner, columns, readers[variables[0]], shape)
    return None if table is None else _as_decision(table, inputs)


def _is_whole(inner: list[Gate], leaves: Mapping[Gate, Valued]) -> bool:
    sums = [gate for gate in inner if gate.op == "sum"]
    numbers = [n for gate in sums for n in (gate.value, *gate.weights)]
    numbers += [value for leaf in leaves.values() for value in leaf.values]
    are_known = all(gate.op == "sum" or gate.op in _ON_WHOLE_NUMBERS for gate in inner)
    return are_known and all(n % 1 == 0 and -_LARGEST < n < _LARGEST for n in numbers)


def _table(
    inner: list[Gate], columns: Mapping[Gate, Array], of_the_first: list[Gate], shape: list[int]
) -> Array | None:
    """A slice of the first variable's outcomes at a time. None if a number grows too large."""
    table = np.empty(shape, np.int32)
    rows = max(1, _CASES_AT_ONCE // math.prod(shape[1:]))
    for first in range(0, len(table), rows):
        values = {**columns, **{gate: columns[gate][first : first + rows] for gate in of_the_first}}
        for gate in inner:
            inputs = [values[child] for child in gate.inputs]
            values[gate] = np.asarray(_operated(gate, inputs), np.int64)
            if np.abs(values[gate]).max() >= _LARGEST:
                return None
        table[first : first + rows] = values[inner[-1]]
    return table


def _operated(gate: Gate, inputs: list[Array]) -> Any:
    if gate.op != "sum":
        return _ON_WHOLE_NUMBERS[gate.op](*inputs)
    total = np.int64(gate.value)
    for weight, term in zip(gate.weights, inputs, strict=True):
        total = total + int(weight) * term
        if np.abs(total).max() >= _LARGEST:
            break
    return total


def _as_decision(table: Array, inputs: list[Variable]) -> Valued:
    """From the last variable up, equal rows are one node. Nodes are first counted from the end."""
    values = np.unique(table)
    count, levels = len(values), []
    from_end = (count - 1 - np.searchsorted(values, table)).astype(np.int32)
    for variable in reversed(inputs):
        rows = from_end.reshape(-1, variable.outcomes)
        as_bytes = rows.view(f"V{rows.itemsize * variable.outcomes}").ravel()
        _, examples, node = np.unique(as_bytes, return_index=True, return_inverse=True)
        levels.append(rows[examples[::-1]].astype(np.int64))
        from_end = (count + node).astype(np.int32)
        count += len(examples)
    numbered = tuple(count - 1 - level for level in reversed(levels))
    return valued(Decision(len(values), tuple(inputs), numbered), values.tolist())
