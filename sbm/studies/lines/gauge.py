"""The measures of a model at any points, each with how far it may be off."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sbm.backends.solvers.asking.numbers import foreseen
from sbm.backends.solvers.questions.problem import Effort, Problem
from sbm.compiler.arrays import Floats
from sbm.dsl.diagnostics import Diagnostic, ModelError
from sbm.dsl.expressions.expr import ONE
from sbm.dsl.meaning.checked_model import CheckedModel, Named
from sbm.dsl.reading import syntax
from sbm.inputs.recipe import Recipe, chosen_measures
from sbm.studies.points.values import Values
from sbm.studies.surface import Points, Surface
from sbm.studies.terms import accuracy_for, gross_size, switches

_UNDERFLOW = 1e-290
_MOST_SWITCHES = 12


class Gauged(NamedTuple):
    """The true value lies at most `below` under `value`, and at most `above` over it."""

    value: float
    below: float = 0.0
    above: float = 0.0

    @property
    def noise(self) -> float:
        return max(self.below, self.above)

    @property
    def sign(self) -> int | None:
        """0 if the value cannot be told from 0, and None if it is undefined."""
        if math.isnan(self.value):
            return None
        if self.value > self.below:
            return 1
        return -1 if -self.value > self.above else 0

    def minus(self, other: Gauged) -> Gauged:
        is_same = self.value == other.value  # also two infinities, whose difference is undefined
        difference = 0.0 if is_same else self.value - other.value
        below, above = math.hypot(self.below, other.above), math.hypot(self.above, other.below)
        return Gauged(difference, below, above)


class GaugedTable(NamedTuple):
    """A row for each measure, then each switch, and a column for each point and its `reasons`."""

    values: Floats
    below: Floats
    above: Floats
    reasons: dict[int, str]
    bounds: dict[int, Gauged]  # where a simulation gives only a bound on the first measure

    def samples(self, row: int) -> list[Gauged]:
        columns = (self.values[row].tolist(), self.below[row].tolist(), self.above[row].tolist())
        return list(map(Gauged, *columns))


@dataclass(frozen=True)
class _WithTerms(Recipe):
    """Also has as measures the switches of the `gauged` ones, and the gross sizes of them all."""

    gauged: tuple[str, ...] = ()
    switch_names: tuple[str, ...] = ()
    accuracy: float = 0.0

    def build(self, more: Mapping[str, syntax.Node] | None = None) -> CheckedModel:
        model = super().build(more)
        measures = chosen_measures(model, self.gauged)
        # The value of a constant may fold a switch away, and its name must stay.
        found = itertools.chain(switches(measures.values()), itertools.repeat(ONE))
        added = dict(zip(self.switch_names, found, strict=False))
        for name, expr in (measures | added).items():
            added[_size_name(name)] = gross_size(expr, steps_within=self.accuracy)
        named = {name: Named(name, expr, "", None) for name, expr in added.items()}
        return replace(model, measures=model.measures | named)


class Gauge:
    """A `Surface` over these ranges. A simulated value is as good as its interval."""

    def __init__(
        self,
        recipe: Recipe,
        names: Sequence[str],
        ranges: Mapping[str, tuple[float, float]],
        effort: Effort,
    ) -> None:
        self.names = names
        self.notes: dict[Diagnostic | str, None] = {}  # a set that keeps its order
        self.plain = Surface(recipe, names, list(ranges), effort)
        self.model, self.shaping = self.plain.model, self.plain.shaping
        count = len(switches(chosen_measures(self.model, names).values()))
        self.switch_names = [f"switch {place}" for place in range(min(count, _MOST_SWITCHES))]
        self.rows = [*names, *self.switch_names]
        self.varied = list(ranges)
        self.with_terms = self._with_terms(accuracy_for(None))
        self.accuracy = accuracy_for(None)
        self.expects_simulation = False
        self._look_at({name: high for name, (_, high) in ranges.items()})

    @property
    def is_simulated(self) -> bool:
        return self.plain.is_simulated or self.with_terms.is_simulated

    def is_quick(self, point: Mapping[str, float]) -> bool:
        return not self.expects_simulation and self._surface.is_quick(point)

    def at(self, points: Points) -> GaugedTable:
        found = self._surface.at(points)
        self.notes |= found.notes
        count = len(found.values[self.names[0]])
        values = _rows(found.values, self.rows, count)
        with np.errstate(all="ignore"):
            sizes = _rows(found.values, [_size_name(name) for name in self.rows], count)
            noise = max(self.accuracy, found.accuracy) * np.fmax(
                np.abs(values), np.where(sizes < np.inf, sizes, 0)
            )
            noise = np.fmax(noise, _rows(found.doubts, self.rows, count)) + _UNDERFLOW
            below = np.fmax(noise, values - _rows(found.low, self.rows, count))
            above = np.fmax(noise, _rows(found.high, self.rows, count) - values)
        is_finite = np.isfinite(values)
        return GaugedTable(
            values=values,
            below=np.where(is_finite, below, 0),
            above=np.where(is_finite, above, 0),
            reasons=_reasons(found, values[: len(self.names)], self.names[0]),
            bounds=_bounds(found, self.names[0]),
        )

    @property
    def _surface(self) -> Surface:
        """A simulation would also work to make the sizes precise, so it is not asked for them."""
        return self.plain if self.expects_simulation or self.is_simulated else self.with_terms

    def _look_at(self, point: dict[str, float]) -> None:
        """Learns how the model is solved: at these values, or else at its own."""
        if (accuracy := self.with_terms.compiled_accuracy(point)) is not None:
            self._adopt(accuracy, states=None)
            return
        for recipe in (self.plain.recipe.with_values(point), self.plain.recipe):
            try:
                model = recipe.build()
                problem = Problem(model, chosen_measures(model, self.names), self.plain.effort)
                self.expects_simulation, stated = foreseen(problem)
            except ModelError:
                continue
            graph = problem.floats.built_in_phases or problem.floats.built
            self._adopt(stated, graph.size if graph else None)
            return

    def _adopt(self, stated_accuracy: float, states: int | None) -> None:
        self.accuracy = accuracy_for(states, stated_accuracy)
        if stated_accuracy:
            self.with_terms = self._with_terms(stated_accuracy)

    def _with_terms(self, accuracy: float) -> Surface:
        recipe, names, switch_names = self.plain.recipe, tuple(self.names), tuple(self.switch_names)
        extended = _WithTerms(
            recipe.source, recipe.settings, recipe.extra, names, switch_names, accuracy
        )
        measures = [*self.rows, *map(_size_name, self.rows)]
        return Surface(extended, measures, self.varied, self.plain.effort)


def _size_name(measure: str) -> str:
    return f"the size of {measure}"


def _rows(columns: Mapping[str, Floats], names: Sequence[str], count: int) -> Floats:
    """NaN for a name that is not there."""
    rows = np.full((len(names), count), np.nan)
    for place, name in enumerate(names):
        rows[place] = columns.get(name, np.nan)
    return rows


def _bounds(found: Values, name: str) -> dict[int, Gauged]:
    bounds = {}
    for place in (
        np.flatnonzero(np.isnan(found.values[name])).tolist() if found.is_simulated else []
    ):
        low, high = float(found.low[name][place]), float(found.high[name][place])
        if math.isfinite(low) and high == math.inf:
            bounds[place] = Gauged(low, above=math.inf)
        elif math.isfinite(high) and low == -math.inf:
            bounds[place] = Gauged(high, below=math.inf)
    return bounds


def _reasons(found: Values, values: Floats, name: str) -> dict[int, str]:
    undefined = np.flatnonzero(np.isnan(values).any(axis=0)).tolist()
    reasons = dict.fromkeys(undefined, "the measure is undefined")
    reasons |= dict.fromkeys(_bounds(found, name), "the simulation gives only a bound")
    return reasons | found.reasons
