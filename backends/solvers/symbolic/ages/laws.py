"""The integrals over the laws of clocks that start together, in the forms of the language.

Of the forms that an identity links, only independent ones are used, so that whatever cancels
does so as in a polynomial: those of the earliest time, and those in which a clock wins that is
not the first in the file.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Sequence

from sbm.backends.solvers.symbolic.ages.timetable import is_fixed
from sbm.backends.solvers.symbolic.periods import Transforms
from sbm.compiler.graphs.state_graph import StateGraph
from sbm.dsl.expressions.contests import before, chance, earliest
from sbm.dsl.expressions.distributions import distribution, expected, family_of, lst
from sbm.dsl.expressions.expr import ONE, ZERO, Expr, product

Laws = tuple[Expr, ...]  # one for each clock, in file order


class LawOrder:
    """A model's laws that are neither exponential nor fixed, in file order."""

    def __init__(self, graph: StateGraph) -> None:
        lowered = graph.lowered
        arrows = sorted(lowered.whole, key=lambda arrow: lowered.arrows[arrow].order)
        self.first_arrow: dict[Expr, int] = {}
        for arrow in arrows:
            if not is_fixed(lowered.dists[arrow]):
                self.first_arrow.setdefault(lowered.dists[arrow], arrow)
        self._rank = {law: place for place, law in enumerate(self.first_arrow)}

    def sorted(self, laws: Iterable[Expr]) -> Laws:
        """A fixed time comes last."""
        return tuple(sorted(laws, key=lambda law: self._rank.get(law, len(self._rank))))


def without(laws: Laws, *dropped: Expr) -> Laws:
    return tuple((Counter(laws) - Counter(dropped)).elements())


def fixed(time: Expr) -> Expr:
    """A time is positive, so what is tidied to -(8 - T) is written T - 8."""
    if time.op == "neg" and time.args[0].op == "-":
        taken, whole = time.args[0].args
        time = whole - taken
    return distribution("deterministic", [time])


def survival(laws: Laws, age: Expr) -> Expr:
    """The chance that none of the clocks has fired at that age."""
    return product(chance(before(fixed(age), law)) for law in (() if age is ZERO else laws))


def until_first(transforms: Transforms, laws: Sequence[Expr], rate: Expr, power: int) -> Expr:
    """The integral of t^power exp(-rate t) up to the first firing."""
    rates = (ZERO, *[rate] * (power + 1))
    return math.factorial(power) * transforms.convolved(earliest(*laws), rates)


def mean_of(time: Expr, s: Expr, order: int) -> Expr:
    """Of T^order exp(-sT), where T is a time, or the first time of an event `f < g` on it."""
    if s is ZERO and order < 2 and family_of(time) != "before":
        return expected(time) if order else ONE
    return -lst(time, s, order) if order % 2 else lst(time, s, order)
