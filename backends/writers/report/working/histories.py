"""The chance of each spot of a spell at the time t, and the density of each way out of it.

Both are the spot's *history* times the survival functions of the clocks that run there. The
history holds all else: the exponential arrows, and the clocks that have fired or been lost.
"""

from __future__ import annotations

import functools
import math
import operator
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sbm.backends.solvers.symbolic.ages.calculus import Calculus, Function, Sum, Toolkit
from sbm.backends.solvers.symbolic.ages.laws import without
from sbm.backends.solvers.symbolic.periods import Transforms
from sbm.backends.solvers.symbolic.polynomials import ink
from sbm.backends.writers.report.working.spells import Crossing, Spell, Spot
from sbm.backends.writers.report.working.terms import Symbol
from sbm.compiler.graphs.nesting import Turn
from sbm.dsl.expressions.expr import (
    INFINITY,
    ONE,
    ZERO,
    Expr,
    make,
    node,
    product,
    substitute,
    total,
    walk,
)

_LONGEST_IN_PLACE = 24  # the ink of an auxiliary function that gets no name


class Variables(NamedTuple):
    t: Expr
    u: Expr  # an earlier time
    s: Expr  # of the transforms


@dataclass(frozen=True)
class KernelFunction:
    """It is written as its symbol with another letter: a history is only numbered."""

    letter: str
    symbol: Symbol | None
    s: Expr | None = None  # the variable, if it is a transform
    history_of: tuple[Spell, Spot] | None = None

    @property
    def is_transform(self) -> bool:
        return self.s is not None

    def at(self, *arguments: Expr) -> Expr:
        if self.is_transform:  # a leaf, so that fractions in it can be reduced
            return node("transform", (), self)
        return node("function", arguments, self)


class RightSides(dict[Expr, Expr]):
    """The right side for each left side."""

    def __init__(self) -> None:
        super().__init__()
        self._written: dict[Expr, Expr] = {}

    def written(self, left: Expr, derive: Callable[[], Expr]) -> Expr:
        """An auxiliary function by its name, or else its right side if that is short."""
        if left not in self._written:
            self._written[left] = left  # it may depend on itself
            earlier = {right: other for other, right in self.items() if other.value.letter == "H"}
            right = derive()
            if is_explicit(right) and ink(right) <= _LONGEST_IN_PLACE:
                self._written[left] = right
            elif left.value.letter == "H" and right in earlier:
                self._written[left] = earlier[right]
            else:
                self[left] = right
        return self._written[left]


def is_explicit(expr: Expr) -> bool:
    return not any(part.op in ("integral", "function", "transform") for part in walk([expr]))


def decay(rate: Expr, time: Expr) -> Expr:
    return ONE if ZERO in (rate, time) else node("decay", (rate * time,))


class Histories:
    """Where a spell has pauses or lies in one, they are discounted at the rate s.

    `resumption` gives the transform of a pause from its first state to that in which it ends.
    """

    def __init__(
        self,
        spell: Spell,
        variables: Variables,
        definitions: RightSides,
        resumption: Callable[[int, int], Expr],
    ) -> None:
        self.spell, self.graph, self.situations = spell, spell.graph, spell.situations
        self.variables, self.definitions, self.resumption = variables, definitions, resumption
        self.simplify = spell.periods.toolkit.simplify
        self.is_discounted = spell.has_pauses
        self._transforms = Transforms(self.simplify)
        self._calculus = Calculus(Toolkit(self.graph, self._transforms), ZERO, None)
        self._decays: dict[Spot, Function] = {}  # the histories that are sums of exponentials

    def in_first_stay(self, edges: Collection[int] | None) -> Expr:
        """The density of leaving by these edges; with None, the chance of being there."""
        first, t = self.spell.first, self.variables.t
        return self._terms(first, edges, decay(self._leaving(first), t))

    def in_time(self, spot: Spot, edges: Collection[int] | None) -> Expr:
        return self._terms(spot, edges, self._history(spot))

    def transformed(self, spot: Spot, edges: Collection[int] | None) -> Expr:
        """The integral of `in_time` over all t."""
        history, t = self._history(spot), self.variables.t
        terms = []
        for weight, edge in self._causes(spot, edges):
            clocks = self.graph.clocks_in(spot.state)
            if spot in self._decays and sum(n for _, n in clocks) <= 1 and self._is_prompt(spot):
                terms.append(weight * self._in_transforms(spot, is_firing=edge is not None))
            elif edge is not None and self.spell.is_fixed(edge):
                at_deadline = history * self._survivals(spot, t)
                terms.append(weight * self._at_deadline(spot, at_deadline))
            else:
                body = history * self._survivals(spot, t, edge)
                end = self.spell.deadline(spot) or INFINITY
                terms.append(weight * node("integral", (body, t, end)))
        return total(terms)

    def _is_prompt(self, spot: Spot) -> bool:
        """Whether its clocks started with the spell."""
        return all(age is ZERO for age in spot.situation.ages)

    def _in_transforms(self, spot: Spot, is_firing: bool) -> Expr:
        """For a sum of decays under one clock, or none."""
        clocks, terms = self.graph.clocks_in(spot.state), []
        for term, weight in self._decays[spot].items():
            _, rate, power = term.shape
            rates = (rate,) * (power + 1)
            value = 1 / rate ** len(rates)
            for arrow, _ in clocks:
                # One more convolution, with the rate 0, turns a chance into a time.
                rates = rates if is_firing else (ZERO, *rates)
                value = self._transforms.convolved(self.graph.lowered.dists[arrow], rates)
            terms.append((weight, math.factorial(power) * value))
        return self._signed_sum(terms)

    def _terms(self, spot: Spot, edges: Collection[int] | None, history: Expr) -> Expr:
        t, deadline = self.variables.t, self.spell.deadline(spot)
        terms = []
        for weight, edge in self._causes(spot, edges):
            timing = ONE
            if deadline is not None:
                is_due = edge is not None and self.spell.is_fixed(edge)
                timing = node("impulse", (t - deadline,)) if is_due else make("<", t, deadline)
            terms.append(weight * history * self._survivals(spot, t, edge) * timing)
        return total(terms)

    def _causes(self, spot: Spot, edges: Collection[int] | None) -> list[tuple[Expr, int | None]]:
        """Each clock's weight, with one of its edges; with None, the total rate of the rest."""
        if edges is None:
            return [(ONE, None)]
        spell, due = self.spell, self.spell.due[spot]
        weights: Sum[int | None] = Sum()
        first_edge: dict[Expr, int] = {}
        for edge in spell.edges[spot]:
            if edge not in edges:
                continue
            weight, cause = self.graph.weight[edge], None
            if spell.periods.is_clocked(edge):
                cause = first_edge.setdefault(spell.dist(edge), edge)
            if due is not None and spell.is_fixed(edge):
                weight /= due.number  # one fires, and the others are due at once
            weights.add(cause, weight)
        return [(self.simplify(weight), cause) for cause, weight in weights.items()]

    def _survivals(
        self, spot: Spot, time: Expr, edge: int | None = None, kept: Sequence[Expr] = ()
    ) -> Expr:
        """Of the clocks that are neither fixed nor `kept`; the density for the one that fires."""
        laws = without(self.situations.laws(spot.state), *kept)
        age = time - self.simplify(-self.situations.general_age(spot.situation))
        density = ONE
        if edge is not None and not self.spell.is_fixed(edge):
            density = node("density", (self.spell.dist(edge), age))
            laws = without(laws, self.spell.dist(edge))
        powers = (node("survival", (law, age)) ** count for law, count in Counter(laws).items())
        return density * product(powers)

    def _at_deadline(self, spot: Spot, expr: Expr) -> Expr:
        deadline = self.spell.deadline(spot)
        assert deadline is not None
        t = self.variables.t
        # Whatever had to be over by t was due no later than this.
        over = {part: ONE for part in walk([expr]) if part.op == "<=" and part.args[1] is t}
        return substitute(expr, {**over, t: deadline})

    def _leaving(self, spot: Spot) -> Expr:
        edges = [edge for edge in self.spell.edges[spot] if not self.spell.periods.is_clocked(edge)]
        return self.simplify(total(self.graph.weight[edge] for edge in edges))

    def _history(self, spot: Spot) -> Expr:
        t, s = self.variables.t, self.variables.s
        function = KernelFunction("H", None, history_of=(self.spell, spot))
        left = function.at(t, s) if self.is_discounted else function.at(t)
        return self.definitions.written(left, lambda: self._derived(spot))

    def _derived(self, spot: Spot) -> Expr:
        """A pause that ends where it began only slows the decay."""
        spell, t = self.spell, self.variables.t
        rate = self._leaving(spot) + (self.variables.s if self.is_discounted else ZERO)
        inflows: dict[Spot, list[int]] = {}
        for crossing in spell.arrivals[spot]:
            if crossing.source == spot:
                rate -= self.graph.weight[crossing.edge] * self._share(crossing, spot)
            else:
                inflows.setdefault(crossing.source, []).append(crossing.edge)
        rate = self.simplify(rate)
        arrived = [self._arrived(source, edges, spot, rate) for source, edges in inflows.items()]
        if closed := self._in_decays(spot, inflows, rate):
            self._decays[spot] = closed
            return self._sum_of_decays(closed)
        return total([decay(rate, t) if spot == spell.first else ZERO, *arrived])

    def _share(self, crossing: Crossing, target: Spot) -> Expr:
        if self.spell.turn(crossing.edge) is not Turn.PAUSES:
            return ONE
        return self.resumption(int(self.graph.target[crossing.edge]), target.state)

    def _arrived(self, source: Spot, edges: list[int], spot: Spot, rate: Expr) -> Expr:
        """What is left at t of all that has come by these edges."""
        by_share: dict[Expr, list[int]] = {}
        for edge in edges:
            by_share.setdefault(self._share(Crossing(source, edge), spot), []).append(edge)
        return total(
            weight * share * self._arrived_by(source, cause, spot, rate)
            for share, alike in by_share.items()
            for weight, cause in self._causes(source, alike)
        )

    def _arrived_by(self, source: Spot, edge: int | None, spot: Spot, rate: Expr) -> Expr:
        (t, u, _), spell = self.variables, self.spell
        history, deadline = self._history(source), spell.deadline(source)
        if edge is not None and spell.is_fixed(edge):
            assert deadline is not None
            kept = self.situations.laws_going_on(edge, spot.state)
            then = self._at_deadline(source, history * self._survivals(source, t, kept=kept))
            return then * decay(rate, t - deadline) * make("<=", deadline, t)
        ending = self._survivals(source, u, edge, kept=self.situations.laws(spot.state))
        # A fixed time that runs on is looked at when the spot is left.
        end = t if deadline in (None, spell.deadline(spot)) else make("min", t, deadline or t)
        inflow = substitute(history, {t: u}) * ending
        if inflow.op == "density" and inflow.args[1] is u and rate is ZERO:
            return node("cdf", (inflow.args[0], end))
        return node("integral", (inflow * decay(rate, t - u), u, end))

    def _in_decays(self, spot: Spot, inflows: dict[Spot, list[int]], rate: Expr) -> Function | None:
        """Unless a clock ends on the way, or the form is long or divides by a difference."""
        spell, laws = self.spell, self.situations.laws
        found: Function = self._calculus.decay(rate) if spot == spell.first else Sum()
        for source, edges in inflows.items():
            goes_on = laws(source.state) == laws(spot.state)
            goes_on &= spell.deadline(source) is spell.deadline(spot)
            if source not in self._decays or not goes_on:
                return None
            if any(map(spell.periods.is_clocked, edges)):
                return None
            left = self._calculus.convolved(self._decays[source], None, rate)
            for edge in edges:
                share = self._share(Crossing(source, edge), spot)
                found.add_all(left, self.graph.weight[edge] * share)
        found = Sum({term: self.simplify(weight) for term, weight in found.tidied().items()})
        divisors = [part.args[1] for part in walk(found.values()) if part.op == "/"]
        may_vanish = any(part.op == "-" for part in walk(divisors))
        return None if may_vanish or len(found) > 3 else found

    def _sum_of_decays(self, decays: Function) -> Expr:
        t = self.variables.t
        return self._signed_sum(
            (weight, t**term.shape.power * decay(term.shape.rate, t))
            for term, weight in decays.items()
        )

    def _signed_sum(self, terms: Iterable[tuple[Expr, Expr]]) -> Expr:
        """Of weights times values, with the negative weights last and behind a minus sign."""
        added, taken = [], []
        for weight, value in terms:
            if weight.op == "neg" or (weight.op == "number" and weight.value < 0):
                taken.append(-weight * value)
            else:
                added.append(weight * value)
        return functools.reduce(operator.sub, taken, total(added))
