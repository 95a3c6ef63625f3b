"""A member that alternates between two modes, by its renewal equations.

With f and g the densities of the two stays, it leaves the first mode at the rate w = f + v*f, and
returns at the rate v = w*g. These are solved panel by panel.
"""

from __future__ import annotations

import math

import numpy as np

from sbm.backends.solvers.methods.parts.over_time.tracks.convolving import (
    AIM,
    FIRST_OCTAVES,
    convolution_weights,
    meshes,
)
from sbm.backends.solvers.methods.parts.over_time.tracks.lives import (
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

_AIM_WHERE_ASKED = 1e-7  # beside its value, however small


def alternation(first: Lifetime, second: Lifetime, times: Array) -> Track | None:
    """None if a law has a kink, or if the curves have waves that are too short for the panels."""
    quickest = min(typical_time(first), typical_time(second))
    later = times[times > 0] if times.any() else np.array([quickest])
    track = None
    for cuts, fineness in meshes(first, second, min(quickest, later.min()), later.max()):
        finer = AlternatingTrack(first, second, cuts, fineness)
        track = finer if finer.is_smooth() else track
        if track is finer and finer.keeps_digits_at(later):
            break
    return track


class AlternatingTrack(Track):
    """Its rows are those of `Doubled`."""

    error = 1e-10

    def __init__(self, first: Lifetime, second: Lifetime, cuts: Array, fineness: int) -> None:
        self.first, self.second, self.cuts = first, second, cuts
        self.quickest = min(typical_time(first), typical_time(second))
        self.steepness = max(steepness_of(first), steepness_of(second))
        self._begins = cuts[FIRST_OCTAVES * fineness]
        self._terms = in_legendre(_solved(first, second, cuts, fineness))
        self._roughness = roughness_of(self._terms)

    def is_smooth(self) -> bool:
        sizes = np.abs(self._terms[:, :, 0])
        is_late = self.cuts[1:] >= min(self.quickest, self.cuts[-1])
        is_fine = self._roughness <= AIM * np.maximum(sizes, sizes[is_late].max(axis=0))
        return bool(is_fine[self.cuts[:-1] >= self._begins].all())

    def keeps_digits_at(self, times: Array) -> bool:
        values, doubts = self.at(times)
        assert doubts is not None
        is_fine = Doubled(*(doubts <= _AIM_WHERE_ASKED * values))
        return bool(is_fine.in_second.all() and is_fine.leaving.all())

    def at(self, times: Array) -> TrackRows:
        panels = pieces_holding(self.cuts, times)
        values = np.maximum(polynomials_at(self._terms, self.cuts, panels, times), 0)
        doubts = self._roughness[panels].T
        if (is_early := times < self._begins).any():
            survival, failure, density = values_of(self.first, times[is_early])
            returned = values_of(self.second, times[is_early]).failure
            returning = np.where(returned > 0, density, 0) * returned
            values[:, is_early] = Doubled(survival, failure, density, returning)
            both = failure * returned
            doubts[:, is_early] = Doubled(both, both, failure * returning, returning)
            values[-1, times == 0] = _first_return_rate(self.first, self.second)
        return TrackRows(values, doubts)

    def kinks(self, end: float) -> Array:
        return np.asarray(self.cuts[self.cuts >= self.quickest / 8])


def _first_return_rate(first: Lifetime, second: Lifetime) -> float:
    """Two densities that are infinite at 0 can give one that is not 0 there."""
    if not steepness_of(first) or not steepness_of(second):
        return 0
    from sbm.backends.solvers.runtime.renewal.onsets import leading_term

    [one, other] = filter(None, map(leading_term, (first, second)))
    if one.order + other.order == 1:
        return one.coefficient * other.coefficient
    return math.inf if one.order + other.order < 1 else 0


def _solved(first: Lifetime, second: Lifetime, cuts: Array, fineness: int) -> Array:
    """By panel, row of `Doubled` and node."""
    nodes, _ = RULE.on(cuts)
    one, other = values_of(first, nodes), values_of(second, nodes)
    curves = np.stack(
        [one.density, one.survival, other.density, other.survival] + [0 * nodes] * 2, -1
    )
    f, f_lasts, g, g_lasts, w, v = range(6)
    curves[..., w] = one.density
    early = [float(values_of(life, cuts[:1]).failure[0]) for life in (first, second)]
    at_zero = np.array([early[0], cuts[0], early[1], cuts[0], early[0], 0])  # their masses
    cycle = typical_time(first) + typical_time(second)
    table = convolution_weights(fineness, len(nodes))
    chances = np.stack([one.survival, one.failure], axis=1)
    identity = np.eye(NODES)
    for panel in range(FIRST_OCTAVES * fineness, len(nodes)):
        curves[panel, :, w] = 0
        far = curves[: panel - fineness + 1].reshape(-1, 6)
        near = curves[panel - fineness : panel + 1].reshape(-1, 6)
        # For each curve, the matrix that convolves it with the near values of another.
        by_far = (table[:, -len(far) :] @ far).T.reshape(6, NODES, -1) * cuts[panel]
        by_far[:, :, -NODES:] += at_zero[:, None, None] * identity
        known = by_far @ near
        known = known + known.transpose(2, 1, 0)  # by curve, node and curve; without this panel
        own = by_far[:, :, -NODES:]

        # v = w*g, so v*f and v*(1 - F) are linear in this panel's w too.
        matrix = identity - own[f] @ own[g]
        given = one.density[panel] + known[f, :, v] + own[f] @ known[g, :, w]
        if cuts[panel] > cycle / 4:  # after many cycles only the sum of the chances fixes w
            matrix += (own[f_lasts] @ own[g] + own[g_lasts]) / cycle
            held = known[f_lasts, :, v] + own[f_lasts] @ known[g, :, w] + known[g_lasts, :, w]
            given += (one.failure[panel] - held) / cycle
        leaving = np.linalg.solve(matrix, given)
        returning = known[g, :, w] + own[g] @ leaving
        curves[panel, :, w], curves[panel, :, v] = leaving, returning
        chances[panel, 0] += known[f_lasts, :, v] + own[f_lasts] @ returning
        chances[panel, 1] = known[g_lasts, :, w] + own[g_lasts] @ leaving
    return np.concatenate([chances, curves[..., w:].transpose(0, 2, 1)], axis=1)
