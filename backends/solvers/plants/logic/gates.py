"""An expression as gates over what it reads of each part."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import reduce
from typing import Any

from sbm.compiler.plants.links import modes_read
from sbm.compiler.plants.splitting import Part
from sbm.dsl.expressions.evaluation import Evaluator
from sbm.dsl.expressions.expr import (
    COMPARISONS,
    CONDITIONS,
    STATE,
    ZERO,
    Exact,
    Expr,
    make,
    node,
    substitute,
    total,
    truth,
    walk,
)
from sbm.dsl.meaning.checked_model import CheckedModel

_SEVERAL = -1  # in the place of a part
_WITHOUT_ROUNDING = frozenset({*CONDITIONS, "+", "-", "*", "neg", "min", "max", "if"})


@dataclass(eq=False)
class Gate:
    """`op` is an operator of expressions, or one of these.

    "part" and "constant" have no inputs, and their number as `value`. A "reading" is an
    expression in one part, summed over its copies. A "sum" has `weights`, and adds its `value`.
    "and" and "or" take any number of inputs. The value of a "joint" is the tuple of its inputs'.
    """

    op: str
    inputs: list[Gate] = field(default_factory=list)
    value: Any = None
    weights: list[Exact] = field(default_factory=list)


def gates_in(root: Gate, enter: Callable[[Gate], bool] = bool) -> Iterator[Gate]:
    """Each once, inputs first."""
    seen, stack = {root}, [(root, iter(root.inputs if enter(root) else ()))]
    while stack:
        for gate in stack[-1][1]:
            if gate not in seen:
                seen.add(gate)
                stack.append((gate, iter(gate.inputs if enter(gate) else ())))
                break
        else:
            yield stack.pop()[0]


def compared_sums(gates: Sequence[Gate]) -> set[Gate]:
    """Those of which only the sign matters. Each comparison has its own, and tests it against 0."""
    return {gate.inputs[0] for gate in gates if gate.op in COMPARISONS}


class Wiring:
    """Makes the gates of expressions without parameters, and notes the `readings` of each part."""

    def __init__(self, model: CheckedModel, parts: Sequence[Part]) -> None:
        self.model, self.parts = model, parts
        self.parts_of_unit: dict[int, list[int]] = defaultdict(list)
        for index, part in enumerate(parts):
            for unit in part.units:
                self.parts_of_unit[unit].append(index)
        self.readings: dict[int, dict[Expr, None]] = defaultdict(dict)

    def gate_for(self, root: Expr) -> Gate:
        return _Translation(self, root).result()

    def part_of_mode(self, mode: int) -> int:
        """The first, if members of its unit start in several modes."""
        return self.parts_of_unit[self.model.modes[mode].unit][0]


class _Translation:
    def __init__(self, wiring: Wiring, root: Expr) -> None:
        self.wiring, self.evaluate = wiring, Evaluator()
        self.root, self.order = root, _reading_the_state(root)
        if apart := self._staff_by_mode():
            self.root = substitute(root, apart)
            self.order = _reading_the_state(self.root)
        self.uses = Counter(arg for expr in self.order for arg in expr.args)
        self.part_read: dict[Expr, int] = {}
        for expr in self.order:
            self.part_read[expr] = self._part_read_by(expr)
        self.gates: dict[Expr, Gate] = {}
        self.part_gates: dict[int, Gate] = {}

    def result(self) -> Gate:
        """From the top down, so a gate is made before its inputs are filled in."""
        root = self._gate(self.root)
        for expr in reversed(self.order):
            if expr in self.gates and self.part_read[expr] == _SEVERAL:
                self._fill(self.gates[expr], expr)
        return root

    def _staff_by_mode(self) -> dict[Expr, Expr]:
        """A crew with a member for everyone may serve several parts."""
        return {
            expr: total(node(expr.op, (), (mode,)) for mode in expr.value)
            for expr in self.order
            if expr.op in ("busy", "waiting") and len(expr.value) != 1
        }

    def _part_read_by(self, expr: Expr) -> int:
        """The one part that can compute it: exactly, and copy by copy."""
        if not expr.args:
            return self.wiring.part_of_mode(modes_read(expr)[0])
        read = {self.part_read[arg] for arg in expr.args if arg.reads & STATE}
        part = read.pop()
        if read or part == _SEVERAL:
            return _SEVERAL
        is_linear = self._linear_terms(expr) is not None
        is_whole = self.wiring.parts[part].start is None
        return part if is_linear or (is_whole and expr.op in _WITHOUT_ROUNDING) else _SEVERAL

    def _gate(self, expr: Expr) -> Gate:
        if expr not in self.gates:
            if not expr.reads & STATE:
                self.gates[expr] = Gate("constant", value=self.evaluate(expr))
            elif self.part_read[expr] == _SEVERAL:
                self.gates[expr] = Gate(expr.op)
            else:
                self.gates[expr] = self._reading(self.part_read[expr], expr)
        return self.gates[expr]

    def _reading(self, part: int, expr: Expr) -> Gate:
        wiring = self.wiring
        if wiring.parts[part].start is None:
            return self._reading_of(part, expr)
        leaves = {leaf: 0 for leaf in _reading_the_state(expr) if not leaf.args}
        constant = Evaluator(leaves)(expr)
        if isinstance(constant, float):
            return Gate("constant", value=constant)
        alike = wiring.parts_of_unit[wiring.parts[part].units[0]]
        inputs = [self._reading_of(index, expr - constant) for index in alike]
        return Gate("sum", inputs, constant, [1] * len(inputs))

    def _reading_of(self, part: int, expr: Expr) -> Gate:
        self.wiring.readings[part][expr] = None
        if part not in self.part_gates:
            self.part_gates[part] = Gate("part", value=part)
        return Gate("reading", [self.part_gates[part]], expr)

    def _fill(self, gate: Gate, expr: Expr) -> None:
        if expr.op in ("and", "or"):
            gate.inputs = self._joined(expr)
        elif expr.op in COMPARISONS:
            left, right = expr.args
            gate.inputs = [self._summed(Gate("sum"), [(1, left), (-1, right)]), self._gate(ZERO)]
        elif (terms := self._linear_terms(expr)) is not None:
            self._summed(gate, terms)
        else:
            gate.inputs = [self._gate(arg) for arg in expr.args]

    def _is_opened(self, expr: Expr) -> bool:
        """Whether its terms may join those of the one gate that uses it."""
        return self.uses[expr] == 1 and self.part_read.get(expr) == _SEVERAL

    def _joined(self, chain: Expr) -> list[Gate]:
        """Terms in one part become one reading, which leaves that part fewer outcomes."""
        groups: dict[object, list[Expr]] = defaultdict(list)
        stack = list(reversed(chain.args))
        while stack:
            expr = stack.pop()
            if expr.op == chain.op and self._is_opened(expr):
                stack += reversed(expr.args)
                continue
            part = self.part_read.get(expr, _SEVERAL)
            is_whole = part != _SEVERAL and self.wiring.parts[part].start is None
            groups[part if is_whole else expr].append(expr)
        gates = []
        for key, (first, *others) in groups.items():
            if others and isinstance(key, int):
                joined = reduce(lambda a, b: make(chain.op, a, b), others, truth(first))
                gates.append(self._reading(key, joined))
            else:
                gates.append(self._gate(first))
        return gates

    def _summed(self, gate: Gate, terms: list[tuple[Exact, Expr]]) -> Gate:
        gate.op, gate.value = "sum", 0
        by_part: dict[int, list[tuple[Exact, Expr]]] = defaultdict(list)
        stack = terms[::-1]
        while stack:
            weight, expr = stack.pop()
            if (constant := self._constant(expr)) is not None:
                gate.value += weight * constant
            elif self._is_opened(expr) and (inner := self._linear_terms(expr)) is not None:
                stack += [(weight * factor, term) for factor, term in reversed(inner)]
            elif self.part_read.get(expr, _SEVERAL) == _SEVERAL:
                gate.inputs.append(self._gate(expr))
                gate.weights.append(weight)
            else:
                by_part[self.part_read[expr]].append((weight, expr))
        for part, own in by_part.items():
            if len(own) == 1:
                [(weight, expr)] = own
                gate.inputs.append(self._gate(expr))
            else:
                weight = 1
                gate.inputs.append(self._reading(part, total(w * expr for w, expr in own)))
            gate.weights.append(weight)
        return gate

    def _linear_terms(self, expr: Expr) -> list[tuple[Exact, Expr]] | None:
        """Its arguments with their factors, if it is a sum of constant multiples of them."""
        first, last = expr.args[0], expr.args[-1]
        if expr.op in ("+", "-"):
            return [(1, first), (1 if expr.op == "+" else -1, last)]
        if expr.op == "neg":
            return [(-1, first)]
        if expr.op == "*" and (factor := self._constant(first)) is not None:
            return [(factor, last)]
        if expr.op in ("*", "/") and (factor := self._constant(last)):
            return [(factor if expr.op == "*" else 1 / Fraction(factor), first)]
        return None

    def _constant(self, expr: Expr) -> Exact | None:
        value = None if expr.reads & STATE else self.evaluate(expr)
        return None if isinstance(value, float) else value


def _reading_the_state(root: Expr) -> list[Expr]:
    return [expr for expr in walk([root], lambda e: e.reads & STATE) if expr.reads & STATE]
