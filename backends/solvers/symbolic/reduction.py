"""Averages, rates and mean times as expressions in the weights of a graph."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field

import networkx as nx
import numpy as np

from sbm.backends.solvers.symbolic.ages.aged_periods import AgedPeriods
from sbm.backends.solvers.symbolic.periods import AnyPeriods, Period, Periods, Transforms
from sbm.backends.solvers.symbolic.straight_line import Rows, eliminate
from sbm.backends.solvers.symbolic.structure import no_formula
from sbm.compiler.arrays import Array
from sbm.compiler.graphs.state_graph import StateGraph
from sbm.dsl.expressions.distributions import family_of
from sbm.dsl.expressions.expr import INFINITY, ONE, PARAM, ZERO, Expr, total

HUB = -1  # stands for the start, and takes whatever leaves the states of interest


@dataclass
class Stage:
    """One elimination. Its `values` are right wherever `guard` is finite.

    That is so at all values of the parameters, save some that remove an arrow.
    """

    values: dict[Expr, Expr]
    guard: Expr
    shared: list[Expr] = field(default_factory=list)  # what all the values are made from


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
    return bool(len(nx.ancestors(_network(rows), HUB)) < len(rows) - 1)


def _network(rows: Rows) -> nx.DiGraph:
    return nx.DiGraph([(i, j) for i, row in rows.items() for j in row])


def _sum_over(visits: Mapping[int, Expr], per_visit: Callable[[int], Expr]) -> Expr:
    return total(times * per_visit(state) for state, times in sorted(visits.items()))


def periods_in(
    graph: StateGraph,
    transforms: Transforms | None,
    goal: Array | None = None,
    discount: Expr = ZERO,
) -> AnyPeriods:
    if graph.ages is None:
        return Periods(graph, transforms, goal, discount)
    if transforms is None:
        raise no_formula("clocks that overlap have no straight-line code", None)
    return AgedPeriods(graph, transforms, goal, discount)


class Reduction:
    """`hints` gathers names for the expressions that have a meaning of their own."""

    def __init__(
        self,
        graph: StateGraph,
        transforms: Transforms | None,
        most_operations: int,
        polish: Callable[[Expr], Expr] = lambda expr: expr,
    ) -> None:
        self.graph, self.transforms = graph, transforms
        self.most_operations, self.polish = most_operations, polish
        self.hints: dict[Expr, str] = {}

    def stages(self, quantities: Sequence[Expr]) -> list[Stage]:
        passages = [q for q in quantities if q.op == "time_to"]
        others = [q for q in quantities if q.op != "time_to"]
        stages = [self.long_run(others)] if others else []
        return stages + [self.mean_time(q) for q in passages]

    def long_run(self, quantities: Sequence[Expr]) -> Stage:
        periods = periods_in(self.graph, self.transforms)
        rows, period_from = self._embed(periods)
        classes = closed_classes(rows, self.most_operations, self._of_chances(period_from))
        stay = {i: self._stay(i, period) for i, period in period_from.items()}
        cycles = [_sum_over(visits, lambda i: stay[i]) for visits in classes.visits]
        guard = total([*cycles, *classes.passing])
        if self.graph.has_general_clocks:  # clocks of length 0 can make a cycle take no time
            guard += total(1 / cycle for cycle in cycles)
        stage = Stage({}, guard, shared=[*cycles, *classes.chances])
        for visits, cycle in zip(classes.visits, cycles, strict=True):
            self.hints.update({v: f"v{i}" for i, v in visits.items() if v not in self.hints})
            self.hints[cycle] = "D"
            stage.shared += visits.values()
        for quantity in quantities:
            earn = self._reward(quantity, period_from, stay)
            weighted = ZERO
            for chance, visits, cycle in zip(classes.chances, classes.visits, cycles, strict=True):
                weighted += chance * (_sum_over(visits, earn) / cycle)
            stage.values[quantity] = weighted / total(classes.chances)
        return stage

    def mean_time(self, quantity: Expr) -> Stage:
        value = self.time_until(self.graph.holds(quantity.args[0]))
        if value is INFINITY:
            return Stage({quantity: value}, guard=self._guard_of_arrows())
        self.hints.setdefault(value, "T")
        return Stage({quantity: value}, guard=value, shared=[value])

    def _guard_of_arrows(self) -> Expr:
        """Finite at those values of the parameters that remove no arrow."""
        graph, dists = self.graph, self.graph.lowered.dists
        weights = list(dict.fromkeys([*graph.weight, *graph.start_weights]))
        for dist in dists:
            if family_of(dist) in ("erlang", "gamma"):
                _, rate = dist.args
                weights.append(rate)
        guard = total(1 / weight for weight in weights if weight.reads & PARAM)
        if graph.has_general_clocks:  # a clock of length 0 removes the arrows under it
            lengths = [dist.args[0] for dist in dists if family_of(dist) == "deterministic"]
            guard += total(1 / length for length in lengths)
        return self.polish(guard)

    def time_until(self, goal: Array, counted: Array | None = None, discount: Expr = ZERO) -> Expr:
        """The mean time in the `counted` states before the goal, discounted at that rate.

        In discrete time `discount` is 1 - z, and the result a generating function in z.
        """
        periods = periods_in(self.graph, self.transforms, goal, discount)
        rows, period_from = self._embed(periods)
        if not period_from:
            return ZERO
        stay = {i: self._stay(i, period) for i, period in period_from.items()}
        if discount is not ZERO:
            survives = self.polish(1 - discount) if self.graph.lowered.model.discrete else ONE
            for i in period_from:
                rows[i] = {j: survives * weight for j, weight in rows[i].items()}
                lost = discount * stay[i]
                lost = lost if self.graph.ages is None else self.polish(lost)
                rows[i][HUB] = rows[i].get(HUB, ZERO) + lost
        if can_fail_to_return(rows):
            return INFINITY
        if counted is not None:
            stay = {i: self._time_in(counted, period) for i, period in period_from.items()}
        of_chances = self._of_chances(period_from)
        return eliminate(rows, HUB, self.most_operations, of_chances).earned(stay)

    def _of_chances(self, period_from: Mapping[int, Period]) -> list[int]:
        """Compiled code, which is made from graphs without ages, needs the sums as its guards."""
        has_ages = self.graph.ages is not None
        return [entry for entry, period in period_from.items() if has_ages and period.has_clock]

    def _time_in(self, counted: Array, period: Period) -> Expr:
        return self.polish(total(time for state, time in period.time.items() if counted[state]))

    def _embed(self, periods: AnyPeriods) -> tuple[dict[int, dict[int, Expr]], dict[int, Period]]:
        """The chain at the regeneration points that can be reached, and the period from each."""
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

    def _stay(self, entry: int, period: Period) -> Expr:
        stay = self.polish(period.length)
        self.hints.setdefault(stay, f"m{entry}")
        return stay

    def _reward(
        self,
        quantity: Expr,
        period_from: Mapping[int, Period],
        stay: Mapping[int, Expr],
    ) -> Callable[[int], Expr]:
        """What the period from a state adds to an average or to a count."""
        if quantity.op == "mean":
            values = self.graph.values(quantity.args[0])
            return lambda entry: self._integral(values, entry, period_from[entry], stay[entry])
        counts = self.graph.counts(quantity)
        return lambda entry: self._count(counts, period_from[entry])

    def _integral(self, values: Array, entry: int, period: Period, stay: Expr) -> Expr:
        if all(values[state] is values[entry] for state in period.time):
            return self.polish(values[entry]) * stay
        return self.polish(total(values[state] * time for state, time in period.time.items()))

    def _count(self, counts: Array, period: Period) -> Expr:
        counted = (int(counts[edge]) * flow for edge, flow in period.flow.items() if counts[edge])
        return self.polish(total(counted))
