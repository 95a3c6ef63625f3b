"""The state graphs of a model at its values. Each is built once, for whichever method asks."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

from sbm.compiler.exploring.age_explorer import explore_ages, too_large_with_ages
from sbm.compiler.exploring.explore import explore, glimpse, too_many_states
from sbm.compiler.graphs.overlap import has_overlap
from sbm.compiler.graphs.state_graph import StateGraph
from sbm.compiler.lowering.binding import at_values
from sbm.compiler.lowering.lowered import Lowered
from sbm.compiler.lowering.size import least_size
from sbm.dsl import limits
from sbm.dsl.diagnostics import ModelError
from sbm.dsl.expressions.expr import Expr, make
from sbm.dsl.meaning.checked_model import CheckedModel

_SMALLEST_PIECE, _LARGEST_PIECE = 300, 300_000  # states
_MOST_UNITS_WITH_AGES = 30
_MOST_AFFORDABLE = 100_000  # beyond this, building the states costs more than they tell


class FloatGraphs:
    """`built` is the plain graph so far; `built_in_phases` has the phases of the clocks too."""

    def __init__(self, model: CheckedModel, quantities: Sequence[Expr], most_states: int) -> None:
        self.model, self.quantities, self.most_states = model, quantities, most_states
        self.built: StateGraph | None = None
        self.built_in_phases: StateGraph | None = None
        self.has_too_many_states = False
        self.is_plant = False  # its independent parts are solved alone, where they can be
        self.least_states = 1
        self._has_tried_phases = False
        self._with_ages: dict[tuple[Expr | None, bool], StateGraph | ModelError] = {}

    @cached_property
    def lowered(self) -> Lowered:
        """In discrete time the phases are always part of the state."""
        return Lowered(self.model, at_values(self.model), self.quantities, self.model.discrete)

    @cached_property
    def lowered_partly_in_phases(self) -> Lowered:
        bind = self.lowered.bind
        return Lowered(self.model, bind, self.quantities, in_phases=True, may_stay_whole=True)

    def note_parts(self, least_states: int) -> None:
        """The parts of a plant show how large its graph is, and give the warnings."""
        self.is_plant, self.least_states = True, least_states
        if least_states > self.most_states:
            self.has_too_many_states = True

    @property
    def is_plainly_too_large(self) -> bool:
        """Also where an overlap in the first states made it needless to count them all."""
        return self.has_too_many_states or least_size(self.lowered).states > self.most_states

    def plain(self) -> StateGraph:
        """The whole graph, or else a piece of it in which clocks overlap."""
        if self.built is None and not self.has_too_many_states:
            graph = self._explored()
            self.has_too_many_states = not _is_telling(graph)
            # A piece of a graph that is too large still gives warnings, if it is cheap to keep.
            is_waste = self.has_too_many_states and graph and graph.size > _LARGEST_PIECE
            self.built = None if is_waste else graph
        if self.built is None or self.has_too_many_states:
            raise ModelError(*self._too_many.diagnostics)
        return self.built

    def up_to(self, goal: Expr) -> StateGraph:
        """Where no clocks overlap. Unless the whole graph is built, no edge leaves the goal."""
        graph = self.built
        if graph is None or not graph.is_complete:
            graph = explore(self._watching(goal, self.lowered), self.most_states, goal)
        if graph is None or not graph.is_complete:
            raise ModelError(*self._too_many.diagnostics)
        return graph

    def in_phases(self, most_states: int) -> StateGraph | None:
        """The whole Markov chain of the phases, or None if it is larger than that."""
        if not self._has_tried_phases:
            lowered = Lowered(self.model, self.lowered.bind, self.quantities, in_phases=True)
            graph = explore(lowered, most_states)
            self.built_in_phases = graph if graph is not None and graph.is_complete else None
            self._has_tried_phases = True
        return self.built_in_phases

    def with_ages(self, goal: Expr | None, in_phases: bool) -> StateGraph:
        """The graph that tells the clocks' ages apart, up to the goal if there is one."""
        if goal is None or self._is_a_wide_plant():
            self._require_few_states()
        if (goal, in_phases) not in self._with_ages:
            lowered = self.lowered_partly_in_phases if in_phases else self.lowered
            goals = [] if goal is None else [goal]
            if goal is not None:
                lowered = self._watching(goal, lowered)
            most = self.most_states
            if self.is_plainly_too_large:  # then only a small passage is worth a try
                most = min(most, _SMALLEST_PIECE)
            try:
                self._with_ages[goal, in_phases] = explore_ages(
                    lowered, goals, most, in_floats=True
                )
            except ModelError as refusal:
                self._with_ages[goal, in_phases] = refusal
        found = self._with_ages[goal, in_phases]
        if isinstance(found, ModelError):
            raise found
        return found

    @cached_property
    def affordable(self) -> StateGraph | None:
        """As much of the plain graph as is built already, or is cheap to build."""
        if self.is_plant and self.least_states > min(_MOST_AFFORDABLE, self.most_states):
            return self.built
        if self.has_too_many_states:  # a few states will do for the warnings
            self.built = self.built or glimpse(self.lowered, _SMALLEST_PIECE)
        elif self.built is None or not self.built.is_complete:
            larger = explore(self.lowered, min(_MOST_AFFORDABLE, self.most_states))
            self.built = larger or self.built or glimpse(self.lowered)
        return self.built

    @cached_property
    def _too_many(self) -> ModelError:
        return too_many_states(self.lowered, self.most_states)

    def _watching(self, goal: Expr, lowered: Lowered) -> Lowered:
        """No measure need name the goal, as where the reliability alone is asked for."""
        if goal in lowered.watched:
            return lowered
        quantities = [*self.quantities, make("time_to", goal)]
        in_phases, may_stay_whole = lowered.in_phases, lowered.may_stay_whole
        return Lowered(self.model, lowered.bind, quantities, in_phases, may_stay_whole)

    def _is_a_wide_plant(self) -> bool:
        """Any unit's move gives another state, so even a passage has many, and each is dear."""
        return self.is_plant and len(self.model.units) > _MOST_UNITS_WITH_AGES

    def _require_few_states(self) -> None:
        """Ages only add to the states, so the plain graph may show at once that it is hopeless."""
        if self.has_too_many_states:
            raise ModelError(*self._too_many.diagnostics)
        known = self.least_states if self.built is None else max(self.least_states, self.built.size)
        if known > limits.STATES_WITH_AGES:
            raise too_large_with_ages(limits.STATES_WITH_AGES)

    def _explored(self) -> StateGraph | None:
        # An overlap mostly shows in the first few states, and then the others are not needed.
        if self.lowered.remembered and not self.model.discrete:
            is_large = self.least_states > limits.STATES_WITH_AGES
            most = min(self.most_states, _SMALLEST_PIECE) if is_large else self.most_states
            first_states = glimpse(self.lowered, most)
            if _is_telling(first_states):
                return first_states
        return explore(self.lowered, self.most_states)


def _is_telling(graph: StateGraph | None) -> bool:
    return graph is not None and (graph.is_complete or has_overlap(graph))
