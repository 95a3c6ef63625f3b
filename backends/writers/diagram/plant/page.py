"""Puts the picture of a plant together: its structure, its different parts and the legends."""

from __future__ import annotations

import textwrap
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property

from sbm.backends.writers.diagram.dot import (
    BOTH_MARK,
    FRESH_MARK,
    StatePrinter,
    clocks_restart_note,
    event_lines,
    symbols_explained,
)
from sbm.backends.writers.diagram.plant.blocks import BlockDiagram
from sbm.backends.writers.diagram.plant.designs import Design
from sbm.backends.writers.diagram.plant.fault_tree import FaultTree
from sbm.backends.writers.diagram.plant.inventory import Inventory, LinkedPart, links_in_words
from sbm.backends.writers.diagram.plant.panels import (
    PanelGraph,
    laid_out,
    panel_of_modes,
    panel_of_states,
)
from sbm.backends.writers.diagram.plant.sketch import (
    PAGE_WIDTH,
    SMALL_SIZE,
    Sketch,
    in_rows,
    packed,
    paragraph,
    side_by_side,
    stacked,
    words,
)
from sbm.backends.writers.diagram.plant.structure import PlantStructure, condition_printer, written
from sbm.compiler.plants.splitting import Part
from sbm.dsl.meaning.checked_model import CheckedModel

MOST_PANELS = 12
_MOST_MODES, _MOST_ARROWS = 30, 90  # in one panel
_MOST_ROWS, _ROWS_IN_A_COLUMN = 48, 12  # of a design's data
_MOST_NOTES = 20
_LETTERS_IN_A_CELL = 70
_GAP = 26
_NARROWEST_PANEL = 240
_SHAPE_WORDS = {
    "ellipse": "round: up",
    "box": "square: down",
    "rounded": "rounded box: counts as the structure says",
}
_ARROW_WORDS = {"dashed": "dashed arrow: at once", "dotted": "dotted arrow: on an event"}


class PlantPicture:
    """About `most` blocks or events are drawn."""

    def __init__(
        self, model: CheckedModel, parts: Sequence[Part], most: int, general: bool = False
    ) -> None:
        self.model, self.structure = model, PlantStructure(model, most)
        self.inventory = Inventory(model, parts, self.structure.clauses, general)
        sheets = (FaultTree if self.structure.is_tree else BlockDiagram)(self.structure)
        self.structure_rows = packed(sheets.sketches(), _GAP)
        self.structure_legend = sheets.legend()

    @property
    def folding(self) -> str:
        """What is said where some of the structure is not drawn."""
        gates, shown = self.structure.gates, self.structure.shown
        whole = sum(1 for gate in gates if shown.get(gate) == len(gate.inputs))
        if whole == len(gates):
            return ""
        return f"The deeper levels are folded: {whole:,} of {len(gates):,} gates are drawn in full."

    @cached_property
    def panels(self) -> dict[Design | LinkedPart, PanelGraph]:
        found: dict[Design | LinkedPart, PanelGraph] = {}
        for design in self.inventory.designs:
            modes = self.model.units[design.units[0]].modes
            fits = len(modes) <= _MOST_MODES and len(design.arrows) <= _MOST_ARROWS
            if fits and len(found) < MOST_PANELS:
                found[design] = panel_of_modes(self.model, design)
        for linked in self.inventory.linked:
            if linked.graph is not None:
                found[linked] = panel_of_states(linked.graph, knows_up=linked.up is not None)
        return found

    def title_of(self, design: Design) -> str:
        if design.kind is None:
            return self.inventory.names_of(design.units, most=3)
        return f"{design.kind}({', '.join(design.arguments)})"

    def page(self) -> Sketch:
        legend = _in_lines(self.structure_legend)
        if self.folding:
            legend.append(f"{self.folding} --max-states raises the limit.")
        parts_legend = _in_lines(self.legend_of(self.panels))
        sections = [
            paragraph([self.model.title], PAGE_WIDTH, size=15),
            *self.structure_rows,
            words(legend, SMALL_SIZE),
            stacked(packed(map(self._panel, self.panels), _GAP / 2), _GAP / 2),
            stacked(
                [words(parts_legend, SMALL_SIZE), paragraph(self._notes(), PAGE_WIDTH, SMALL_SIZE)],
                gap=2,
            ),
        ]
        return stacked(sections, gap=18)

    def legend_of(self, drawn: Collection[Design | LinkedPart]) -> list[str]:
        panels = [self.panels[each] for each in drawn]
        nodes = [node for panel in panels for node in panel.nodes]
        outlines = {node.outline for node in nodes}
        styles = {arrow.style for panel in panels for arrow in panel.arrows}
        marks = {node.lines[0][0] for node in nodes}
        legend = [text for outline, text in _SHAPE_WORDS.items() if outline in outlines]
        legend += ["bold: start"] if nodes else []
        legend += [text for style, text in _ARROW_WORDS.items() if style in styles]
        if self.model.discrete and any(isinstance(each, LinkedPart) for each in drawn):
            legend.append("between states, arrows carry the chance per step")
        if FRESH_MARK in marks:
            legend.append(f"{FRESH_MARK} regeneration point")
        if BOTH_MARK in marks:
            legend.append(f"{BOTH_MARK} regeneration point, unless a clock is still under way")
        return legend

    def about(self, linked: LinkedPart) -> list[str]:
        lines = [f"Linked by {links_in_words(linked.parts[0])}."]
        if linked.up is not None:
            lines.append(f"Up when {written(condition_printer(self.model), linked.up)}.")
        if others := [self.inventory.names_of(part.units, most=4) for part in linked.parts[1:]]:
            lines.append(f"The same for: {'; '.join(_first(others, most=6))}.")
        return lines

    def _panel(self, drawn: Design | LinkedPart) -> Sketch:
        body = laid_out(self.panels[drawn])
        if isinstance(drawn, LinkedPart):
            title, notes = self.inventory.names_of(drawn.parts[0].units, 4), self.about(drawn)
        else:
            title, notes, table = self.title_of(drawn), [], self._data(drawn)
            if table is None and (drawn.kind or len(drawn.units) > 3):
                notes.append(f"For {self.inventory.names_of(drawn.units)}.")
            elif table and body.width + table.width + _GAP < PAGE_WIDTH:
                body = side_by_side([body, table], _GAP)
            elif table:
                body = stacked([body, table], gap=12)
        heading = words([title], is_bold=True)
        width = max(body.width, heading.width, _NARROWEST_PANEL if notes else 0)
        top = stacked([heading, paragraph(notes, width, SMALL_SIZE)], gap=2)
        content = stacked([top, body], gap=10)
        framed = Sketch(content.width + 16, content.height + 16)
        framed.put(content, 8, 8)
        framed.frame("solid")
        return framed

    def _data(self, design: Design) -> Sketch | None:
        """A table in as many columns as it takes, unless there are too many units."""
        alike: dict[tuple[str, ...], list[int]] = defaultdict(list)
        for unit, values in design.data.items():
            alike[tuple(values)].append(unit)
        if not design.arguments or len(alike) > _MOST_ROWS:
            return None
        rows = [[self.inventory.names_of(units, 3), *values] for values, units in alike.items()]
        for count in range(-(-len(rows) // _ROWS_IN_A_COLUMN), 0, -1):
            length = -(-len(rows) // count)
            pieces = (rows[at : at + length] for at in range(0, len(rows), length))
            table = side_by_side((_table(design.arguments, piece) for piece in pieces), _GAP)
            if table.width <= PAGE_WIDTH:
                break
        return table

    def _notes(self) -> Iterator[str]:
        model, inventory, printer = self.model, self.inventory, StatePrinter(self.model)
        links = [
            f"Linked by {links_in_words(part)}: {inventory.names_of(part.units)}."
            for linked in inventory.linked
            if linked.graph is None
            for part in linked.parts
        ]
        yield from _first(links, _MOST_NOTES)
        undrawn = [u for each in inventory.designs if each not in self.panels for u in each.units]
        if undrawn:
            yield f"Not drawn, but by --modes: {inventory.names_of(undrawn)}."
        if model.clocks_restart:
            yield clocks_restart_note(model)
        yield from _first(event_lines(model, printer), _MOST_NOTES)
        dists = [t.dist for t in model.transitions if t.dist]
        yield from _first(symbols_explained(model, dists, printer), _MOST_NOTES)


def _table(arguments: list[str], rows: list[list[str]]) -> Sketch:
    columns = []
    for head, cells in zip(["", *arguments], zip(*rows, strict=True), strict=True):
        shortened = [textwrap.shorten(cell, _LETTERS_IN_A_CELL, placeholder=" …") for cell in cells]
        # One label for each cell: the height of a line differs with the font.
        lines = [words([text], SMALL_SIZE) for text in shortened]
        columns.append(stacked([words([head], SMALL_SIZE), Sketch(height=3), *lines], gap=0))
    table = side_by_side(columns, gap=10)
    rule = words([""], SMALL_SIZE).height + 1
    table.line((0, rule), (table.width, rule))
    return table


def _in_lines(entries: list[str]) -> list[str]:
    """Of a legend, so that none is broken."""
    sketches = [words([entry], SMALL_SIZE) for entry in entries]
    rows = in_rows(sketches, gap=18, width=PAGE_WIDTH)
    return ["     ".join(sketch.shapes[0].lines[0] for sketch in row) for row in rows]


def _first(texts: list[str], most: int) -> list[str]:
    if len(texts) <= most:
        return texts
    return [*texts[: most - 1], f"and {len(texts) - most + 1:,} more"]
