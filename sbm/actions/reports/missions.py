"""The report's last section: the measures of a mission, with their formulas and numbers."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

from sbm.actions.reports.chain import numbers_of, solved_of
from sbm.actions.solving import solve
from sbm.backends.solvers.asking.in_symbols import derive, without_given_times
from sbm.backends.solvers.questions.problem import Effort
from sbm.backends.solvers.symbolic.algebra import Derived
from sbm.backends.writers.notation.labels import typeset
from sbm.backends.writers.report.plant.formulas import is_readable
from sbm.backends.writers.report.text.document import Document
from sbm.backends.writers.report.text.missions import MissionText
from sbm.backends.writers.report.text.numbers import Solved, add_notes, plain_numbers
from sbm.dsl.diagnostics import ModelError, listing
from sbm.dsl.expressions.expr import ARBITRARY, CONDITIONS, ONE, Expr, make, node
from sbm.dsl.expressions.missions import OPPOSITES, missions_in
from sbm.dsl.meaning.checked_model import CheckedModel
from sbm.inputs.recipe import chosen_measures
from sbm.results.numbers import Result

_MOST_TERMS = 8000
_TOO_LONG = "it would be too long to print; try ‘sbm formula’"
# A chance that is nearer to 1 would show few digits of its complement, or none.
_NEAR_ONE, _NEAR_ONE_IF_SIMULATED = 1e-6, 1e-3


def by_missions(model: CheckedModel) -> tuple[CheckedModel, CheckedModel]:
    """The model without the measures of a mission, and the model with them alone."""
    missions = {name: each for name, each in model.measures.items() if missions_in([each.expr])}
    others = {name: each for name, each in model.measures.items() if name not in missions}
    return replace(model, measures=others), replace(model, measures=missions)


def mission_sections(
    document: Document, model: CheckedModel, effort: Effort, for_tex: bool, has_warned: bool
) -> None:
    text = MissionText(document, model, for_tex)
    document.heading("Measures of a mission")
    text.definitions()
    document.heading("Formulas", level=2)
    formulas = _add_formulas(text, model)
    document.heading("Numbers", level=2)
    result, no_numbers = numbers_of(model, effort, has_warned)
    if result is None:
        document.say(f"No numbers are given, because {no_numbers}.")
        return
    solved = {name: solved_of(result, name) for name in result}
    methods = dict(result.methods)
    notes = list(result.notes)
    try:
        complements = _complements(model, solved, effort)
    except ModelError as failure:
        complements = None
        notes.append(f"what a chance near 1 lacks of it is not known, because {failure.reason}")
    if complements:
        for name in complements:
            solved[name] = solved[name]._replace(complement=solved_of(complements, name))
        methods |= complements.methods
        about = f"in what {listing(complements)} may lack of 1"
        notes += [f"{about}, {note}" for note in complements.notes if note not in notes]
    plain_numbers(document, solved, text.printer, methods)
    add_notes(document, notes)
    if checked := {name: f for name, f in formulas.items() if not solved[name].is_simulated}:
        text.check(checked, solved)


def _add_formulas(text: MissionText, model: CheckedModel) -> dict[str, Expr]:
    """Returns those for the declared distributions, even where they are too long to print."""
    document, measures = text.document, chosen_measures(model, None)
    totals = without_given_times(model, measures).result
    if timed := [name for name in measures if name not in totals]:
        document.say(
            "A value at or up to a given time has no formula in general, nor has a quantile. So "
            f"there are only numbers for {listing(timed, most=len(timed))}."
        )
    declared, left_out = _formulas(model, totals, general=False)
    general = _formulas(model, totals, general=True)[0] if model.dists else {}
    general = {
        name: derived
        for name, derived in general.items()
        if is_readable(derived) and not derived.notes and derived.results[name].reads & ARBITRARY
    }
    readable = {name: derived for name, derived in declared.items() if is_readable(derived)}
    text.working({name: totals[name] for name in general | readable})
    if general:
        document.say("For arbitrary distributions this gives:")
        for derived in general.values():
            text.formula(derived)
    shown = [
        derived for name, derived in readable.items() if not (name in general and derived.steps)
    ]
    if shown:
        document.say("With the declared distributions:" if general else "This gives:")
    for derived in shown:
        text.formula(derived)
    left_out |= {name: _TOO_LONG for name in declared if name not in readable}
    by_reason = defaultdict(list)
    for name in totals:
        if name in left_out and name not in general:
            by_reason[left_out[name]].append(name)
    for reason, names in by_reason.items():
        document.say(f"No formula is given for {listing(names, most=len(names))}: {reason}.")
    return {name: derived.results[name] for name, derived in declared.items()}


def _formulas(
    model: CheckedModel, measures: Mapping[str, Expr], general: bool
) -> tuple[dict[str, Derived], dict[str, str]]:
    """Each by itself, and the reason for each that has none."""
    found, reasons = {}, {}
    for name, measure in measures.items():
        try:
            found[name] = derive(model, {name: measure}, general, most_terms=_MOST_TERMS)
        except ModelError as failure:
            reasons[name] = _reason(failure)
    return found, reasons


def _reason(failure: ModelError) -> str:
    if failure.code == "too-large":
        return "the model is too large for one that could be read"
    return typeset(failure.reason.removeprefix("no formula can be had: "))


def _complements(
    model: CheckedModel, solved: Mapping[str, Solved], effort: Effort
) -> Result | None:
    """Of the chances that would print as 1, or nearly so."""
    wanted = {}
    for name, number in solved.items():
        near = _NEAR_ONE_IF_SIMULATED if number.is_simulated else _NEAR_ONE
        complement = _complement(model.measures[name].expr)
        if complement is not None and abs(1 - number.value) < near:
            wanted[name] = complement
    if not wanted:
        return None
    result, _ = solve(model, wanted, effort=effort)
    return result


def _complement(chance: Expr) -> Expr | None:
    if chance.op in OPPOSITES:
        return node(OPPOSITES[chance.op], chance.args)
    if chance.op == "-" and chance.args[0] is ONE:
        return chance.args[1]
    if chance.op != "point":
        return None
    average, time = chance.args
    if average.op != "mean" or average.args[0].op not in CONDITIONS:
        return None
    return node("point", (node("mean", (make("not", average.args[0]),)), time))
