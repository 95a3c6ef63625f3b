"""The long run, mean times and curves of a model on fixed calendars."""

from __future__ import annotations

import math

import numpy as np

from sbm.backends.solvers.methods.calendar.histories import (
    CalendarHistory,
    require_regime,
    rounds_of,
)
from sbm.backends.solvers.methods.calendar.rounds import Rounds
from sbm.backends.solvers.numeric.curves import QuantityCurves, clipped
from sbm.backends.solvers.numeric.steady import accurately
from sbm.backends.solvers.questions import overtime
from sbm.backends.solvers.questions.kinds import LongRun, OverTime, Passage, Question
from sbm.backends.solvers.questions.method import Answer
from sbm.backends.solvers.questions.problem import Problem
from sbm.compiler.arrays import Array
from sbm.dsl.expressions.expr import Expr, make, quantities_in


def rounds_for(problem: Problem, question: Question) -> list[Rounds]:
    """Those that the answer needs, or a refusal."""
    if isinstance(question, Passage):
        return [rounds_of(problem, question.quantity.args[0])]
    if isinstance(question, LongRun):
        require_regime(rounds_of(problem))
        return [rounds_of(problem)]
    assert isinstance(question, OverTime)
    whole = [rounds_of(problem)] if _timed_quantities(problem, question) else []
    return [*whole, rounds_of(problem, problem.model.failure)]


def add_answer(answer: Answer, problem: Problem, question: Question) -> None:
    if isinstance(question, OverTime):
        measures = overtime.timed_measures(problem, question)
        found = _curves(problem, question)
        answer.curves = overtime.exact_curves(problem.model, measures, question.times, found)
        answer.notes += overtime.undecided_limits(measures, question.times, found, answer.curves)
    elif isinstance(question, Passage):
        history = _until(problem, question.quantity.args[0])
        with accurately():
            value = answer.values[question.quantity] = history.curves.total_for_ever()
        answer.errors[question.quantity] = history.error * value if math.isfinite(value) else 0.0
    elif isinstance(question, LongRun):
        history = CalendarHistory(rounds_of(problem), question.quantities, is_regime=True)
        with accurately():
            values = history.within_range(history.curves.averages())
        answer.values |= zip(question.quantities, values.tolist(), strict=True)
        errors = history.error * np.abs(values)
        answer.errors |= zip(question.quantities, errors.tolist(), strict=True)


def _curves(problem: Problem, question: OverTime) -> QuantityCurves:
    times = question.times
    survival = _until(problem, problem.model.failure, times)
    [reliability] = survival.at(times).values()
    found = QuantityCurves(reliability, {}, {}, survival.error)
    if not (quantities := _timed_quantities(problem, question)):
        return found
    history = CalendarHistory(rounds_of(problem), quantities, is_regime=False, times=times)
    found.point = {q: values for q, values in history.at(times).items() if history.has_point(q)}
    with accurately():
        found.cumulative = dict(zip(quantities, history.curves.totals(times).T, strict=True))
    found.error = max(survival.error, history.error)
    return clipped(found, history.graph)


def _until(problem: Problem, goal: Expr, times: Array | None = None) -> CalendarHistory:
    """The chance that the goal has not yet been reached."""
    unreached = make("mean", make("not", goal))
    return CalendarHistory(rounds_of(problem, goal), [unreached], is_regime=False, times=times)


def _timed_quantities(problem: Problem, question: OverTime) -> list[Expr]:
    return quantities_in(overtime.timed_measures(problem, question).values())
