"""Derivatives and elasticities, with a note wherever there is no ordinary derivative.

A small model is solved to thirty digits or more at points a hair apart. Any other is
differenced in floats, with Richardson's extrapolation and an estimate of the error.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress

import numpy as np

from sbm.actions.solving import solve
from sbm.backends.solvers.asking.in_symbols import precise_values
from sbm.backends.solvers.asking.of_plants import names_with
from sbm.backends.solvers.questions.problem import Effort, Problem
from sbm.compiler.progress import progress
from sbm.dsl.diagnostics import Diagnostic, listing
from sbm.dsl.expressions.evaluation import to_float
from sbm.dsl.meaning.checked_model import CheckedModel
from sbm.inputs.recipe import Measures, Recipe, chosen_measures, measure_names
from sbm.outputs.notices import notify
from sbm.results.numbers import Result
from sbm.results.outcomes import Sensitivity
from sbm.studies.default_measures import affordable_measures
from sbm.studies.slopes.by_floats import by_floats
from sbm.studies.slopes.by_hairs import ARITHMETIC, INTEGRALS, by_hairs, open_sides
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
    problem = Problem(model, chosen_measures(model, names))
    # The parts give many digits of the long run, where the whole chain gives none of a mean time.
    has_parts = "parts" in base.methods.values()
    timed = [n for n in names_with(problem, "time_to") if has_parts and n not in simulated]
    exact = [name for name in names if name not in (*simulated, *timed)]
    groups = [
        _MeasureGroup(Neighbourhood(recipe, group, effort, is_simulated=group is simulated), base)
        for group in (exact, timed, simulated)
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
        self.precise = None if near.is_simulated else precise_values(near.model, near.quantities)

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
                digits = ARITHMETIC if self.is_markov else INTEGRALS
                return by_hairs(near, parameter, near.exprs, self._precise_at, digits)
        return by_floats(near, parameter)

    def general_notes(self) -> Iterator[str]:
        for name in self.near.names:
            if not math.isfinite(self.base[name]):
                what = "infinite" if math.isinf(self.base[name]) else "undefined"
                yield f"{name} is {what} at these values, and so has no derivatives"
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
        tolerance = _MARKOV_TOLERANCE if self.is_markov else _TOLERANCE
        doubts = {name: s.error / abs(s.value) for name, s in slopes.items() if s.value}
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
        return precise_values(model, self.near.quantities)
