"""The measures' estimates, from the samples that the experiments have so far."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sbm.backends.solvers.methods.simulation.bounds.arithmetic import ANYTHING, Ends
from sbm.backends.solvers.methods.simulation.bounds.propagation import STEPS, Propagation
from sbm.backends.solvers.methods.simulation.bounds.ranges import ranges_of_parts
from sbm.backends.solvers.methods.simulation.bounds.region import Region
from sbm.backends.solvers.methods.simulation.curve_experiment import CurveExperiment
from sbm.backends.solvers.methods.simulation.intervals import Sample
from sbm.backends.solvers.methods.simulation.knowledge import Knowledge
from sbm.backends.solvers.questions import overtime
from sbm.backends.solvers.questions.measures import constant_parts
from sbm.backends.solvers.questions.overtime import Curves
from sbm.backends.solvers.questions.problem import Problem
from sbm.compiler.arrays import Array
from sbm.dsl.expressions.expr import Expr, quantities_in, walk

# Each round is another chance to decide a near tie wrongly, so to stop takes wider intervals.
_WIDENING_TO_STOP = 1.5


@dataclass(frozen=True)
class Estimate:
    """`shares` tells how much of the width each experiment is to blame for."""

    value: Array
    low: Array
    high: Array
    shares: dict[object, float]
    is_close_call: bool = False  # it rests on a comparison that is only just decided


@dataclass(frozen=True)
class Estimates:
    measures: dict[str, Estimate]
    reliability: Estimate | None = None
    point: dict[str, Estimate] = field(default_factory=dict)
    cumulative: dict[str, Estimate] = field(default_factory=dict)

    def curves(self) -> Curves | None:
        reliability = self.reliability
        if reliability is None:
            return None

        def taking(pick: Callable[[Estimate], Array]) -> Curves:
            point = {name: pick(found) for name, found in self.point.items()}
            cumulative = {name: pick(found) for name, found in self.cumulative.items()}
            return Curves(pick(reliability), point, cumulative)

        values = taking(lambda found: found.value)
        return replace(values, low=taking(lambda e: e.low), high=taking(lambda e: e.high))


class _Givens(NamedTuple):
    """What no run changes about the parts of a measure."""

    constants: dict[Expr, float]
    ranges: dict[Expr, Ends]


class Estimator:
    """`known` are the quantities of the long run and the mean times that need no simulation."""

    def __init__(self, problem: Problem, knowledge: Knowledge, known: Mapping[Expr, float]) -> None:
        self.problem, self.model, self.measures = problem, problem.model, problem.measures
        self.knowledge, self.known = knowledge, known
        self._givens_of: dict[tuple[Expr, bool], _Givens] = {}

    @np.errstate(all="ignore")
    def of_measures(self, samples: Mapping[Expr, Sample]) -> Estimates:
        """Of each measure that is not made of known quantities alone."""
        measures = {}
        for name, expr in self.measures.items():
            needed = [quantity for quantity in quantities_in([expr]) if quantity not in self.known]
            if not needed:
                continue
            if all(quantity in samples for quantity in needed):
                own = {quantity: samples[quantity] for quantity in needed}
                measures[name] = self._estimate(expr, own, in_the_long_run=True)
            else:  # after an early interruption
                measures[name] = self._unsampled(expr, needed)
        return Estimates(measures)

    @np.errstate(all="ignore")
    def with_curves(self, found: Estimates, experiment: CurveExperiment) -> Estimates:
        times = experiment.times
        measures = overtime.timed_measures(self.problem, experiment.question)
        quantities = quantities_in(measures.values())
        points = {q: sample for q in quantities if (sample := experiment.point(q))}
        totals = {q: experiment.cumulative(q) for q in quantities}
        point, cumulative = {}, {}
        for name, expr in overtime.with_point_values(measures, points).items():
            own = {quantity: points[quantity] for quantity in quantities_in([expr])}
            point[name] = self._point(expr, own, times)
        for name, expr in overtime.with_cumulative_values(measures).items():
            own = {quantity: totals[quantity] for quantity in quantities_in([expr])}
            cumulative[name] = self._cumulative(expr, own, times)
        alive = experiment.reliability()
        reliability = Estimate(alive.mean, alive.low, alive.high, {experiment: 1})
        return Estimates(found.measures, reliability, point, cumulative)

    def _estimate(
        self, measure: Expr, samples: Mapping[Expr, Sample], in_the_long_run: bool
    ) -> Estimate:
        constants, ranges = self._givens(measure, in_the_long_run)
        propagation = Propagation(self.model, samples, constants, ranges)
        function = partial(propagation.value, measure)
        found = _put_together(function, samples, propagation.interval(measure))
        if not any(part.op in STEPS for part in walk([measure], lambda e: e not in samples)):
            return found
        widened = {q: sample.widened(_WIDENING_TO_STOP) for q, sample in samples.items()}
        wary = Propagation(self.model, widened, constants, ranges)
        wary.interval(measure)
        return replace(found, is_close_call=bool(wary.undecided() - propagation.undecided()))

    def _point(self, measure: Expr, samples: Mapping[Expr, Sample], times: Array) -> Estimate:
        """Where all its quantities are certain, so is a measure; also if one is infinite."""
        found = _at_each(times, self._estimate(measure, samples, in_the_long_run=False))
        is_certain = np.isnan(found.value)
        for sample in samples.values():
            is_certain &= sample.low == sample.high
        if not is_certain.any():
            return found
        means = {quantity: sample.mean for quantity, sample in samples.items()}
        exact = overtime.point_value(self.model, measure, times, means)
        return replace(
            found,
            value=np.where(is_certain, exact, found.value),
            low=np.where(is_certain, exact, found.low),
            high=np.where(is_certain, exact, found.high),
        )

    def _cumulative(self, measure: Expr, totals: Mapping[Expr, Sample], times: Array) -> Estimate:
        """The measure is linear, and so is smooth everywhere."""
        function = partial(overtime.cumulative_value, self.model, measure, times)
        if not totals:
            constant = function({})
            return Estimate(constant, constant, constant, {})
        levels = self._givens(measure, in_the_long_run=False).ranges.get(measure, ANYTHING)
        limits = Ends(*(level * times if np.isfinite(level) else level for level in levels))
        if measure in totals:
            ends = Ends(totals[measure].low, totals[measure].high)
        else:
            ends = Region(totals).extremes(function)
        return _put_together(function, totals, ends.within(limits))

    def _unsampled(self, measure: Expr, needed: list[Expr]) -> Estimate:
        """All that is known is the measure's range."""
        constants, ranges = self._givens(measure, in_the_long_run=True)
        levels = {
            q: Ends(0, np.inf) if q.op == "time_to" else Ends(*self.knowledge.levels(q, True))
            for q in needed
        }
        low, high = Propagation(self.model, {}, constants, ranges, levels).interval(measure)
        return Estimate(np.array(np.nan), low, high, {})

    def _givens(self, measure: Expr, in_the_long_run: bool) -> _Givens:
        key = measure, in_the_long_run
        if key not in self._givens_of:
            known = self.known if in_the_long_run else {}
            constants = constant_parts(self.model, measure, known)
            sampled = [quantity for quantity in quantities_in([measure]) if quantity not in known]
            ranges: dict[Expr, Ends] = {}
            for ingredients in self.knowledge.ingredients(sampled, in_the_long_run):
                found = ranges_of_parts(self.model, measure, constants, ingredients)
                for part, ends in found.items():
                    ranges[part] = ends.within(ranges.get(part, ANYTHING))
            self._givens_of[key] = _Givens(constants, ranges)
        return self._givens_of[key]


def _put_together(
    function: Callable[[Mapping[Expr, Any]], Any], samples: Mapping[Expr, Sample], ends: Ends
) -> Estimate:
    """The value is NaN where the runs give bounds and no more."""
    value = function({quantity: sample.mean for quantity, sample in samples.items()})
    has_bound = any(sample.is_bound for sample in samples.values())
    is_unknown = ends.is_wide & (has_bound | ~np.isfinite(value))
    value = np.where(ends.low == ends.high, ends.low, np.clip(value, *ends))
    experiments = {sample.experiment for sample in samples.values()}
    if len(experiments) > 1:
        shares = Region(samples).shares(function)
    else:
        shares = dict.fromkeys(experiments, 1.0)
    low, high = ends.low + 0.0, ends.high + 0.0  # never -0
    return Estimate(np.where(is_unknown, np.nan, value + 0.0), low, high, shares)


def _at_each(times: Array, found: Estimate) -> Estimate:
    """A measure that is constant has a value at each time too."""
    zeros = np.zeros_like(times)
    return replace(found, value=found.value + zeros, low=found.low + zeros, high=found.high + zeros)
