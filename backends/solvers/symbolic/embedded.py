"""The chain at a graph's regeneration points, with weights in symbols."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field

import networkx as nx
import numpy as np

from sbm.backends.solvers.symbolic.periods import AnyPeriods, Period
from sbm.backends.solvers.symbolic.straight_line import Elimination, Rows, eliminate
from sbm.compiler.arrays import Array
from sbm.dsl.expressions.expr import ONE, ZERO, Expr, total

HUB = -1  # stands for the start, and takes whatever leaves the states of interest


@dataclass
class Stage:
    """One elimination. Its `values` are right wherever `guard` is finite.

    That is so at all values of the parameters, save some that remove an arrow.
    """

    values: dict[Expr, Expr]
    guard: Expr
    shared: list[Expr] = field(default_factory=list)  # what all the values are made from
    growth: dict[Expr, Expr] = field(default_factory=dict)  # the slope of each infinite total


@dataclass(frozen=True)
class Classes:
    """The visits to each closed class's states, and in proportion the chance of each class."""

    visits: list[dict[int, Expr]]
    chances: list[Expr]
    passing: list[Expr]  # visits on the way there


def closed_classes(rows: Rows, most_operations: int, of_chances: Collection[int] = ()) -> Classes:
    """`rows[HUB]` is the start."""
    classes = sorted(sorted(members) for members in nx.attracting_components(_network(rows)))
    closed = {state for members in classes for state in members}
    visits = [
        eliminate({i: rows[i] for i in members}, members[0], most_operations, of_chances).visits()
        for members in classes
    ]
    passing = {i: merged(row, closed) for i, row in rows.items() if i not in closed}
    before = eliminate(passing, HUB, most_operations, of_chances).visits()

    def flow_into(members: set[int]) -> Expr:
        return total(before[i] * rows[i][j] for i in passing for j in rows[i] if j in members)

    chances = [flow_into(set(members)) for members in classes] if len(classes) > 1 else [ONE]
    return Classes(visits, chances, passing=[before[i] for i in passing if i != HUB])


def merged(row: Mapping[int, Expr], ends: set[int]) -> dict[int, Expr]:
    """The row with the weights into `ends` turned to the hub."""
    result: dict[int, Expr] = {}
    for target, weight in row.items():
        key = HUB if target in ends else target
        result[key] = result.get(key, ZERO) + weight
    return result


def can_fail_to_return(rows: Rows) -> bool:
    return bool(without_return(rows))


def without_return(rows: Rows) -> set[int]:
    """The states from which no way leads to the hub."""
    return set(rows).difference(nx.ancestors(_network(rows), HUB), [HUB])


def _network(rows: Rows) -> nx.DiGraph:
    return nx.DiGraph([(i, j) for i, row in rows.items() for j in row])


def sum_over(visits: Mapping[int, Expr], per_visit: Callable[[int], Expr]) -> Expr:
    return total(times * per_visit(state) for state, times in sorted(visits.items()))


class EmbeddedChain:
    """The regeneration points that can be reached, and the period from each.

    What reaches the periods' goal goes to the hub, and so does what their discount takes away.
    Names for its weights go into `hints`.
    """

    def __init__(
        self,
        periods: AnyPeriods,
        polish: Callable[[Expr], Expr],
        hints: dict[Expr, str],
        most_operations: int,
    ) -> None:
        self.periods, self.graph = periods, periods.graph
        self.polish, self.hints, self.most_operations = polish, hints, most_operations
        self.rows, self.period_from = self._explored()
        self.stay = {entry: polish(period.length) for entry, period in self.period_from.items()}
        for entry, stay in self.stay.items():
            hints.setdefault(stay, f"m{entry}")
        if periods.discount is not ZERO:
            self._discount(periods.discount)

    def eliminated(self, rows: Rows) -> Elimination:
        """Of its own rows, or of those that are left when some states count as the hub."""
        return eliminate(rows, HUB, self.most_operations, self._of_chances())

    def classes(self, rows: Rows) -> Classes:
        return closed_classes(rows, self.most_operations, self._of_chances())

    def time_in(self, counted: Array, entry: int) -> Expr:
        times = self.period_from[entry].time.items()
        return self.polish(total(time for state, time in times if counted[state]))

    def reward(self, quantity: Expr) -> Callable[[int], Expr]:
        """What the period from a state adds to an average or to a count."""
        if quantity.op == "mean":
            values = self.graph.values(quantity.args[0])
            return lambda entry: self._integral(values, entry)
        counts = self.graph.counts(quantity)
        return lambda entry: self._count(counts, entry)

    def _explored(self) -> tuple[dict[int, dict[int, Expr]], dict[int, Period]]:
        periods = self.periods
        graph, goal = self.graph, set(np.flatnonzero(periods.goal).tolist())
        chances = map(self.polish, graph.start_weights)
        start = merged(dict(zip(graph.start_states.tolist(), chances, strict=True)), goal)
        rows, period_from = {HUB: start}, {}
        waiting = [state for state in start if state != HUB]
        while waiting:
            entry = waiting.pop()
            if entry in rows:
                continue
            period_from[entry] = period = periods.of(entry)
            rows[entry] = {j: self.polish(w) for j, w in merged(period.exits, goal).items()}
            if graph.ages is not None:  # a closed form may show that a clock never wins
                rows[entry] = {j: weight for j, weight in rows[entry].items() if weight is not ZERO}
            letter = "p" if period.has_clock or graph.lowered.model.discrete else "q"
            for target, weight in rows[entry].items():
                end = "f" if target == HUB else target
                self.hints.setdefault(weight, f"{letter}{entry}_{end}")
            waiting += rows[entry]
        return rows, dict(sorted(period_from.items()))

    def _discount(self, discount: Expr) -> None:
        graph, rows = self.graph, self.rows
        survives = self.polish(1 - discount) if graph.lowered.model.discrete else ONE
        for entry, stay in self.stay.items():
            rows[entry] = {j: survives * weight for j, weight in rows[entry].items()}
            lost = discount * stay if graph.ages is None else self.polish(discount * stay)
            rows[entry][HUB] = rows[entry].get(HUB, ZERO) + lost

    def _of_chances(self) -> list[int]:
        """Compiled code, which is made from graphs without ages, needs the sums as its guards."""
        has_ages = self.graph.ages is not None
        return [i for i, period in self.period_from.items() if has_ages and period.has_clock]

    def _integral(self, values: Array, entry: int) -> Expr:
        times = self.period_from[entry].time
        if all(values[state] is values[entry] for state in times):
            return self.polish(values[entry]) * self.stay[entry]
        return self.polish(total(values[state] * time for state, time in times.items()))

    def _count(self, counts: Array, entry: int) -> Expr:
        flows = self.period_from[entry].flow.items()
        return self.polish(total(int(counts[edge]) * flow for edge, flow in flows if counts[edge]))
