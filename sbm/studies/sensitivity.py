"""Derivatives and elasticities, with a note wherever there is no ordinary derivative.

A small model is solved to thirty digits or more at points a hair apart. Any other is
differenced in floats, with Richardson's extrapolation and an estimate of the error.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress

import numpy as np

from sbm.actions.solving import solve
from sbm.backends.solvers.asking.of_plants import names_with
from sbm.backends.solvers.questions.problem import Effort, Problem
from sbm.compiler.progress import progress
from sbm.dsl.diagnostics import Diagnostic, listing
from sbm.dsl.expressions.evaluation import to_float
from sbm.dsl.expressions.expr import MISSIONS
from sbm.dsl.expressions.missions import AT_A_TIME, missions_in
from sbm.dsl.meaning.checked_model import CheckedModel
from sbm.inputs.recipe import Measures, Recipe, chosen_measures, measure_names
from sbm.outputs.notices import notify
from sbm.results.numbers import Result
from sbm.results.outcomes import Sensitivity
from sbm.studies.default_measures import affordable_measures
from sbm.studies.slopes.by_floats import by_floats
from sbm.studies.slopes.by_hairs import (
    ARITHMETIC,
    AT_GIVEN_TIMES,
    INTEGRALS,
    Digits,
    by_hairs,
    open_sides,
)
from sbm.studies.slopes.by_simulation import SIMULATED_STEP, at_a_switch, by_simulation
from sbm.studies.slopes.neighbourhood import Known, Neighbourhood
from sbm.studies.slopes.quotients import Derivative

_MARKOV_TOLERANCE, _TOLERANCE = 1e-9, 1e-6
_LOST = 0.5  # a relative error that leaves a derivative no digit


def sensitivity(recipe: Recipe, measures: Measures, effort: Effort) -> Sensitivity:
    model = recipe.build()
    names, left_out = measure_names(model, measures), list[str]()
    if not measures:
        names, left_out = affordable_measures(model, 2 * len(model.values), effort)
    base, warnings = solve(model, chosen_measures(model, names), effort=effort)
    simulated = [name for name in names if base.methods[name] == "simulation"]
    exact = [name for name in names if name not in simulated]
    groups = [
        _MeasureGroup(Neighbourhood(recipe, group, effort, is_simulated=group is simulated), base)
        for group in (*_sorted_out(model, exact, base), simulated)
        if group
    ]
    notes: list[Diagnostic | str] = [*warnings, *left_out, *base.notes]
    for group in groups:
        notes += group.general_notes()
    derivatives: dict[str, dict[str, float]] = {name: {} for name in names}
    with progress("parameters", len(model.values)) as report:
        for done, parameter in enumerate(model.values):
            for group in groups:
                slopes = dict(zip(group.near.names, group.slopes(parameter), strict=True))
                notes += group.notes_on(parameter, slopes)
                for name, slope in slopes.items():
                    derivatives[name][parameter] = slope.value + 0.0  # never -0
            report(done + 1)
    notify(dict.fromkeys(notes))  # each once
    return _with_elasticities(derivatives, model, base)


def _sorted_out(model: CheckedModel, names: list[str], base: Result) -> list[list[str]]:
    """In groups, for one measure that has no thirty digits would cost the others theirs.

    The parts give those of the long run, where the whole chain gives none of a mean time.
    """
    problem = Problem(model, {name: model.measures[name].expr for name in names})
    sorts: list[Collection[str]] = [["quantile"], AT_A_TIME, MISSIONS]
    if "parts" in base.methods.values():
        sorts.append(["time_to"])
    groups = []
    for ops in sorts:
        groups.append([name for name in names_with(problem, *ops) if name in names])
        names = [name for name in names if name not in groups[-1]]
    return [names, *reversed(groups)]


def _with_elasticities(
    derivatives: dict[str, dict[str, float]], model: CheckedModel, base: Result
) -> Sensitivity:
    elasticities = {}
    for name, row in derivatives.items():
        with np.errstate(all="ignore"):
            shares = {
                p: float(np.float64(d) * to_float(model.values[p]) / base[name]) + 0.0
                for p, d in row.items()
            }
        order = sorted(row, key=lambda p: (math.isnan(shares[p]), -abs(shares[p]), -abs(row[p])))
        derivatives[name] = {p: row[p] for p in order}
        elasticities[name] = {p: shares[p] for p in order}
    return Sensitivity(derivatives, elasticities)


class _MeasureGroup:
    """The measures that are simulated, or those that are not."""

    def __init__(self, near: Neighbourhood, base: Result) -> None:
        self.near, self.base = near, base
        self.is_markov = all(base.methods[name] == "markov" for name in near.names)
        self.precise = None if near.is_simulated else near.precisely(near.model)

    @property
    def _digits(self) -> Digits:
        if not self.is_markov:
            return INTEGRALS
        return (
            AT_GIVEN_TIMES if any(q.op in AT_A_TIME for q in self.near.quantities) else ARITHMETIC
        )

    def slopes(self, parameter: str) -> list[Derivative]:
        near = self.near
        if not open_sides(near, parameter):
            return [Derivative(math.nan)] * len(near.names)
        if parameter not in near.in_the_model:
            known = near.centre.values if self.precise is None else self.precise
            return by_hairs(near, parameter, near.exprs, lambda _: known)
        if near.is_simulated:
            return by_simulation(near, parameter)
        if self.precise is not None:
            with suppress(ArithmeticError):
                return by_hairs(near, parameter, near.exprs, self._precise_at, self._digits)
        return by_floats(near, parameter)

    def general_notes(self) -> Iterator[str]:
        for name in self.near.names:
            if not math.isfinite(self.base[name]):
                what = "infinite" if math.isinf(self.base[name]) else "undefined"
                yield f"{name} is {what} at these values, and so has no derivatives"
        for name, expr in zip(self.near.names, self.near.exprs, strict=True):
            has_quantile = any(quantity.op == "quantile" for quantity in missions_in([expr]))
            if has_quantile and self.near.model.discrete and not self.near.is_simulated:
                yield (
                    f"the quantile in {name} is a whole number of steps, so its derivatives are 0 "
                    "between its jumps; a sweep shows how it moves"
                )
        if self.near.is_simulated:
            yield (
                "the derivatives are rough: they are differences of simulations "
                f"{float(SIMULATED_STEP):.0%} apart"
            )
            for name in at_a_switch(self.near):
                yield (
                    f"{name} may have no derivatives: the simulation cannot tell on which side of "
                    "a kink, a jump or a pole it lies"
                )

    def notes_on(self, parameter: str, slopes: Mapping[str, Derivative]) -> Iterator[str]:
        if not open_sides(self.near, parameter):
            yield (
                f"'{parameter}' has no derivative: it is a whole number, or one of weights "
                "that must sum to 1"
            )
        for cause in dict.fromkeys(slope.cause for slope in slopes.values() if slope.cause):
            names = listing(name for name, slope in slopes.items() if slope.cause == cause)
            yield f"there is no derivative of {names} in '{parameter}': {cause}"
        if steep := [name for name, slope in slopes.items() if math.isinf(slope.value)]:
            yield f"the derivative of {listing(steep)} in '{parameter}' is infinite"
        yield from self._doubts(parameter, slopes)

    def _doubts(self, parameter: str, slopes: Mapping[str, Derivative]) -> Iterator[str]:
        if self.near.is_simulated:
            if lost := [name for name, slope in slopes.items() if slope.error > abs(slope.value)]:
                yield (
                    f"in '{parameter}' the derivatives of {listing(lost)} cannot be told from 0, "
                    "for the noise of the simulation"
                )
            return
        tolerance = (
            _MARKOV_TOLERANCE if self.is_markov and not self.near.has_missions else _TOLERANCE
        )
        doubts = {name: s.error / abs(s.value) for name, s in slopes.items() if s.value}
        value = abs(to_float(self.near.model.values[parameter]))
        for name, slope in slopes.items() if self.near.has_missions else ():
            if slope.value == 0 and slope.error * value > _TOLERANCE * abs(self.base[name]):
                doubts[name] = math.inf
        if lost := [name for name, doubt in doubts.items() if doubt > _LOST]:
            yield (
                f"in '{parameter}' the derivatives of {listing(lost)} cannot be told from 0, "
                "at the accuracy of the method"
            )
        if doubtful := [name for name, doubt in doubts.items() if tolerance < doubt <= _LOST]:
            yield (
                f"in '{parameter}' the derivatives of {listing(doubtful)} may be off by "
                f"{max(doubts[name] for name in doubtful):.0e} of their size"
            )

    def _precise_at(self, model: CheckedModel) -> Known | None:
        if model is self.near.model:
            return self.precise
        return self.near.precisely(model)
