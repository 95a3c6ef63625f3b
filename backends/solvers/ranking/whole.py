"""Asks the table of methods for chances in the whole model. It serves any model, if slowly."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from sbm.backends.solvers.asking.numbers import numbers
from sbm.backends.solvers.asking.panel import Panel
from sbm.backends.solvers.choosing.answers import Answers
from sbm.backends.solvers.questions.kinds import OverTime
from sbm.backends.solvers.questions.problem import Effort, Problem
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
    first, *others = (
        _in_the_long_run(model, batch, effort) if time is None else _at(model, batch, time, effort)
        for batch in _batches(model, measures, effort)
    )
    for other in others:
        first.values |= other.values
        first.intervals |= other.intervals
        first.quantities |= other.quantities
        first.basis.add(other.basis)
    return first


def when(time: float | None) -> str:
    return "in the long run" if time is None else f"at t = {time:g}"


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


def _in_the_long_run(model: CheckedModel, measures: Mapping[str, Expr], effort: Effort) -> Asked:
    found = numbers(Problem(model, measures, effort))
    basis = Basis(found.method, max(found.accuracy, ROUNDING), found.notes, found.warnings)
    if found.is_simulated and found.intervals:
        simulated = [name for name, method in found.methods.items() if method == "simulation"]
        return Asked(basis, found.measures, {name: found.intervals[name] for name in simulated})
    return Asked(basis, found.measures, quantities=found.quantities)


def _at(model: CheckedModel, measures: Mapping[str, Expr], time: float, effort: Effort) -> Asked:
    """Of a copy that never fails, so that no work goes into the reliability or the long run."""
    problem = Problem(replace(model, up=ONE, failed_when=None), measures, effort)
    answers = Answers(Panel(problem), [OverTime(np.array([time]))])
    method, curves = next(iter(answers.curves.items()))
    notes = answers.notes() + answers.joint.notes
    basis = Basis(method.name_in_results, max(curves.error or 0, ROUNDING), notes)
    asked = Asked(basis, {name: float(curves.point[name][0]) for name in measures})
    if method.is_exact and curves.of_quantities:
        asked.quantities = {q: float(own[0]) for q, own in curves.of_quantities.point.items()}
    elif curves.low and curves.high:
        lows, highs = curves.low.point, curves.high.point
        asked.intervals = {name: (float(lows[name][0]), float(highs[name][0])) for name in measures}
    return asked
