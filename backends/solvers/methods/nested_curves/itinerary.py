"""Finds every leg that can begin before a given time."""

from __future__ import annotations

import heapq
import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sbm.backends.solvers.methods.nested_curves.legs import (
    AgedLaw,
    Detour,
    Factor,
    Flux,
    Leg,
    LegExit,
    LegMove,
    Outset,
)
from sbm.backends.solvers.numeric.conversion import lifetime
from sbm.backends.solvers.numeric.onsets import as_typed, common_measure
from sbm.backends.solvers.runtime.basics import AccuracyError, row_starts
from sbm.compiler.arrays import Array
from sbm.compiler.graphs.ages import NEW, Cohort
from sbm.compiler.graphs.nesting import Turn, paused_in, turn_of
from sbm.compiler.graphs.state_graph import StateGraph
from sbm.compiler.lowering.rows import NONE
from sbm.dsl.expressions.expr import Expr

MOST_LEGS = 20_000
MOST_PLACES = 250
OUTLIVED = 1e-24  # an outset is left out if its clocks are less likely to have lasted so long


class Earners(NamedTuple):
    """By column: what a unit of time earns in each state, and what each edge does."""

    states: Array
    edges: Array


class _Aged(NamedTuple):
    dist: Expr
    age: int


class _Due(NamedTuple):
    """A fixed clock. Of several, the least fires first."""

    ticks: int
    order: int
    cohort: int
    arrow: int
    number: int


class AgedGraph:
    """A graph whose clocks nest, with their fixed times as whole numbers of ticks."""

    def __init__(self, graph: StateGraph, earners: Earners) -> None:
        assert graph.ages is not None
        self.graph, self.ages, self.earners = graph, graph.ages, earners
        self.columns = earners.states.shape[1]
        self.paused = [paused_in(graph, state) for state in range(graph.size)]
        self.turns = [turn_of(graph, edge) for edge in range(len(graph.source))]
        self.targets: list[int] = graph.target.tolist()
        self._edge_starts = row_starts(graph.source, graph.size).tolist()
        cohorts = [cohort for state in range(graph.size) for cohort in self.running(state)]
        dists = dict.fromkeys(graph.lowered.dists[a] for c in cohorts for a, _ in c.clocks)
        self.lives = {dist: lifetime(dist) for dist in dists}
        bounded = {d: life for d, life in self.lives.items() if math.isfinite(life.high)}
        ends = {d: (as_typed(life.low), as_typed(life.high)) for d, life in bounded.items()}
        self.tick = common_measure([end for pair in ends.values() for end in pair])
        self.bounds = {d: [int(end / self.tick) for end in pair] for d, pair in ends.items()}
        self._laws: dict[_Aged, AgedLaw] = {}
        self._resumed: dict[int, list[int]] = {}

    def running(self, state: int) -> tuple[Cohort, ...]:
        return self.ages.cohorts[state][self.paused[state] :]

    def edges_from(self, state: int) -> list[int]:
        edges = range(self._edge_starts[state], self._edge_starts[state + 1])
        return [edge for edge in edges if self.graph.weight[edge] > 0]

    def fresh(self, state: int) -> Outset:
        return Outset(state, (0,) * len(self.running(state)))

    def time(self, ticks: int) -> float:
        return ticks * self.tick.numerator / self.tick.denominator

    def clocks(self, at: Outset) -> Iterator[tuple[_Aged, int]]:
        for cohort, age in zip(self.running(at.state), at.ages, strict=True):
            for arrow, number in cohort.clocks:
                yield _Aged(self.graph.lowered.dists[arrow], age), number

    def random_clocks(self, at: Outset) -> Counter[_Aged]:
        counts: Counter[_Aged] = Counter()
        for clock, number in self.clocks(at):
            if not self.lives[clock.dist].is_fixed:
                counts[clock] += number
        return counts

    def law(self, clock: _Aged) -> AgedLaw:
        if clock not in self._laws:
            waiting, left = 0.0, math.inf
            if clock.dist in self.bounds:
                waiting, left = (self.time(end - clock.age) for end in self.bounds[clock.dist])
            age = self.time(clock.age)
            self._laws[clock] = AgedLaw(self.lives[clock.dist], age, waiting, left)
        return self._laws[clock]

    def next_kink(self, at: Outset) -> int | None:
        """In how many ticks a fixed time runs out, or a density jumps."""
        kinks = []
        for (dist, age), _ in self.clocks(at):
            if dist in self.bounds:
                low, high = self.bounds[dist]
                kinks.append(low - age if age < low else high - age)
        return min(kinks, default=None)

    def first_due(self, at: Outset) -> _Due | None:
        lowered, found = self.graph.lowered, []
        for place, (cohort, age) in enumerate(zip(self.running(at.state), at.ages, strict=True)):
            for arrow, number in cohort.clocks:
                if self.lives[lowered.dists[arrow]].is_fixed:
                    ticks = self.bounds[lowered.dists[arrow]][1] - age
                    order = lowered.arrows[arrow].order
                    found.append(_Due(ticks, order, self.paused[at.state] + place, arrow, number))
        return min(found, default=None)

    def after(self, at: Outset, edge: int) -> Outset:
        """The target of an edge that resumes nothing, with the ages that it takes over."""
        target, paused = self.targets[edge], self.paused[at.state]
        origins = self.ages.origins[edge][self.paused[target] :]
        return Outset(target, tuple(0 if o == NEW else at.ages[o - paused] for o in origins))

    def detours(self, edge: int) -> list[Detour]:
        """The ways in which the pause that this edge begins can end with its cohort resuming."""
        first = self.targets[edge]
        if first not in self._resumed:
            cohort = self.paused[first] - 1
            resumed, seen, waiting = set(), {first}, [first]
            while waiting:
                for step in self.edges_from(waiting.pop()):
                    target, origins = self.targets[step], self.ages.origins[step]
                    if self.turns[step] == Turn.RESUMES and origins[-1] == cohort:
                        resumed.add(target)
                    elif cohort in origins and target not in seen:
                        seen.add(target)
                        waiting.append(target)
            self._resumed[first] = sorted(resumed)
        return [Detour(self.fresh(first), state) for state in self._resumed[first]]


class Itinerary:
    """`soonest` tells for each leg before how many ticks it cannot begin."""

    def __init__(self, aged: AgedGraph, horizon: float) -> None:
        self.aged, self.columns = aged, aged.columns
        self.last_tick = math.floor(as_typed(horizon) / aged.tick)
        self.legs: list[Leg] = []
        self.soonest: list[int] = []
        self.index: dict[Outset, int] = {}
        graph = aged.graph
        firsts = [aged.fresh(state) for state in graph.start_states.tolist()]
        self._explore(firsts)
        places = [self.index[outset] for outset in firsts]
        self.start = np.bincount(places, graph.start_weights, len(self.legs))

    def _explore(self, firsts: list[Outset]) -> None:
        queue = sorted((0, outset) for outset in firsts)
        while queue:
            ticks, outset = heapq.heappop(queue)
            if outset in self.index or ticks > self.last_tick or self._is_outlived(outset):
                continue
            if len(self.legs) == MOST_LEGS:
                raise AccuracyError(
                    f"fixed times run out at over {MOST_LEGS:,} different ages of other clocks"
                )
            leg = _LegBuilder(self.aged, outset).leg()
            self.index[outset] = len(self.legs)
            self.legs.append(leg)
            self.soonest.append(ticks)
            is_early = leg.yields[:, self.columns + 1 :].any(axis=0)
            for way_out, may_be_early in zip(leg.exits, is_early, strict=True):
                if way_out.outset is not None:
                    wait = 0 if may_be_early else leg.ticks or 0
                    heapq.heappush(queue, (ticks + wait, way_out.outset))

    def _is_outlived(self, outset: Outset) -> bool:
        clocks = self.aged.random_clocks(outset)
        return any(self.aged.law(clock).lasted < OUTLIVED for clock in clocks)


class _LegBuilder:
    def __init__(self, aged: AgedGraph, outset: Outset) -> None:
        self.aged, self.graph, self.outset = aged, aged.graph, outset
        self.ticks = aged.next_kink(outset)
        self.clocks = list(aged.random_clocks(outset))
        self.places = [outset]
        self.leaving: list[float] = []
        self.moves: list[LegMove] = []
        self.factors: dict[Factor, int] = {}
        self.exits: dict[LegExit, int] = {}  # their channels
        # By channel, what a flux yields, and what a place does at the end.
        self.chances: dict[Flux, dict[int, float]] = {}
        self.firings: dict[Flux, dict[int, float]] = defaultdict(lambda: defaultdict(float))
        self.endings: dict[Detour | None, dict[int, dict[int, float]]] = defaultdict(
            lambda: defaultdict(lambda: defaultdict(float))
        )

    def leg(self) -> Leg:
        for place, at in enumerate(self.places):  # which grows meanwhile
            self._add_place(place, at)
            if self.ticks is not None:
                self._add_ending(place, at, self.ticks)
        fluxes = self.chances | self.firings
        return Leg(
            outset=self.outset,
            paused=self.aged.paused[self.outset.state],
            ticks=self.ticks,
            length=math.inf if self.ticks is None else self.aged.time(self.ticks),
            laws=[self.aged.law(clock) for clock in self.clocks],
            leaving=np.array(self.leaving),
            moves=self.moves,
            factors=list(self.factors),
            fluxes=list(fluxes),
            exits=list(self.exits),
            yields=self._table(dict(enumerate(fluxes.values())), len(fluxes)),
            endings={
                way: self._table(rows, len(self.places)) for way, rows in self.endings.items()
            },
        )

    def _add_place(self, place: int, at: Outset) -> None:
        aged, graph = self.aged, self.graph
        here = aged.random_clocks(at)
        staying: dict[int, float] = defaultdict(float, enumerate(aged.earners.states[at.state]))
        staying[aged.columns] = 1
        self.chances[Flux(place, self._factor(None, here))] = staying
        self.leaving.append(0.0)
        for edge in aged.edges_from(at.state) if self.ticks != 0 else ():
            weight, cohort = float(graph.weight[edge]), aged.ages.fired[edge]
            fired, others, yields = None, here, staying
            if cohort == NONE:
                self.leaving[place] += weight
            else:
                age = at.ages[cohort - aged.paused[at.state]]
                fired = _Aged(graph.lowered.dists[graph.arrow[edge]], age)
                if fired not in here or not aged.law(fired).can_fire:
                    continue
                others = here - Counter([fired])
                yields = self.firings[Flux(place, self._factor(fired, others))]
            self._add_yields(yields, at, edge, weight)
            for detour, then in self._ways_on(at, edge):
                lost = self._factor(fired, others - aged.random_clocks(then))
                self.moves.append(LegMove(place, self._place(then), weight, lost, detour))

    def _add_ending(self, place: int, at: Outset, ticks: int) -> None:
        aged, graph = self.aged, self.graph
        at = Outset(at.state, tuple(age + ticks for age in at.ages))
        if any(aged.law(clock).left <= 0 for clock in aged.random_clocks(at)):
            return
        due = aged.first_due(at)
        if due is None or due.ticks > 0:
            self.endings[None][place][self._channel_to(at)] += 1
            return
        for edge in aged.edges_from(at.state):
            if aged.ages.fired[edge] == due.cohort and graph.arrow[edge] == due.arrow:
                chance = float(graph.weight[edge]) / due.number
                self._add_yields(self.endings[None][place], at, edge, chance)
                for detour, then in self._ways_on(at, edge):
                    self.endings[detour][place][self._channel_to(then)] += chance

    def _add_yields(self, yields: dict[int, float], at: Outset, edge: int, weight: float) -> None:
        """What the edge earns, and its exit unless the leg's clocks simply go on."""
        aged = self.aged
        for column, count in enumerate(aged.earners.edges[edge]):
            yields[column] += weight * count
        turn, target = aged.turns[edge], aged.targets[edge]
        if turn == Turn.RENEWS:
            yields[self._channel_to(aged.fresh(target))] += weight
        elif turn == Turn.PAUSES:
            way_out = LegExit(aged.fresh(target), NONE, kept=aged.paused[target] - 1)
            yields[self._channel(way_out)] += weight
        elif turn == Turn.RESUMES:
            yields[self._channel(LegExit(None, target, kept=aged.paused[target]))] += weight

    def _ways_on(self, at: Outset, edge: int) -> list[tuple[Detour | None, Outset]]:
        """Where clocks that run now run next."""
        aged = self.aged
        if aged.turns[edge] == Turn.PAUSES:
            return [(detour, Outset(detour.resumed, at.ages)) for detour in aged.detours(edge)]
        if aged.turns[edge] in (Turn.CONTINUES, Turn.JOINS):
            return [(None, aged.after(at, edge))]
        return []

    def _place(self, at: Outset) -> int:
        if at not in self.places:
            self.places.append(at)
        if len(self.places) > MOST_PLACES:
            raise AccuracyError(
                f"values over time can follow {MOST_PLACES} states under clocks that start "
                "together, and this model has more"
            )
        return self.places.index(at)

    def _factor(self, fired: _Aged | None, lasting: Counter[_Aged]) -> int:
        powers = tuple(lasting[clock] for clock in self.clocks)
        factor = Factor(NONE if fired is None else self.clocks.index(fired), powers)
        return self.factors.setdefault(factor, len(self.factors))

    def _channel_to(self, outset: Outset) -> int:
        return self._channel(LegExit(outset, NONE, kept=self.aged.paused[outset.state]))

    def _channel(self, way_out: LegExit) -> int:
        return self.exits.setdefault(way_out, self.aged.columns + 1 + len(self.exits))

    def _table(self, rows: dict[int, dict[int, float]], size: int) -> Array:
        table = np.zeros((size, self.aged.columns + 1 + len(self.exits)))
        for row, by_channel in rows.items():
            table[row, list(by_channel)] = list(by_channel.values())
        return table
