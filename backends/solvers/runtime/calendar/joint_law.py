"""Clocks that start together and are lost together, and the ages at which they are followed."""

import math
from typing import Any

import numpy as np

from sbm.backends.solvers.runtime.basics import AccuracyError
from sbm.backends.solvers.runtime.calendar.pieces import PieceRule, halved_where, merged_cuts

SOARING = 1e200  # stands for an infinite density, which may yet be multiplied by 0
_NEVER_REACHED = 1e-22  # a survival
_SMOOTH = 1e-11  # the roughness of a kernel on a piece
_LEAST_SHARE = 1e-5  # of the chance of firing early on: rarer firings count only by their size
_SHARP_SPREAD = 0.1


class JointLaw:
    """Its kernels are the survival, then for each lifetime the density of one clock firing first.

    Of the fixed times only the shortest is given. It fires at the age `reach`.
    """

    def __init__(self, clocks: Any, shortest: float, rule: PieceRule) -> None:
        """The kernels keep their relative accuracy from about the age `shortest` on."""
        self.clocks = clocks
        self.random = [life for life, _ in clocks if not life.is_fixed]
        self.reach = min((float(life.high) for life, _ in clocks), default=math.inf)
        self.is_bounded = math.isfinite(self.reach)
        due = [k for k, (life, _) in enumerate(clocks, 1) if life.is_fixed]
        self.fixed_kernel = due[0] if due else None
        lows = {float(life.low) for life in self.random if 0 < life.low < self.reach}
        self.corners = sorted({*lows, self.reach} - {math.inf})
        endless = [life for life in self.random if math.isinf(life.high) and not life.never_ends]
        typical = [float(np.exp(life.centre)) for life in endless]
        self.sharp = [t for t, life in zip(typical, endless) if life.spread < _SHARP_SPREAD]  # noqa: B905
        self.typical = min([*typical, self.reach])
        self.cuts = np.array([0.0, *self.corners])
        if endless:
            self._cut_smoothly(endless, shortest, rule)
        elif clocks and not self.is_bounded:
            raise AccuracyError("a clock never ends")

    def kernels(self, ages: np.ndarray) -> np.ndarray:
        """By kernel, then as the ages. The fixed time is left out, and the ages are above 0."""
        kernels = np.ones((1 + len(self.clocks), *ages.shape))
        for kernel, (life, number) in enumerate(self.clocks, 1):
            if life.is_fixed:
                kernels[kernel] = 0
                continue
            logs = np.log(ages)
            survival = life.survival(logs)
            own = kernels[kernel] * life.density(logs) / ages * survival ** (number - 1)
            kernels *= survival**number
            kernels[kernel] = own
        return kernels

    def just_after(self, ages: np.ndarray) -> np.ndarray:
        """The kernels' limits from the right, also at 0 and at the corners."""
        kernels = self.kernels(np.maximum(ages * (1 + 1e-14), 1e-280)) * (ages < self.reach)
        if (ages == 0).any():
            near, nearer = self.kernels(np.array([1e-140, 1e-280])).T
            is_level = np.abs(nearer - near) <= 1e-9 * near
            limits = np.where(is_level, nearer, np.where(nearer > near, SOARING, 0))
            kernels[:, ages == 0] = limits[:, None]
        return kernels

    def _cut_smoothly(self, endless: list[Any], shortest: float, rule: PieceRule) -> None:
        steps = np.sinh(np.linspace(-5, 8, 400))
        logs = np.sort(np.concatenate([life.centre + life.spread * steps for life in endless]))
        ages = np.exp(logs[np.abs(logs) < 200])
        is_over = self.kernels(ages)[0] < _NEVER_REACHED
        if not (is_over.any() or self.is_bounded):
            raise AccuracyError("a distribution is too wide to integrate")
        end = self.reach if self.is_bounded else float(ages[is_over][0])
        self.reach = end
        youngest = min(shortest, self.typical)
        early = youngest * float(self.kernels(np.array([youngest]))[1:].sum())
        least = _LEAST_SHARE * min(max(early, 1e-12), 1)

        def is_rough(cuts: np.ndarray) -> np.ndarray:
            nodes, _ = rule.on(cuts)
            chances = self.kernels(nodes)
            chances[1:] *= np.diff(cuts)[:, None]
            scale = np.maximum(chances.max(axis=-1), least)
            is_uneven = rule.roughness(chances[..., None])[..., 0] > _SMOOTH * scale
            # A density that grows as a power needs narrow pieces to keep its early digits.
            is_steep = chances[1:].max(axis=-1) > 1e3 * np.maximum(chances[1:, :, 0], least)
            return np.asarray(is_uneven.any(axis=0) | is_steep.any(axis=0))

        marks = [np.exp(life.centre + life.spread * np.array([-4, 0, 2])) for life in endless]
        self.cuts = halved_where(is_rough, merged_cuts(end, self.corners, *marks))
