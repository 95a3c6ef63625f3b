"""Cuts large expressions into short named steps."""

from __future__ import annotations

import itertools
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence

from sbm.dsl.expressions.contests import is_compound
from sbm.dsl.expressions.expr import Expr, walk
from sbm.dsl.expressions.printing import Printer

_LONGEST = 21  # symbols and operators in one step


class Namer:
    """Hands out names that clash with nothing `taken`."""

    def __init__(self, taken: Collection[str]) -> None:
        # Typeset, x_1 looks like x1.
        self.taken = {*taken, *(name.replace("_", "") for name in taken if name[-1:].isdigit())}
        self._counters: dict[str, Iterator[int]] = defaultdict(lambda: itertools.count(1))

    def fresh(self, wish: str) -> str:
        while wish in self.taken:
            wish += "_"
        self.taken.add(wish)
        return wish

    def numbered(self, stem: str = "x") -> str:
        names = (f"{stem}{i}" for i in self._counters[stem])
        return self.fresh(next(name for name in names if name not in self.taken))


def name_steps(
    roots: Sequence[Expr],
    namer: Namer,
    hints: Mapping[Expr, str],
    given: Collection[Expr] = (),
    shortest: int = 5,
    shows_parts: Callable[[Expr], bool] = Printer.shows_parts,
    always: Collection[Expr] = (),
) -> dict[Expr, str]:
    """Names, in the order of their definition, for the subexpressions that are long or used twice.

    `given` have names already. One that is shorter than `shortest` is rather written again,
    unless it is among those `always` named.
    """

    def is_written_out(expr: Expr) -> bool:
        return expr not in given and shows_parts(expr)

    exprs = list(walk(roots, is_written_out))
    uses = Counter(arg for expr in exprs if is_written_out(expr) for arg in expr.args)
    uses.update(roots)
    length: dict[Expr, int] = {}
    named = set()
    for expr in exprs:
        if expr in given or not expr.args or expr.op == "dist":
            is_of_several = is_compound(expr) and expr not in given
            length[expr] = 1 + sum(length[arg] for arg in expr.args) if is_of_several else 1
            continue
        for arg in sorted(expr.args, key=lambda arg: -length[arg]):
            is_long = length[arg] > 2 and arg.op != "dist"
            if is_long and sum(length[a] for a in expr.args) > 2 * _LONGEST:
                named.add(arg)
                length[arg] = 1
        length[expr] = 1 + sum(length[arg] for arg in expr.args)
        is_worth_it = length[expr] >= shortest and (uses[expr] > 1 or expr in hints)
        if is_worth_it or expr in always:
            named.add(expr)
            length[expr] = 1
    return {
        expr: namer.fresh(hints[expr]) if expr in hints else namer.numbered()
        for expr in exprs
        if expr in named
    }
