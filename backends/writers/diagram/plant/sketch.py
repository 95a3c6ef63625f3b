"""A picture whose every mark has its place, in points from the top left. DOT and TikZ draw it."""

from __future__ import annotations

import textwrap
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

PAGE_WIDTH = 720
TEXT_SIZE, SMALL_SIZE = 11, 9.5
POINTS_PER_INCH = 72
_LINE_HEIGHT = 1.25  # times the size of the text
_BOLD_WIDENING = 1.12

Outline = Literal["none", "box", "rounded", "ellipse", "triangle", "diamond"]


class Point(NamedTuple):
    x: float
    y: float


@dataclass(frozen=True)
class Outlined:
    """An outline, its text, or both. `x` and `y` are its centre."""

    outline: Outline
    x: float
    y: float
    width: float
    height: float
    lines: Sequence[str] = ()
    size: float = TEXT_SIZE
    is_bold: bool = False  # its outline, or without one its text
    is_shaded: bool = False
    is_flush_left: bool = False


@dataclass(frozen=True)
class Stroke:
    """A start, and three points for each Bézier curve. An arrow goes on to its `tip`."""

    points: Sequence[Point]
    style: str = "solid"  # or dashed, or dotted
    tip: Point | None = None


@dataclass
class Sketch:
    """`port` is where it is joined: the height of a block's wire, or the x of a gate's stem."""

    width: float = 0
    height: float = 0
    port: float = 0
    shapes: list[Outlined] = field(default_factory=list)
    strokes: list[Stroke] = field(default_factory=list)

    def put(self, other: Sketch, x: float, y: float) -> None:
        """With its top left corner at that place."""

        def moved(point: Point) -> Point:
            return Point(point.x + x, point.y + y)

        self.shapes += [replace(shape, x=shape.x + x, y=shape.y + y) for shape in other.shapes]
        for stroke in other.strokes:
            tip = None if stroke.tip is None else moved(stroke.tip)
            self.strokes.append(Stroke([moved(p) for p in stroke.points], stroke.style, tip))
        self.width = max(self.width, x + other.width)
        self.height = max(self.height, y + other.height)

    def line(self, *corners: tuple[float, float], style: str = "solid") -> None:
        points = [Point(*corners[0])]
        for corner in corners[1:]:
            points += [points[-1], Point(*corner), Point(*corner)]
        self.strokes.append(Stroke(points, style))

    def frame(self, style: str) -> None:
        wide, tall = self.width, self.height
        self.line((0, 0), (wide, 0), (wide, tall), (0, tall), (0, 0), style=style)


def alone(shape: Outlined) -> Sketch:
    placed = replace(shape, x=shape.width / 2, y=shape.height / 2)
    return Sketch(shape.width, shape.height, shapes=[placed])


def text_size(lines: Sequence[str], size: float = TEXT_SIZE) -> Point:
    """The reader's font is not known, so this is for a wide one."""
    widest = max((sum(map(_letter_width, line)) for line in lines), default=0)
    return Point(widest * size, len(lines) * size * _LINE_HEIGHT)


def _letter_width(letter: str) -> float:
    if letter in " fijlt.,:;'()[]|!/·-":
        return 0.37
    if letter in "mwMW@%…—→" or unicodedata.east_asian_width(letter) in "WF":
        return 1.0
    if letter in "+−×=<>≤≥≠●○^":
        return 0.85
    if letter in "rs_cz":
        return 0.52
    return 0.78 if letter.isupper() else 0.65


def words(lines: Sequence[str], size: float = TEXT_SIZE, is_bold: bool = False) -> Sketch:
    """Flush left."""
    if not lines:
        return Sketch()
    width, height = text_size(lines, size)
    if is_bold:
        width *= _BOLD_WIDENING
    return alone(Outlined("none", 0, 0, width, height, lines, size, is_bold, is_flush_left=True))


def paragraph(texts: Iterable[str], width: float, size: float = TEXT_SIZE) -> Sketch:
    lines = []
    for text in filter(None, texts):
        letters = int(len(text) * width / text_size([text], size).x)
        lines += textwrap.wrap(text, max(letters - 2, 1))
    return words(lines, size)


def boxed(lines: Sequence[str], is_shaded: bool = False, least_width: float = 40) -> Sketch:
    width, height = text_size(lines)
    width = max(width + 12, least_width)
    return alone(Outlined("box", 0, 0, width, height + 10, lines, is_shaded=is_shaded))


def stacked(sketches: Iterable[Sketch], gap: float, is_centred: bool = False) -> Sketch:
    """One below the other."""
    shown = [sketch for sketch in sketches if sketch.height]
    whole = Sketch(width=max((sketch.width for sketch in shown), default=0))
    y = 0.0
    for sketch in shown:
        whole.put(sketch, (whole.width - sketch.width) / 2 if is_centred else 0, y)
        y += sketch.height + gap
    return whole


def side_by_side(sketches: Iterable[Sketch], gap: float) -> Sketch:
    whole, x = Sketch(), 0.0
    for sketch in sketches:
        whole.put(sketch, x, 0)
        x += sketch.width + gap
    return whole


def packed(sketches: Iterable[Sketch], gap: float) -> list[Sketch]:
    """In rows across the page. Each goes into the first row that has room for it."""
    rows: list[Sketch] = []
    for sketch in sketches:
        row = next((row for row in rows if row.width + gap + sketch.width <= PAGE_WIDTH), None)
        if row is None:
            rows.append(side_by_side([sketch], gap))
        else:
            row.put(sketch, row.width + gap, 0)
    return rows


def in_rows(sketches: Iterable[Sketch], gap: float, width: float) -> list[list[Sketch]]:
    """As words fill lines."""
    rows: list[list[Sketch]] = []
    room = 0.0
    for sketch in sketches:
        if not rows or sketch.width > room:
            rows.append([])
            room = width
        rows[-1].append(sketch)
        room -= sketch.width + gap
    return rows
