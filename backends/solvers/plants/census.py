"""Each different part looked at alone: its states, its clocks and the method of its long run."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import compress
from typing import NamedTuple

from sbm.backends.solvers.choosing.bench import Bench, Choice
from sbm.backends.solvers.plants.plant import Plant
from sbm.backends.solvers.questions.kinds import LongRun
from sbm.backends.solvers.questions.method import REFUSALS, Method
from sbm.backends.solvers.questions.problem import Effort, Problem
from sbm.compiler.graphs.graph_warnings import meaning_warnings
from sbm.compiler.graphs.overlap import has_overlap
from sbm.compiler.graphs.state_graph import StateGraph
from sbm.compiler.plants.splitting import Part
from sbm.dsl.diagnostics import Diagnostic, ModelError, listing
from sbm.dsl.expressions.distributions import is_memoryless
from sbm.dsl.meaning.checked_model import CheckedModel

FEW_STATES = 2000  # so many are built and solved at once
_MOST_NAMES, _MOST_LINKS = 6, 3  # in a message


class Examined(NamedTuple):
    """One copy of a part. Its `graph` is whole, or a piece; None if it has too many states.

    `method` is that of its long run. Where it has none, the `obstacle` says why.
    """

    graph: StateGraph | None
    method: str | None
    obstacle: ModelError | None = None
    accuracy: float = 0.0

    @property
    def whole(self) -> StateGraph | None:
        return self.graph if self.graph is not None and self.graph.is_complete else None


class Census:
    """A lone member needs no graph, so a plant of many costs little. `rows` are for the others."""

    def __init__(self, plant: Plant, rows: Sequence[type[Method]]) -> None:
        self.plant, self.model, self.rows = plant, plant.model, rows
        self._problems: dict[Hashable, Problem] = {}
        self._examined: dict[Hashable, Examined] = {}

    def parts(self) -> Iterator[int]:
        """All but the calendars, which are looked at with the parts that follow them."""
        for index, part in enumerate(self.plant.parts):
            if not is_calendar(self.model, part):
                yield index

    @cached_property
    def with_graphs(self) -> list[int]:
        return [part for part in self.parts() if self.plant.member(part) is None]

    def different(self) -> list[int]:
        """Of the parts with graphs, the first of all that are equal."""
        firsts: dict[Hashable, int] = {}
        for part in self.with_graphs:
            firsts.setdefault(self.plant.alone(part).likeness, part)
        return list(firsts.values())

    def examined(self, part: int) -> Examined:
        """It raises the errors that only the part's states show, such as a rate below 0."""
        likeness = self.plant.alone(part).likeness
        if likeness not in self._examined:
            try:
                self._examined[likeness] = self._examine(part)
            except ModelError as failure:
                if failure.code not in REFUSALS or failure.code == "no-value":
                    raise
                self._examined[likeness] = Examined(None, None, failure)
        return self._examined[likeness]

    def problem(self, part: int) -> Problem:
        """The part alone, with nothing asked of it."""
        alone = self.plant.alone(part)
        if alone.likeness not in self._problems:
            effort = Effort(most_states=self.plant.most_states)
            self._problems[alone.likeness] = Problem(alone.model, {}, effort)
        return self._problems[alone.likeness]

    def states(self, part: int) -> int | None:
        """Of one copy. None if they were not counted."""
        if (member := self.plant.member(part)) is not None:
            return len(member.modes)
        graph = self.examined(part).whole
        return None if graph is None else graph.distinct

    def has_memory(self, part: int) -> bool:
        """Whether a clock that is not exponential may run in it. A calendar does not count."""
        plant = self.plant
        if self.model.discrete:
            return False
        if (member := plant.member(part)) is not None:
            dists = [hop.transition.dist for hop in member.hops]
        elif graph := self.examined(part).whole:
            return _runs_a_clock(graph, but_for_calendars=bool(plant.parts[part].calendars))
        else:
            dists = [transition.dist for transition in plant.parts[part].transitions]
        return not all(is_memoryless(plant.bind(dist)) for dist in dists if dist)

    def warnings(self) -> list[Diagnostic]:
        """Those that every command gives. A lone member draws no branch, and stops no clock."""
        found: list[Diagnostic] = []
        for part in self.different():
            examined = self.examined(part)
            graph = examined.graph or self.problem(part).floats.built
            if graph is not None:
                found += meaning_warnings(graph)
        return found

    def name_of(self, part: int) -> str:
        names = (f"'{self.model.units[unit].name}'" for unit in self.plant.parts[part].units)
        return f"the part made of {listing(names, most=_MOST_NAMES)}"

    def blaming(self, part: int, obstacle: ModelError) -> ModelError:
        """The obstacle, with the part that has it and what holds that together."""
        own, cause = self.plant.parts[part], obstacle.diagnostics[0]
        subject = self.name_of(part)
        if own.links:
            subject += f", which is linked by {listing(reasons_of(own), most=_MOST_LINKS)},"
        reason = obstacle.reason.replace("the model ", "it ")
        span = cause.span or self.model.units[own.units[0]].span
        return ModelError(replace(cause, message=f"{subject} is not solved: {reason}", span=span))

    def _examine(self, part: int) -> Examined:
        graph = self._graph(part)
        if graph.is_complete and not has_overlap(graph):
            return Examined(graph, "regenerative" if graph.has_general_clocks else "markov")
        choice = self._choice(part)
        if choice.method is None:
            return Examined(graph, None, choice.obstacle)
        return Examined(graph, choice.method.name, accuracy=choice.method.accuracy or 0.0)

    def _graph(self, part: int) -> StateGraph:
        """Where clocks overlap, the first states tell enough."""
        floats = self.problem(part).floats
        if self.model.discrete or not floats.lowered.whole:
            return self.plant.graph(part, self.plant.most_states)
        try:
            return self.plant.graph(part, min(FEW_STATES, self.plant.most_states))
        except ModelError as failure:
            if failure.code != "too-many-states":
                raise
        return floats.plain()

    def _choice(self, part: int) -> Choice:
        return Bench(self.problem(part), self.rows).choose(LongRun(()))


def _runs_a_clock(graph: StateGraph, but_for_calendars: bool) -> bool:
    lowered = graph.lowered
    running = compress(lowered.remembered, graph.running.sum(axis=0).tolist())
    units = [lowered.model.units[lowered.transitions[arrow].unit] for arrow in running]
    return any(unit.calendar is None or not but_for_calendars for unit in units)


def is_calendar(model: CheckedModel, part: Part) -> bool:
    return all(model.units[unit].calendar is not None for unit in part.units)


def reasons_of(part: Part) -> list[str]:
    """What links its members. What joins the most units comes first."""
    widest_first = sorted(part.links, key=lambda link: -len(set(link.units)))
    return list(dict.fromkeys(link.reason for link in widest_first))
