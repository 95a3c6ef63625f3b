"""A model's states and transitions: as tables, as a networkx graph and as a diagram."""

from __future__ import annotations

import re
from contextlib import suppress
from functools import partial
from typing import Any

import networkx as nx

from sbm.backends.writers.notation.labels import LabelPrinter, arrow_label, labelled_graph
from sbm.compiler.graphs.networks import state_network
from sbm.compiler.plants.splitting import is_plant, split
from sbm.dsl import limits
from sbm.dsl.diagnostics import ModelError, UsageError, error
from sbm.dsl.meaning.checked_model import CheckedModel
from sbm.outputs.files import PathLike, kind_of, write
from sbm.outputs.notices import notify
from sbm.outputs.tables import Table
from sbm.results.checks import States

_MOST_STATES_IN_A_NOTEBOOK = 40
# Beyond Latin, Greek, Cyrillic and common signs. Only these are worth a search of the fonts.
_RARE_LETTER = re.compile(r"[^\x00-\u04ff\u2000-\u25ff]")


def network(model: CheckedModel, most_states: int) -> Any:
    graph = labelled_graph(model, False, most_states)
    if graph is None:
        instead = "lists its independent parts" if is_plant(model) else "counts them"
        raise _too_many_states(most_states, f"'sbm check' {instead}")
    printer, names = LabelPrinter(), graph.names
    found = nx.MultiDiGraph(title=model.title)
    starts = set(graph.start_states.tolist())
    states = list(range(graph.size))
    if graph.is_diagram:
        states.sort(key=lambda state: graph.groups_in(state)[0].mode)
    for state in states:
        found.add_node(
            names[state],
            description=graph.describe(state),
            up=bool(graph.up[state]),
            system=graph.sort_of(state),
            regenerative=bool(graph.regenerative[state]),
            start=state in starts,
        )
    for source, target, data in state_network(graph).edges(data=True):
        transitions = [graph.lowered.transitions[arrow] for arrow in data["arrows"]]
        found.add_edge(
            names[source],
            names[target],
            label=printer(arrow_label(model, data["weight"], data["dist"])),
            transitions=", ".join(map(model.transition_name, transitions)),
            runs_on=not data["fresh"],
            pauses=data["pauses"],
        )
    return found


def tables(model: CheckedModel, most_states: int) -> States:
    found = network(model, most_states)
    nodes = list(found.nodes.values())
    states = Table(
        state=list(found.nodes),
        system=[_system(node) for node in nodes],
        regenerative=["yes" if node["regenerative"] else "no" for node in nodes],
        units=[node["description"] for node in nodes],
    )
    edges = list(found.edges.values())
    transitions = Table()
    transitions["from"] = [source for source, _ in found.edges()]
    transitions["to"] = [target for _, target in found.edges()]
    if model.discrete:
        transitions["chance"] = [edge["label"] for edge in edges]
    else:
        transitions["rate or density"] = [edge["label"] for edge in edges]
        transitions["transition"] = [_cause(edge) for edge in edges]
    return States(states, transitions)


def _system(node: dict[str, Any]) -> str:
    word: str = node["system"]
    return f"{word}, start" if node["start"] else word


def _cause(edge: dict[str, Any]) -> str:
    names: str = edge["transitions"]
    if edge["pauses"]:
        return f"{names} (a paused clock keeps its age)"
    return f"{names} (a clock runs on)" if edge["runs_on"] else names


def diagram(
    model: CheckedModel,
    path: PathLike | None,
    modes: bool,
    structure: bool,
    general: bool,
    most_states: int,
) -> Any:
    kind = "" if path is None else kind_of(path, ("svg", "png", "pdf", "dot"))
    if modes and structure:
        raise UsageError("'modes' and 'structure' are two different diagrams: ask for one of them")
    if modes:
        drawn = _of_modes(model, most_states)
    elif structure:
        drawn = _of_structure(model, most_states, general)
    else:
        drawn = _of_states(model, general, most_states)
        if drawn is None and not is_plant(model):
            instead = "draw each unit's modes with --modes or the structure with --structure"
            raise _too_many_states(most_states, instead)
        if drawn is None:
            drawn = _of_structure(model, most_states, general)
    if path is not None:
        write(path, drawn.source if kind == "dot" else drawn.draw(kind))
        if kind != "dot" and _RARE_LETTER.search(drawn.source):
            from sbm.plots.fonts import fonts_for, notes_on

            notify(notes_on(fonts_for(drawn.source).missing))
    return drawn


def _of_states(model: CheckedModel, general: bool, most_states: int) -> Any:
    """None if there are too many."""
    from sbm.backends.writers.diagram.dot import state_diagram
    from sbm.backends.writers.diagram.drawing import drawing_of, places_of

    graph = labelled_graph(model, general, most_states)
    if graph is None:
        return None
    return state_diagram(drawing_of(graph, places_of(graph, twice=False)))


def _of_modes(model: CheckedModel, most_modes: int) -> Any:
    from sbm.backends.writers.diagram.dot import mode_diagram

    return mode_diagram(model, most_modes)


def _of_structure(model: CheckedModel, most_blocks: int, general: bool = False) -> Any:
    from sbm.backends.writers.diagram.plant.in_dot import as_diagram
    from sbm.backends.writers.diagram.plant.page import PlantPicture

    return as_diagram(PlantPicture(model, split(model), most_blocks, general).page())


def notebook_picture(model: CheckedModel) -> str | None:
    """As HTML: the states if they are few, else a plant's structure, or the modes."""
    instead = _of_structure if is_plant(model) else _of_modes
    for draw in (
        partial(_of_states, model, False, _MOST_STATES_IN_A_NOTEBOOK),
        partial(instead, model, limits.DIAGRAM_STATES),
    ):
        with suppress(ModelError):
            if (drawn := draw()) is not None:
                svg = drawn.draw("svg").decode()
                return (
                    f'<div class="tex2jax_ignore mathjax_ignore">{svg[svg.index("<svg") :]}</div>'
                )
    return None


def _too_many_states(most_states: int, instead: str) -> ModelError:
    message = f"the model has more than {most_states:,} states, too many to show"
    return error("too-large", message, None, f"{instead}, or raise the limit with --max-states")
