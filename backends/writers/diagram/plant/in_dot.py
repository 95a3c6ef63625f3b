"""A sketch in Graphviz's language. Every place is given, so Graphviz only draws."""

from __future__ import annotations

from sbm.backends.writers.diagram.dot import FONT, centred, flush_left
from sbm.backends.writers.diagram.plant.sketch import (
    POINTS_PER_INCH,
    TEXT_SIZE,
    Outlined,
    Point,
    Sketch,
)
from sbm.backends.writers.diagram.rendering import Diagram


def as_diagram(sketch: Sketch) -> Diagram:
    diagram = Diagram(
        graph_attr={"layout": "nop2", "outputorder": "edgesfirst", "pad": "0.15"},
        node_attr={"fontname": FONT, "fontsize": str(TEXT_SIZE), "fixedsize": "shape"},
        edge_attr={"arrowsize": "0.7", "dir": "none"},
    )
    diagram.node_attr.update(margin="0", style="filled", fillcolor="white")

    def place(point: Point) -> str:
        return f"{point.x:.1f},{sketch.height - point.y:.1f}"

    # An edge needs ends, whatever its course. These two also mark out the page.
    for name, corner in (("first", Point(0, 0)), ("last", Point(sketch.width, sketch.height))):
        diagram.node(name, "", pos=place(corner), shape="point", style="invis")
    for index, shape in enumerate(sketch.shapes):
        label = flush_left(shape.lines) if shape.is_flush_left else centred(shape.lines)
        diagram.node(f"n{index}", label, pos=place(Point(shape.x, shape.y)), **_look(shape))
    for stroke in sketch.strokes:
        course = " ".join(map(place, stroke.points))
        look = {} if stroke.style == "solid" else {"style": stroke.style}
        if stroke.tip is not None:
            course = f"e,{place(stroke.tip)} {course}"
            look["dir"] = "forward"
        diagram.edge("first", "last", pos=course, **look)
    return diagram


def _look(shape: Outlined) -> dict[str, str]:
    look = {
        "shape": "box" if shape.outline == "rounded" else shape.outline,
        "width": f"{shape.width / POINTS_PER_INCH:.3f}",
        "height": f"{shape.height / POINTS_PER_INCH:.3f}",
    }
    if shape.size != TEXT_SIZE:
        look["fontsize"] = str(shape.size)
    if shape.outline == "none":
        look |= {"style": "solid", "fixedsize": "false"}
        if shape.is_bold:
            look["fontname"] = f"{FONT}-Bold"
        return look
    if shape.outline == "rounded":
        look["style"] = "filled,rounded"
    if shape.is_bold:
        look["penwidth"] = "2.2"
    if shape.is_shaded:
        look["fillcolor"] = "gray88"
    return look
