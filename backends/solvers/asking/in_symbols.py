"""Formulas, and the chains behind compiled modules and exports, from the method that has them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import TypeVar

from sbm.backends.solvers.asking.of_plants import (
    Noted,
    is_hopeless,
    names_with,
    whole_or_by_parts,
    with_parts_too,
)
from sbm.backends.solvers.asking.panel import Panel
from sbm.backends.solvers.choosing.bench import Choice
from sbm.backends.solvers.questions.by_parts import Assembled, ByParts
from sbm.backends.solvers.questions.kinds import Code, Export, Formula, ManyDigits
from sbm.backends.solvers.questions.method import Method
from sbm.backends.solvers.questions.problem import Problem
from sbm.backends.solvers.symbolic import precise
from sbm.backends.solvers.symbolic.algebra import Algebra, Derived
from sbm.backends.solvers.symbolic.derive import measure_formulas, require_periods, transforms
from sbm.backends.solvers.symbolic.polynomials import TooManyTermsError
from sbm.backends.solvers.symbolic.structure import NUMBERS_STILL_WORK, Structure, no_formula
from sbm.dsl import diagnostics, limits
from sbm.dsl.diagnostics import ModelError, error, listing
from sbm.dsl.expressions.evaluation import Value
from sbm.dsl.expressions.expr import Expr, make, params_in, quantities_in
from sbm.dsl.expressions.missions import AT_A_TIME, is_of_the_long_run
from sbm.dsl.meaning.checked_model import CheckedModel

T = TypeVar("T")

_FEW_STATES = 16  # beyond this, the parts of a plant give many digits the sooner
_WITHOUT_A_FORMULA = (
    "'sbm solve' gives numbers, and 'sbm formula --transform' the transforms of reliability "
    "and availability"
)


def derive(
    model: CheckedModel,
    measures: Mapping[str, Expr],
    general: bool = False,
    expand: bool = False,
    most_terms: int = limits.FORMULA_TERMS,
    may_leave_out: bool = False,
) -> Derived:
    """With `may_leave_out`, a plant gets a note in the place of the measures that have none."""
    problem = Problem(model, measures)
    if timed := names_with(problem, *AT_A_TIME):
        raise no_formula(_why_none(timed), None, _WITHOUT_A_FORMULA)

    def whole() -> Derived:
        work = partial(measure_formulas, measures=measures, expand=expand)
        return with_algebra(problem, general, work, most_terms)

    def by_parts(_: Problem, assembled: Assembled) -> Derived:
        with _within_terms(most_terms):
            return assembled.formulas(expand, most_terms)

    try:
        question = _formula_question(general, most_terms)
        derived, notes = whole_or_by_parts(problem, question, whole, by_parts, may_leave_out)
        return replace(derived, notes=(*notes, *derived.notes))
    except ModelError as failure:
        if not _is_obstacle(failure):
            raise
        raise _without_formula(failure, _ways_forward(problem, general), general) from None


def without_given_times(
    model: CheckedModel, measures: Mapping[str, Expr]
) -> Noted[dict[str, Expr]]:
    """The measures that may have formulas, and a note on the others."""
    timed = names_with(Problem(model, measures), *AT_A_TIME)
    others = {name: expr for name, expr in measures.items() if name not in timed}
    return Noted(others, [f"{_why_none(timed)}; {_WITHOUT_A_FORMULA}"] if timed else [])


def _why_none(names: list[str]) -> str:
    verb = "has" if len(names) == 1 else "have"
    return (
        f"{listing(names, most=len(names))} {verb} no formula, for a value at or up to a given "
        "time has none in general, nor has a quantile"
    )


def derive_from_one_chain(
    model: CheckedModel, measures: Mapping[str, Expr], expand: bool, most_terms: int
) -> Derived:
    """For arbitrary laws, and never by parts."""
    problem = Problem(model, measures)
    if is_hopeless(problem, _formula_question(True, most_terms)):
        raise error("too-large", "the model has too many states", None)
    try:
        work = partial(measure_formulas, measures=measures, expand=expand)
        return with_algebra(problem, True, work, most_terms)
    except ModelError as failure:
        if not _is_obstacle(failure):
            raise
        raise _without_formula(failure, [], general=True) from None


def derive_transforms(model: CheckedModel, general: bool, expand: bool, most_terms: int) -> Derived:
    """Reliability's alone, where the obstacle lies beyond the first failure."""
    try:
        both = partial(transforms, expand=expand)
        return with_algebra(Problem(model, {}), general, both, most_terms)
    except ModelError as failure:
        if not _is_obstacle(failure):
            raise
        obstacle = failure
    until_failure = Problem(model, {"mtsf": make("time_to", model.failure)})
    try:
        alone = partial(transforms, expand=expand, has_availability=False)
        derived = with_algebra(until_failure, general, alone, most_terms)
    except ModelError as failure:
        if not _is_obstacle(failure):
            raise
        raise _without_formula(failure, [], general) from None
    note = f"the transform of availability has no formula: {obstacle.reason}"
    return replace(derived, notes=(*derived.notes, note))


def _is_obstacle(failure: ModelError) -> bool:
    """Whether the clocks are at fault, and not just the size."""
    names_clocks = failure.code == "too-large" and failure.diagnostics[0].span is not None
    return names_clocks or failure.code in ("no-formula", "not-solvable")


def _without_formula(obstacle: ModelError, ways_forward: list[str], general: bool) -> ModelError:
    cause = obstacle.diagnostics[0]
    hints = [*ways_forward, cause.hint]
    if cause.code == "not-solvable" and cause.hint:  # it advises another law for a clock
        if general:
            hints[-1] = f"{cause.hint}, with no name, as --general makes a named dist arbitrary"
        hints.append("'sbm solve' still gives numbers")
    hint = "; ".join(filter(None, hints))
    return error("no-formula", f"no formula can be had: {cause.message}", cause.span, hint)


def _ways_forward(problem: Problem, general: bool) -> list[str]:
    """What does have formulas: the declared distributions, or some of the measures."""
    if general and not problem.model.discrete and _has_formulas(problem, False, problem.asked):
        return ["leave out --general"]
    of_the_long_run = {
        name: measure
        for name, measure in problem.measures.items()
        if all(map(is_of_the_long_run, quantities_in([measure])))
    }
    averages, names = Problem(problem.model, of_the_long_run), []
    for name, measure in problem.measures.items() if len(problem.measures) > 1 else ():
        quantities = quantities_in([measure])
        # The graph for mean times alone ends at their goals. The averages share another.
        own = averages if name in averages.measures else Problem(problem.model, {name: measure})
        if quantities and _has_formulas(own, general, quantities):
            names.append(name)
    groups = [names]
    if len(names) == len(problem.measures):  # no one graph serves them all
        groups = [[name for name in names if name in averages.measures]]
        groups += [[name] for name in names if name not in averages.measures]
    return [
        f"{listing(group)} can be had alone, with --measure {' --measure '.join(group)}"
        for group in groups
        if group
    ]


def _has_formulas(problem: Problem, general: bool, quantities: Sequence[Expr]) -> bool:
    try:
        return formula_choice(Panel(problem), general, quantities).method is not None
    except ModelError:
        return False


def with_algebra(
    problem: Problem,
    general: bool,
    work: Callable[[Algebra], T],
    most_terms: int = limits.FORMULA_TERMS,
) -> T:
    """`work` on the chain of the first method that has the formulas for it."""
    question = _formula_question(general, most_terms)
    with _within_terms(most_terms):
        return Panel(problem).ask(
            question, lambda method: work(Algebra(method.structure(question), most_terms))
        )


def _formula_question(general: bool, most_terms: int) -> Formula:
    return Formula(max(limits.FORMULA_STATES, most_terms // 100), general)


def derive_by_parts(model: CheckedModel, measures: Mapping[str, Expr], most_terms: int) -> Derived:
    """Of the long run. It never turns to the whole chain, which may take minutes."""
    question = ByParts(_formula_question(False, most_terms))
    with _within_terms(most_terms):
        return Panel(Problem(model, measures)).ask(
            question, lambda method: method.by_parts(question).formulas(False, most_terms)
        )


def formula_choice(panel: Panel, general: bool, quantities: Sequence[Expr] | None = None) -> Choice:
    """Which method has formulas, without deriving them."""
    question = Formula(limits.FORMULA_STATES, general)
    derived, notes = without_given_times(panel.problem.model, panel.problem.measures)
    if notes:
        panel = Panel(Problem(panel.problem.model, derived, panel.problem.effort))

    def trial(method: Method) -> None:
        algebra = Algebra(method.structure(question), limits.FORMULA_TERMS)
        require_periods(algebra, panel.problem.asked if quantities is None else quantities)

    with _within_terms(limits.FORMULA_TERMS):
        whole = partial(panel.choose, question, trial)
        return with_parts_too(panel, question, whole, may_leave_out=quantities is None)


def precise_values(model: CheckedModel, quantities: Sequence[Expr]) -> dict[Expr, Value] | None:
    """To thirty digits or more; None if the model is too large or has no formulas."""
    question = ManyDigits(precise.MOST_STATES)
    problem = Problem(model, {str(place): quantity for place, quantity in enumerate(quantities)})

    def whole() -> dict[Expr, Value] | None:
        return Panel(problem).ask(
            question, lambda method: precise.values(method.structure(question).graph, quantities)
        )

    try:
        return whole_or_by_parts(
            problem, question, whole, lambda _, plant: plant.digits(), few_states=_FEW_STATES
        ).result
    except ModelError:
        return None


def structure_for_code(problem: Problem, most_states: int) -> Structure:
    panel = Panel(problem)
    question = code_question(panel, most_states)

    def with_accuracy(method: Method) -> Structure:
        found = method.structure(question)
        return replace(found, accuracy=method.accuracy or 0.0, method=method.name)

    with _explained("not-solvable", "only a model with an exact solution can be compiled"):
        return panel.ask(question, with_accuracy)


def code_choice(panel: Panel, most_states: int) -> Choice:
    def whole() -> Choice:
        return panel.choose(code_question(panel, most_states))

    return with_parts_too(panel, Code(most_states), whole, may_leave_out=True)


def code_question(panel: Panel, most_states: int) -> Code:
    """A model may be solvable only because its own values remove an arrow. Those are then fixed."""
    model, question = panel.problem.model, Code(most_states)
    if panel.choose(question).method is not None:
        return question
    used = params_in(r.expr for t in model.transitions for r in t.requirements)
    removing = tuple(name for name in used if model.values.get(name) in (0, 1))
    with_values = replace(question, fixed=removing)
    return question if panel.choose(with_values).method is None else with_values


def method_for_export(problem: Problem) -> Method:
    with _explained("not-markov", "only a Markov model can be exported"):
        return Panel(problem).choose(Export()).required()


@contextmanager
def _explained(code: diagnostics.Code, preface: str) -> Iterator[None]:
    """A method gives only its reason. The user must also hear what cannot be done."""
    try:
        yield
    except ModelError as failure:
        if failure.code not in (code, "no-formula"):
            raise
        cause = failure.diagnostics[0]
        raise error(code, f"{preface}: {cause.message}", cause.span, cause.hint) from None


@contextmanager
def _within_terms(most_terms: int) -> Iterator[None]:
    try:
        yield
    except TooManyTermsError:
        message = f"the formula would have more than {most_terms:,} terms"
        hint = "steps are shorter than --expand, and --max-terms raises the limit"
        raise error("too-large", message, None, f"{hint}; {NUMBERS_STILL_WORK}") from None
