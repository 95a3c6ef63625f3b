"""Times that are made of several independent ones: the first, the last, and one that wins."""

from __future__ import annotations

from sbm.dsl.expressions.distributions import distribution
from sbm.dsl.expressions.expr import Expr, node


def earliest(*times: Expr) -> Expr:
    """`min(f, g, …)`. A law that is named twice stands for two times."""
    return times[0] if len(times) == 1 else distribution("min", times)


def latest(*times: Expr) -> Expr:
    """`max(f, g, …)`."""
    return times[0] if len(times) == 1 else distribution("max", times)


def before(first: Expr, second: Expr) -> Expr:
    """`f < g`: the time f on the event that it is the shorter, for `lst` and `chance`."""
    return distribution("before", (first, second))


def chance(event: Expr) -> Expr:
    return node("chance", (event,))
