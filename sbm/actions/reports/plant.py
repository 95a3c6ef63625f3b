"""A plant: its components and structure, its parts, how they combine, and the numbers."""

from __future__ import annotations

from dataclasses import replace

from sbm.actions.reports.chain import MOST_LISTED, solved_of
from sbm.actions.reports.parts import SIDE_EFFORT, PartSections, exact_numbers
from sbm.actions.reports.weak_points import weak_points
from sbm.backends.solvers.asking.in_symbols import derive_by_parts
from sbm.backends.solvers.plants.plant import Plant
from sbm.backends.writers.diagram.drawing import places_of
from sbm.backends.writers.diagram.plant.page import PlantPicture
from sbm.backends.writers.notation.labels import graph_if_any, typeset
from sbm.backends.writers.report.plant import combining, formulas, layout, members
from sbm.backends.writers.report.text import frame, numbers
from sbm.backends.writers.report.text.document import Document, Inline
from sbm.backends.writers.report.text.symbols import ReportPrinter
from sbm.compiler.lowering.binding import at_values
from sbm.compiler.plants.splitting import Part, split
from sbm.dsl import limits
from sbm.dsl.diagnostics import ModelError
from sbm.dsl.expressions.expr import make, node, quantities_in
from sbm.dsl.meaning.checked_model import CheckedModel
from sbm.results.numbers import Result

_MOST_UNITS_IN_FORMULAS, _MOST_TERMS = 60, 20_000
_MOST_GATES_SOLVED = 30  # with more, each of them could take as long as the plant


def plant_sections(
    opening: Document,
    model: CheckedModel,
    no_formulas: str,
    solved: tuple[Result | None, str],
    most_states: int,
    for_tex: bool,
) -> Document:
    """The summary goes into the `opening`. `no_formulas` is said where the states are few."""
    result, no_numbers = solved
    document, printer = Document(""), ReportPrinter(model, [], for_tex)
    figures = {name: solved_of(result, name) for name in result} if result else {}
    picture = PlantPicture(model, _parts(model, most_states), limits.DIAGRAM_STATES)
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
        _add_formulas(document, model, figures, for_tex)
    if no_formulas and (graph := graph_if_any(model, MOST_LISTED)):
        document.heading("The states of the whole")
        places = places_of(graph, twice=True)
        frame.states(document, graph, places, ReportPrinter(model, places, for_tex))
        document.say(f"The derivation is left out, because {no_formulas}.")
    if not model.measures:
        return document
    document.heading("Numbers")
    if result is None:
        document.say(f"No numbers are given, because {no_numbers}.")
        return document
    numbers.plain_numbers(document, figures, printer, result.methods)
    numbers.add_notes(document, result.notes)
    if _can_be_ranked(model, figures):
        weak_points(document, model, replace(SIDE_EFFORT, most_states=most_states))
    return document


def _can_be_ranked(model: CheckedModel, figures: dict[str, numbers.Solved]) -> bool:
    """Whether the long run is exact, and the system is sometimes up in it and sometimes down."""
    if (down := figures.get("unavailability")) is not None:
        return not down.is_simulated and 0 < down.value < 1
    result = exact_numbers(model, {"down": node("mean", (make("not", model.up),))})
    return result is not None and 0 < result["down"] < 1


def _parts(model: CheckedModel, most_states: int) -> list[Part]:
    """As the solver has them: it also joins those that fixed times may keep in step."""
    try:
        return Plant(model, [], at_values(model), most_states).parts
    except ModelError as failure:
        if failure.code != "no-value":
            raise
        return split(model)


def _add_formulas(
    document: Document, model: CheckedModel, figures: dict[str, numbers.Solved], for_tex: bool
) -> None:
    """Of all the measures of the long run, or else of the one that says the most."""
    long_run = {
        name: measure.expr
        for name, measure in model.measures.items()
        if all(quantity.op != "time_to" for quantity in quantities_in([measure.expr]))
    }
    if not long_run:
        return
    document.heading("Formulas", level=2)
    chief = "unavailability" if "unavailability" in long_run else next(iter(long_run))
    choices = [long_run, {chief: long_run[chief]}] if len(long_run) > 1 else [long_run]
    why_not = "they would be too long to print; try ‘sbm formula’"
    for measures in choices if len(model.units) <= _MOST_UNITS_IN_FORMULAS else []:
        try:
            derived = derive_by_parts(model, measures, _MOST_TERMS)
        except ModelError as failure:
            if failure.code != "too-large":
                why_not = typeset(failure.reason)
            continue
        if formulas.is_readable(derived):
            exact = {name: each for name, each in figures.items() if not each.is_simulated}
            formulas.formulas(document, model, derived, exact, for_tex)
            if len(measures) < len(long_run):
                document.say(f"The formulas of the other measures are left out: {why_not}.")
            return
    document.say(f"The formulas are left out: {why_not}.")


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
