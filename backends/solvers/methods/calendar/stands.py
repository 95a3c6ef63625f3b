"""The states of a model on calendars, told apart by the instants at which fixed times run out.

Times here are whole numbers of `Stands.beat`, counted from the start of the present period.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

from sbm.backends.solvers.numeric.conversion import lifetime
from sbm.backends.solvers.runtime.basics import row_starts
from sbm.backends.solvers.runtime.renewal.onsets import as_typed, common_measure
from sbm.compiler.graphs.ages import NEW
from sbm.compiler.graphs.overlap import cohorts_refusal, two_unknown_ages
from sbm.compiler.graphs.state_graph import StateGraph
from sbm.compiler.lowering.rows import NONE
from sbm.dsl.diagnostics import error
from sbm.dsl.expressions.evaluation import Evaluator, to_float
from sbm.dsl.expressions.expr import Expr

LooseClocks = tuple[tuple[Expr, int], ...]  # distributions, each with how many such clocks run


class Stand(NamedTuple):
    """A state, and what the time alone does not tell of its clocks."""

    state: int
    begun: tuple[int | None, ...]  # by cohort, if it has a fixed time and began at an instant
    skips: tuple[int, ...]  # by calendar: how many of its dates lie before its first firing


class CalendarDates(NamedTuple):
    unit: int
    phase: int
    period: int


class Loose(NamedTuple):
    """The clocks whose firings come at no fixed instant. They must all be of one cohort."""

    cohort: int
    clocks: LooseClocks
    arrows: dict[int, int]  # those that can fire, each with its place in `clocks`


class Sequel(NamedTuple):
    """One outcome of a firing. With `kernel` 0 its weight is a rate, and else a chance."""

    edge: int
    target: Stand
    weight: float
    is_kept: bool  # whether the loose clocks run on, or there are none before or after
    kernel: int = 0


class Stands:
    """Of a graph whose ages leave out the calendars."""

    def __init__(self, graph: StateGraph) -> None:
        assert graph.ages is not None
        self.graph, self.ages, lowered = graph, graph.ages, graph.lowered
        arrows = {a for own in self.ages.cohorts for cohort in own for a, _ in cohort.clocks}
        self.lives = {lowered.dists[a]: lifetime(lowered.dists[a]) for a in sorted(arrows)}
        fixed = {dist: as_typed(life.high) for dist, life in self.lives.items() if life.is_fixed}
        calendars = {
            index: (self._time(unit.calendar.first), self._time(unit.calendar.period))
            for index, unit in enumerate(lowered.model.units)
            if unit.calendar
        }
        times = [time for pair in calendars.values() for time in pair]
        self.beat = common_measure([*fixed.values(), *times])
        self._lengths = {dist: int(length / self.beat) for dist, length in fixed.items()}
        self._require_lengths(arrows, calendars)
        self.calendars = [
            CalendarDates(unit, int(first % period / self.beat), int(period / self.beat))
            for unit, (first, period) in calendars.items()
        ]
        self.period = math.lcm(*(dates.period for dates in self.calendars))
        self._first_skips = tuple(first // period for first, period in calendars.values())
        self._edge_starts = row_starts(graph.source, graph.size).tolist()
        self._arrows: list[int] = graph.arrow.tolist()
        self._loose: dict[tuple[int, tuple[bool, ...]], Loose] = {}
        self._between: dict[Stand, list[Sequel]] = {}

    def time(self, beats: int) -> float:
        return beats * self.beat.numerator / self.beat.denominator

    def starts(self) -> dict[Stand, float]:
        found = {}
        for state, chance in zip(self.graph.start_states, self.graph.start_weights, strict=True):
            begun = [0] * len(self.ages.cohorts[state])
            found[self._stand(int(state), begun, self._first_skips)] = float(chance)
        return found

    def in_next_period(self, stand: Stand) -> Stand:
        return stand._replace(begun=tuple(t if t is None else t - self.period for t in stand.begun))

    def deadlines(self, stand: Stand) -> Iterator[tuple[int, int, int]]:
        """When each fixed time that began at an instant runs out, with its cohort and arrow."""
        dists = self.graph.lowered.dists
        for cohort, begun in enumerate(stand.begun):
            if begun is not None:
                for arrow, _ in self.ages.cohorts[stand.state][cohort].clocks:
                    if dists[arrow] in self._lengths:
                        yield begun + self._lengths[dists[arrow]], cohort, arrow

    def loose(self, stand: Stand) -> Loose:
        key = (stand.state, tuple(begun is None for begun in stand.begun))
        if key not in self._loose:
            self._loose[key] = self._find_loose(stand)
        return self._loose[key]

    def between_instants(self, stand: Stand) -> list[Sequel]:
        if stand not in self._between:
            self._between[stand] = list(self._at_random(stand))
        return self._between[stand]

    def arrow_of(self, stand: Stand, dates: CalendarDates) -> int:
        """That of a calendar's next firing, or NONE in a state at the goal."""
        transitions = self.graph.lowered.transitions
        arrows = (self._arrows[edge] for edge in self._edges(stand.state))
        return next((arrow for arrow in arrows if transitions[arrow].unit == dates.unit), NONE)

    def after_firing(self, stand: Stand, arrow: int, cohort: int, now: int) -> list[Sequel]:
        """Of a calendar, whose cohort is NONE, or of a fixed time that is due."""
        edges = [
            edge
            for edge in self._edges(stand.state)
            if self._arrows[edge] == arrow and self.ages.fired[edge] == cohort
        ]
        number = self.graph.weight[edges].sum()
        return [self._sequel(stand, edge, now, self.graph.weight[edge] / number) for edge in edges]

    def _at_random(self, stand: Stand) -> Iterator[Sequel]:
        loose, lowered = self.loose(stand), self.graph.lowered
        for edge in self._edges(stand.state):
            arrow, weight = self._arrows[edge], float(self.graph.weight[edge])
            if lowered.arrows[arrow].rate != NONE:
                yield self._sequel(stand, edge, None, weight)
            elif self.ages.fired[edge] == loose.cohort and arrow in loose.arrows:
                if loose.cohort in self.ages.origins[edge] and self._outlasts(stand, edge):
                    raise cohorts_refusal(self.graph, stand.state, "start together and end apart")
                yield self._sequel(stand, edge, None, weight)._replace(
                    kernel=1 + loose.arrows[arrow], is_kept=False
                )

    def _outlasts(self, stand: Stand, edge: int) -> bool:
        """Whether some of the loose clocks run on."""
        origins = self.ages.origins[edge]
        after = self.loose(self._target(stand, edge, None)).cohort
        return after != NONE and origins[after] == self.loose(stand).cohort

    def _sequel(self, stand: Stand, edge: int, now: int | None, weight: float) -> Sequel:
        target = self._target(stand, edge, now)
        before, after = self.loose(stand), self.loose(target)
        runs_on = after.cohort != NONE and self.ages.origins[edge][after.cohort] != NEW
        if runs_on and before.clocks != after.clocks:
            raise cohorts_refusal(self.graph, stand.state, "start together and end apart")
        return Sequel(edge, target, weight, runs_on or not (before.clocks or after.clocks))

    def _target(self, stand: Stand, edge: int, now: int | None) -> Stand:
        begun = [
            now if origin == NEW else stand.begun[origin] for origin in self.ages.origins[edge]
        ]
        return self._stand(int(self.graph.target[edge]), begun, stand.skips)

    def _stand(
        self, state: int, begun: list[int | None] | list[int], skips: tuple[int, ...]
    ) -> Stand:
        dists, known = self.graph.lowered.dists, []
        for cohort, time in zip(self.ages.cohorts[state], begun, strict=True):
            has_deadline = any(dists[arrow] in self._lengths for arrow, _ in cohort.clocks)
            known.append(time if has_deadline else None)
        return Stand(state, tuple(known), skips)

    def _find_loose(self, stand: Stand) -> Loose:
        dists, found = self.graph.lowered.dists, Loose(NONE, (), {})
        for place, cohort in enumerate(self.ages.cohorts[stand.state]):
            clocks = [own for own in cohort.clocks if dists[own.arrow] not in self._lengths]
            fixed = [own for own in cohort.clocks if dists[own.arrow] in self._lengths]
            if stand.begun[place] is None and fixed:
                first = min(fixed, key=lambda own: self._lengths[dists[own.arrow]])
                if len(fixed) > 1 or first.number > 1:
                    raise cohorts_refusal(self.graph, stand.state, "are fixed, and start at random")
                clocks.append(first)
            if clocks and found.clocks:
                raise two_unknown_ages(self.graph, stand.state)
            if clocks:
                numbers: Counter[Expr] = Counter()
                for arrow, number in clocks:
                    numbers[dists[arrow]] += number
                laws = [dist for dist in self.lives if dist in numbers]
                places = {arrow: laws.index(dists[arrow]) for arrow, _ in clocks}
                found = Loose(place, tuple((dist, numbers[dist]) for dist in laws), places)
        return found

    def _edges(self, state: int) -> list[int]:
        edges = range(self._edge_starts[state], self._edge_starts[state + 1])
        return [edge for edge in edges if self.graph.weight[edge] > 0]

    def _time(self, expr: Expr) -> Fraction:
        return as_typed(to_float(Evaluator()(self.graph.lowered.bind(expr))))

    def _require_lengths(
        self, arrows: set[int], calendars: dict[int, tuple[Fraction, Fraction]]
    ) -> None:
        lowered = self.graph.lowered
        for arrow, transition in enumerate(lowered.transitions[: len(lowered.dists)]):
            is_instant = arrow in arrows and self._lengths.get(lowered.dists[arrow]) == 0
            if is_instant or (transition.unit in calendars and calendars[transition.unit][1] == 0):
                reason = f"the clock {lowered.clock_name(arrow)} takes no time"
                hint = "leave out 'after' to make the transition immediate"
                raise error("not-solvable", reason, transition.span, hint)
