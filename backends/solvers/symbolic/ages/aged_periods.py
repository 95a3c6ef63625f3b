"""The periods of a graph with ages, in which clocks may race, end apart, or pause.

A period is a run of stretches, from one fixed time to the next. It is timed by the clocks that
begin it, so a pause takes no time in it: it is a move to the state in which they resume. What
happens meanwhile is a chain of periods of its own, whose times and flows are added afterwards.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

import networkx as nx

from sbm.backends.solvers.symbolic.ages.calculus import Amount, Sum, Toolkit, as_expression
from sbm.backends.solvers.symbolic.ages.doubles import without_doubles
from sbm.backends.solvers.symbolic.ages.situations import Situation, Situations
from sbm.backends.solvers.symbolic.ages.stretches import StretchSums, stretch_from
from sbm.backends.solvers.symbolic.periods import AnyPeriods, Period, Transforms
from sbm.backends.solvers.symbolic.polynomials import tidy
from sbm.backends.solvers.symbolic.straight_line import eliminate
from sbm.compiler.arrays import Array
from sbm.compiler.graphs.nesting import Turn, paused_in, turn_of
from sbm.compiler.graphs.overlap import cohort_names
from sbm.compiler.graphs.state_graph import StateGraph
from sbm.dsl.diagnostics import ModelError
from sbm.dsl.expressions.expr import ONE, ZERO, Expr, total

_MOST_STRETCHES = 600  # in one period
_MOST_STRETCHES_MULTIPLIED_OUT = 24
_MOST_OPERATIONS = 20_000  # for the chain of one pause
_OUTSIDE = -1  # where the chain of a pause begins and ends


@dataclass(frozen=True)
class AgedPeriod(Period):
    """Its times and flows take in the pauses of its clocks, and may hold `doubles`.

    One that begins while other clocks are paused may also end as those resume.
    """

    resumes: dict[int, Expr]  # by state: the chance that they resume there


class _Tally:
    """A period as it is added up."""

    def __init__(self) -> None:
        self.time: Sum[int] = Sum()
        self.flow: Sum[int] = Sum()
        self.exits: Sum[int] = Sum()
        self.resumes: Sum[int] = Sum()

    def add_stay(self, period: AgedPeriod, times: Expr) -> None:
        self.time.add_all(Sum(period.time), times)
        self.flow.add_all(Sum(period.flow), times)

    def period(self, has_clock: bool) -> AgedPeriod:
        length = total(self.time.values())
        return AgedPeriod(has_clock, length, self.time, self.flow, self.exits, self.resumes)


class AgedPeriods(AnyPeriods):
    def __init__(
        self,
        graph: StateGraph,
        transforms: Transforms,
        goal: Array | None = None,
        discount: Expr = ZERO,
    ) -> None:
        super().__init__(graph, goal, discount)
        self.toolkit = Toolkit(graph, transforms)
        self.situations = Situations(self, self.toolkit)
        self._periods: dict[int, AgedPeriod] = {}
        self._pauses: dict[int, AgedPeriod] = {}
        self._stretches: dict[Situation, StretchSums] = {}

    def of(self, entry: int) -> AgedPeriod:
        """From a state whose running clocks all start now."""
        if entry not in self._periods:
            self._periods[entry] = self._period_from(entry)
        return self._periods[entry]

    def pause(self, first: int) -> AgedPeriod:
        """From the state in which a cohort has just paused, until it resumes or is lost."""
        if first not in self._pauses:
            self._pauses[first] = self._pause_from(first)
        return self._pauses[first]

    def _turn(self, edge: int) -> Turn:
        return Turn.RENEWS if self.goal[self.graph.target[edge]] else turn_of(self.graph, edge)

    def _period_from(self, entry: int) -> AgedPeriod:
        tally, has_clock = _Tally(), self.situations.has_clock(entry)
        if has_clock:
            self._add_stretches(tally, entry)
        else:
            tally.time[entry] = ONE
            tally.flow.update({edge: self.graph.weight[edge] for edge in self.edges(entry)})
        for edge, flow in list(tally.flow.items()):
            turn, target = self._turn(edge), int(self.graph.target[edge])
            if turn is Turn.RENEWS:
                tally.exits.add(target, flow)
            elif turn is Turn.RESUMES:
                tally.resumes.add(target, flow)
            elif turn is Turn.PAUSES:
                pause = self.pause(target)
                tally.add_stay(pause, flow)
                tally.exits.add_all(Sum(pause.exits), flow)
                for state, chance in pause.resumes.items():
                    if not self._resumes_own(target, state):
                        tally.resumes.add(state, flow * chance)
        return tally.period(has_clock)

    def _resumes_own(self, first: int, state: int) -> bool:
        """Whether it is the cohort that paused into `first` that resumes in this state."""
        return paused_in(self.graph, state) == paused_in(self.graph, first) - 1

    def _sequels(self, situation: Situation, edge: int) -> dict[Situation, Expr]:
        turn, target = self._turn(edge), int(self.graph.target[edge])
        if turn in (Turn.CONTINUES, Turn.JOINS):
            return {self.situations.after(situation, edge): ONE}
        if turn is not Turn.PAUSES:
            return {}
        return {
            self.situations.resumed(situation, state): chance
            for state, chance in self.pause(target).resumes.items()
            if self._resumes_own(target, state)
        }

    def _add_stretches(self, tally: _Tally, entry: int) -> None:
        first = self.situations.fresh(entry)
        weights: dict[Situation, Amount] = defaultdict(Sum, {first: Sum({ZERO: ONE})})
        time: dict[int, Amount] = defaultdict(Sum)
        flow: dict[int, Amount] = defaultdict(Sum)
        exits: dict[int, Amount] = defaultdict(Sum)
        situations = self._in_order(first)
        is_long = len(situations) > _MOST_STRETCHES_MULTIPLIED_OUT
        product = _plain_product if is_long else self.toolkit.product
        for situation in situations:
            stretch, weight = self._stretches[situation], weights[situation]
            weight = weight if is_long else weight.tidied()
            for state, amount in stretch.time.items():
                time[state].add_all(product(weight, amount))
            for edge, amount in stretch.flow.items():
                flow[edge].add_all(product(weight, amount))
            for later, amount in stretch.onward.items():
                into = exits[later.state] if later.is_fresh else weights[later]
                into.add_all(product(weight, amount))
        for sums, amounts in ((tally.time, time), (tally.flow, flow), (tally.exits, exits)):
            for key, amount in amounts.items():
                sums.add(key, as_expression(amount if is_long else amount.tidied()))
        tally.time.setdefault(entry, ZERO)

    def _in_order(self, first: Situation) -> list[Situation]:
        """Where the period's stretches begin, each situation after those that lead to it."""
        course = nx.DiGraph()
        course.add_node(first)
        found = [first]
        for situation in found:
            self._require_an_end(course, situation)
            if situation not in self._stretches:
                self._stretches[situation] = stretch_from(self.situations, self._sequels, situation)
            for later in self._stretches[situation].onward:
                if not later.is_fresh:
                    found += [] if later in course else [later]
                    course.add_edge(situation, later)
        if not nx.is_directed_acyclic_graph(course):
            (situation, _), *_ = nx.find_cycle(course)
            raise self._refusal(situation, "can go on out of step for ever")
        return list(nx.lexicographical_topological_sort(course, found.index))

    def _require_an_end(self, course: nx.DiGraph, situation: Situation) -> None:
        if len(course) > _MOST_STRETCHES:
            raise self._refusal(situation, "run out too often before they start together again")
        laws = self.situations.laws(situation.state)
        if not laws or self.toolkit.have_an_end(laws):
            return
        fixed_ages = self.situations.on_fixed_clocks
        for earlier in nx.ancestors(course, situation):
            if earlier.state == situation.state and fixed_ages(earlier) == fixed_ages(situation):
                what = "run at once, and a random time can outlast any number of the fixed ones"
                raise self._refusal(situation, what)

    def _refusal(self, situation: Situation, what: str) -> ModelError:
        graph, state = self.graph, situation.state
        names = cohort_names(graph, state)
        reason = f"in the state ({graph.describe(state)}) the clocks {names} {what}"
        return self.situations.refusal(reason, state)

    def _pause_from(self, first: int) -> AgedPeriod:
        tally, rows = _Tally(), self._rows_of_pause(first)
        if first not in rows:
            tally.exits[first] = ONE
            return tally.period(has_clock=True)
        visits = eliminate({_OUTSIDE: {first: ONE}, **rows}, _OUTSIDE, _MOST_OPERATIONS).visits()
        for entry in rows:
            period, times = self.of(entry), tidy(visits[entry])
            tally.add_stay(period, times)
            tally.resumes.add_all(Sum(period.resumes), times)
            tally.exits.add_all(
                Sum({j: p for j, p in period.exits.items() if j not in rows}), times
            )
        is_certain = len(tally.resumes) == 1 and not tally.exits and self.discount is ZERO
        for state, chance in tally.resumes.items():
            tally.resumes[state] = ONE if is_certain else tidy(without_doubles(chance))
        return tally.period(has_clock=True)

    def _rows_of_pause(self, first: int) -> dict[int, dict[int, Expr]]:
        """The chain of the periods in a pause. Where that can no longer end, it counts as lost."""
        depth = paused_in(self.graph, first)
        network = nx.DiGraph()
        network.add_node(_OUTSIDE)
        entries = [first]
        for entry in entries:
            period = self.of(entry)
            for target in period.exits:
                is_inside = not self.goal[target] and paused_in(self.graph, target) == depth
                network.add_edge(entry, target if is_inside else _OUTSIDE)
                entries += [target] if is_inside and target not in entries else []
            if period.resumes:
                network.add_edge(entry, _OUTSIDE)
        can_end = nx.ancestors(network, _OUTSIDE)
        return {entry: self._row(self.of(entry), can_end) for entry in entries if entry in can_end}

    def _row(self, period: AgedPeriod, inside: set[int]) -> dict[int, Expr]:
        row: Sum[int] = Sum()
        for target, chance in period.exits.items():
            row.add(target if target in inside else _OUTSIDE, chance)
        row.add(_OUTSIDE, total(period.resumes.values()) + self.discount * period.length)
        return {target: tidy(without_doubles(chance)) for target, chance in row.items()}


def _plain_product(weight: Amount, amount: Amount) -> Amount:
    """Many stretches are shorter as a chain of steps than as one sum of exponentials."""
    product: Amount = Sum()
    product.add(ZERO, as_expression(weight) * as_expression(amount.tidied()))
    return product
