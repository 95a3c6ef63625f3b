"""Curves whose every value comes with its estimated error, and a note on those that miss."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple, TypeVar

import numpy as np

from sbm.backends.solvers.numeric.curves import CurveDoubts, QuantityCurves
from sbm.backends.solvers.runtime.basics import Valuation
from sbm.compiler.arrays import Array
from sbm.dsl.diagnostics import ModelError, error, listing
from sbm.dsl.expressions.expr import Expr

TOLERANCE = 1e-6
SMALLEST = 1e-30  # a value keeps its digits down to this
_USELESS = 1e-3  # of a curve's largest value

Key = TypeVar("Key")


class LifetimeCurves(NamedTuple):
    """Each is computed directly, and neither as 1 minus the other."""

    reliability: Valuation
    unreliability: Valuation

    @classmethod
    def unknown(cls, times: Array) -> LifetimeCurves:
        nothing = Valuation(np.full(len(times), np.nan), np.zeros(len(times)))
        return cls(nothing, nothing)


def relative_errors(found: Valuation) -> Array:
    """A 0 that stands for what is far below the smallest value that matters has none."""
    values, errors = found
    is_negligible = (values == 0) & (errors <= TOLERANCE * SMALLEST)
    is_judged = np.isfinite(values) & (errors != 0) & ~is_negligible
    sizes = np.where(is_judged, np.abs(values) + errors, 1)
    return np.where(is_judged, np.nan_to_num(errors / sizes, nan=1), 0)


def with_second_try(
    solve: Callable[[Array, bool], Mapping[Key, Valuation]], times: Array
) -> dict[Key, Valuation]:
    """Where values have lost their digits, `solve` gets those times again and is to be thorough."""
    found = dict(solve(times, False))
    is_vague = np.zeros(len(times), bool)
    for own in found.values():
        is_vague |= lacks_digits(own)
    if not is_vague.any():
        return found
    try:
        again = solve(times[is_vague], True)
    except ModelError as refusal:
        if refusal.code not in ("not-converged", "not-solvable", "too-large", "too-many-states"):
            raise
        return found
    for key in found.keys() & again.keys():
        table = np.array(found[key])
        is_better = again[key].errors < found[key].errors[is_vague]
        table[:, is_vague] = np.where(is_better, again[key], table[:, is_vague])
        found[key] = Valuation(*table)
    return found


def lacks_digits(found: Valuation) -> Array:
    """With a margin, for values may yet be combined."""
    return relative_errors(_without_noise(found)) > TOLERANCE / 4


def _require_use(times: Array, curves: list[Valuation]) -> None:
    """A small value may lose its digits, but none may be far off beside its curve's largest."""
    values, errors = np.array(curves).transpose(1, 0, 2)
    sizes = np.where(np.isfinite(values), np.abs(values), 0)
    errors = np.where(np.isfinite(values), errors, 0)
    is_lost = ~(errors <= np.maximum(_USELESS * sizes.max(axis=1, keepdims=True), TOLERANCE))
    if is_lost.any():
        reason = f"the values at t = {times[is_lost.any(axis=0)][0]:g} cannot be trusted"
        raise error("not-converged", reason, None, "'sbm simulate' gives estimates")


def with_stated_errors(
    times: Array,
    lifetime: LifetimeCurves,
    point: Mapping[Expr, Valuation],
    cumulative: Mapping[Expr, Valuation],
    names_of: Callable[[Iterable[Expr]], list[str]],
) -> QuantityCurves:
    """`names_of` gives the measures that hold some quantities."""
    _require_use(times, [*lifetime, *point.values(), *cumulative.values()])
    reliability, unreliability = map(_without_noise, lifetime)
    point = {quantity: _without_noise(own) for quantity, own in point.items()}
    cumulative = {quantity: _without_noise(own) for quantity, own in cumulative.items()}
    named = [(["the reliability"], reliability), (["the unreliability"], unreliability)]
    named += [(names_of([quantity])[:1], own) for quantity, own in point.items()]
    for quantity, own in cumulative.items():
        named.append(([f"the total of {name}" for name in names_of([quantity])[:1]], own))
    return QuantityCurves(
        reliability=np.clip(reliability.values, 0, 1),
        unreliability=np.clip(unreliability.values, 0, 1),
        point={quantity: own.values for quantity, own in point.items()},
        cumulative={quantity: own.values for quantity, own in cumulative.items()},
        error=max(float(relative_errors(own).max()) for _, own in named),
        notes=_shortfall(times, named),
        doubts=CurveDoubts(
            point={quantity: own.errors for quantity, own in point.items()},
            cumulative={quantity: own.errors for quantity, own in cumulative.items()},
            reliability=reliability.errors,
            unreliability=unreliability.errors,
        ),
    )


def _without_noise(found: Valuation) -> Valuation:
    """A value too small to matter is 0, unless it has its digits."""
    values, errors = found
    sizes = np.abs(values)
    is_noise = (errors > TOLERANCE * sizes) & (sizes + errors <= TOLERANCE * SMALLEST)
    return Valuation(np.where(is_noise, 0, values), np.where(is_noise, sizes + errors, errors))


def _shortfall(times: Array, named: list[tuple[list[str], Valuation]]) -> list[str]:
    names, is_missed, worst = [], np.zeros(len(times), bool), 0.0
    for own_names, own in named:
        if (misses := relative_errors(own) > TOLERANCE).any():
            names += own_names
            is_missed |= misses
            worst = max(worst, own.errors[misses].max())
    if not is_missed.any():
        return []
    missed = times[is_missed]
    more = f" and at {len(missed) - 1:,} more of the times" if len(missed) > 1 else ""
    return [
        f"at t = {missed.min():g}{more}, some values miss the relative tolerance of "
        f"{TOLERANCE:g}: {listing(list(dict.fromkeys(names)))} may be off by {worst:.0e}"
    ]
