"""The `let`s that are blocks of a plant: no unit in one is read outside it."""

from __future__ import annotations

from collections.abc import Sequence

from sbm.compiler.lowering.binding import Binding
from sbm.compiler.plants.links import modes_read, units_read
from sbm.dsl.expressions.expr import CONDITIONS, STATE, ZERO, Expr, fold, node, rebuild, walk
from sbm.dsl.meaning.checked_model import CheckedModel

_MOST_WORK = 300_000  # lets, times the size of what they are part of


class Blocks:
    """Each is kept whole, and so gets a step of its own. `conditions` has them by name."""

    def __init__(self, model: CheckedModel, bind: Binding, roots: Sequence[Expr]) -> None:
        inside = set(walk(roots))
        lets = [let for let in model.lets.values() if let.expr.reads & STATE]
        lets = lets if len(lets) * len(inside) <= _MOST_WORK else []
        names = {bind(let.expr): let.name for let in reversed(lets)}
        self._names = {
            expr: name
            for expr, name in names.items()
            if expr in inside and expr.op in CONDITIONS and expr.reads == STATE
            if _is_private(model, expr, roots)
        }
        self.conditions: dict[str, Expr] = {}
        fold(roots, self._combine)

    def kept_whole(self, root: Expr) -> Expr:
        return fold([root], self._combine)[root]

    def _combine(self, expr: Expr, args: list[Expr]) -> Expr:
        rebuilt = rebuild(expr, args)
        if expr not in self._names:
            return rebuilt
        self.conditions[self._names[expr]] = rebuilt
        return node("!=", (rebuilt, ZERO))  # its terms cannot join those of a gate above


def _is_private(model: CheckedModel, block: Expr, roots: Sequence[Expr]) -> bool:
    """Within each quantity that it is part of."""
    own = units_read(model, [block])
    for root in roots:
        around = list(walk([root], lambda expr: expr is not block))
        others = {model.modes[mode].unit for leaf in around for mode in modes_read(leaf)}
        if block in around and own & others:
            return False
    return True
