"""Where a goal holds for ever, a total until it is the whole total of another quantity."""

from __future__ import annotations

from functools import reduce
from operator import add

from sbm.backends.solvers.methods.parts.totals.firings import not_factoring
from sbm.dsl.expressions.expr import ONE, ZERO, Expr, make, node, number, substitute, walk
from sbm.dsl.meaning.checked_model import CheckedModel


def outside_the_goal(model: CheckedModel, earned: Expr, goal: Expr) -> Expr:
    """For an average, or for the entries into that goal."""
    if earned is node("entries", (goal,)):
        return earned
    if earned.op != "mean":
        raise not_factoring()
    [level] = earned.args
    if level is ONE:
        return node("mean", (node("not", (goal,)),))
    of_crews = [leaf for leaf in walk([level]) if leaf.op in ("busy", "waiting")]
    level = substitute(level, {leaf: _from_counts(model, leaf) for leaf in of_crews})
    return node("mean", (make("if", goal, ZERO, level),))


def _from_counts(model: CheckedModel, leaf: Expr) -> Expr:
    """A part cannot be stopped while its crew is read. One that serves all comers need not be."""
    crews = {model.modes[mode].crew for mode in leaf.value}
    jobs = [t for t in model.transitions if t.crew is not None and t.crew in crews]
    is_whole_crew = len(crews) == 1 and {t.source for t in jobs} == set(leaf.value)
    if not is_whole_crew or any(t.guard is not ONE for t in jobs):
        return leaf
    in_need = reduce(add, (node("count", (), mode) for mode in leaf.value))
    [size] = [crew.size for index, crew in enumerate(model.crews) if index in crews]
    served = make("min", in_need, number(size))
    return served if leaf.op == "busy" else in_need - served
