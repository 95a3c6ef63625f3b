"""Slots as instructions for a small register machine, so that no model needs its own compiling."""

from __future__ import annotations

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from sbm.compiler.arrays import Array
from sbm.compiler.jit.decorators import inlined, lean
from sbm.compiler.lowering.lowered import Lowered
from sbm.compiler.lowering.rows import NONE
from sbm.compiler.rules.machine import census_terms
from sbm.dsl.diagnostics import error
from sbm.dsl.expressions.closed_forms import closed_form
from sbm.dsl.expressions.evaluation import Evaluator, to_float
from sbm.dsl.expressions.expr import STATE, Expr, fold, node, rebuild, total, walk
from sbm.dsl.expressions.ranges import SLACK, Range

_OPERATIONS = (
    "census", "+", "-", "*", "/", "<", "<=", ">", ">=", "==", "!=", "and", "or", "not", "if",
    "neg", "min", "max", "abs", "floor", "ceil", "^", "exp", "log", "sqrt", "gamma",
)  # fmt: skip
(
    CENSUS, ADD, SUBTRACT, MULTIPLY, DIVIDE, LESS, AT_MOST, GREATER, AT_LEAST, EQUAL, UNEQUAL,
    AND, OR, NOT, IF, NEGATE, MIN, MAX, ABS, FLOOR, CEIL, POWER, EXP, LOG, SQRT, GAMMA,
) = range(len(_OPERATIONS))  # fmt: skip

_LARGEST = 1e300
_BOUNDS = {
    Range.ANY: (-_LARGEST, _LARGEST),
    Range.NOT_NEGATIVE: (0.0, _LARGEST),
    Range.CHANCE: (0.0, 1 + 1e-14),
    Range.ONE: (float(1 - SLACK), float(1 + SLACK)),
    Range.AT_MOST_ONE: (-_LARGEST, float(1 + SLACK)),
}
# Numbers are exact in the language: 0.1*3 equals 0.3. Floats this close are taken as equal.
_ROUNDING = 4e-15


class _Instruction(NamedTuple):
    """`to`, `a`, `b` and `c` are registers; but for CENSUS, `a` is a place in the census."""

    op: int
    to: int
    a: int
    b: int
    c: int


class _SlotCode(NamedTuple):
    first: int  # its instructions
    end: int
    result: int  # a register
    low: float  # the range allowed
    high: float


_INSTRUCTION = np.dtype([(name, np.int32) for name in _Instruction._fields])
_SLOT = np.dtype(
    [("first", np.int32), ("end", np.int32), ("result", np.int64), ("low", float), ("high", float)]
)


class Bytecode(NamedTuple):
    code: Array
    slots: Array
    registers: Array


def assemble(lowered: Lowered) -> Bytecode:
    modes = len(lowered.modes)
    register: dict[Expr, int] = {}
    values: list[float] = []
    code: list[_Instruction] = []
    slots = []
    for slot in lowered.slots:
        root = fold([slot.expr], lambda e, args: _primitive(e, args, modes))[slot.expr]
        first = len(code)
        for expr in walk([root], lambda e: e.reads & STATE):
            reads_state = expr.reads & STATE
            if reads_state and expr.op not in (*_OPERATIONS, "count"):
                message = f"{expr.op}(…) of this family cannot read the state of a large model"
                raise error("not-solvable", message, slot.requirement.span)
            if expr not in register:
                register[expr] = len(values)
                values.append(0.0 if reads_state else to_float(Evaluator()(expr)))
            if reads_state:
                code.append(_instruction(expr, register))
        low, high = _BOUNDS[slot.requirement.range]
        slots.append(_SlotCode(first, end=len(code), result=register[root], low=low, high=high))
    return Bytecode(np.array(code, _INSTRUCTION), np.array(slots, _SLOT), np.array(values))


def _instruction(expr: Expr, register: dict[Expr, int]) -> _Instruction:
    if expr.op == "count":
        return _Instruction(CENSUS, to=register[expr], a=expr.value, b=0, c=0)
    # Spare operands repeat the real ones, so that they are undefined only if those are.
    operands = itertools.cycle(register[arg] for arg in expr.args)
    a, b, c = itertools.islice(operands, 3)
    return _Instruction(_OPERATIONS.index(expr.op), to=register[expr], a=a, b=b, c=c)


def _primitive(expr: Expr, args: list[Expr], modes: int) -> Expr:
    """Every leaf becomes a count of one place in the census."""
    if expr.op in ("busy", "waiting"):
        counts = [(node("count", (), place), sign) for place, sign in census_terms(expr, modes)]
        added = total(count for count, sign in counts if sign > 0)
        subtracted = total(count for count, sign in counts if sign < 0)
        return added - subtracted
    expr = rebuild(expr, args)
    if expr.op in ("lst", "expected"):
        return closed_form(expr) or expr
    return expr


@lean
def evaluate(m: Any, slot: int) -> float:
    """A value out of range, or undefined, is noted as the machine's fault."""
    entry, registers = m.slots[slot], m.registers
    for place in range(entry.first, entry.end):
        instruction = m.code[place]
        if instruction.op == CENSUS:
            registers[instruction.to] = m.census[instruction.a]
        else:
            a, b, c = registers[instruction.a], registers[instruction.b], registers[instruction.c]
            registers[instruction.to] = _apply(instruction.op, a, b, c)
    value: float = registers[entry.result]
    if entry.low <= value <= entry.high:
        return value
    note_fault(m, slot)
    return 0.0


@lean
def note_fault(m: Any, fault: int) -> None:
    if m.now.fault == NONE:
        m.now.fault = fault
        for place in range(len(m.census)):
            m.at_fault[place] = m.census[place]


@lean
def _difference(a: float, b: float) -> float:
    return 0.0 if abs(a - b) <= _ROUNDING * abs(a) else a - b


@inlined
def _truth(condition: bool) -> float:
    return 1.0 if condition else 0.0


@inlined
def _apply(op: int, a: float, b: float, c: float) -> float:
    """NaN stands for undefined. It spreads, except from an operand that is not needed."""
    if math.isnan(a):
        return a
    if op == IF:
        return b if a != 0 else c
    if op == AND and a == 0:
        return 0.0
    if op == OR and a != 0:
        return 1.0
    if math.isnan(b):
        return b
    if op in (AND, OR):
        return _truth(b != 0)
    if op in (ADD, SUBTRACT):
        return _difference(a, -b if op == ADD else b)
    if op == MULTIPLY:
        return a * b
    if op == DIVIDE:
        return a / b if b != 0 else math.nan
    if LESS <= op <= UNEQUAL:
        return _truth(_compare(op, _difference(a, b)))
    return _function(op, a, b)


@inlined
def _compare(op: int, gap: float) -> bool:
    if gap == 0:
        return op in (AT_MOST, AT_LEAST, EQUAL)
    if gap < 0:
        return op in (LESS, AT_MOST, UNEQUAL)
    return op in (GREATER, AT_LEAST, UNEQUAL)


@lean
def _function(op: int, a: float, b: float) -> float:
    if op == NOT:
        return _truth(a == 0)
    if op in (NEGATE, ABS):
        return -a if op == NEGATE else abs(a)
    if op in (MIN, MAX):
        return min(a, b) if op == MIN else max(a, b)
    if op in (FLOOR, CEIL):
        nudge = _ROUNDING * abs(a)
        return float(np.floor(a + nudge) if op == FLOOR else np.ceil(a - nudge))
    if op == POWER:
        result = a**b
    elif op == EXP:
        result = math.exp(a)
    elif op == LOG:
        result = math.log(a)
    elif op == GAMMA:
        result = math.nan if a <= 0 and a == np.floor(a) else math.gamma(a)
    else:
        result = math.sqrt(a)
    return float(result) if abs(result) <= _LARGEST else math.nan
