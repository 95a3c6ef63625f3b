"""Puts a report together from the parts that apply to a model."""

from __future__ import annotations

from sbm.actions.solving import solve
from sbm.backends.solvers.asking.in_symbols import derive
from sbm.backends.solvers.questions.problem import Effort
from sbm.backends.writers.diagram.drawing import places_of
from sbm.backends.writers.notation.labels import graph_if_any
from sbm.backends.writers.notation.scripts import Lettering
from sbm.backends.writers.report.text import frame, numbers
from sbm.backends.writers.report.text.document import Document
from sbm.backends.writers.report.text.sections import Sections
from sbm.backends.writers.report.text.symbols import ReportPrinter
from sbm.backends.writers.report.working.attempts import derivation_of
from sbm.backends.writers.report.working.derivation import Derivation
from sbm.dsl.diagnostics import ModelError, listing
from sbm.dsl.meaning.checked_model import CheckedModel
from sbm.inputs.recipe import chosen_measures
from sbm.outputs.files import PathLike, kind_of, write
from sbm.outputs.notices import notify
from sbm.results.numbers import Result

_MOST_LISTED = 150  # states


def report(model: CheckedModel, path: PathLike, effort: Effort) -> None:
    write(path, _text(model, kind_of(path, ("html", "tex")), effort))


def _text(model: CheckedModel, kind: str, effort: Effort) -> str:
    result, no_numbers = _numbers(model, effort)
    derivation, no_formulas = derivation_of(model)
    graph = derivation.graph if derivation else graph_if_any(model, _MOST_LISTED)
    places = places_of(graph, twice=True) if graph else []
    if derivation:
        places = derivation.places
    printer = ReportPrinter(model, places, for_tex=kind == "tex")
    document, body = Document(model.title or "Analysis of a repairable system"), Document("")
    frame.notation(document, model, printer)
    frame.reading(body, model)
    if derivation and derivation.ends_at_goals:
        body.say(
            "The states are followed only until the mean times below are up. The state in which "
            "that happens ends a period, and so counts as regenerative."
        )
    if graph:
        frame.states(body, graph, places, printer)
    else:
        count = f"{result.states:,}" if result and result.states else "too many"
        body.say(f"The states are not listed or drawn: the model has {count}.")
    sections = Sections(derivation, body, printer) if derivation else None
    if sections:
        sections.kernel()
        sections.probabilities()
        sections.renewal_equations()
        sections.measures()
        _say_what_is_left_out(body, sections.derivation, no_formulas, for_tex=kind == "tex")
    else:
        body.heading("Formulas")
        body.say(f"The derivation is left out, because {no_formulas}.")
    _add_numbers(body, sections, result, no_numbers, ReportPrinter(model, places, kind == "tex"))
    frame.further_notation(document, " ".join([*document.mathematics(), *body.mathematics()]))
    document.blocks += body.blocks
    if kind == "tex":
        from sbm.backends.writers.report.formats.tex import as_latex

        latex = as_latex(document)
        notify(Lettering(latex).notes("a .html report has them all"))
        return latex
    from sbm.backends.writers.report.formats.web import as_html

    return as_html(document)


def _say_what_is_left_out(
    document: Document, derivation: Derivation, reason: str, for_tex: bool
) -> None:
    model, derived = derivation.model, [measure.name for measure in derivation.measures]
    names = [name for name in model.measures if name not in derived]
    if not names:
        return
    document.heading("Measures without formulas")
    left_out = listing(names, most=len(names))
    document.say(f"The derivation of {left_out} is left out, because {reason}.")
    if derivation.ends_at_goals and (graph := graph_if_any(model, _MOST_LISTED)):
        document.say("These are all the states of the model, numbered anew.")
        places = places_of(graph, twice=True)
        frame.states(document, graph, places, ReportPrinter(model, places, for_tex))


def _numbers(model: CheckedModel, effort: Effort) -> tuple[Result | None, str]:
    try:
        result, warnings = solve(model, chosen_measures(model, None), effort=effort)
    except ModelError as failure:
        if failure.code not in ("no-value", "too-many-states", "not-converged"):
            raise
        return None, failure.reason
    notify([*warnings, *result.notes])
    return result, ""


def _add_numbers(
    document: Document,
    sections: Sections | None,
    result: Result | None,
    no_numbers: str,
    printer: ReportPrinter,
) -> None:
    document.heading("The particular case" if sections else "Numbers")
    derived = [measure.name for measure in sections.derivation.measures] if sections else []
    if sections:
        _add_particular_formulas(document, sections.derivation, printer)
    if result is None:
        document.say(f"No numbers are given, because {no_numbers}.")
        return
    solved = {name: _solved(result, name) for name in result}
    checked = {name: solved[name] for name in derived if not solved[name].is_simulated}
    others = {name: number for name, number in solved.items() if name not in checked}
    if sections and checked:
        numbers.checked_numbers(document, sections.derivation, sections.shown, checked, printer)
    if checked and others:
        document.say("The other measures, by the solver alone:")
    if others:
        numbers.plain_numbers(document, others, printer)
    for note in result.notes:
        document.say(f"Note: {note}.")


def _add_particular_formulas(
    document: Document, derivation: Derivation, printer: ReportPrinter
) -> None:
    try:
        derived = derive(derivation.model, {m.name: m.expr for m in derivation.measures})
    except ModelError:
        document.say("With the declared distributions the measures have no shorter formulas.")
    else:
        numbers.particular_formulas(document, derivation, derived, printer)


def _solved(result: Result, name: str) -> numbers.Solved:
    value = result[name]
    low, high = result.intervals[name] if result.intervals else (value, value)
    return numbers.Solved(value, low, high, is_simulated=result.methods[name] == "simulation")
