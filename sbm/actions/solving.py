"""From a checked model to a result."""

from __future__ import annotations

from collections.abc import Mapping

from sbm.backends.solvers.asking.joining import CurveMethods
from sbm.backends.solvers.asking.numbers import numbers
from sbm.backends.solvers.questions.overtime import Curves
from sbm.backends.solvers.questions.problem import Effort, Problem
from sbm.compiler.arrays import Floats
from sbm.dsl.diagnostics import Diagnostic
from sbm.dsl.expressions.expr import Expr
from sbm.dsl.meaning.checked_model import CheckedModel
from sbm.results.numbers import Result, Transient, by_column


def solve(
    model: CheckedModel,
    measures: Mapping[str, Expr],
    times: Floats | None = None,
    effort: Effort | None = None,
    must_simulate: bool = False,
) -> tuple[Result, list[Diagnostic]]:
    """The result, and the warnings about the model."""
    found = numbers(Problem(model, measures, effort), times, must_simulate)
    transient = None
    if times is not None and found.curves and found.methods_over_time:
        transient = _transient(times, found.curves, found.methods_over_time)
    result = Result(
        measures=found.measures,
        method=found.method,
        states=found.states,
        intervals=found.intervals,
        transient=transient,
        events=found.events,
        notes=found.notes,
        methods=found.methods,
        _rough=tuple(name for name in found.rough if found.methods[name] == "parts"),
    )
    return result, found.warnings


def _transient(times: Floats, curves: Curves, methods: CurveMethods) -> Transient:
    return Transient(
        times=times,
        reliability=curves.reliability,
        point=curves.point,
        cumulative=curves.cumulative,
        low=None if curves.low is None else _transient(times, curves.low, methods),
        high=None if curves.high is None else _transient(times, curves.high, methods),
        error=curves.error,
        method=methods.last,
        methods=by_column(methods.reliability, methods.point, methods.cumulative),
        unreliability=curves.failure_chances,
    )
