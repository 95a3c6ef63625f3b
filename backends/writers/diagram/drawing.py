"""What a diagram shows, apart from how it is drawn."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sbm.backends.writers.notation.labels import arrow_label
from sbm.compiler.graphs.networks import state_network
from sbm.compiler.graphs.state_graph import UP, StateGraph
from sbm.compiler.rules.marks import FRESH
from sbm.dsl.expressions.expr import Expr
from sbm.dsl.meaning.checked_model import CheckedModel


@dataclass(frozen=True)
class Place:
    """A state as drawn: entered with `fresh` clocks, with one `running` or paused, or both."""

    state: int
    name: str
    lines: list[str]
    sort: str  # up, down, planned stop or failed
    is_start: bool
    fresh: bool
    running: bool

    @property
    def is_up(self) -> bool:
        return self.sort == UP


@dataclass(frozen=True)
class Drawing:
    model: CheckedModel
    places: list[Place]
    arrows: dict[tuple[int, int], list[Expr]]  # between indices into `places`


def places_of(graph: StateGraph, twice: bool) -> list[Place]:
    """With `twice`, a state that is entered both ways is listed once for each, as papers do."""
    carries_clock = graph.fate != FRESH
    if graph.not_always_fresh is not None and graph.not_always_fresh.any():
        carries_clock |= graph.not_always_fresh
        twice = False  # such an edge would have to lead to both
    carries_clock &= graph.source != graph.target
    running = np.zeros(graph.size, bool)
    running[graph.target[carries_clock]] = True
    order = list(range(graph.size))
    if graph.is_diagram:
        order.sort(key=lambda state: _only_mode(graph, state))
    starts = set(graph.start_states.tolist())
    places: list[Place] = []
    repeats: list[Place] = []
    for state in order:
        place = Place(
            state=state,
            name=graph.names[state],
            lines=_lines(graph, state),
            sort=graph.sort_of(state),
            is_start=state in starts,
            fresh=bool(graph.regenerative[state]),
            running=bool(running[state]),
        )
        if twice and place.fresh and place.running:
            second_name = f"{place.name}′" if graph.is_diagram else f"S{graph.size + len(repeats)}"
            repeats.append(replace(place, name=second_name, is_start=False, fresh=False))
            place = replace(place, running=False)
        places.append(place)
    return places + repeats


def _only_mode(graph: StateGraph, state: int) -> int:
    """In a model written as a diagram, each state is one mode."""
    return graph.groups_in(state)[0].mode


def _lines(graph: StateGraph, state: int) -> list[str]:
    if not graph.is_diagram:
        return graph.doings(state)
    description = graph.lowered.model.modes[_only_mode(graph, state)].description
    phrases = [phrase.strip() for phrase in description.split(",") if phrase.strip()]
    return phrases + graph.calendar_notes(state)


def drawing_of(graph: StateGraph, places: Sequence[Place]) -> Drawing:
    model, network = graph.lowered.model, state_network(graph)
    fresh_entry = {place.state: index for index, place in enumerate(places) if place.fresh}
    running_entry = {place.state: index for index, place in enumerate(places) if place.running}
    arrows: dict[tuple[int, int], list[Expr]] = {}
    for index, place in enumerate(places):
        for _, target, data in network.out_edges(place.state, data=True):
            is_loop = target == place.state
            if is_loop and model.discrete:
                continue
            if data["fresh"]:
                end = fresh_entry[target]
            elif is_loop:
                end = index
            else:
                end = running_entry[target]
            label = arrow_label(model, data["weight"], data["dist"])
            arrows.setdefault((index, end), []).append(label)
    return Drawing(model, list(places), arrows)
