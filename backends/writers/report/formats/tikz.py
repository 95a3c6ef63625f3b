"""A sketch, whose marks all have their places, in TikZ."""

from __future__ import annotations

from collections.abc import Iterator

from sbm.backends.writers.diagram.plant.sketch import Outlined, Point, Sketch, Stroke
from sbm.backends.writers.notation.latex import escape

_TYPE_SIZE = 1.1  # TeX's letters are narrower than those that a sketch leaves room for


def sketch_in_tikz(sketch: Sketch, scale: float) -> Iterator[str]:
    """The coordinates are scaled, not the box: TeX knows no length above 16,383 points."""
    unit = f"{scale:.4f}pt"
    yield f"\\begin{{tikzpicture}}[x={unit},y=-{unit},>=stealth,inner sep=0pt]"
    yield from map(_stroke, sketch.strokes)
    for shape in sketch.shapes:
        if shape.outline != "none":
            yield _outline(shape)
        if any(shape.lines):
            yield _text(shape, scale)
    yield r"\end{tikzpicture}"


def _at(x: float, y: float) -> str:
    return f"({x:.1f},{y:.1f})"


def _stroke(stroke: Stroke) -> str:
    points = [_at(*point) for point in stroke.points]
    path = points[0]
    for at in range(1, len(points), 3):
        first, second, end = points[at : at + 3]
        path += f" -- {end}" if second == end else f" .. controls {first} and {second} .. {end}"
    if stroke.tip is None:
        return f"\\draw[{stroke.style}] {path};"
    return f"\\draw[{stroke.style},->] {path} -- {_at(*stroke.tip)};"


def _outline(shape: Outlined) -> str:
    x, y, across, down = shape.x, shape.y, shape.width / 2, shape.height / 2
    look = ["very thick" if shape.is_bold else "thin"]
    look.append("fill=black!12" if shape.is_shaded else "fill=white")
    if shape.outline == "ellipse":
        return f"\\draw[{','.join(look)}] {_at(x, y)} ellipse ({across:.1f} and {down:.1f});"
    if shape.outline == "rounded":
        look.append("rounded corners")
    corners = {
        "triangle": [Point(0, -1), Point(1, 1), Point(-1, 1)],
        "diamond": [Point(0, -1), Point(1, 0), Point(0, 1), Point(-1, 0)],
    }.get(shape.outline, [Point(-1, -1), Point(1, -1), Point(1, 1), Point(-1, 1)])
    path = " -- ".join(_at(x + across * corner.x, y + down * corner.y) for corner in corners)
    return f"\\draw[{','.join(look)}] {path} -- cycle;"


def _text(shape: Outlined, scale: float) -> str:
    is_heading = shape.is_bold and shape.outline == "none"
    font = r"\small\bfseries" if is_heading else r"\small"  # which is 10 points
    look = f"scale={scale * _TYPE_SIZE * shape.size / 10:.3f},font={font}"
    text = r" \\ ".join(f"{{\\strut {escape(line)}}}" for line in shape.lines)
    if shape.is_flush_left:
        left = _at(shape.x - shape.width / 2, shape.y)
        return f"\\node[{look},align=left,anchor=west] at {left} {{{text}}};"
    return f"\\node[{look},align=center] at {_at(shape.x, shape.y)} {{{text}}};"
