"""The cost and the constraints at any point, and how two points compare."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sbm.compiler.arrays import Floats
from sbm.dsl.expressions.expr import param
from sbm.dsl.expressions.ranges import Range
from sbm.studies.lines.axis import VariedRange
from sbm.studies.lines.gauge import Gauge, Gauged
from sbm.studies.terms import counts_steps

Point = dict[str, float]

_LARGEST_SHORTFALL = 1e300  # infinity is kept for a point that gives no number


class Trial(NamedTuple):
    """`slacks` are 0 or more where the constraints hold. It `is_thin` if by its noise one may fail,
    and `may_hold` if by their noise all may hold. `rank` orders trials from best to worst.
    """

    shortfall: float
    cost: Gauged
    point: Point
    slacks: Floats
    is_thin: bool
    may_hold: bool
    rank: tuple[float, float]

    @property
    def is_undefined(self) -> bool:
        return math.isinf(self.shortfall)

    def ties(self, other: Trial, leeway: float = 0.0) -> bool:
        """Whether both are feasible, and the accuracy cannot tell which is the better."""
        if self.shortfall or other.shortfall:
            return False
        difference = self.cost.minus(other.cost)
        return difference.sign == 0 or abs(difference.value) <= leeway

    def matches(self, other: Trial) -> bool:
        """Whether this is as good as the other, without pleading its own roughness."""
        return not self.shortfall and self.cost.value <= other.cost.value + other.cost.above

    def beats(self, other: Trial, leeway: float = 0.0) -> bool:
        return self.rank < other.rank and not self.ties(other, leeway)


class Objective:
    """The gauge's first measure times `sign` is the cost; its other measures are slacks."""

    def __init__(self, gauge: Gauge, axes: Mapping[str, VariedRange], sign: int) -> None:
        self.gauge, self.axes, self.sign = gauge, axes, sign
        self.whole = [name for name in axes if self._is_whole(name)]
        self.smooth = [name for name in axes if name not in self.whole]
        self.known: dict[tuple[float, ...], Trial] = {}
        self.reasons: dict[tuple[float, ...], str] = {}

    def at(self, point: Point) -> Trial:
        key = self.key(point)
        if key not in self.known:
            (self.known[key],) = self.at_points([point])
        return self.known[key]

    def tried(self, name: str) -> list[float]:
        """The values of a variable that cost nothing to try again, if it is the only one."""
        return sorted(x for (x,) in self.known) if list(self.axes) == [name] else []

    def key(self, point: Point) -> tuple[float, ...]:
        return tuple(point[name] for name in self.axes)

    def at_points(self, points: Sequence[Point]) -> list[Trial]:
        return self.at_columns({name: np.array([p[name] for p in points]) for name in self.axes})

    def at_columns(self, columns: dict[str, Floats]) -> list[Trial]:
        found = self.gauge.at({name: columns[name] for name in self.axes})
        count = len(self.gauge.names)
        slacks = found.values[1:count]
        misses = np.minimum(np.maximum(-slacks, 0), _LARGEST_SHORTFALL).sum(axis=0)
        shortfalls = np.where(np.isnan(found.values[:count]).any(axis=0), np.inf, misses).tolist()
        are_thin = np.any(slacks < found.below[1:count], axis=0).tolist()
        may_hold = np.all(slacks >= -found.above[1:count], axis=0).tolist()
        rows = zip(*(columns[name].tolist() for name in self.axes), strict=True)
        trials = []
        for place, (goal, row) in enumerate(zip(found.samples(0), rows, strict=True)):
            cost = goal if self.sign > 0 else Gauged(-goal.value, goal.above, goal.below)
            point = dict(zip(self.axes, row, strict=True))
            rank = shortfalls[place], self._cautious(cost)
            trials.append(
                Trial(
                    rank[0], cost, point, slacks[:, place], are_thin[place], may_hold[place], rank
                )
            )
        self._remember(trials, found.reasons)
        return trials

    def _cautious(self, cost: Gauged) -> float:
        """A point must not win by the rounding of terms that cancel."""
        if math.isnan(cost.value):
            return math.inf
        return cost.value if self.gauge.is_simulated else cost.value + cost.above

    def _remember(self, trials: list[Trial], reasons: dict[int, str]) -> None:
        """The scans of several variables are too many to keep, unless each point is dear."""
        if len(self.axes) == 1 or self.gauge.is_simulated:
            self.known |= {self.key(trial.point): trial for trial in trials}
        for place, reason in reasons.items():
            if len(self.axes) == 1 or not self.reasons:
                self.reasons[self.key(trials[place].point)] = reason

    def _is_whole(self, name: str) -> bool:
        model, axis = self.gauge.model, self.axes[name]
        if any(r.expr is param(name) and r.range is Range.WHOLE for r in model.requirements):
            return True
        if counts_steps(model, name):
            return True
        return name in model.consts and axis.low % 1 == 0 and axis.high % 1 == 0


def best_of(trials: Sequence[Trial]) -> Trial:
    return min(trials, key=lambda trial: trial.rank)
