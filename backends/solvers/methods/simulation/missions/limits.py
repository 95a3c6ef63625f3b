"""What the quantities of a mission can be at all, alone and together."""

from __future__ import annotations

import math
from collections import defaultdict

import numpy as np

from sbm.backends.solvers.methods.simulation.bounds.arithmetic import Ends
from sbm.backends.solvers.methods.simulation.bounds.ranges import Ingredients
from sbm.backends.solvers.methods.simulation.knowledge import Knowledge
from sbm.backends.solvers.questions.measures import evaluator
from sbm.dsl.expressions.evaluation import to_float
from sbm.dsl.expressions.expr import Expr
from sbm.dsl.expressions.missions import OF_A_MEASURE, OPPOSITES
from sbm.dsl.meaning.checked_model import CheckedModel


def argument_of(model: CheckedModel, quantity: Expr) -> float:
    """Its time, its chance or its rate of discount."""
    return to_float(evaluator(model, {})(quantity.args[1]))


def duration_of(model: CheckedModel, quantity: Expr) -> float:
    """What a constant of 1 would come to in the same call; infinite if that has no bound."""
    if quantity.op == "point":
        return 1.0
    if quantity.op == "until":
        return math.inf
    argument = argument_of(model, quantity)
    if quantity.op == "cumulative":
        return argument
    if argument == 0:
        return math.inf
    return (1 + argument) / argument if model.discrete else 1 / argument


def levels_of(knowledge: Knowledge, quantity: Expr) -> Ends:
    if quantity.op in OPPOSITES:
        return Ends(0, 1)
    if quantity.op not in OF_A_MEASURE:
        return Ends(0, np.inf)
    earned = quantity.args[0]
    duration = duration_of(knowledge.lowered.model, quantity)
    if quantity.op == "until":
        least, most = knowledge.levels_before(quantity.args[1], earned)
    else:
        least, most = knowledge.levels(earned, in_the_long_run=False)
    if math.isinf(duration):
        return Ends(-np.inf if least < 0 else 0, np.inf if most > 0 else 0)
    return Ends(*(level * duration if np.isfinite(level) else level for level in (least, most)))


def ingredients_of(knowledge: Knowledge, missions: list[Expr]) -> list[Ingredients]:
    """For each set of them that are about one period, or are chances of one goal."""
    model = knowledge.lowered.model
    periods, goals = defaultdict(list), defaultdict(list)
    for quantity in missions:
        if quantity.op in OF_A_MEASURE:
            periods[quantity.op, quantity.args[1]].append(quantity)
        elif quantity.op in OPPOSITES:
            goals[quantity.args[0]].append(quantity)
    found = [_by_arrival(model, chances) for chances in goals.values()]
    for totals in periods.values():
        earned = [total.args[0] for total in totals]
        for plain in knowledge.ingredients(earned, in_the_long_run=False):
            found.append(_over_a_period(plain, totals, duration_of(model, totals[0])))
    return found


def _over_a_period(plain: Ingredients, totals: list[Expr], duration: float) -> Ingredients:
    columns = {total: plain.columns[total.args[0]] for total in totals}
    if math.isinf(duration):  # then states, like events, may have any weight
        unit = np.append(np.zeros_like(plain.unit), 1)
        return Ingredients(unit, {total: np.append(rows, 0) for total, rows in columns.items()})
    scale = np.where(plain.unit == 1, duration, 1)
    return Ingredients(plain.unit, {total: scale * rows for total, rows in columns.items()})


def _by_arrival(model: CheckedModel, chances: list[Expr]) -> Ingredients:
    """A row for the runs that arrive by each of the times, and one for those that are later."""
    times = {chance: argument_of(model, chance) for chance in chances}
    arrivals = np.array([*times.values(), np.inf])
    columns = {
        chance: np.asarray(arrivals <= time if chance.op == "within" else arrivals > time, float)
        for chance, time in times.items()
    }
    return Ingredients(np.ones(len(arrivals)), columns)
