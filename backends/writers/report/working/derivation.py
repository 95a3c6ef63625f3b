"""The whole derivation, and the numbers that check it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sbm.backends.solvers.runtime.basics import AccuracyError
from sbm.backends.solvers.symbolic.ages.aged_periods import AgedPeriods
from sbm.backends.solvers.symbolic.algebra import Algebra, in_closed_forms
from sbm.backends.solvers.symbolic.periods import Periods
from sbm.backends.writers.diagram.drawing import Place, places_of
from sbm.backends.writers.report.working.in_time import KernelInTime
from sbm.backends.writers.report.working.kernel import Kernel
from sbm.backends.writers.report.working.limits import limits_at
from sbm.backends.writers.report.working.one_clock import OneClockKernel
from sbm.backends.writers.report.working.overlapping import OverlappingKernel, reachable_part
from sbm.backends.writers.report.working.solution import Solution, long_run, mean_time
from sbm.backends.writers.report.working.terms import Placeholder, Symbol
from sbm.compiler.arrays import Array
from sbm.compiler.lowering.binding import at_values
from sbm.dsl.expressions.distributions import family_of, name_of
from sbm.dsl.expressions.evaluation import Evaluator, from_float, is_undefined, to_float
from sbm.dsl.expressions.expr import Expr, quantities_in, substitute, walk


class WorkedPassage(NamedTuple):
    """A mean time: the kernel that is cut short at its goal, and its ratio."""

    kernel: Kernel
    solution: Solution


class Derivation:
    """`kernel` and `long_run` serve the averages and rates; `passages` each mean time.

    Where clocks overlap and only mean times are wanted, the graph ends at their goals.
    """

    def __init__(self, algebra: Algebra, measures: Mapping[str, Expr]) -> None:
        self.algebra, self.model = algebra, algebra.model
        self.measures = [self.model.measures[name] for name in measures]
        self.quantities = quantities_in(measures.values())
        self.has_overlap = algebra.graph.ages is not None
        self.ends_at_goals = self.has_overlap and all(q.op == "time_to" for q in self.quantities)
        self._periods: dict[tuple[bool, ...], AgedPeriods] = {}  # by goal
        if self.has_overlap:
            part = reachable_part(self._aged_periods(self._last_goal()))
            if part is not algebra.graph:
                self.algebra = Algebra(replace(algebra.structure, graph=part), algebra.most_terms)
                self._periods.clear()
        self.graph = self.algebra.graph
        self.places = self._places()
        self._known: dict[Symbol, Symbol] = {}
        self.kernel = self._kernel(self._last_goal(), variant=0)
        self.long_run = long_run(self.kernel, [q for q in self.quantities if q.op != "time_to"])
        self.passages: dict[Expr, WorkedPassage] = {}
        for quantity in self.quantities:
            if quantity.op == "time_to":
                kernel = self._kernel(self.graph.holds(quantity.args[0]), len(self.passages) + 1)
                self.passages[quantity] = WorkedPassage(kernel, mean_time(kernel, quantity))
        self.symbols = list(self._known)
        self.kernels = [self.kernel, *(passage.kernel for passage in self.passages.values())]
        overlapping = [kernel for kernel in self.kernels if isinstance(kernel, OverlappingKernel)]
        self.in_time = KernelInTime(overlapping) if overlapping else None

    def _places(self) -> list[Place]:
        """Where ages or phases split the modes of a diagram, numbers are the shorter names."""
        graph, places = self.graph, places_of(self.graph, twice=True)
        if not (self.has_overlap and graph.is_diagram and graph.distinct < graph.size):
            return places
        return [
            replace(place, name=f"S{index}", lines=graph.doings(place.state))
            for index, place in enumerate(places)
        ]

    def _last_goal(self) -> Array | None:
        if not (self.ends_at_goals and self.quantities):
            return None
        goals = [self.algebra.graph.holds(quantity.args[0]) for quantity in self.quantities]
        return np.asarray(np.all(goals, axis=0))

    def _aged_periods(self, goal: Array | None) -> AgedPeriods:
        periods = AgedPeriods(self.algebra.graph, self.algebra.transforms, goal)
        return self._periods.setdefault(tuple(periods.goal), periods)

    def _kernel(self, goal: Array | None, variant: int) -> Kernel:
        algebra, graph = self.algebra, self.graph
        if not self.has_overlap:
            one_clock = Periods(graph, algebra.transforms, goal)
            return OneClockKernel(algebra, self.places, one_clock, variant, self._known)
        periods = self._aged_periods(goal)
        rates = [q for q in self.quantities if q.op not in ("mean", "time_to")]
        counts = [graph.counts(rate) for rate in rates]
        return OverlappingKernel(algebra, self.places, periods, variant, self._known, counts)

    @cached_property
    def formulas(self) -> dict[Expr, Expr]:
        """Each quantity in the symbols."""
        formulas = {quantity: self.long_run.value(quantity) for quantity in self.long_run.ratios}
        for quantity, passage in self.passages.items():
            formulas[quantity] = passage.solution.value(quantity)
        return formulas

    def particular(self, expr: Expr) -> Expr:
        """With the declared distributions in place of the arbitrary ones."""
        bound = self.graph.lowered.bind(expr)
        dists = (e for e in walk([bound]) if e.op == "dist" and family_of(e) is None)
        declared = {dist: self.model.dists[name_of(dist) or ""].expr for dist in dists}
        return in_closed_forms(substitute(bound, declared))

    def evaluator(self) -> Evaluator:
        """Evaluates formulas in the symbols at the model's values, to many digits.

        Where two rates happen to be equal, a formula is 0/0; its limit is then taken. A double
        integral has only its numerical value.
        """
        closed = [symbol for symbol in self.symbols if symbol.is_closed]
        formulas = {symbol.expr: self.particular(symbol.formula) for symbol in closed}
        evaluate = Evaluator.at(self.model.values, in_measure=True)
        undefined = [formula for formula in formulas.values() if is_undefined(evaluate(formula))]
        evaluate.values |= limits_at(self.model.values, undefined)
        evaluate.values |= {expr: evaluate(formula) for expr, formula in formulas.items()}
        for symbol in set(self.symbols) - set(closed):
            evaluate.values[symbol.expr] = from_float(self.numeric_symbols[symbol])
        return evaluate

    @cached_property
    def numeric_symbols(self) -> dict[Symbol, float]:
        """Each symbol by quadrature and matrix exponentials, without any transform."""
        definitions = [symbol.definition for symbol in self.symbols]
        placeholders = [expr for expr in walk(definitions) if expr.op == "placeholder"]
        by_variant = [kernel.values(self._in_numbers) for kernel in self.kernels]

        def value_of(placeholder: Placeholder) -> float:
            try:
                return by_variant[placeholder.variant].of(placeholder)
            except AccuracyError:
                return math.nan

        evaluate = Evaluator.at(self.model.values, in_measure=True)
        with np.errstate(all="ignore"):
            evaluate.values |= {expr: from_float(value_of(expr.value)) for expr in placeholders}
        return {
            symbol: to_float(evaluate(self.particular(symbol.definition)))
            for symbol in self.symbols
        }

    def _in_numbers(self, expr: Expr) -> Expr:
        return at_values(self.model)(self.particular(expr))
