"""Where a measure crosses a level, or where the measures of several models cross."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sbm.backends.solvers.questions.problem import PRECISION, Effort
from sbm.backends.solvers.workers import Executor
from sbm.dsl import limits
from sbm.dsl.diagnostics import Diagnostic, UsageError, error
from sbm.inputs.grids import bounds
from sbm.inputs.recipe import Recipe, measure_names
from sbm.outputs.notices import in_brief, notify
from sbm.results.outcomes import Breakeven, Stretch
from sbm.studies.comparing import VARIABLE, Models, labelled, variable_name
from sbm.studies.lines.axis import VariedRange
from sbm.studies.lines.coarse_signs import SimulatedSigns, WholeSigns
from sbm.studies.lines.crossings import ROOTS, Finding, SignReader
from sbm.studies.lines.curve import Curve
from sbm.studies.lines.gauge import Gauge, Gauged
from sbm.studies.lines.smooth_signs import SmoothSigns
from sbm.studies.terms import counts_steps

_QUICK, _SLOW, _SIMULATED = 2001, 41, 9  # points in the first scan
_MOST_WHOLE = 200
_WIDE = 20  # a range whose ends differ by a greater factor is also scanned in its logarithm
# One 95% interval in twenty misses, and a scan has many. These wider ones hardly ever do.
_WIDENING = 1.5


@dataclass(frozen=True)
class _Difference:
    """Of two models, or of one and a level. `labels` name the models, if there are several."""

    labels: tuple[str, ...]
    curves: tuple[Curve, ...]
    level: float = 0.0

    def __call__(self, x: float) -> Gauged:
        other = self.curves[1](x) if len(self.curves) > 1 else Gauged(self.level)
        value, below, above = self.curves[0](x).minus(other)
        return Gauged(value, _WIDENING * below, _WIDENING * above)

    def stretch(self, finding: Finding) -> Stretch:
        reason = ""
        if finding.kind == "undefined":
            reasons = (curve.reason_near((finding.low + finding.high) / 2) for curve in self.curves)
            reason = next(filter(None, reasons), "the measure is undefined")
        return Stretch(*finding, between=self.labels, reason=reason)


def breakeven(
    models: Models,
    measure: str,
    vary: Mapping[str, Any],
    *,
    target: float | None = None,
    seed: int = 0,
    precision: float = PRECISION,
    budget: int | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    max_states: int = limits.STATES,
) -> Breakeven:
    """Every crossing within the (low, high) bounds of the one name in `vary`.

    One model is held against `target`, or 0. Several are held against each other, unless a
    target is given.
    """
    recipes = {label: own.with_expressions(measure) for label, own in labelled(models).items()}
    if len(vary) != 1:
        raise UsageError("break-even varies exactly one name")
    name = variable_name(next(iter(vary)), recipes.values())
    low, high = bounds(name, next(iter(vary.values())))
    axis = VariedRange(name, low, high)
    effort = Effort(seed, precision, budget, workers, executor, max_states)
    is_in_steps = any(counts_steps(recipe.build(), name) for recipe in recipes.values())
    axis = _whole_part(axis) if is_in_steps else axis
    by_label = {label: _curve(recipe, measure, axis, effort) for label, recipe in recipes.items()}
    curves = list(by_label.values())
    has_whole_ends = low % 1 == 0 and high % 1 == 0
    is_whole = has_whole_ends and any(name in curve.gauge.shaping for curve in curves)
    is_whole |= is_in_steps
    scan = _scan(curves, axis, is_whole)
    _require_numbers(curves, scan)
    is_simulated = any(curve.gauge.is_simulated for curve in curves)
    signs: type[SignReader] = SmoothSigns
    if is_whole:
        signs = WholeSigns
    elif is_simulated:
        signs = SimulatedSigns
    else:
        scan = sorted({*scan, *(x for curve in curves for x in curve.landmarks(scan))})
    level = 0.0 if target is None and len(curves) == 1 else target
    roots, stretches = [], []
    for difference in _differences(by_label, level):
        for finding in signs(difference, axis).findings(scan):
            if finding.kind in ROOTS:
                roots.append((finding.low, difference.labels, finding.kind))
            else:
                stretches.append(difference.stretch(finding))
    roots.sort()
    looks_closer = signs is SmoothSigns and bool(stretches or not roots)
    has_seen_all = len(scan) > axis.width if is_whole else not is_simulated
    found = Breakeven(
        measure=curves[0].gauge.names[0],
        name=name,
        roots=[root for root, _, _ in roots],
        between=[labels for _, labels, _ in roots],
        range=(
            min(curve.extreme(1, looks_closer) for curve in curves),
            max(curve.extreme(-1, looks_closer) for curve in curves),
        ),
        target=level,
        kinds=[kind for _, _, kind in roots],
        stretches=sorted(stretches, key=lambda stretch: stretch.low),
        tried=None if has_seen_all else len(scan),
    )
    notify(in_brief(_notes(found, curves, is_whole)))
    return found


def _whole_part(axis: VariedRange) -> VariedRange:
    low, high = math.ceil(axis.low), math.floor(axis.high)
    if low >= high:
        raise UsageError(f"'{axis.name}' counts steps, so its range must hold two whole numbers")
    return VariedRange(axis.name, float(low), float(high))


def _curve(recipe: Recipe, measure: str, axis: VariedRange, effort: Effort) -> Curve:
    varies = recipe.kinds.get(axis.name) in VARIABLE
    ranges = {axis.name: (axis.low, axis.high)} if varies else {}
    names = measure_names(recipe.build(), measure)
    return Curve(Gauge(recipe, names, ranges, effort), axis, varies)


def _notes(found: Breakeven, curves: list[Curve], is_whole: bool) -> Iterator[Diagnostic | str]:
    for curve in curves:
        yield from curve.gauge.notes
    yield from found._doubts()
    if any(curve.gauge.is_simulated for curve in curves):
        yield "the model is simulated, so the crossings are estimates"
    if is_whole and found.roots:
        name = found.name
        yield f"{name} is a whole number: each root is its first value at or past the crossing"


def _scan(curves: list[Curve], axis: VariedRange, is_whole: bool) -> list[float]:
    low, high = axis.low, axis.high
    if is_whole:
        count = int(min(high - low + 1, _MOST_WHOLE))
        return sorted(set(np.round(np.linspace(low, high, count)).tolist()))
    for curve in curves:  # one point shows whether it has to be simulated
        curve((low + high) / 2)
    if any(curve.gauge.is_simulated or curve.gauge.expects_simulation for curve in curves):
        return list(np.linspace(low, high, _SIMULATED).tolist())
    is_quick = all(curve.gauge.is_quick({axis.name: low}) for curve in curves if curve.varies)
    count = _QUICK if is_quick else _SLOW
    points = set(np.linspace(low, high, count).tolist())
    # A rate's range often covers decades, and its crossings crowd at the low end.
    if 0 <= _WIDE * low < high:
        lowest = low if low > 0 else high * 1e-9
        points.update(np.geomspace(lowest, high, count // 2)[1:-1].tolist())
    if low < 0 < high:
        points.add(0.0)
    return sorted(points)


def _require_numbers(curves: list[Curve], scan: list[float]) -> None:
    for curve in curves:
        curve.learn(scan)
    if all(any(curve(x).sign is None for curve in curves) for x in scan):
        reason = next(reason for curve in curves for reason in curve.reasons.values())
        name = curves[0].axis.name
        raise error("out-of-range", f"no value of {name} in this range gives a number: {reason}")


def _differences(curves: dict[str, Curve], level: float | None) -> list[_Difference]:
    """The functions whose roots are the crossings."""
    if level is None:
        pairs = itertools.combinations(curves, 2)
        return [_Difference((a, b), (curves[a], curves[b])) for a, b in pairs]
    if len(curves) == 1:  # a single model needs no label
        return [_Difference((), tuple(curves.values()), level)]
    return [_Difference((label,), (curve,), level) for label, curve in curves.items()]
