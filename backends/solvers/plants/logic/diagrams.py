"""The decision diagram of a module in which variables appear more than once. OxiDD builds it."""

from __future__ import annotations

import operator
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from functools import reduce
from typing import Any

from oxidd.bcdd import BCDDManager
from oxidd.util import DDMemoryError

from sbm.backends.solvers.plants.logic.extraction import BitBlock, decision_of
from sbm.backends.solvers.plants.logic.folding import RunningResult
from sbm.backends.solvers.plants.logic.gates import Gate, compared_sums
from sbm.backends.solvers.plants.logic.ordering import Orders
from sbm.backends.solvers.plants.logic.variables import (
    Valued,
    Variable,
    merged,
    too_tangled,
    valued,
)
from sbm.dsl import limits
from sbm.dsl.expressions.evaluation import Value

Cases = dict[Any, Any]  # for each value that a gate can have, the function that says where

_MOST_OPERATIONS = 1_000_000
_FIRST_TRY, _SECOND_CHOICE = 16, 3  # times fewer nodes than the limit
_FULL = 0.9  # of its room; soon after, OxiDD collects garbage, at moments that vary
_CACHE_FOR_A_GATE, _NODES_FOR_AN_ENTRY = 512, 8


def of_shared_variables(root: Gate, known: Mapping[Gate, Valued]) -> Valued:
    """The `known` gates are functions of one variable each."""
    orders, most = Orders(root, known), limits.DECISION_NODES
    tries = [(rule, most // _FIRST_TRY) for rule in orders.rules]
    tries += zip(orders.rules, (most, most // _SECOND_CHOICE), strict=False)
    for rule, nodes in tries:
        with suppress(DDMemoryError, _OutOfRoomError):
            return _DiagramBuilder(orders.gates, known, nodes).result(rule())
    raise too_tangled(f"their decision diagram takes over {most:,} nodes")


class _OutOfRoomError(Exception):
    pass


class _DiagramBuilder:
    """`gates` end with the root. Every node that is made counts, so that each run ends alike."""

    def __init__(self, gates: list[Gate], known: Mapping[Gate, Valued], most_nodes: int) -> None:
        self.gates, self.known, self.most_nodes = gates, known, most_nodes
        self.inner = [gate for gate in gates if gate not in known]
        cache = min(most_nodes // _NODES_FOR_AN_ENTRY, _CACHE_FOR_A_GATE * len(gates))
        self.manager = BCDDManager(int(most_nodes / _FULL), cache, 1)
        self.true, self.false = self.manager.true(), self.manager.false()
        self.cases: dict[Gate, Cases] = {}
        self.depth: dict[Gate, int] = {}  # the place in the order of its last variable
        self.blocks: list[BitBlock] = []
        self.operations = 0

    def result(self, order: list[Variable]) -> Valued:
        self._declare_variables(order)
        only_signs = compared_sums(self.inner)
        for gate in self.inner:
            self.depth[gate] = max(self.depth.get(child, 0) for child in gate.inputs)
            self.cases[gate] = self._cases_of(gate, gate in only_signs)
        if self.manager.num_inner_nodes() > self.most_nodes or self.manager.gc_count():
            raise _OutOfRoomError
        cases = self.cases[self.gates[-1]]
        if len(cases) == 1:
            return Valued(None, list(cases))
        return valued(decision_of(self.manager, self.blocks, list(cases.values())), list(cases))

    def _declare_variables(self, order: list[Variable]) -> None:
        readers: dict[Variable, list[Gate]] = defaultdict(list)
        for gate in self.gates:
            if gate in self.known:
                variable, values = self.known[gate]
                if variable is None:
                    self.cases[gate] = {values[0]: self.true}
                else:
                    readers[variable].append(gate)
        for variable in order:
            columns = [self.known[gate].values for gate in readers[variable]]
            fewer, rows = merged(variable, list(zip(*columns, strict=True)))
            outcomes = self._outcomes(fewer)
            for gate, column in zip(readers[variable], zip(*rows, strict=True), strict=True):
                self.cases[gate], self.depth[gate] = {}, len(self.blocks)
                for value, where in zip(column, outcomes, strict=True):
                    _add(self.cases[gate], value, where)

    def _outcomes(self, variable: Variable) -> list[Any]:
        """Each is a number in binary digits. The numbers that are left over go to the last."""
        bits = self.manager.add_vars((variable.outcomes - 1).bit_length())
        self.blocks.append(BitBlock(variable, bits))
        codes = [self.true]
        for bit in reversed(bits):
            is_set = self.manager.var(bit)
            codes = [digit & code for digit in (~is_set, is_set) for code in codes]
        last = variable.outcomes - 1
        return [*codes[:last], reduce(operator.or_, codes[last:])]

    def _cases_of(self, gate: Gate, only_sign: bool) -> Cases:
        inputs = [self.cases[child] for child in gate.inputs]
        places = list(range(len(inputs)))
        if gate.op in ("and", "or", "sum"):
            # What is joined on top of a diagram costs a few nodes; at its bottom, a copy of it all.
            places.sort(key=lambda place: -self.depth.get(gate.inputs[place], 0))
        if gate.op in ("and", "or") and all(cases.keys() <= {0, 1} for cases in inputs):
            where = self.true if gate.op == "and" else self.false
            for place in places:
                self._spend(1)
                holds = inputs[place].get(1, self.false)
                where = where & holds if gate.op == "and" else where | holds
            return {value: f for value, f in ((0, ~where), (1, where)) if f != self.false}
        running = RunningResult(gate)
        if only_sign:
            running.keep_only_sign([(place, inputs[place]) for place in places])
        so_far: Cases = {running.start: self.true}
        for place in places:
            before, so_far = so_far, {}
            for result, where in before.items():
                self._spend(len(inputs[place]))
                for value, condition in inputs[place].items():
                    if (both := where & condition) != self.false:
                        _add(so_far, running.step(result, place, value), both)
        return so_far

    def _spend(self, operations: int) -> None:
        if self.manager.gc_count():
            raise _OutOfRoomError
        self.operations += operations
        if self.operations > _MOST_OPERATIONS:
            raise too_tangled(f"their decision diagram takes over {_MOST_OPERATIONS:,} operations")


def _add(cases: Cases, value: Value, where: Any) -> None:
    cases[value] = cases[value] | where if value in cases else where
