"""Integrals over all time of a plant's point values."""

from __future__ import annotations

import copy
from collections.abc import Sequence

import numpy as np

from sbm.backends.solvers.methods.parts.over_time.plant_tracks import PlantTracks, Weighting
from sbm.backends.solvers.methods.parts.over_time.whole_periods import cumulative
from sbm.backends.solvers.plants.combinations import Average, Combination
from sbm.backends.solvers.questions.measures import longest_mean
from sbm.backends.solvers.runtime.basics import AccuracyError
from sbm.backends.solvers.runtime.chains.totals import Total
from sbm.compiler.arrays import Array
from sbm.dsl.expressions.expr import Expr

_NEGLIGIBLE = 1e-13  # of a total
_TOLERANCE = 1e-6
_DISCOUNTS = (40, 80, 700)  # the horizons that are tried: there the discount is exp(-this)
_MOST_EXTENSIONS = 12
_EXTENSION = 16


def weighted_totals(
    tracks: PlantTracks,
    combination: Combination,
    ends: Array,
    weighting: Weighting,
    quantities: Sequence[Expr] = (),
) -> list[Total]:
    """Up to each of the `ends`, which the tracks have been followed to."""
    weighted = copy.copy(tracks)
    weighted.weighting = weighting
    [values], [errors] = cumulative(weighted, [combination], ends, quantities)
    pairs = zip(values.tolist(), errors.tolist(), strict=True)
    return [Total(value, error=error) for value, error in pairs]


def discounted_total(tracks: PlantTracks, quantity: Expr, rate: float) -> Total:
    """The rarer the reward, the further it is followed, for it may be common later on."""
    combination, discrete = tracks.plant.combination(quantity), tracks.plant.model.discrete
    decay = float(np.log1p(rate)) if discrete else rate
    weighting = Weighting(lambda times: np.exp(-decay * times))
    for exponent in _DISCOUNTS:
        ends = _horizons(tracks, np.array([1, exponent]) / decay)
        *_, total = _earned(tracks, quantity, ends, weighting)
        tail = np.exp(-exponent) * _largest_rate(tracks, combination) / min(decay, _pace(tracks))
        if tail <= 1e-10 * abs(total.value):
            break
    return checked_total(total._replace(error=total.error + float(tail)), combination)


def fading_total(tracks: PlantTracks, quantity: Expr, horizon: float | None = None) -> Total:
    """Of a quantity that is 0 in the long run. Without a `horizon`, one is sought."""
    combination = tracks.plant.combination(quantity)
    if not combination.parts and horizon is None:
        return Total(0.0)
    end = horizon or _EXTENSION**2 * longest_mean(tracks.plant.model)
    for _ in range(_MOST_EXTENSIONS):
        ends = _horizons(tracks, end / np.array([_EXTENSION**2, 4, 1]))
        *earlier, total = _earned(tracks, quantity, ends, Weighting())
        if horizon is not None:
            return checked_total(total, combination)
        last_gain = abs(total.value - earlier[-1].value)
        if total.value != 0 and last_gain <= _NEGLIGIBLE * abs(total.value):
            return checked_total(total._replace(error=total.error + last_gain), combination)
        end *= _EXTENSION
    raise AccuracyError("a total for ever does not come to an end")


def some_horizons(tracks: PlantTracks, rate: float) -> Array:
    """About those that a total with that discount will need first."""
    scale = 1 / rate if rate else longest_mean(tracks.plant.model)
    return _horizons(tracks, scale * np.array([1, _DISCOUNTS[0]]))


def has_losses(combination: Combination) -> bool:
    """Whether it can be negative."""
    if not isinstance(combination, Average):
        return False
    return bool(combination.constant + sum(levels.min() for _, levels in combination.terms) < 0)


def largest_level(average: Average) -> float:
    return float(abs(average.constant) + sum(np.abs(levels).max() for _, levels in average.terms))


def _horizons(tracks: PlantTracks, times: Array) -> Array:
    return np.unique(np.ceil(times)) if tracks.plant.model.discrete else times


def _earned(tracks: PlantTracks, quantity: Expr, ends: Array, weighting: Weighting) -> list[Total]:
    tracks.follow(ends)
    return weighted_totals(tracks, tracks.plant.combination(quantity), ends, weighting, [quantity])


def _pace(tracks: PlantTracks) -> float:
    """A step of discrete time counts whole, however heavy the discount."""
    return 0.5 if tracks.plant.model.discrete else np.inf


def _largest_rate(tracks: PlantTracks, combination: Combination) -> float:
    """For firings, roughly."""
    if isinstance(combination, Average):
        return largest_level(combination)
    return 1 / tracks.quickest(combination.parts)


def checked_total(total: Total, combination: Combination) -> Total:
    """Gains and losses may cancel, and then only the interval tells of the error."""
    is_accurate = total.error <= _TOLERANCE * total.value or total.error < 1e-270
    if not np.isfinite(total.value + total.error) or not (is_accurate or has_losses(combination)):
        raise AccuracyError(f"a total over time does not come within {_TOLERANCE:g}")
    return total
