"""Asks the table of methods for chances in the whole model. It serves any model, if slowly."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from sbm.backends.solvers.asking.panel import Panel
from sbm.backends.solvers.choosing.answers import Answers
from sbm.backends.solvers.questions.kinds import LongRun, OverTime
from sbm.backends.solvers.questions.measures import measure_values
from sbm.backends.solvers.questions.problem import Effort, Problem
from sbm.compiler.graphs.graph_warnings import meaning_warnings
from sbm.compiler.lowering.size import least_size
from sbm.dsl.diagnostics import Diagnostic
from sbm.dsl.expressions.expr import ONE, Expr, quantities_in
from sbm.dsl.meaning.checked_model import CheckedModel

ROUNDING = 1e-13  # relative: no chance is believed beyond this
_MOST_CELLS = 100_000_000  # states times quantities, in one solution


@dataclass
class Basis:
    """How some numbers came about. `error` is the relative one of the chances behind them."""

    method: str
    error: float = ROUNDING
    notes: list[str] = field(default_factory=list)
    warnings: list[Diagnostic] = field(default_factory=list)

    def add(self, other: Basis) -> None:
        if self.method != "simulation":
            self.method = other.method
        self.error = max(self.error, other.error)
        self.notes = list(dict.fromkeys(self.notes + other.notes))
        self.warnings = list(dict.fromkeys(self.warnings + other.warnings))


@dataclass
class Asked:
    """By name. A simulation gives 95% `intervals`, and an exact method the `quantities`."""

    basis: Basis
    values: dict[str, float] = field(default_factory=dict)
    intervals: dict[str, tuple[float, float]] = field(default_factory=dict)
    quantities: dict[Expr, float] = field(default_factory=dict)


def ask_whole_model(
    model: CheckedModel, measures: Mapping[str, Expr], time: float | None, effort: Effort
) -> Asked:
    """In the long run, or at a time."""
    batches = _batches(model, measures, effort)
    first, *others = (_ask(model, batch, time, effort) for batch in batches)
    for other in others:
        first.values |= other.values
        first.intervals |= other.intervals
        first.quantities |= other.quantities
        first.basis.add(other.basis)
    return first


def _batches(
    model: CheckedModel, measures: Mapping[str, Expr], effort: Effort
) -> list[dict[str, Expr]]:
    """A graph holds the value of each quantity in each state, so a large one takes few at once."""
    states = least_size(Problem(model, {}, effort).floats.lowered).states
    if states > effort.most_states:
        return [dict(measures)]
    batches: list[dict[str, Expr]] = [{}]
    quantities: set[Expr] = set()
    for name, measure in measures.items():
        new = set(quantities_in([measure])) - quantities
        if new and len(quantities) * states > _MOST_CELLS:
            batches.append({})
            quantities = set()
        batches[-1][name] = measure
        quantities |= new
    return batches


def _ask(
    model: CheckedModel, measures: Mapping[str, Expr], time: float | None, effort: Effort
) -> Asked:
    if time is not None:  # a copy that never fails, so that no work goes into the reliability
        model = replace(model, up=ONE, failed_when=None)
    problem = Problem(model, measures, effort)
    question = LongRun(tuple(problem.quantities)) if time is None else OverTime(np.array([time]))
    answers = Answers(Panel(problem), [question])
    method, answer = answers.chosen[question], answers.joint
    asked = Asked(Basis(method.name_in_results, notes=answers.notes() + answer.notes))
    if (curves := answer.curves) is not None:
        asked.values = {name: float(curves.point[name][0]) for name in measures}
        asked.basis.error = max(curves.error or 0, ROUNDING)
        if method.is_exact and curves.of_quantities:
            asked.quantities = {q: float(v[0]) for q, v in curves.of_quantities.point.items()}
        elif curves.low and curves.high:
            lows, highs = curves.low.point, curves.high.point
            asked.intervals = {n: (float(lows[n][0]), float(highs[n][0])) for n in measures}
        return asked
    if method.graph is not None:
        asked.basis.warnings = meaning_warnings(method.graph)
    exact = {name: expr for name, expr in measures.items() if name not in answer.estimates}
    asked.values, asked.quantities = measure_values(model, exact, answer.values), answer.values
    for name, (value, low, high) in answer.estimates.items():
        asked.values[name], asked.intervals[name] = value, (low, high)
    shares = [error / answer.values[q] for q, error in answer.errors.items() if answer.values[q]]
    asked.basis.error = max([*shares, ROUNDING])
    return asked
