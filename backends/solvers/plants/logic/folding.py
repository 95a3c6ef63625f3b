"""A gate as a running result, which takes in one input after another."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from sbm.backends.solvers.plants.logic.gates import Gate
from sbm.backends.solvers.plants.logic.variables import (
    Decision,
    Valued,
    Variable,
    merged,
    too_tangled,
    valued,
)
from sbm.dsl import limits
from sbm.dsl.expressions.evaluation import Value, is_undefined, operated


class RunningResult:
    """In "and" and "or" the order is lost, so an input that decides beats an undefined one."""

    def __init__(self, gate: Gate) -> None:
        self.gate = gate
        self.start: Any = {"and": 1, "or": 0, "sum": gate.value}.get(gate.op, ())
        self._bounds: dict[int, tuple[Value, Value]] = {}

    def keep_only_sign(self, turns: Sequence[tuple[int, Collection[Value]]]) -> None:
        """Of a sum, given the place and the values of each input in the order of their turns.

        A running sum whose sign is settled stays on the bound that says so.
        """
        if any(isinstance(value, float) for _, values in turns for value in values):
            return
        low: Value = -1
        high: Value = 1
        for place, values in reversed(turns):
            self._bounds[place] = low, high
            terms = [self.gate.weights[place] * value for value in values]
            low, high = low - max(terms), high - min(terms)

    def step(self, so_far: Any, place: int, value: Value) -> Any:
        gate = self.gate
        if gate.op == "sum":
            if isinstance(so_far, float) or isinstance(value, float):
                return math.nan
            total = so_far + gate.weights[place] * value
            if not self._bounds:
                return total
            low, high = self._bounds[place]
            return max(low, min(total, high))
        if gate.op in ("and", "or"):
            decisive = 1 - self.start
            if so_far == decisive or (not is_undefined(value) and bool(value) == bool(decisive)):
                return decisive
            return math.nan if is_undefined(value) else so_far
        values = (*so_far, value)
        if gate.op == "joint" or len(values) < len(gate.inputs):
            return values
        return operated(gate.op, list(values))


def of_one_variable(gate: Gate, inputs: Sequence[Valued], variable: Variable | None) -> Valued:
    """Where all the inputs are constants, or functions of the same variable."""
    running, count = RunningResult(gate), variable.outcomes if variable else 1
    results = [running.start] * count
    for place, (own, values) in enumerate(inputs):
        pairs = zip(results, values if own else values * count, strict=True)
        results = [running.step(so_far, place, value) for so_far, value in pairs]
    return valued(variable, results)


def of_independent_variables(gate: Gate, inputs: Sequence[Valued], only_sign: bool) -> Valued:
    """A decision diagram whose nodes are the running results."""
    running = RunningResult(gate)
    if only_sign:
        running.keep_only_sign([(place, own.values) for place, own in enumerate(inputs)])
    results, work = [running.start], 0
    tables: list[tuple[Variable | None, list[list[int]]]] = []
    for place, (variable, values) in enumerate(inputs):
        if variable is not None:
            variable, values = merged(variable, values)
        work += len(results) * len(values)
        if work > limits.DECISION_NODES:
            raise too_tangled(f"an expression takes over {limits.DECISION_NODES:,} steps")
        places: dict[Any, int] = {}
        table = [
            [places.setdefault(running.step(so_far, place, value), len(places)) for value in values]
            for so_far in results
        ]
        tables.append((variable, table))
        results = list(places)
    return valued(_reduced(tables, len(results)), results)


def _reduced(tables: list[tuple[Variable | None, list[list[int]]]], outcomes: int) -> Decision:
    """Without the nodes that decide nothing or repeat another. They are counted from the end."""
    from_end, count = list(reversed(range(outcomes))), outcomes
    inputs, levels = [], []
    for variable, table in reversed(tables):
        nodes: dict[tuple[int, ...], int] = {}
        rows = [tuple(from_end[target] for target in row) for row in table]
        from_end = [
            row[0] if len(set(row)) == 1 else nodes.setdefault(row, count + len(nodes))
            for row in rows
        ]
        if nodes and variable is not None:
            count += len(nodes)
            inputs.append(variable)
            levels.append(np.array(list(reversed(nodes))))
    numbered = tuple(count - 1 - level for level in reversed(levels))
    return Decision(outcomes, tuple(reversed(inputs)), numbered)
