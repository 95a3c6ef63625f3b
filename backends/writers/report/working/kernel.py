"""The periods of a model, each as the places that it visits and the ways on from them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import networkx as nx
import numpy as np

from sbm.backends.solvers.symbolic.algebra import Algebra
from sbm.backends.solvers.symbolic.periods import AnyPeriods
from sbm.backends.writers.diagram.drawing import Place
from sbm.backends.writers.report.working.terms import PeriodTerms, Placeholder, Symbol, Visit, WayOn
from sbm.compiler.lowering.rows import NONE
from sbm.compiler.rules.marks import FRESH
from sbm.dsl.diagnostics import ModelError
from sbm.dsl.expressions.contests import earliest
from sbm.dsl.expressions.evaluation import Evaluator, to_float
from sbm.dsl.expressions.expr import INFINITY, ZERO, Expr, substitute, total


class Stay(NamedTuple):
    """The mean time in a state, and how often each edge of its clocks is taken."""

    time: Expr
    flow: dict[int, Expr]


class _Destination(NamedTuple):
    """What the edges of one way on have in common."""

    place: int
    branch: str


class Kernel:
    """The periods of a model, cut short at their goal. `known` are those of other variants."""

    def __init__(
        self,
        algebra: Algebra,
        places: list[Place],
        periods: AnyPeriods,
        variant: int,
        known: dict[Symbol, Symbol],
    ) -> None:
        self.algebra, self.graph, self.places = algebra, algebra.graph, places
        self.variant, self.known = variant, known
        self.periods, self.goal = periods, periods.goal
        self.is_inner = (self.graph.fate != FRESH) & ~self.goal[self.graph.target]
        # By state: its place when it is entered with a fresh clock, and with a running one.
        self._fresh_place = {place.state: i for i, place in enumerate(places) if place.fresh}
        self.running_place = {place.state: i for i, place in enumerate(places) if place.running}
        self._formula_of: dict[Expr, Expr] = {}  # for each placeholder
        starts = zip(self.graph.start_states.tolist(), self.graph.start_weights, strict=True)
        self.start = {self._fresh_place[state]: weight for state, weight in starts}
        self.period_terms = self._reachable_periods()

    @property
    def has_later_visits(self) -> bool:
        """Whether any period passes through a non-regenerative place."""
        return any(len(period.visits) > 1 for period in self.period_terms.values())

    def ends(self, place: int) -> bool:
        return bool(self.goal[self.places[place].state])

    def symbols(self) -> Iterator[Symbol]:
        for period in self.period_terms.values():
            for visit in period.visits:
                yield visit.time
                yield from (way.symbol for way in visit.ways)
            yield period.length

    def values(self, in_numbers: Callable[[Expr], Expr]) -> StayValues:
        """The placeholders by numerical integration, without any transform."""
        raise NotImplementedError

    def _reachable_periods(self) -> dict[int, PeriodTerms]:
        found: dict[int, PeriodTerms] = {}
        waiting = list(self.start)
        while waiting:
            place = waiting.pop()
            if place not in found and not self.ends(place):
                found[place] = self._period_from(place)
                waiting += [symbol.target for symbol in found[place].exits]
        return dict(sorted(found.items()))

    def _period_from(self, place: int) -> PeriodTerms:
        entry = self.places[place].state
        if self.graph.clocks_in(entry):
            return self._period_with_clocks(place, entry)
        return self._period_without_clock(place, entry)

    def _period_without_clock(self, place: int, entry: int) -> PeriodTerms:
        """A loop changes nothing here, so it is no transition."""
        graph, edges = self.graph, self.periods.edges(entry)
        moving = [edge for edge in edges if graph.target[edge] != entry]
        loops = [edge for edge in edges if edge not in moving]
        rate = total(graph.weight[edge] for edge in moving)
        leaving = self.algebra.polish(rate)
        stay = 1 / rate if moving else INFINITY
        ways = self._ways(place, (), moving, lambda edge: graph.weight[edge] * stay)
        time = self._symbol("stay", (place,), stay)
        return PeriodTerms(
            dist=None,
            leaving=leaving,
            visits=[Visit(place, time, ways, uncounted=loops)],
            length=time,
            exits=[way.symbol for way in ways],
        )

    def _period_with_clocks(self, place: int, entry: int) -> PeriodTerms:
        first, later = self._stays(entry)
        moves = self._moves({entry: first, **later})
        visits = [self._visit(place, entry, first, via=())]
        for state, stay in later.items():
            visits.append(self._visit(place, state, stay, self._via(moves, state)))
        ways = [way for visit in visits for way in visit.ways]
        return PeriodTerms(
            dist=earliest(*self._dists_in(entry)),
            leaving=self._leaving(entry),
            visits=visits,
            length=self._length(place, visits),
            exits=[way.symbol for way in ways if not self.is_inner[way.edges[0]]],
        )

    def _stays(self, entry: int) -> tuple[Stay, dict[int, Stay]]:
        """The first, and by state those that begin while the period's clocks are under way."""
        raise NotImplementedError

    def _dists_in(self, state: int) -> list[Expr]:
        dists, clocks = self.graph.lowered.dists, self.graph.clocks_in(state)
        return [dists[arrow] for arrow, number in clocks for _ in range(number)]

    def _leaving(self, state: int) -> Expr:
        """The total rate of what moves the system on, or restarts its clocks."""
        graph, periods = self.graph, self.periods
        edges = [e for e in periods.edges(state) if not periods.is_clocked(e)]
        moving = (e for e in edges if graph.target[e] != state or not self.is_inner[e])
        return self.algebra.tidy(total(graph.weight[e] for e in moving))

    def _possible(self, state: int, stay: Stay) -> list[int]:
        """A fixed time may never run out in this state."""
        periods = self.periods
        return [e for e in periods.edges(state) if e in stay.flow or not periods.is_clocked(e)]

    def _moves(self, stays: dict[int, Stay]) -> nx.DiGraph:
        """Between the states of a period."""
        moves = nx.DiGraph()
        for state, stay in stays.items():
            inner = [edge for edge in self._possible(state, stay) if self.is_inner[edge]]
            targets = {int(self.graph.target[edge]) for edge in inner} - {state}
            moves.add_node(state)
            moves.add_edges_from((state, target) for target in targets)
        return moves

    def _length(self, place: int, visits: list[Visit]) -> Symbol:
        times = [visit.time for visit in visits]
        if len(times) == 1:
            return times[0]
        self._formula_of |= {time.definition: time.formula for time in times}
        return self._symbol("period", (place,), total(time.definition for time in times))

    def _visit(self, origin: int, state: int, stay: Stay, via: tuple[int, ...]) -> Visit:
        graph, entry, is_first = self.graph, self.places[origin].state, not via

        def placeholder(edge: int, formula: Expr) -> Expr:
            expr = Placeholder(self.variant, entry, state, is_first, edge).expr
            self._formula_of[expr] = formula
            return expr

        time = placeholder(NONE, stay.time)

        def flow(edge: int) -> Expr:
            weight: Expr = graph.weight[edge]
            return placeholder(edge, stay.flow[edge]) if edge in stay.flow else weight * time

        def is_counted(edge: int) -> bool:
            ends_first_stay = is_first and graph.target[edge] != state
            return bool(ends_first_stay or not self.is_inner[edge] or self._is_tallied(edge))

        edges = self._possible(state, stay)
        ways = self._ways(origin, via, [edge for edge in edges if is_counted(edge)], flow)
        uncounted = [edge for edge in edges if not is_counted(edge) and edge not in stay.flow]
        if is_first:
            return Visit(origin, self._symbol("stay", (origin,), time), ways, uncounted)
        return Visit(via[-1], self._symbol("later", (origin, via[-1]), time), ways, uncounted)

    def _is_tallied(self, edge: int) -> bool:
        """Whether a measure counts this firing of a clock, though the period goes on."""
        return False

    def _via(self, moves: nx.DiGraph, state: int) -> tuple[int, ...]:
        """The non-regenerative places on the way to a state, and then its own."""
        # The entry is among these only if the period can return to it.
        on_the_way = [other for other in nx.ancestors(moves, state) if moves.in_degree(other)]
        before = sorted(self.running_place[other] for other in on_the_way)
        return (*before, self.running_place[state])

    def _ways(
        self, origin: int, via: tuple[int, ...], edges: list[int], flow: Callable[[int], Expr]
    ) -> list[WayOn]:
        by_destination: dict[_Destination, list[int]] = {}
        for edge in edges:
            destination = _Destination(self._place_after(edge), self._branch(edge))
            by_destination.setdefault(destination, []).append(edge)
        ways = []
        for (target, branch), members in sorted(by_destination.items()):
            chance = self._symbol("p", (origin, target), total(map(flow, members)), via, branch)
            ways.append(WayOn(chance, members))
        return ways

    def _branch(self, edge: int) -> str:
        return ""

    def _place_after(self, edge: int) -> int:
        state = int(self.graph.target[edge])
        if self.graph.fate[edge] == FRESH:
            return self._fresh_place[state]
        return self.running_place[state]

    def _symbol(
        self,
        kind: str,
        places: tuple[int, ...],
        definition: Expr,
        via: tuple[int, ...] = (),
        branch: str = "",
    ) -> Symbol:
        formula = substitute(definition, self._formula_of)
        if formula is not INFINITY:
            with suppress(ModelError):  # a double integral is left as it is
                formula = self.algebra.polish(formula)
        symbol = Symbol(kind, places, via, 0, formula, definition, branch)
        if namesake := self._plain_namesake(symbol):
            if namesake.formula is formula or self.algebra.tidy(namesake.formula - formula) is ZERO:
                return namesake
            symbol = replace(symbol, variant=self.variant)
        return self.known.setdefault(symbol, symbol)

    def _plain_namesake(self, symbol: Symbol) -> Symbol | None:
        for other in self.known:
            if other.label == symbol.label and other.variant == 0:
                return other
        return None


class StayValues:
    """The placeholders of a kernel. `in_numbers` puts in the declared laws and values."""

    def __init__(self, kernel: Kernel, in_numbers: Callable[[Expr], Expr]) -> None:
        self.kernel, self.graph, self.in_numbers = kernel, kernel.graph, in_numbers
        self.weights = np.array([self.as_float(weight) for weight in self.graph.weight])

    def as_float(self, expr: Expr) -> float:
        return to_float(Evaluator(in_measure=True)(self.in_numbers(expr)))

    def of(self, placeholder: Placeholder) -> float:
        raise NotImplementedError
