"""The long run, mean times and curves of a model on fixed calendars."""

from __future__ import annotations

import math

import numpy as np

from sbm.backends.solvers.methods.calendar.histories import (
    CalendarHistory,
    require_regime,
    rounds_of,
    wishes_for,
)
from sbm.backends.solvers.methods.calendar.rounds import Rounds
from sbm.backends.solvers.methods.calendar.totals import calendar_totals, rounds_of_totals
from sbm.backends.solvers.numeric.curves import QuantityCurves, clipped
from sbm.backends.solvers.numeric.stated_errors import (
    LifetimeCurves,
    with_second_try,
    with_stated_errors,
)
from sbm.backends.solvers.numeric.steady import accurately
from sbm.backends.solvers.questions import overtime
from sbm.backends.solvers.questions.kinds import TOTALS, LongRun, OverTime, Passage, Question
from sbm.backends.solvers.questions.method import Answer
from sbm.backends.solvers.questions.problem import Problem
from sbm.backends.solvers.runtime.basics import Valuation
from sbm.backends.solvers.runtime.calendar.refining import AgendaWishes
from sbm.compiler.arrays import Array
from sbm.dsl.expressions.expr import Expr, make, quantities_in


def rounds_for(problem: Problem, question: Question) -> list[Rounds]:
    """Those that the answer needs, or a refusal."""
    if isinstance(question, TOTALS):
        return [rounds_of_totals(problem, question)]
    if isinstance(question, Passage):
        return [rounds_of(problem, question.quantity.args[0])]
    if isinstance(question, LongRun):
        require_regime(rounds_of(problem))
        return [rounds_of(problem)]
    assert isinstance(question, OverTime)
    whole = [rounds_of(problem)] if _timed_quantities(problem, question) else []
    return [*whole, rounds_of(problem, problem.model.failure)] if question.has_lifetime else whole


def add_answer(answer: Answer, problem: Problem, question: Question) -> None:
    if isinstance(question, OverTime):
        measures = overtime.timed_measures(problem, question)
        found = _curves(problem, question)
        answer.curves = overtime.exact_curves(problem.model, measures, question.times, found)
        answer.notes += found.notes
        answer.notes += overtime.undecided_limits(measures, question.times, found, answer.curves)
    elif isinstance(question, TOTALS):
        with accurately():
            answer.take(calendar_totals(problem, question))
    elif isinstance(question, Passage):
        goal = question.quantity.args[0]
        history = CalendarHistory(rounds_of(problem, goal), [_unreached(goal)], AgendaWishes())
        with accurately():
            value = answer.values[question.quantity] = history.curves.total_for_ever()
        answer.errors[question.quantity] = history.error * value if math.isfinite(value) else 0.0
    elif isinstance(question, LongRun):
        history = CalendarHistory(rounds_of(problem), question.quantities, None)
        with accurately():
            values = history.within_range(history.curves.averages())
        answer.values |= zip(question.quantities, values.tolist(), strict=True)
        errors = history.error * np.abs(values)
        answer.errors |= zip(question.quantities, errors.tolist(), strict=True)


def _curves(problem: Problem, question: OverTime) -> QuantityCurves:
    times, quantities = question.times, _timed_quantities(problem, question)
    lifetime = _lifetime(problem, times) if question.has_lifetime else LifetimeCurves.unknown(times)
    if not quantities:
        return with_stated_errors(times, lifetime, {}, {}, problem.measures_with)
    rounds = rounds_of(problem)

    def solve(times: Array, is_thorough: bool) -> dict[tuple[str, Expr], Valuation]:
        history = CalendarHistory(rounds, quantities, wishes_for(rounds, times, is_thorough))
        point = zip(quantities, history.at(times).with_share(history.error).columns(), strict=True)
        totals = history.totals(times).with_share(history.error).columns()
        found = {("point", q): own for q, own in point if history.has_point(q)}
        return found | {("total", q): own for q, own in zip(quantities, totals, strict=True)}

    found = with_second_try(solve, times)
    point = {q: found["point", q] for q in quantities if ("point", q) in found}
    cumulative = {q: found["total", q] for q in quantities}
    curves = with_stated_errors(times, lifetime, point, cumulative, problem.measures_with)
    return clipped(curves, rounds.stands.graph)


def _lifetime(problem: Problem, times: Array) -> LifetimeCurves:
    failure = problem.model.failure
    rounds, sides = rounds_of(problem, failure), [_unreached(failure), make("mean", failure)]

    def solve(times: Array, is_thorough: bool) -> dict[Expr, Valuation]:
        history = CalendarHistory(rounds, sides, wishes_for(rounds, times, is_thorough))
        return dict(zip(sides, history.at(times).with_share(history.error).columns(), strict=True))

    return LifetimeCurves(*with_second_try(solve, times).values())


def _unreached(goal: Expr) -> Expr:
    return make("mean", make("not", goal))


def _timed_quantities(problem: Problem, question: OverTime) -> list[Expr]:
    return quantities_in(overtime.timed_measures(problem, question).values())
