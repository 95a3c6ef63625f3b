"""The decision diagram of a module in which variables appear more than once. OxiDD builds it."""

from __future__ import annotations

import operator
from collections import Counter, defaultdict
from collections.abc import Mapping
from functools import reduce
from itertools import accumulate
from typing import Any

from oxidd.bcdd import BCDDManager
from oxidd.util import DDMemoryError

from sbm.backends.solvers.plants.logic.extraction import BitBlock, decision_of
from sbm.backends.solvers.plants.logic.folding import RunningResult
from sbm.backends.solvers.plants.logic.gates import Gate, gates_in
from sbm.backends.solvers.plants.logic.ordering import variable_order
from sbm.backends.solvers.plants.logic.variables import (
    Valued,
    Variable,
    merged,
    too_tangled,
    valued,
)
from sbm.dsl import limits
from sbm.dsl.diagnostics import ModelError
from sbm.dsl.expressions.evaluation import Value
from sbm.dsl.expressions.expr import COMPARISONS

Cases = dict[Any, Any]  # for each value that a gate can have, the function that says where

_MOST_OPERATIONS = 1_000_000
_CACHE_FOR_A_GATE, _LARGEST_CACHE = 512, 1 << 18  # entries


def of_shared_variables(root: Gate, known: Mapping[Gate, Valued]) -> Valued:
    """The `known` gates are functions of one variable each."""
    try:
        return _DiagramBuilder(root, known).result()
    except DDMemoryError:
        raise _too_many_nodes() from None


def _too_many_nodes() -> ModelError:
    return too_tangled(f"their decision diagram has over {limits.DECISION_NODES:,} nodes")


class _DiagramBuilder:
    def __init__(self, root: Gate, known: Mapping[Gate, Valued]) -> None:
        self.root, self.known = root, known
        self.gates = list(gates_in(root, lambda gate: gate not in known))
        self.inner = [gate for gate in self.gates if gate not in known]
        self.uses = Counter(child for gate in self.inner for child in gate.inputs)
        cache = min(_LARGEST_CACHE, _CACHE_FOR_A_GATE * len(self.inner))
        self.manager = BCDDManager(limits.DECISION_NODES, cache, 1)
        self.true, self.false = self.manager.true(), self.manager.false()
        self.cases: dict[Gate, Cases] = {}
        self.blocks: list[BitBlock] = []
        self.operations = 0

    def result(self) -> Valued:
        self._declare_variables()
        compared = [gate.inputs[0] for gate in self.inner if gate.op in COMPARISONS]
        only_signs = {gate for gate in compared if self.uses[gate] == 1 and gate.op == "sum"}
        for gate in self.inner:
            self.cases[gate] = self._cases_of(gate, gate in only_signs)
            for child in gate.inputs:  # so that their nodes can be collected
                self.uses[child] -= 1
                if not self.uses[child]:
                    del self.cases[child]
        cases = self.cases[self.root]
        if len(cases) == 1:
            return Valued(None, list(cases))
        return valued(decision_of(self.manager, self.blocks, list(cases.values())), list(cases))

    def _declare_variables(self) -> None:
        readers: dict[Variable, list[Gate]] = defaultdict(list)
        for gate in self.gates:
            if gate in self.known:
                variable, values = self.known[gate]
                if variable is None:
                    self.cases[gate] = {values[0]: self.true}
                else:
                    readers[variable].append(gate)
        for variable in variable_order(self.root, self.known):
            columns = [self.known[gate].values for gate in readers[variable]]
            fewer, rows = merged(variable, list(zip(*columns, strict=True)))
            outcomes = self._outcomes(fewer)
            for gate, column in zip(readers[variable], zip(*rows, strict=True), strict=True):
                self.cases[gate] = {}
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
        if gate.op in ("and", "or") and all(cases.keys() <= {0, 1} for cases in inputs):
            holds = sorted((cases.get(1, self.false) for cases in inputs), key=_lowest_first)
            where = reduce(operator.and_ if gate.op == "and" else operator.or_, holds)
            return {value: f for value, f in ((0, ~where), (1, where)) if f != self.false}
        places = list(range(len(inputs)))
        if gate.op == "sum":
            places.sort(key=lambda place: _lowest_first(next(iter(inputs[place].values()))))
        running = RunningResult(gate)
        bounds = _bounds(gate, inputs, places) if only_sign else None
        so_far: Cases = {running.start: self.true}
        for turn, place in enumerate(places):
            self._spend(len(so_far) * len(inputs[place]))
            before, so_far = so_far, {}
            for result, where in before.items():
                for value, condition in inputs[place].items():
                    if (both := where & condition) != self.false:
                        following = running.step(result, place, value)
                        _add(
                            so_far,
                            _clipped(following, *bounds[turn]) if bounds else following,
                            both,
                        )
        return so_far

    def _spend(self, operations: int) -> None:
        self.operations += operations
        if self.operations > _MOST_OPERATIONS:
            raise too_tangled(f"their decision diagram takes over {_MOST_OPERATIONS:,} operations")


def _add(cases: Cases, value: Value, where: Any) -> None:
    cases[value] = cases[value] | where if value in cases else where


def _lowest_first(function: Any) -> int:
    """What is joined on top of a diagram costs one node; at its bottom, a copy of it all."""
    return -(function.node_level() or 0)


def _bounds(gate: Gate, inputs: list[Cases], places: list[int]) -> list[tuple[Value, Value]] | None:
    """After each turn, the running sums at which the sign of the whole is settled."""
    if any(isinstance(value, float) for cases in inputs for value in cases):
        return None
    later = [[gate.weights[place] * value for value in inputs[place]] for place in places[:0:-1]]
    lows = accumulate((-max(terms) for terms in later), initial=-1)
    highs = accumulate((-min(terms) for terms in later), initial=1)
    return list(zip(lows, highs, strict=True))[::-1]


def _clipped(value: Value, low: Value, high: Value) -> Value:
    """Beyond these a sum is as good as on them."""
    return low if value <= low else min(value, high)
