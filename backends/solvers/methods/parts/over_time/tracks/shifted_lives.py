"""A member with any smooth life, which is then down for a fixed time d.

Its k-th failure comes at the sum of k lives, shifted by (k - 1)d. So each curve is a sum over k.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sbm.backends.solvers.methods.parts.over_time.tracks.convolving import (
    AIM,
    convolving_with,
    meshes,
)
from sbm.backends.solvers.methods.parts.over_time.tracks.lives import (
    LifeValues,
    steepness_of,
    typical_time,
    values_of,
)
from sbm.backends.solvers.methods.parts.over_time.tracks.members import Doubled
from sbm.backends.solvers.methods.parts.over_time.tracks.track import Track, TrackRows
from sbm.backends.solvers.runtime.calendar.pieces import pieces_holding
from sbm.backends.solvers.runtime.clocks.lifetimes import Lifetime
from sbm.backends.solvers.runtime.combining.integration import (
    NODES,
    RULE,
    in_legendre,
    polynomials_at,
    roughness_of,
)
from sbm.compiler.arrays import Array

_CYCLES = (25, 100)  # after which it may have settled
_MOST_LIVES = 400
_UNLIKELY = 1e-15  # beside the first failure
_FAR = 8  # repair times: beyond, a difference of two chances would lose digits
_KINKS = 8  # the later ones are smooth enough


class _Life(NamedTuple):
    """The k-th, without repairs: the chance of being in it, of its end, and that end's density."""

    values: LifeValues
    doubts: LifeValues


def shifted_lives(life: Lifetime, repair: float, times: Array) -> Track | None:
    """None if the panels do not resolve it, or it has not settled after many lives."""
    typical = typical_time(life)
    if steepness_of(life) >= 0.5:  # the rates would be infinite after each of several repairs
        return None
    later = times[times > 0] if times.any() else np.array([typical])
    for cycles in _CYCLES:
        end = min(later.max(), cycles * (typical + repair))
        for cuts, fineness in meshes(life, life, min(typical, later.min()), end):
            track = ShiftedLivesTrack(life, repair, cuts, fineness, end)
            if track.is_smooth():
                if end == later.max() or track.has_settled():
                    return track
                break
        else:
            break
    return None


class ShiftedLivesTrack(Track):
    """Its rows are those of `Doubled`. After `end` they stay as they are."""

    error = AIM

    def __init__(
        self, life: Lifetime, repair: float, cuts: Array, fineness: int, end: float
    ) -> None:
        self.life, self.repair, self.cuts, self.end = life, repair, cuts, end
        self.quickest, self.steepness = min(typical_time(life), repair), steepness_of(life)
        nodes = RULE.on(cuts)[0].ravel()
        matrix, first = convolving_with(life, cuts, fineness), values_of(life, nodes)
        before_the_cuts = [cuts[0], 0, values_of(life, cuts[:1]).failure[0]]
        curves = matrix @ np.column_stack(first) + np.outer(first.density, before_the_cuts)
        last = min(int(np.searchsorted(nodes, end)), len(nodes) - 1)
        self._terms: list[Array] = []  # from the second life on: by panel, curve and degree
        while len(self._terms) < _MOST_LIVES:
            self._terms.append(in_legendre(curves.reshape(-1, NODES, 3).transpose(0, 2, 1)))
            if LifeValues(*curves[last]).failure <= _UNLIKELY * first.failure[last]:
                break
            curves = matrix @ curves

    def is_smooth(self) -> bool:
        values, doubts = self.at(self.end * np.geomspace(1e-3, 1, 120))
        assert doubts is not None
        is_fine = doubts.max(axis=1) <= 10 * AIM * values.max(axis=1)
        return bool(is_fine.all()) and len(self._terms) < _MOST_LIVES

    def has_settled(self) -> bool:
        values = self.at(self.end * np.linspace(0.6, 1, 150)).values
        return bool((np.ptp(values, axis=1) <= AIM * values[:, -1]).all())

    def at(self, times: Array) -> TrackRows:
        times = np.minimum(times, self.end)
        values, doubts = np.zeros((2, len(Doubled._fields), len(times)))
        for repairs in range(len(self._terms) + 1):
            since = times - repairs * self.repair
            now, before = self._life(repairs, since), self._life(repairs, since - self.repair)
            down = now.values.failure - before.values.failure
            down_doubt = now.doubts.failure + before.doubts.failure
            if (is_far := since > _FAR * self.repair).any():
                window = self._life(
                    repairs, (since[is_far, None] - self.repair * RULE.shares).ravel()
                )
                down[is_far], down_doubt[is_far] = (
                    self.repair * own.density.reshape(-1, NODES) @ RULE.weights for own in window
                )
            values += Doubled(now.values.survival, down, now.values.density, before.values.density)
            doubts += Doubled(
                now.doubts.survival, down_doubt, now.doubts.density, before.doubts.density
            )
        return TrackRows(np.maximum(values, 0), doubts)

    def kinks(self, end: float) -> Array:
        return np.append(self.repair * np.arange(_KINKS), self.cuts[self.cuts >= self.quickest])

    def _life(self, repairs: int, times: Array) -> _Life:
        values, doubts = np.zeros((2, len(LifeValues._fields), len(times)))
        if repairs == 0:
            has_begun = times >= 0
            values[:, has_begun] = values_of(self.life, times[has_begun])
        elif (has_begun := times > self.cuts[0]).any():
            terms, panels = self._terms[repairs - 1], pieces_holding(self.cuts, times[has_begun])
            values[:, has_begun] = polynomials_at(terms, self.cuts, panels, times[has_begun])
            doubts[:, has_begun] = roughness_of(terms)[panels].T
        return _Life(LifeValues(*values), LifeValues(*doubts))
