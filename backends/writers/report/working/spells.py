"""What can happen from a fresh start of the running clocks until none of them is left.

The time t is how long they have run. It stands still during a pause, which has spells of its own.
"""

from __future__ import annotations

from typing import NamedTuple

from sbm.backends.solvers.symbolic.ages.aged_periods import AgedPeriods
from sbm.backends.solvers.symbolic.ages.situations import FixedClocks, Situation
from sbm.backends.solvers.symbolic.ages.timetable import is_fixed
from sbm.compiler.graphs.nesting import Turn, paused_in, turn_of
from sbm.dsl.expressions.expr import Expr


class Spot(NamedTuple):
    """A state within a spell. Its ages are those at t = 0, so a later start makes one negative.

    `is_first` sets the first stay of a period apart from the returns to its state.
    """

    situation: Situation
    is_first: bool = False

    @property
    def state(self) -> int:
        return self.situation.state


class Crossing(NamedTuple):
    """An edge as it is taken from a spot."""

    source: Spot
    edge: int


class Spell:
    """`arrivals` are the ways into each spot; `departures` those into the spells of a pause."""

    def __init__(self, periods: AgedPeriods, entry: int) -> None:
        self.periods, self.situations, self.graph = periods, periods.situations, periods.graph
        self.is_in_pause = paused_in(self.graph, entry) > 0
        self.first = Spot(self.situations.fresh(entry), is_first=not self.is_in_pause)
        self.due: dict[Spot, FixedClocks | None] = {}
        self.edges: dict[Spot, list[int]] = {}
        self.arrivals: dict[Spot, list[Crossing]] = {self.first: []}
        self.departures: list[Crossing] = []
        spots = [self.first]
        for spot in spots:
            self.due[spot] = self.situations.next_due(spot.situation)
            self.edges[spot] = [e for e in periods.edges(spot.state) if self._can_take(spot, e)]
            for edge in self.edges[spot]:
                if self._departs(edge):
                    self.departures.append(Crossing(spot, edge))
                for sequel in self._sequels(spot, edge):
                    spots += [] if sequel in self.arrivals else [sequel]
                    self.arrivals.setdefault(sequel, []).append(Crossing(spot, edge))

    @property
    def has_pauses(self) -> bool:
        """Whether it leads to one, or lies in one."""
        return self.is_in_pause or bool(self.departures)

    def turn(self, edge: int) -> Turn:
        reaches_goal = self.periods.goal[self.graph.target[edge]]
        return Turn.RENEWS if reaches_goal else turn_of(self.graph, edge)

    def is_idle(self, edge: int) -> bool:
        """An arrow back to its own state that leaves every clock be."""
        state = int(self.graph.source[edge])
        if self.graph.target[edge] != state or self.periods.is_clocked(edge):
            return False
        return self.turn(edge) is Turn.CONTINUES or not self.situations.has_clock(state)

    def is_fixed(self, edge: int) -> bool:
        return self.periods.is_clocked(edge) and is_fixed(self.dist(edge))

    def dist(self, edge: int) -> Expr:
        dist: Expr = self.graph.lowered.dists[self.graph.arrow[edge]]
        return dist

    def deadline(self, spot: Spot) -> Expr | None:
        """The t at which the next fixed time runs out."""
        due = self.due[spot]
        return None if due is None else due.left

    def resumes_own(self, edge: int, state: int) -> bool:
        """Whether it is the clocks that this edge pauses that resume in that state."""
        depth = paused_in(self.graph, int(self.graph.target[edge]))
        return self.turn(edge) is Turn.PAUSES and paused_in(self.graph, state) == depth - 1

    def _can_take(self, spot: Spot, edge: int) -> bool:
        if not self.is_fixed(edge):
            return not self.is_idle(edge)
        situations, due = self.situations, self.due[spot]
        assert due is not None
        age = situations.general_age(situations.aged(spot.situation, due.left))
        is_too_late = situations.toolkit.are_over_by(situations.laws(spot.state), age)
        return edge in situations.edges_of(spot.state, due) and not is_too_late

    def _departs(self, edge: int) -> bool:
        target = int(self.graph.target[edge])
        if self.periods.goal[target] or not paused_in(self.graph, target):
            return False
        return self.turn(edge) in (Turn.PAUSES, Turn.RENEWS)

    def _sequels(self, spot: Spot, edge: int) -> list[Spot]:
        situations, turn = self.situations, self.turn(edge)
        if turn is Turn.PAUSES:
            resumes = self.periods.pause(int(self.graph.target[edge])).resumes
            states = [state for state in resumes if self.resumes_own(edge, state)]
            return [Spot(situations.resumed(spot.situation, state)) for state in states]
        if turn is Turn.JOINS:
            deadline = self.deadline(spot)
            assert deadline is not None
            then = situations.after(situations.aged(spot.situation, deadline), edge)
            return [Spot(situations.aged(then, -deadline))]
        return [Spot(situations.after(spot.situation, edge))] if turn is Turn.CONTINUES else []
