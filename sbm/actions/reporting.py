"""Puts a report together from the parts that apply to a model."""

from __future__ import annotations

from sbm.actions.solving import solve
from sbm.backends.solvers.asking.in_symbols import derive, with_algebra
from sbm.backends.solvers.questions.problem import Effort, Problem
from sbm.backends.solvers.symbolic.algebra import Algebra
from sbm.backends.writers.diagram.drawing import places_of
from sbm.backends.writers.notation.labels import labelled_graph
from sbm.backends.writers.notation.scripts import Lettering
from sbm.backends.writers.report.text import frame
from sbm.backends.writers.report.text.document import Document
from sbm.backends.writers.report.text.sections import Sections
from sbm.backends.writers.report.text.symbols import ReportPrinter
from sbm.backends.writers.report.working.derivation import Derivation
from sbm.compiler.graphs.state_graph import StateGraph
from sbm.dsl.diagnostics import ModelError, error
from sbm.dsl.meaning.checked_model import CheckedModel
from sbm.inputs.recipe import chosen_measures
from sbm.outputs.files import PathLike, kind_of, write
from sbm.outputs.notices import notify
from sbm.results.numbers import Result

_MOST_DERIVED, _MOST_LISTED = 70, 150  # states
_LONGEST_FORMULA = 20_000  # symbols and signs, when written out


def report(model: CheckedModel, path: PathLike, effort: Effort) -> None:
    write(path, _text(model, kind_of(path, ("html", "tex")), effort))


def _text(model: CheckedModel, kind: str, effort: Effort) -> str:
    document = Document(model.title or "Analysis of a repairable system")
    result, no_numbers = _numbers(model, effort)
    derivation, no_formulas = derivation_of(model)
    graph = derivation.graph if derivation else _graph(model)
    places = places_of(graph, twice=True) if graph else []
    printer = ReportPrinter(model, places, for_tex=kind == "tex")
    frame.notation(document, model, printer)
    if graph:
        frame.states(document, graph, places, printer)
    else:
        count = f"{result.states:,}" if result and result.states else "too many"
        document.say(f"The states are not listed or drawn: the model has {count}.")
    sections = Sections(derivation, document, printer) if derivation else None
    if sections:
        sections.probabilities()
        sections.renewal_equations()
        sections.measures()
    else:
        document.heading("Formulas")
        document.say(f"The derivation is left out, because {no_formulas}.")
    _add_numbers(
        document, model, sections, result, no_numbers, ReportPrinter(model, places, kind == "tex")
    )
    if kind == "tex":
        from sbm.backends.writers.report.formats.tex import as_latex

        latex = as_latex(document, ReportPrinter(model, places, for_tex=True))
        notify(Lettering(latex).notes("a .html report has them all"))
        return latex
    from sbm.backends.writers.report.formats.web import as_html

    return as_html(document)


def derivation_of(model: CheckedModel) -> tuple[Derivation | None, str]:
    """For arbitrary named distributions if possible, else for the declared ones; or why not."""
    problem = Problem(model, chosen_measures(model, None))
    too_large = f"the model has more than {_MOST_DERIVED} states, and nobody could read it"

    def work(algebra: Algebra) -> Derivation:
        if algebra.graph.size > _MOST_DERIVED:
            raise error("too-large", too_large)
        derivation = Derivation(algebra, problem.quantities)
        printed = [
            *(s.formula for s in derivation.symbols),
            *(m.expr for m in model.measures.values()),
        ]
        if max(expr.size for expr in printed) > _LONGEST_FORMULA:
            raise error("too-large", "its formulas are too long to print")
        return derivation

    for general in (True, False):
        try:
            return with_algebra(problem, general, work), ""
        except ModelError as failure:
            if failure.code not in ("no-formula", "too-large", "no-value"):
                raise
            has_too_many_states = failure.code == "too-large" and "states" in failure.reason
            reason = too_large if has_too_many_states else failure.reason
    return None, reason


def _graph(model: CheckedModel) -> StateGraph | None:
    try:
        return labelled_graph(model, False, _MOST_LISTED)
    except ModelError as failure:
        if failure.code not in ("no-value", "not-markov"):
            raise
        return None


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
    model: CheckedModel,
    sections: Sections | None,
    result: Result | None,
    no_numbers: str,
    printer: ReportPrinter,
) -> None:
    document.heading("The particular case" if sections else "Numbers")
    if sections:
        try:
            derived = derive(model, chosen_measures(model, None))
            frame.particular_formulas(document, derived, printer)
        except ModelError:
            document.say("With the declared distributions the measures have no shorter formulas.")
    if result is None:
        document.say(f"No numbers are given, because {no_numbers}.")
        return
    is_simulated = result.method == "simulation"
    if sections and not is_simulated:
        frame.checked_numbers(document, sections.derivation, sections.shown, result, printer)
    else:
        frame.plain_numbers(document, result, result.intervals if is_simulated else None, printer)
    for note in result.notes:
        document.say(f"Note: {note}.")
