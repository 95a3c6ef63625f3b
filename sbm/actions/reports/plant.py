"""A plant: its components and structure, its parts, how they combine, and the numbers."""

from __future__ import annotations

from sbm.actions.reports.chain import MOST_LISTED, solved_of
from sbm.actions.reports.parts import PartSections, exact_numbers
from sbm.backends.solvers.plants.plant import Plant
from sbm.backends.writers.diagram.drawing import places_of
from sbm.backends.writers.diagram.plant.page import PlantPicture
from sbm.backends.writers.notation.labels import graph_if_any
from sbm.backends.writers.report.plant import combining, layout, members
from sbm.backends.writers.report.text import frame, numbers
from sbm.backends.writers.report.text.document import Document, Inline
from sbm.backends.writers.report.text.symbols import ReportPrinter
from sbm.compiler.lowering.binding import at_values
from sbm.compiler.plants.splitting import Part, split
from sbm.dsl import limits
from sbm.dsl.diagnostics import ModelError
from sbm.dsl.expressions.expr import make, node
from sbm.dsl.meaning.checked_model import CheckedModel
from sbm.results.numbers import Result

_MOST_GATES_SOLVED = 30  # with more, each of them could take as long as the plant


def plant_sections(
    opening: Document,
    model: CheckedModel,
    no_formulas: str,
    solved: tuple[Result | None, str],
    for_tex: bool,
) -> Document:
    """The summary goes into the `opening`. `no_formulas` is said where the states are few."""
    result, no_numbers = solved
    document, printer = Document(""), ReportPrinter(model, [], for_tex)
    picture = PlantPicture(model, _parts(model), limits.DIAGRAM_STATES)
    layout.summary(opening, picture.inventory)
    layout.components(document, picture.inventory)
    layout.structure(document, picture)
    PartSections(document, picture, for_tex).write()
    if sum(part.copies for part in picture.inventory.parts) > 1:
        document.heading("How the parts combine")
        combining.chances(document, picture)
        combining.frequencies(document, picture)
        combining.calendars(document, picture)
        _add_named_gates(document, picture)
    if no_formulas and (graph := graph_if_any(model, MOST_LISTED)):
        document.heading("The states of the whole")
        places = places_of(graph, twice=True)
        frame.states(document, graph, places, ReportPrinter(model, places, for_tex))
        document.say(f"The derivation is left out, because {no_formulas}.")
    document.heading("Numbers")
    if result is None:
        document.say(f"No numbers are given, because {no_numbers}.")
        return document
    figures = {name: solved_of(result, name) for name in result}
    numbers.plain_numbers(document, figures, printer, result.methods)
    for note in result.notes:
        document.say(f"Note: {note}.")
    return document


def _parts(model: CheckedModel) -> list[Part]:
    """As the solver has them: it also joins those that fixed times may keep in step."""
    try:
        return Plant(model, [], at_values(model), limits.STATES).parts
    except ModelError as failure:
        if failure.code != "no-value":
            raise
        return split(model)


def _add_named_gates(document: Document, picture: PlantPicture) -> None:
    structure = picture.structure
    named = {name: gate for gate in structure.gates if (name := structure.let_name(gate))}
    if not 0 < len(named) <= _MOST_GATES_SOLVED:
        return
    measures = {}
    for name, gate in named.items():
        event = gate.sense.condition if structure.is_tree else make("not", gate.sense.condition)
        measures[name] = node("mean", (event,))
    if (result := exact_numbers(picture.model, measures)) is None:
        return
    rows: list[list[Inline]] = [
        [[name], [numbers.figure(result[name], members.DIGITS)]] for name in named
    ]
    document.say("For the names of the structure this gives, in the long run:")
    head = ["Gate", "Share of time"] if structure.is_tree else ["Block", "Unavailability"]
    layout.add_table(document, head, rows, wide=None)
