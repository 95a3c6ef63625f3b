"""The small transition diagrams of a plant's parts. Graphviz lays them out."""

from __future__ import annotations

import json
import textwrap
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from sbm.backends.writers.diagram.dot import (
    ARROW_STYLES,
    FONT,
    FRESH_MARK,
    mark_of,
    padded,
    wrapped,
    wrapped_lines,
)
from sbm.backends.writers.diagram.drawing import drawing_of, places_of
from sbm.backends.writers.diagram.plant.designs import Design
from sbm.backends.writers.diagram.plant.sketch import (
    PAGE_WIDTH,
    POINTS_PER_INCH,
    TEXT_SIZE,
    Outline,
    Outlined,
    Point,
    Sketch,
    Stroke,
    text_size,
)
from sbm.backends.writers.diagram.rendering import Diagram
from sbm.backends.writers.notation.labels import GreekPrinter
from sbm.compiler.graphs.state_graph import StateGraph
from sbm.dsl.meaning.checked_model import CheckedModel

_LETTERS_ON_AN_ARROW, _LETTERS_IN_A_MODE = 26, 22
_ROOM_IN_AN_ELLIPSE = 1.3  # times the size of its text


class PanelNode(NamedTuple):
    lines: list[str]
    outline: Outline
    is_start: bool


class PanelArrow(NamedTuple):
    source: int
    target: int
    lines: list[str]
    style: str


class PanelGraph(NamedTuple):
    nodes: list[PanelNode]
    arrows: list[PanelArrow]


def panel_of_modes(model: CheckedModel, design: Design) -> PanelGraph:
    unit, nodes = model.units[design.units[0]], []
    for index in unit.modes:
        mode = model.modes[index]
        is_up = None if unit.up_modes is None else index in unit.up_modes
        lines = [mode.name, *textwrap.wrap(mode.description, _LETTERS_IN_A_MODE)]
        nodes.append(PanelNode(lines, _outline(is_up), is_start=mode.start > 0))
    arrows = [
        PanelArrow(arrow.source, arrow.target, arrow.lines, ARROW_STYLES[arrow.cause])
        for arrow in design.arrows
    ]
    return PanelGraph(nodes, arrows)


def panel_of_states(graph: StateGraph, knows_up: bool) -> PanelGraph:
    drawing = drawing_of(graph, places_of(graph, twice=False))
    printer, nodes = GreekPrinter(drawing.model.names), []
    all_regenerate = all(mark_of(place) == FRESH_MARK for place in drawing.places)
    details = [_census(graph, place.state) for place in drawing.places]
    if len(set(map(tuple, details))) < len(details):  # the order of a line matters too
        details = list(map(wrapped_lines, drawing.places))
    for place, lines in zip(drawing.places, details, strict=True):
        mark = "" if all_regenerate else mark_of(place)
        heading = f"{mark} {printer.name(place.name)}".strip()
        outline = _outline(place.is_up if knows_up else None)
        nodes.append(PanelNode([heading, *lines], outline, place.is_start))
    arrows = [
        PanelArrow(source, target, list(map(printer, labels)), "solid")
        for (source, target), labels in drawing.arrows.items()
        if source != target or graph.has_general_clocks  # else a loop changes nothing
    ]
    return PanelGraph(nodes, arrows)


def _census(graph: StateGraph, state: int) -> list[str]:
    """How many members are in each mode."""
    model, counts = graph.lowered.model, Counter[int]()
    for group in graph.groups_in(state):
        counts[group.mode] += group.units
    has_several = sum(1 for unit in model.units if not unit.is_event) > 1
    lines = []
    for index in sorted(counts):
        mode = model.modes[index]
        unit = model.units[mode.unit]
        name = f"{unit.name}.{mode.name}" if has_several else mode.name
        lines.append(name if unit.size == 1 else f"{counts[index]} {name}")
    return lines + graph.calendar_notes(state)


def _outline(is_up: bool | None) -> Outline:
    if is_up is None:
        return "rounded"
    return "ellipse" if is_up else "box"


def laid_out(panel: PanelGraph) -> Sketch:
    """From left to right, unless that is too wide for the page."""
    across = _laid_out(panel, "LR")
    if across.width <= PAGE_WIDTH:
        return across
    return min(across, _laid_out(panel, "TB"), key=lambda sketch: sketch.width)


def _laid_out(panel: PanelGraph, direction: str) -> Sketch:
    diagram = Diagram(
        graph_attr={"rankdir": direction, "nodesep": "0.3", "ranksep": "0.2"},
        node_attr={"fixedsize": "true", "label": ""},
        edge_attr={"fontname": FONT, "fontsize": str(TEXT_SIZE), "arrowsize": "0.7"},
    )
    for index, node in enumerate(panel.nodes):
        width, height = (f"{size / POINTS_PER_INCH:.3f}" for size in _size(node))
        shape = "ellipse" if node.outline == "ellipse" else "box"
        diagram.node(f"n{index}", shape=shape, width=width, height=height)
    for index, arrow in enumerate(panel.arrows):
        diagram.edge(f"n{arrow.source}", f"n{arrow.target}", padded(_label(arrow)), id=f"e{index}")
    layout = json.loads(diagram.draw("json0"))
    places = {item["name"]: item for item in layout["objects"]}
    places |= {edge["id"]: edge for edge in layout.get("edges", ())}
    return _sketch(panel, places)


def _size(node: PanelNode) -> Point:
    width, height = text_size(node.lines)
    if node.outline == "ellipse":
        width, height = width * _ROOM_IN_AN_ELLIPSE, height * _ROOM_IN_AN_ELLIPSE
    return Point(max(width + 10, 34), max(height + 8, 30))


def _label(arrow: PanelArrow) -> list[str]:
    unbroken = [
        line.replace(" = ", "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}") for line in arrow.lines
    ]
    return wrapped(unbroken, _LETTERS_ON_AN_ARROW, break_long_words=False)


def _sketch(panel: PanelGraph, places: dict[str, Any]) -> Sketch:
    loose = Sketch()
    for index, node in enumerate(panel.nodes):
        centre = _point(places[f"n{index}"]["pos"])
        shape = Outlined(node.outline, *centre, *_size(node), node.lines)
        loose.shapes.append(replace(shape, is_bold=node.is_start))
    for index, arrow in enumerate(panel.arrows):
        edge, lines = places[f"e{index}"], _label(arrow)
        tip, *points = (_point(point.removeprefix("e,")) for point in edge["pos"].split())
        loose.strokes.append(Stroke(points, arrow.style, tip))
        if lines:
            loose.shapes.append(Outlined("none", *_point(edge["lp"]), *text_size(lines), lines))
    xs, ys = zip(*_extremes(loose), strict=True)
    sketch = Sketch()
    sketch.put(replace(loose, width=max(xs), height=max(ys)), -min(xs), -min(ys))
    return sketch


def _point(text: str) -> Point:
    """Graphviz counts upwards."""
    x, y = map(float, text.split(","))
    return Point(x, -y)


def _extremes(sketch: Sketch) -> Iterator[Point]:
    for shape in sketch.shapes:
        yield Point(shape.x - shape.width / 2, shape.y - shape.height / 2)
        yield Point(shape.x + shape.width / 2, shape.y + shape.height / 2)
    for stroke in sketch.strokes:
        yield from stroke.points
