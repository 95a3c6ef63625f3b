"""Expressions as a shared graph: equal expressions are one object.

Sharing keeps `let` chains and elimination programs linear in size. The graphs can be
thousands deep, so everything here walks them without recursion.
"""

from __future__ import annotations

import math
import operator
import os
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from fractions import Fraction
from typing import Any, TypeVar
from weakref import WeakValueDictionary

T = TypeVar("T")
Exact = int | Fraction

# What an expression reads, as bits of `Expr.reads`.
PARAM, STATE, CREW, MEASURE, ARBITRARY, BROKEN = 1, 2, 4, 8, 16, 32

# What a solver computes, and measures are made of: averages, rates, mean times and missions.
MISSIONS = frozenset(
    {"point", "cumulative", "within", "not_within", "quantile", "sd", "until", "discounted"}
)
QUANTITIES = MISSIONS | {"mean", "entries", "time_to", "firings", "moves"}
COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge,
    "==": operator.eq, "!=": operator.ne,
}  # fmt: skip

CONDITIONS = frozenset({*COMPARISONS, "and", "or", "not"})

_LEAF_READS = {"param": PARAM, "count": STATE, "busy": STATE | CREW, "waiting": STATE | CREW}
_EXACT_BITS = 4000  # longer fractions stay unfolded, and are evaluated as floats
_LARGEST_FACTORIAL = 400
_SIZE_CAP = 10**9
_interned: WeakValueDictionary[Any, Expr] = WeakValueDictionary()
_interning = threading.RLock()  # or two threads could make the same node twice

if hasattr(os, "register_at_fork"):  # a child must not inherit the lock from another thread
    os.register_at_fork(
        before=_interning.acquire,
        after_in_parent=_interning.release,
        after_in_child=_interning.release,
    )


class Expr:
    """An operator, its arguments, and for a leaf its value. Build one with `make`."""

    __slots__ = ("__weakref__", "args", "op", "reads", "size", "value")
    op: str
    args: tuple[Expr, ...]
    value: Any
    reads: int
    size: int  # nodes when written out in full

    def __add__(self, other: Expr | Exact) -> Expr:
        return make("+", self, lift(other))

    def __radd__(self, other: Exact) -> Expr:
        return make("+", lift(other), self)

    def __sub__(self, other: Expr | Exact) -> Expr:
        return make("-", self, lift(other))

    def __rsub__(self, other: Exact) -> Expr:
        return make("-", lift(other), self)

    def __mul__(self, other: Expr | Exact) -> Expr:
        return make("*", self, lift(other))

    def __rmul__(self, other: Exact) -> Expr:
        return make("*", lift(other), self)

    def __truediv__(self, other: Expr | Exact) -> Expr:
        return make("/", self, lift(other))

    def __rtruediv__(self, other: Exact) -> Expr:
        return make("/", lift(other), self)

    def __pow__(self, other: Expr | Exact) -> Expr:
        return make("^", self, lift(other))

    def __neg__(self) -> Expr:
        return make("neg", self)

    def __repr__(self) -> str:
        return f"Expr({self.op}, {self.value if not self.args else len(self.args)})"


def node(op: str, args: tuple[Expr, ...] = (), value: Any = None) -> Expr:
    """The one node with this operator, these arguments and this value, unsimplified."""
    key = (op, args, value.as_integer_ratio() if op == "number" else value)
    with _interning:
        found = _interned.get(key)
        if found is None:
            found = Expr()
            found.op, found.args, found.value = op, args, value
            found.reads = _reads(op, args, value)
            size = 1
            for arg in args:  # quicker than `sum`
                size += arg.size
            found.size = size if size < _SIZE_CAP else _SIZE_CAP
            _interned[key] = found
    return found


def _reads(op: str, args: tuple[Expr, ...], value: Any) -> int:
    reads = _LEAF_READS.get(op, 0)
    for arg in args:
        reads |= arg.reads
    if op in QUANTITIES:
        return (reads & ~(STATE | CREW)) | MEASURE
    if op == "dist":
        family, _ = value
        if family is None:
            return reads | ARBITRARY
    if op == "infinity" or (op == "/" and args[1] is ZERO):
        return reads | BROKEN
    return reads


def number(value: Exact) -> Expr:
    return node("number", (), value.numerator if value.denominator == 1 else value)


def param(name: str) -> Expr:
    return node("param", (), name)


def lift(value: Expr | Exact) -> Expr:
    return value if isinstance(value, Expr) else number(value)


ZERO, ONE = number(0), number(1)
INFINITY = node("infinity")


def make(op: str, *args: Expr, value: Any = None) -> Expr:
    """The expression `op(*args)`, with exact constants folded and neutral terms dropped."""
    if op in _EXACT and all(arg.op == "number" for arg in args):
        folded = exact(op, [arg.value for arg in args])
        if folded is not None:
            return number(folded)
    return _shortcut(op, args) or node(op, args, value)


def exact(op: str, values: list[Any]) -> Exact | None:
    """The exact result, or None if it is irrational, undefined or too long to keep."""
    result: Exact | None = _EXACT[op](*values)
    if result is None:
        return None
    bits = max(result.numerator.bit_length(), result.denominator.bit_length())
    return result if bits <= _EXACT_BITS else None


def _exact_power(base: Exact, exponent: Exact) -> Exact | None:
    if base == 1 or (base == 0 and exponent > 0):
        return base
    bits = max(base.numerator.bit_length(), base.denominator.bit_length())
    if exponent.denominator != 1 or abs(exponent.numerator) * (bits - 1) > _EXACT_BITS:
        return None
    if base == -1:
        return -1 if exponent % 2 else 1
    if base == 0 and exponent < 0:
        return None
    return Fraction(base) ** int(exponent)


def _exact_root(value: Exact) -> Exact | None:
    if value < 0:
        return None
    root = Fraction(math.isqrt(value.numerator), math.isqrt(value.denominator))
    return root if root * root == value else None


def _exact_gamma(value: Exact) -> Exact | None:
    is_factorial = value.denominator == 1 and 1 <= value <= _LARGEST_FACTORIAL
    return math.factorial(int(value) - 1) if is_factorial else None


def _as_number(test: Callable[[Any, Any], Any]) -> Callable[[Any, Any], int]:
    return lambda a, b: int(test(a, b))


_EXACT: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": lambda a, b: Fraction(a) / b if b else None,
    "^": _exact_power,
    "neg": operator.neg,
    "and": lambda a, b: int(bool(a and b)),
    "or": lambda a, b: int(bool(a or b)),
    "not": lambda a: int(not a),
    "min": min,
    "max": max,
    "floor": math.floor,
    "ceil": math.ceil,
    "abs": abs,
    "exp": lambda a: 1 if a == 0 else None,
    "log": lambda a: 0 if a == 1 else None,
    "sqrt": _exact_root,
    "gamma": _exact_gamma,
    **{sign: _as_number(test) for sign, test in COMPARISONS.items()},
}


def _shortcut(op: str, args: tuple[Expr, ...]) -> Expr | None:
    if not args:
        return None
    first, last = args[0], args[-1]
    if op in ("+", "-") and last is ZERO:
        return first
    if op == "+" and first is ZERO:
        return last
    if op in ("*", "/", "^") and last is ONE:
        return first
    if op == "*":
        # 0*x is no 0 if x may be infinite or undefined.
        if ZERO in args and not (first.reads | last.reads) & (MEASURE | BROKEN):
            return ZERO
        return last if first is ONE else None
    if op == "/" and first is ZERO and last is not ZERO and not last.reads & ~PARAM:
        return ZERO
    if op == "^" and last is ZERO and not first.reads & (MEASURE | BROKEN):
        return ONE
    if op == "neg" and first.op == "neg":
        return first.args[0]
    if first.op == "number" and op in ("if", "and", "or"):
        return _decided(op, bool(first.value), args)
    return None


def _decided(op: str, holds: bool, args: tuple[Expr, ...]) -> Expr:
    if op == "if":
        _, then, otherwise = args
        return then if holds else otherwise
    if op == "or" and holds:
        return ONE
    if op == "and" and not holds:
        return ZERO
    return truth(args[1])


def truth(condition: Expr) -> Expr:
    """1 where the condition holds, else 0."""
    return condition if condition.op in CONDITIONS else make("!=", condition, ZERO)


def total(terms: Iterable[Expr]) -> Expr:
    return sum(terms, ZERO)


def product(factors: Iterable[Expr]) -> Expr:
    return math.prod(factors, start=ONE)


def walk(roots: Iterable[Expr], enter: Callable[[Expr], Any] | None = None) -> Iterator[Expr]:
    """Each node once, arguments first. The arguments of a node that `enter` refuses are skipped."""
    seen: set[Expr] = set()
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        current, is_ready = stack.pop()
        if is_ready:
            yield current
        elif current not in seen:
            seen.add(current)
            stack.append((current, True))
            if current.args and (enter is None or enter(current)):
                stack.extend((arg, False) for arg in reversed(current.args))


def fold(
    roots: Iterable[Expr],
    combine: Callable[[Expr, list[T]], T],
    known: Mapping[Expr, T] | None = None,
) -> dict[Expr, T]:
    """`combine(node, results of its arguments)` for every node that is not already known."""
    results = dict(known or {})
    for current in walk(roots, lambda e: e not in results):
        if current not in results:
            results[current] = combine(current, [results[arg] for arg in current.args])
    return results


def rebuild(original: Expr, args: list[Expr]) -> Expr:
    if all(new is old for new, old in zip(args, original.args, strict=True)):
        return original
    return make(original.op, *args, value=original.value)


def substitute(root: Expr, replacements: Mapping[Expr, Expr]) -> Expr:
    return fold([root], rebuild, replacements)[root]


def params_in(roots: Iterable[Expr]) -> list[str]:
    return [e.value for e in walk(roots, lambda e: e.reads & PARAM) if e.op == "param"]


def holds_quantities(expr: Expr) -> bool:
    """Whether it is made of quantities, and is none itself."""
    return bool(expr.reads & MEASURE) and expr.op not in QUANTITIES


def quantities_in(roots: Iterable[Expr]) -> list[Expr]:
    """Without those that the quantity of a mission is about."""
    return [e for e in walk(roots, holds_quantities) if e.op in QUANTITIES]
