"""A report as plain blocks. Text is a `str`; mathematics is LaTeX wrapped in `Math`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from sbm.backends.writers.diagram.drawing import Drawing
from sbm.backends.writers.diagram.plant.sketch import Sketch


@dataclass(frozen=True)
class Math:
    latex: str


Inline = Sequence[str | Math]


@dataclass(frozen=True)
class Heading:
    text: str
    level: int = 1


@dataclass(frozen=True)
class Paragraph:
    content: Inline


@dataclass(frozen=True)
class Equations:
    """With `side_by_side`, short equations share a line."""

    lines: list[str]
    side_by_side: bool = False


@dataclass(frozen=True)
class Grid:
    """A table. Its `wide` column wraps; the others are as wide as their content."""

    head: list[str]
    rows: list[list[Inline]]
    wide: int | None = None


@dataclass(frozen=True)
class Figure:
    drawing: Drawing
    caption: str
    may_float: bool = True


@dataclass(frozen=True)
class Illustration:
    """Unlike a figure, it is laid out already, and stays where it is put."""

    sketch: Sketch
    caption: str


Element = Heading | Paragraph | Equations | Grid | Figure | Illustration


@dataclass
class Document:
    title: str
    blocks: list[Element] = field(default_factory=list)

    def heading(self, text: str, level: int = 1) -> None:
        self.blocks.append(Heading(text, level))

    def include(self, inner: Document) -> None:
        """Under the latest heading of level 2. Its title goes into its captions."""
        for block in inner.blocks:
            if isinstance(block, Heading):
                self.heading(block.text, block.level + 2)
            elif isinstance(block, Figure):
                caption = f"{inner.title}. {block.caption}"
                self.blocks.append(Figure(block.drawing, caption, may_float=False))
            else:
                self.blocks.append(block)

    def say(self, *content: str | Math) -> None:
        self.blocks.append(Paragraph(content))

    def explain(self, own_text: str) -> None:
        """Mathematics stands between dollar signs, so this is never for the user's text."""
        content: list[str | Math] = []
        for index, text in enumerate(own_text.split("$")):
            is_between_dollars = index % 2 == 1
            content.append(Math(text) if is_between_dollars else text)
        self.say(*content)

    def mathematics(self) -> Iterator[str]:
        for block in self.blocks:
            content: list[str | Math] = []
            match block:
                case Equations():
                    yield from block.lines
                case Paragraph():
                    content = list(block.content)
                case Grid():
                    content = [item for row in block.rows for cell in row for item in cell]
            yield from (item.latex for item in content if isinstance(item, Math))

    def equations(self, lines: Sequence[str], side_by_side: bool = False) -> None:
        if lines:
            self.blocks.append(Equations(list(lines), side_by_side))
