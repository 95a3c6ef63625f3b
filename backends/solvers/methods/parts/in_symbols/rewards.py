"""Takes the parameters out of what averages read, for a plant takes none there."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from sbm.dsl.expressions.expr import (
    PARAM,
    STATE,
    ZERO,
    Expr,
    fold,
    make,
    node,
    params_in,
    rebuild,
    walk,
)

_MOST_OUTCOMES = 200_000


class Levelled(NamedTuple):
    """An expression in parameters and in `pieces`, which read the state and no parameter."""

    level: Expr
    pieces: list[Expr]

    @property
    def joint(self) -> Expr:
        """Its value is the tuple of those of the pieces."""
        return node("joint", tuple(self.pieces))


class TooWideError(Exception):
    """The pieces take too many values together. With these `params` fixed they would be fewer."""

    def __init__(self, params: list[str]) -> None:
        self.params = params


class Rewards:
    """`formulas` has each quantity in terms of `plain` ones, and of those that are `levelled`.

    `count_values` says how many values some expressions in the state can take together, at most.
    """

    def __init__(
        self, quantities: Sequence[Expr], count_values: Callable[[list[Expr]], float]
    ) -> None:
        self._count_values = count_values
        self.plain: dict[Expr, None] = {}
        self.levelled: dict[Expr, Levelled] = {}
        self.formulas = {quantity: self._formula(quantity) for quantity in quantities}

    @property
    def needed(self) -> list[Expr]:
        return [*self.plain, *self.levelled]

    @property
    def of_the_state(self) -> list[Expr]:
        """The quantities to make the plant with."""
        return [*self.plain, *(node("mean", (own.joint,)) for own in self.levelled.values())]

    def _formula(self, quantity: Expr) -> Expr:
        if quantity.op != "mean":
            return self._whole(quantity)
        [root] = quantity.args
        means: dict[Expr, Expr] = {}
        opened = {expr for expr in walk([root], _is_mixed) if self._is_linear(expr)}
        for expr in walk([root], opened.__contains__):
            if not expr.reads & STATE:
                means[expr] = expr
            elif expr in opened:
                means[expr] = make(expr.op, *(means[arg] for arg in expr.args))
            else:
                means[expr] = self._whole(node("mean", (expr,)))
        return means[root]

    def _is_linear(self, expr: Expr) -> bool:
        """Whether its mean is the same operator on the means of its arguments, without loss."""
        if not _is_mixed(expr):
            return False
        varies = [bool(arg.reads & STATE) for arg in expr.args]
        if expr.op == "-" and not all(varies):  # `n - ok` would lose the digits of a small mean
            pieces = _pieces_of(expr)
            return len(pieces) > 1 or not self._are_few(pieces)
        if expr.op == "*":
            return not all(varies)
        if expr.op == "/":
            return not varies[1]
        return expr.op in ("+", "-", "neg") or (expr.op == "if" and not varies[0])

    def _are_few(self, pieces: list[Expr]) -> bool:
        return self._count_values(pieces) <= _MOST_OUTCOMES

    def _whole(self, quantity: Expr) -> Expr:
        if not quantity.reads & PARAM:
            self.plain[quantity] = None
        elif quantity not in self.levelled:
            self.levelled[quantity] = self._levelled(quantity.args[0])
        return quantity

    def _levelled(self, root: Expr) -> Levelled:
        level = _with_sums_gathered(root)
        pieces = _pieces_of(level)
        if not self._are_few(pieces):
            raise TooWideError(params_in(_coefficients_in(root)) or params_in([root]))
        return Levelled(level, pieces)


def _is_mixed(expr: Expr) -> bool:
    return bool(expr.reads & STATE and expr.reads & PARAM)


def _pieces_of(root: Expr) -> list[Expr]:
    return [e for e in walk([root], _is_mixed) if e.reads & STATE and not e.reads & PARAM]


def _coefficients_in(root: Expr) -> Iterator[Expr]:
    """Those of the terms of sums, such as the capacities in `c1*u1 + c2*u2`."""
    for expr in walk([root], _is_mixed):
        for term in expr.args if expr.op in ("+", "-") else ():
            if term.op == "*" and _is_mixed(term):
                yield from (factor for factor in term.args if not factor.reads & STATE)


def _with_sums_gathered(root: Expr) -> Expr:
    """`load - 12*a - 20*b` has one piece, not two."""
    apart: dict[Expr, tuple[Expr, Expr]] = {}  # a sum as its piece, and the rest

    def halves(expr: Expr) -> tuple[Expr, Expr]:
        return apart.get(expr, (ZERO, expr) if expr.reads & PARAM else (expr, ZERO))

    def combine(expr: Expr, args: list[Expr]) -> Expr:
        if expr.op not in ("+", "-") or not _is_mixed(expr):
            return rebuild(expr, args)
        left, right = map(halves, args)
        piece, rest = (make(expr.op, a, b) for a, b in zip(left, right, strict=True))
        are_several = all(half.reads & STATE for half, _ in (left, right))
        whole = rest + piece if are_several else rebuild(expr, args)
        apart[whole] = piece, rest
        return whole

    return fold([root], combine)[root]
