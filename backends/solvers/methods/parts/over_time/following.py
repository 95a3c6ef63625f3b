"""The point and cumulative values of a plant's averages and rates."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from sbm.backends.solvers.methods.parts.over_time.plant_tracks import PlantTracks
from sbm.backends.solvers.methods.parts.over_time.ticks import gains_at_ticks
from sbm.backends.solvers.methods.parts.over_time.tracks.track import (
    RepeatingTrack,
    Track,
    TrackRows,
)
from sbm.backends.solvers.methods.parts.over_time.whole_periods import cumulative
from sbm.backends.solvers.numeric.stated_errors import with_second_try
from sbm.backends.solvers.numeric.steady import accurately
from sbm.backends.solvers.plants.combinations import Combination
from sbm.backends.solvers.questions.method import REFUSALS
from sbm.backends.solvers.runtime.basics import AccuracyError, Valuation
from sbm.backends.solvers.runtime.combining.integration import Spans
from sbm.compiler.arrays import Array
from sbm.dsl.diagnostics import ModelError
from sbm.dsl.expressions.expr import Expr


@dataclass
class Followed:
    """A rate of firings at fixed instants has no `point`. `refused` have no `cumulative`."""

    point: dict[Expr, Valuation] = field(default_factory=dict)
    cumulative: dict[Expr, Valuation] = field(default_factory=dict)
    refused: dict[Expr, ModelError] = field(default_factory=dict)


def followed(tracks: PlantTracks, quantities: Sequence[Expr], times: Array) -> Followed:
    refused: dict[Expr, ModelError] = {}

    def solve(some: Array, is_thorough: bool) -> dict[tuple[str, Expr], Valuation]:
        with accurately():
            tracks.follow(some, is_thorough)
            found = _as_followed(tracks, quantities, some)
        if not is_thorough:
            refused.update(found.refused)
        points = {("point", quantity): own for quantity, own in found.point.items()}
        return points | {("total", quantity): own for quantity, own in found.cumulative.items()}

    best = with_second_try(solve, times)
    return Followed(
        point={quantity: own for (sort, quantity), own in best.items() if sort == "point"},
        cumulative={quantity: own for (sort, quantity), own in best.items() if sort == "total"},
        refused=refused,
    )


def _as_followed(tracks: PlantTracks, quantities: Sequence[Expr], times: Array) -> Followed:
    found = Followed()
    combinations = {quantity: tracks.plant.combination(quantity) for quantity in quantities}
    readers: dict[Track, list[Expr]] = defaultdict(list)
    for quantity, combination in combinations.items():
        for track in {tracks.tracks[part] for part in combination.parts}:
            readers[track].append(quantity)
    for track, own in readers.items():
        if not isinstance(track, RepeatingTrack):
            with _refusing(found, own):
                track.kinks(times.max())  # which is where a part proves too long or too rough
    _add_totals(found, tracks, [q for q in quantities if q not in found.refused], times)
    readings = tracks.read(list(tracks.layouts), lambda track: track.as_asked(times))
    for quantity, combination in combinations.items():
        if quantity.op == "mean":
            found.point[quantity] = tracks.valuation(combination, readings, len(times))
        elif rate := _rate(tracks, combination, readings, len(times)):
            found.point[quantity] = rate
    return found


@contextmanager
def _refusing(found: Followed, quantities: Sequence[Expr]) -> Iterator[None]:
    try:
        with accurately():
            yield
    except ModelError as refusal:
        if refusal.code not in (*REFUSALS, "not-converged"):
            raise
        found.refused |= dict.fromkeys(quantities, refusal)


def _add_totals(found: Followed, tracks: PlantTracks, quantities: list[Expr], times: Array) -> None:
    """All at once. If that is refused, then each alone, for one may be to blame."""
    with _refusing(found, quantities):
        totals = _totals(tracks, quantities, times)
        for quantity, values, errors in zip(quantities, *totals, strict=True):
            found.cumulative[quantity] = Valuation(values, errors)
        return
    if len(quantities) > 1:
        for quantity in quantities:
            del found.refused[quantity]
            _add_totals(found, tracks, [quantity], times)


def _totals(tracks: PlantTracks, quantities: list[Expr], times: Array) -> Valuation:
    ends, places = np.unique(np.append(times, 0), return_inverse=True)
    values, errors = np.zeros((2, len(quantities), len(ends)))
    for row, quantity in enumerate(quantities):
        at_once = gains_at_ticks(tracks, quantity, Spans.up_to(0))
        values[row, 0], errors[row, 0] = at_once.amounts.sum(), at_once.errors.sum()
    if quantities and len(ends) > 1:
        combinations = [tracks.plant.combination(quantity) for quantity in quantities]
        values[:, 1:], errors[:, 1:] = cumulative(tracks, combinations, ends[1:], quantities)
    if not np.isfinite(values + errors).all():
        raise AccuracyError("a total over time has left the range of numbers")
    return Valuation(values[:, places[:-1]], errors[:, places[:-1]])


def _rate(
    tracks: PlantTracks, combination: Combination, readings: dict[int, TrackRows], points: int
) -> Valuation | None:
    """It is linear in the rates of the parts, which tells whether their odd values bear on it."""
    rows = {part: readings[part].values for part in combination.parts}
    finite = {part: np.where(np.isfinite(own), own, 0) for part, own in rows.items()}
    plain = {part: TrackRows(finite[part], readings[part].doubts) for part in rows}
    found = tracks.valuation(combination, plain, points)
    if all(np.isfinite(own).all() for own in rows.values()):
        return found

    def bears(is_odd: Callable[[Array], Array], in_any_state: bool) -> Array:
        marked = {part: is_odd(own).astype(float) for part, own in rows.items()}
        for part, own in marked.items():
            outcomes = tracks.layouts[part].outcomes
            own[:outcomes] = finite[part][:outcomes]
            if in_any_state:
                own[:outcomes] = 0.9 * own[:outcomes] + 0.1 / outcomes
        return tracks.value(combination, marked, points) > 0

    if bears(np.isnan, in_any_state=True).any():
        return None
    # An infinite rate of one copy times a chance of 0 of another: t^-a × t^(1 - b).
    copies = {part: min(tracks.plant.parts[part].copies, 2) for part in rows}
    powers = sorted(tracks.tracks[part].steepness for part in rows for _ in range(copies[part]))
    if sum(powers[-2:]) >= 1:
        found.values[bears(np.isinf, in_any_state=True)] = np.nan
    found.values[bears(np.isinf, in_any_state=False)] = np.inf
    return found
