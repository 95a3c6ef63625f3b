"""State elimination without subtraction, on expressions: it yields a straight-line program."""

from __future__ import annotations

import heapq
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from sbm.backends.solvers.symbolic.polynomials import TooManyTermsError
from sbm.dsl.expressions.expr import ONE, ZERO, Expr, total

Rows = Mapping[int, Mapping[int, Expr]]  # the weight from each state to each other


class _Eliminated(NamedTuple):
    """A state as it is eliminated: its total weight out, and its weights at that time."""

    state: int
    leaving: Expr
    into: dict[int, Expr]
    out: dict[int, Expr]


@dataclass(frozen=True)
class Elimination:
    kept: int
    turns: list[_Eliminated]

    def visits(self) -> dict[int, Expr]:
        """The stationary vector, scaled to 1 in the kept state."""
        visits = {self.kept: ONE}
        for state, leaving, into, _ in reversed(self.turns):
            inflow = total(visits[source] * weight for source, weight in into.items())
            visits[state] = inflow / leaving
        return visits

    def earned(self, rewards: Mapping[int, Expr]) -> Expr:
        """The sum of visits times rewards, by the shorter way that one reward allows."""
        return self._gathered(rewards)[self.kept]

    def ahead(self, rewards: Mapping[int, Expr]) -> dict[int, Expr]:
        """From each other state, what is earned on the way to the kept one."""
        gathered, ahead = self._gathered(rewards), {self.kept: ZERO}
        for state, leaving, _, out in reversed(self.turns):
            later = total(weight * ahead[target] for target, weight in out.items())
            ahead[state] = (gathered[state] + later) / leaving
        return ahead

    def _gathered(self, rewards: Mapping[int, Expr]) -> dict[int, Expr]:
        """Each state's own, and those of the states that were eliminated before it."""
        gathered = defaultdict(lambda: ZERO, rewards)
        for state, leaving, into, _ in self.turns:
            for source, weight in into.items():
                gathered[source] += weight * (gathered[state] / leaving)
        return gathered


def eliminate(
    rows: Rows, kept: int, most_operations: int, of_chances: Collection[int] = ()
) -> Elimination:
    """Every state must lead to `kept`. The one that makes the least fill goes first.

    The rows `of_chances` sum to 1, which is then not written out.
    """
    whole = {state for state in of_chances if state in rows and state not in rows[state]}
    out = {state: _without(row, state) for state, row in rows.items()}
    # The inner dicts are sets that keep their order, which is that of the terms in a formula.
    into: dict[int, dict[int, None]] = {state: {} for state in out}
    for source, row in out.items():
        for target in row:
            into[target][source] = None

    def cost(state: int) -> tuple[int, int]:
        """The fill; of two states with the same, the later one goes first."""
        return len(into[state]) * len(out[state]), -state

    queue = [cost(state) for state in out if state != kept]
    heapq.heapify(queue)
    turns = []
    while queue:
        fill, negated = heapq.heappop(queue)
        state = -negated
        if state not in out or (fill, negated) != cost(state):  # out of date
            continue
        most_operations -= fill
        if most_operations < 0:
            raise TooManyTermsError
        row, sources = out.pop(state), into.pop(state)
        leaving = ONE if state in whole else total(row.values())
        weights = {source: out[source].pop(state) for source in sources}
        turns.append(_Eliminated(state, leaving, weights, row))
        for target, onward in row.items():
            del into[target][state]
            chance = onward / leaving if len(row) > 1 else ONE
            for source in sources:
                if source == target:
                    whole.discard(source)
                    continue
                out[source][target] = out[source].get(target, ZERO) + weights[source] * chance
                into[target][source] = None
        for neighbour in {*row, *sources} - {kept}:
            heapq.heappush(queue, cost(neighbour))
    return Elimination(kept, turns)


def _without(row: Mapping[int, Expr], state: int) -> dict[int, Expr]:
    return {target: weight for target, weight in row.items() if target != state}
