"""States with the ages of their clocks, at the instants at which those are known."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from sbm.backends.solvers.symbolic.ages.calculus import Toolkit
from sbm.backends.solvers.symbolic.ages.laws import Laws
from sbm.backends.solvers.symbolic.ages.timetable import is_fixed
from sbm.backends.solvers.symbolic.periods import AnyPeriods
from sbm.backends.solvers.symbolic.structure import no_formula
from sbm.compiler.graphs.ages import NEW
from sbm.compiler.graphs.overlap import cohort_names
from sbm.dsl.diagnostics import ModelError
from sbm.dsl.expressions.expr import ZERO, Expr


class Situation(NamedTuple):
    """`ages` are by cohort. That of a paused one is 0 here, since nothing depends on it yet.

    A situation's weight, times the chance that its general clocks reach their age, is its chance.
    """

    state: int
    ages: tuple[Expr, ...]

    @property
    def is_fresh(self) -> bool:
        return all(age is ZERO for age in self.ages)


class FixedClocks(NamedTuple):
    """So many clocks of a fixed time, and the time that is left on them."""

    cohort: int
    arrow: int
    number: int
    left: Expr


class _Running(NamedTuple):
    cohort: int
    arrow: int
    number: int
    dist: Expr


class Situations:
    """A *general* clock is one that is neither exponential nor fixed."""

    def __init__(self, periods: AnyPeriods, toolkit: Toolkit) -> None:
        assert periods.graph.ages is not None
        self.periods, self.toolkit = periods, toolkit
        self.graph, self.ages = periods.graph, periods.graph.ages

    def fresh(self, state: int) -> Situation:
        return Situation(state, (ZERO,) * len(self.ages.cohorts[state]))

    def has_clock(self, state: int) -> bool:
        return any(cohort.is_running for cohort in self.ages.cohorts[state])

    def aged(self, situation: Situation, time: Expr) -> Situation:
        pairs = zip(situation.ages, self.ages.cohorts[situation.state], strict=True)
        ages = (self.toolkit.simplify(age + time) if c.is_running else age for age, c in pairs)
        return situation._replace(ages=tuple(ages))

    def after(self, situation: Situation, edge: int) -> Situation:
        """For an edge on which no clock pauses or resumes."""
        ages = (ZERO if o == NEW else situation.ages[o] for o in self.ages.origins[edge])
        return Situation(int(self.graph.target[edge]), tuple(ages))

    def resumed(self, paused_from: Situation, state: int) -> Situation:
        """The last cohort is the one that runs, both before its pause and after it."""
        return Situation(state, (*self.fresh(state).ages[:-1], paused_from.ages[-1]))

    def laws(self, state: int) -> Laws:
        """Of the general clocks that run."""
        return self._laws_of(self._general(state))

    def laws_going_on(self, edge: int, state: int) -> Laws:
        """Those that run in the state in which the clocks go on after an edge, but the new ones."""
        if state != self.graph.target[edge]:
            return self.laws(state)
        origins = self.ages.origins[edge]
        return self._laws_of([c for c in self._general(state) if origins[c.cohort] != NEW])

    def general_age(self, situation: Situation) -> Expr:
        ages = {situation.ages[clocks.cohort] for clocks in self._general(situation.state)}
        if len(ages) > 1:
            reason = (
                f"in the state ({self.graph.describe(situation.state)}) the clocks "
                f"{cohort_names(self.graph, situation.state)} run at once, and two that are not "
                "fixed have different ages"
            )
            raise self.refusal(reason, situation.state)
        return ages.pop() if ages else ZERO

    def on_fixed_clocks(self, situation: Situation) -> tuple[Expr, ...]:
        """The ages of the cohorts in which a fixed time runs."""
        running = self._running(situation.state)
        return tuple(situation.ages[clocks.cohort] for clocks in running if is_fixed(clocks.dist))

    def next_due(self, situation: Situation) -> FixedClocks | None:
        """Clocks that are due at one instant fire in file order."""
        timetable, arrows = self.toolkit.timetable, self.graph.lowered.arrows
        first = None
        for cohort, arrow, number, dist in self._running(situation.state):
            if not is_fixed(dist):
                continue
            age = situation.ages[cohort]
            left = self.toolkit.simplify(dist.args[0] - age)
            if age is not ZERO and timetable.has_run_out(left):
                left = ZERO
            wins_a_tie = first is None or arrows[arrow].order < arrows[first.arrow].order
            if first is None or timetable.is_sooner(left, first.left, wins_a_tie):
                first = FixedClocks(cohort, arrow, number, left)
        return first

    def edges_of(self, state: int, due: FixedClocks) -> Iterator[int]:
        for edge in self.periods.edges(state):
            if self.ages.fired[edge] == due.cohort and self.graph.arrow[edge] == due.arrow:
                yield edge

    def refusal(self, reason: str, state: int) -> ModelError:
        arrow, _ = self.ages.cohorts[state][0].clocks[0]
        return no_formula(reason, self.graph.lowered.transitions[arrow].span)

    def _running(self, state: int) -> Iterator[_Running]:
        for place, cohort in enumerate(self.ages.cohorts[state]):
            for arrow, number in cohort.clocks if cohort.is_running else ():
                yield _Running(place, arrow, number, self.graph.lowered.dists[arrow])

    def _general(self, state: int) -> list[_Running]:
        return [clocks for clocks in self._running(state) if not is_fixed(clocks.dist)]

    def _laws_of(self, running: list[_Running]) -> Laws:
        return self.toolkit.law_order.sorted(c.dist for c in running for _ in range(c.number))
