"""Numbers for a problem: each question goes to its method, and the answers become measures."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from sbm.backends.solvers.asking.errors import interval_of, range_of
from sbm.backends.solvers.asking.joining import CurveMethods, joined_curves
from sbm.backends.solvers.asking.panel import Panel
from sbm.backends.solvers.choosing.answers import Answers
from sbm.backends.solvers.questions.infinite_rates import limit_of
from sbm.backends.solvers.questions.kinds import (
    OverTime,
    Question,
    quantities_asked,
)
from sbm.backends.solvers.questions.measures import measure_values
from sbm.backends.solvers.questions.method import Answer, Estimated, Method
from sbm.backends.solvers.questions.overtime import Curves
from sbm.backends.solvers.questions.problem import Problem, transition_values
from sbm.compiler.arrays import Array
from sbm.dsl.diagnostics import Diagnostic
from sbm.dsl.expressions.expr import Expr, quantities_in
from sbm.dsl.meaning.values import require_values

_VISIBLE = 1e-8  # a relative error


@dataclass
class Numbers:
    """`intervals` and `events` are None unless a method simulated, or states its accuracy.

    `accuracy` is the coarsest that an exact method states, or 0. The `rough` measures are not
    simulated, but have an error that shows within their printed digits.
    """

    measures: dict[str, float]
    method: str
    methods: dict[str, str]
    states: int | None
    intervals: dict[str, tuple[float, float]] | None
    curves: Curves | None
    methods_over_time: CurveMethods | None
    events: int | None
    is_simulated: bool
    accuracy: float
    notes: list[str] = field(default_factory=list)
    warnings: list[Diagnostic] = field(default_factory=list)
    rough: list[str] = field(default_factory=list)
    quantities: dict[Expr, float] = field(default_factory=dict)  # those that are exact
    errors: dict[Expr, float] = field(default_factory=dict)  # of some of those, as estimated


def numbers(problem: Problem, times: Array | None = None, must_simulate: bool = False) -> Numbers:
    model = problem.model
    require_values(model, [*problem.measures.values(), *transition_values(model)])
    panel = Panel(problem, must_simulate)
    questions: list[Question] = problem.questions
    if times is not None:
        questions.append(OverTime(times))
    if must_simulate or problem.missions:  # a plant's parts give its warnings and its size
        _ = panel.parts_row.is_in_charge
    answers = Answers(panel, questions)
    answer, chosen = answers.joint, answers.chosen
    used = [method for method in panel.methods if method in chosen.values()]
    if answers.abandoned:
        _leave_open(problem, answer)
    seen = [panel.parts_row] if problem.floats.is_plant else used

    exact = {n: expr for n, expr in problem.measures.items() if n not in answer.estimates}
    values = _with_limits(problem, measure_values(model, exact, answer.values), answer)
    values |= {name: estimate.value for name, estimate in answer.estimates.items()}
    values = {name: values[name] for name in problem.measures}
    has_intervals = any(not method.is_exact or method.accuracy for method in used)
    curves, sources = None, None
    if times is not None and answers.curves:
        curves, sources = joined_curves(problem, times, answers.curves, has_intervals)
    return Numbers(
        measures=values,
        method=panel.last_of(used).name_in_results,
        methods=_methods_of_measures(panel, chosen),
        states=_states(panel, [m for m in used if m.is_exact or not answers.abandoned]),
        intervals=_intervals(problem, values, answer) if has_intervals else None,
        curves=curves,
        methods_over_time=sources,
        events=(answer.events or 0) if has_intervals else None,
        is_simulated=not all(method.is_exact for method in used),
        accuracy=_accuracy(used),
        notes=answers.notes() + answer.notes,
        warnings=[*model.warnings, *dict.fromkeys(w for method in seen for w in method.warnings())],
        quantities=answer.values,
        errors=answer.errors,
        rough=problem.measures_with(_rough_quantities(answer)),
    )


def _with_limits(problem: Problem, values: dict[str, float], answer: Answer) -> dict[str, float]:
    """Where gains and losses are both infinite, the faster decides."""
    unclear = [name for name in problem.measures_with(answer.growth) if name in values]
    return values | {
        name: float(limit_of(problem.model, problem.measures[name], answer.values, answer.growth))
        for name in unclear
        if math.isnan(values[name])
    }


def _leave_open(problem: Problem, answer: Answer) -> None:
    """Of a measure whose question was abandoned, only the range is known."""
    for name in problem.measures_with(q for q in problem.asked if q not in answer.values):
        answer.estimates.setdefault(name, Estimated(math.nan, *range_of(problem.measures[name])))


def _states(panel: Panel, used: list[Method]) -> int | None:
    counters = [panel.parts_row, *used] if panel.problem.floats.is_plant else used
    return next(filter(None, (method.states for method in counters)), None)


def _rough_quantities(answer: Answer) -> list[Expr]:
    return [q for q, error in answer.errors.items() if error > _VISIBLE * abs(answer.values[q])]


def is_exact(problem: Problem) -> bool:
    """Whether `numbers` would need no simulation."""
    return not foreseen(problem).is_simulated


class Foreseen(NamedTuple):
    is_simulated: bool
    accuracy: float


def foreseen(problem: Problem) -> Foreseen:
    """What `numbers` will say of itself, unless a method fails."""
    panel = Panel(problem)
    questions = panel.divided(problem.questions)
    methods = [panel.choose(question).required() for question in questions]
    return Foreseen(not all(method.is_exact for method in methods), _accuracy(methods))


def _accuracy(methods: list[Method]) -> float:
    return max((method.accuracy or 0.0 for method in methods if method.is_exact), default=0.0)


def _intervals(
    problem: Problem, values: dict[str, float], answer: Answer
) -> dict[str, tuple[float, float]]:
    intervals = {}
    for name, measure in problem.measures.items():
        if name in answer.estimates:
            intervals[name] = (answer.estimates[name].low, answer.estimates[name].high)
        else:
            model, value = problem.model, values[name]
            intervals[name] = interval_of(model, measure, value, answer.values, answer.errors)
    return intervals


def _methods_of_measures(panel: Panel, chosen: dict[Question, Method]) -> dict[str, str]:
    """A measure that is made of no quantity goes with the first question."""
    by_quantity: dict[Expr, Method] = {}
    for question, method in chosen.items():
        by_quantity |= dict.fromkeys(quantities_asked([question]), method)
    first = next(iter(chosen.values()))
    names = {}
    for name, expr in panel.problem.measures.items():
        methods = [by_quantity[quantity] for quantity in quantities_in([expr])]
        names[name] = panel.last_of(methods or [first]).name_in_results
    return names
