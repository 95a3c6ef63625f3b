"""Some measures of a model, at its own values and with one parameter moved."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

from sbm.backends.solvers.asking.in_symbols import precise_values
from sbm.backends.solvers.asking.numbers import numbers
from sbm.backends.solvers.questions.measures import evaluator
from sbm.backends.solvers.questions.problem import Effort, Problem
from sbm.dsl.diagnostics import ModelError
from sbm.dsl.expressions.evaluation import Evaluator, Value, from_float, to_float
from sbm.dsl.expressions.expr import (
    CONDITIONS,
    ONE,
    PARAM,
    Expr,
    make,
    node,
    params_in,
    quantities_in,
)
from sbm.dsl.expressions.missions import OPPOSITES, missions_in
from sbm.dsl.expressions.ranges import Range
from sbm.dsl.meaning.checked_model import CheckedModel
from sbm.inputs.recipe import Recipe, chosen_measures
from sbm.studies.terms import accuracy_for, gross_size

Known = Mapping[Expr, Value]


class SolvedQuantities(NamedTuple):
    """The quantities in floats; `reach` is half the interval of one that has any."""

    values: Known
    reach: dict[Expr, float]
    is_simulated: bool = False


class _Complement(NamedTuple):
    """A quantity is the `whole` less the `rest`."""

    whole: Expr
    rest: Expr


class Neighbourhood:
    """`accuracy` is the coarsest that the methods of its solutions so far promise."""

    def __init__(
        self, recipe: Recipe, names: Sequence[str], effort: Effort, is_simulated: bool
    ) -> None:
        self.recipe, self.names, self.effort = recipe, names, effort
        self.is_simulated = is_simulated
        self.model = model = recipe.build()
        self.exprs = list(chosen_measures(model, names).values())
        self.quantities = quantities_in(self.exprs)
        self.has_missions = bool(missions_in(self.exprs))
        self.rates = [r.expr for t in model.transitions for r in t.requirements]
        self.in_the_model = set(params_in([*self.rates, *self.quantities]))
        if not self.quantities:
            self.in_the_model = set()
        self.accuracy = accuracy_for(None)
        self._moved: dict[tuple[str, Fraction], CheckedModel | None] = {}

    @cached_property
    def centre(self) -> SolvedQuantities:
        return self.solved(self.model)

    def moved(self, parameter: str, step: Fraction) -> CheckedModel | None:
        """The model after that step, if it is valid without the slack that sums are allowed."""
        if (parameter, step) not in self._moved:
            self._moved[parameter, step] = self._at(parameter, self.model.values[parameter] + step)
        return self._moved[parameter, step]

    def unmoved_by(self, parameter: str) -> list[Expr]:
        """The quantities that only the noise of a method could change, as p does a point value."""
        if parameter in params_in(self.rates):
            return []
        return [q for q in self.quantities if parameter not in params_in([q])]

    def room(self, parameter: str, step: Fraction) -> tuple[Fraction, list[int]]:
        """Close to the edge of its range a step must be shorter, or to one side."""
        sides = [side for side in (-1, 1) if self.moved(parameter, side * step / 10**6)]
        while not all(self.moved(parameter, side * step) for side in sides):
            step /= 10
        return step, sides

    def solved(self, model: CheckedModel) -> SolvedQuantities:
        """A chance near 1 is taken from its complement, whose digits show its changes."""
        complements = {} if self.is_simulated else _complements(self.quantities)
        wanted = [*self.quantities, *(complement.rest for complement in complements.values())]
        asked = {str(i): q for i, q in enumerate(wanted)}
        if not asked:
            return SolvedQuantities({}, {})
        result = numbers(Problem(model, asked, self.effort))
        values = {quantity: from_float(result.measures[name]) for name, quantity in asked.items()}
        intervals = (result.intervals or {}).items()
        reach = {asked[name]: (high - low) / 2 for name, (low, high) in intervals if high > low}
        self.accuracy = max(self.accuracy, accuracy_for(result.states, result.accuracy))
        for q, value in result.quantities.items() if self.has_missions else ():
            if math.isfinite(value):
                reach[q] = max(result.errors.get(q, 0.0), self.accuracy * abs(value))
        for q, rest in _from_complements(model, complements, values).items():
            reach[q] = reach.get(rest, 0.0)
        return SolvedQuantities(values, reach, result.is_simulated)

    def precisely(self, model: CheckedModel) -> Known | None:
        """To thirty digits or more, and with the same care for a chance near 1."""
        complements = _complements(missions_in(self.quantities))
        rests = [complement.rest for complement in complements.values()]
        values = precise_values(model, list(dict.fromkeys([*self.quantities, *rests])))
        if values is not None:
            _from_complements(model, complements, values)
        return values

    def errors(self) -> list[float]:
        """Of the measures at the centre, by the intervals of their quantities."""
        known = self.centre.values
        levels = values_of(self.exprs, self.model, known)
        errors = [0.0] * len(levels)
        for q, reach in self.centre.reach.items():
            shaken = values_of(self.exprs, self.model, {**known, q: known[q] + from_float(reach)})
            for place, level in enumerate(levels):
                errors[place] += abs(quotient(shaken[place], level, Fraction(1)))
        return errors

    def sizes(self, exprs: Sequence[Expr], known: Known) -> list[float]:
        """Gross, for the errors of these expressions are shares of them."""
        gross = values_of([gross_size(expr) for expr in exprs], self.model, known)
        own = values_of(exprs, self.model, known)
        pairs = zip(map(to_float, gross), map(to_float, own), strict=True)
        return [
            max(size, abs(value)) if math.isfinite(size) else abs(value) for size, value in pairs
        ]

    def _at(self, parameter: str, value: Fraction) -> CheckedModel | None:
        try:
            moved = self.recipe.with_values({parameter: value}).build()
        except ModelError:
            return None
        before, after = Evaluator.at(self.model.values), Evaluator.at(moved.values)
        for r in moved.requirements:
            if r.range in (Range.ONE, Range.AT_MOST_ONE) and r.expr.reads == PARAM:
                allowed = before(r.expr) if r.range is Range.ONE else max(1, before(r.expr))
                excess = after(r.expr) - allowed
                if excess > 1e-80 or (r.range is Range.ONE and excess < -1e-80):
                    return None
        return moved


def _complements(quantities: Sequence[Expr]) -> dict[Expr, _Complement]:
    found = {}
    for q in quantities:
        if q.op in OPPOSITES:
            found[q] = _Complement(ONE, node(OPPOSITES[q.op], q.args))
        elif _is_chance(q):
            found[q] = _Complement(ONE, _opposite(q))
        elif q.op in ("point", "cumulative") and _is_chance(q.args[0]):
            chance, time = q.args
            whole = ONE if q.op == "point" else time
            found[q] = _Complement(whole, node(q.op, (_opposite(chance), time)))
    return found


def _is_chance(quantity: Expr) -> bool:
    return quantity.op == "mean" and quantity.args[0].op in CONDITIONS


def _opposite(chance: Expr) -> Expr:
    return node("mean", (make("not", chance.args[0]),))


def _from_complements(
    model: CheckedModel, complements: Mapping[Expr, _Complement], values: dict[Expr, Value]
) -> dict[Expr, Expr]:
    """Changes the `values` whose rest is the smaller part, and tells which rest gave each."""
    evaluate, changed = evaluator(model, {}), {}
    for q, (whole, rest) in complements.items():
        if values[rest] < evaluate(whole) / 2:
            values[q], changed[q] = evaluate(whole) - values[rest], rest
    return changed


def values_of(exprs: Sequence[Expr], model: CheckedModel, known: Known) -> list[Value]:
    evaluate = evaluator(model, {})
    evaluate.values |= known
    return [evaluate(expr) for expr in exprs]


def quotient(there: Value, here: Value, step: Fraction) -> float:
    if isinstance(there, float) or isinstance(here, float):
        return (to_float(there) - to_float(here)) * math.copysign(1, step)
    return to_float((there - here) / step)
