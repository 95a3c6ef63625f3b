"""The opening sections: what the plant is made of, and its structure."""

from __future__ import annotations

import textwrap
from collections import defaultdict
from collections.abc import Iterator

from sbm.backends.writers.diagram.dot import StatePrinter, as_written, event_lines
from sbm.backends.writers.diagram.plant.designs import Design
from sbm.backends.writers.diagram.plant.inventory import Inventory, links_in_words
from sbm.backends.writers.diagram.plant.page import PlantPicture
from sbm.backends.writers.diagram.plant.sketch import Sketch, stacked
from sbm.backends.writers.notation.labels import typeset
from sbm.backends.writers.report.text.document import Document, Grid, Illustration, Inline
from sbm.dsl.diagnostics import Span, counted

_MOST_ROWS = 200  # of one table
_MOST_LINKS = 20
_LETTERS_ACROSS = 80  # that fit a page
_LONGEST_TEXT = 600
_TALLEST_FIGURE, _GAP = 800, 18  # points, before they are scaled to the page


def add_table(
    document: Document, head: list[str], rows: list[list[Inline]], wide: int | None
) -> None:
    document.blocks.append(Grid(head, rows[:_MOST_ROWS], wide))
    if len(rows) > _MOST_ROWS:
        document.say(f"The table leaves out {counted(len(rows) - _MOST_ROWS, 'row')} more.")


def summary(document: Document, inventory: Inventory) -> None:
    model = inventory.model
    units = inventory.components(range(len(model.units)))
    components = counted(sum(model.units[unit].size for unit in units), "component")
    parts = sum(part.copies for part in inventory.parts)
    if parts > 1:
        document.say(f"The plant has {components}, which fall into {parts:,} independent parts.")
    else:
        document.say(f"The plant has {components}, which are all linked.")
    document.say(f"It is up when: {_condition(model.up_span)}.")
    if model.failed_when:
        document.say(
            f"It has failed when: {_condition(model.failure_span)}. Any other stop "
            "counts against availability, but is no failure."
        )
    if events := event_lines(model, StatePrinter(model)):
        named = [line.removeprefix("event ") for line in events]
        listed = _shortened("; ".join(named))
        document.say(f"Outside the units it has {counted(len(named), 'event')} ({listed}).")


def components(document: Document, inventory: Inventory) -> None:
    document.heading("Components")
    designs = inventory.all_designs.of(inventory.components(range(len(inventory.model.units))))
    for design in designs:
        if design.kind:
            document.say(f"Of the kind {design.kind}:")
            _of_a_kind(document, inventory, design)
    others = [unit for design in designs if not design.kind for unit in design.units]
    if others:
        if len(others) < sum(len(design.units) for design in designs):
            document.say("With transitions of their own:")
        rows: list[list[Inline]] = [
            [[inventory.name_of(unit)], [_shortened(inventory.all_designs.transitions_of(unit))]]
            for unit in sorted(others)
        ]
        add_table(document, ["Component", "Transitions"], rows, wide=1)
    linked = [part for part in inventory.parts if part.links]
    for part in linked[:_MOST_LINKS]:
        names = inventory.names_of(part.units, most=30)
        document.say(f"One part is made of {names}, linked by {links_in_words(part)}.")
    if left_out := len(linked[_MOST_LINKS:]):
        document.say(f"The list leaves out {counted(left_out, 'linked part')} more.")
    if not linked:
        document.say("No component depends on another, so each is a part of its own.")
    elif len(linked) < len(inventory.parts):
        document.say("Every other component is a part of its own.")


def _of_a_kind(document: Document, inventory: Inventory, design: Design) -> None:
    """A column for each argument, if the page is wide enough."""
    alike: dict[tuple[str, ...], list[int]] = defaultdict(list)
    for unit, values in design.data.items():
        alike[(*values, inventory.model.units[unit].description)].append(unit)
    head = ["Component", *design.arguments, "Description"]
    rows = [[inventory.names_of(units, most=3), *values] for values, units in alike.items()]
    if not any(description for *_, description in rows):
        head, rows = head[:-1], [row[:-1] for row in rows]
    letters = sum(max(map(len, column)) + 2 for column in zip(head, *rows, strict=True))
    if letters <= _LETTERS_ACROSS:
        add_table(document, head, [[[cell] for cell in row] for row in rows], wide=None)
        return
    joined: list[list[Inline]] = []
    for (*values, description), units in alike.items():
        given = ", ".join(map("{} = {}".format, design.arguments, values))
        text = "; ".join(filter(None, [description, _shortened(given)]))
        joined.append([[inventory.names_of(units, most=3)], [text]])
    add_table(document, ["Component", "Data"], joined, wide=1)


def structure(document: Document, picture: PlantPicture) -> None:
    document.heading("Structure")
    is_tree = picture.structure.is_tree
    name = "The fault tree" if is_tree else "The reliability block diagram"
    caption = with_legend(name, picture.structure_legend)
    for sketch in _pages(picture.structure_rows):
        document.blocks.append(Illustration(sketch, caption))
        caption = f"{name}, continued."
    if not is_tree:
        document.say("The system is up while working blocks make a path from left to right.")
    if picture.folding:
        document.say(f"{picture.folding} ‘sbm diagram --structure --max-states N’ draws more.")


def with_legend(caption: str, legend: list[str]) -> str:
    return f"{caption} [{'; '.join(legend)}]." if legend else f"{caption}."


def _pages(rows: list[Sketch]) -> Iterator[Sketch]:
    page: list[Sketch] = []
    for row in rows:
        if page and sum(each.height + _GAP for each in page) + row.height > _TALLEST_FIGURE:
            yield stacked(page, _GAP)
            page = []
        page.append(row)
    yield stacked(page, _GAP)


def _condition(span: Span) -> str:
    return _shortened(typeset(as_written(span)))


def _shortened(text: str) -> str:
    return textwrap.shorten(text, _LONGEST_TEXT, placeholder=" …")
