"""Finds candidates: for each combination of the whole numbers, a scan and local searches."""

from __future__ import annotations

import itertools
import math
import warnings
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from sbm.compiler.arrays import Floats
from sbm.compiler.progress import progress
from sbm.dsl.diagnostics import UsageError
from sbm.studies.lines.curve import Curve, plain_landmarks
from sbm.studies.optimum.objective import Objective, Point, Trial, best_of
from sbm.studies.terms import counts_steps

_MOST_COMBINATIONS, _MOST_HORIZONS = 5000, 200_000
_QUICK, _SLOW, _SIMULATED = 1024, 24, 8  # points in a scan, for each continuous variable
_MOST_VARIABLES_WITH_ALL_CORNERS = 6
_STARTS = 3
_PENALTY = 1e6  # what the local search sees in place of a value that is not finite
_MARGIN = 1e-12  # the slack that the local search aims to leave

# Distances in the unit cube.
_ON_EDGE = 1e-10
_BETWEEN_STARTS = 0.1
_SLOPE_STEP = 1e-6

_RETREATS = (0.0, 1e-12, 1e-10, 1e-8, 1e-6, 1e-4, 1e-2)  # shares of the way back to the start


class _Tangent(NamedTuple):
    """What the local search sees at one point of the cube."""

    cost: float
    slacks: Floats
    cost_slopes: Floats
    slack_slopes: Floats


class OptimumSearch:
    def __init__(self, objective: Objective) -> None:
        self.objective = objective
        self.scales: dict[tuple[float, ...], Floats] = {}  # by the values of the whole numbers
        self.landmarks: set[float] = set()

    def candidates(self) -> list[Trial]:
        """The ends of all local searches, the best first."""
        combinations = self._combinations()
        found = []
        if not self.objective.smooth:
            found = self.objective.at_points(combinations)
        else:
            with progress("combinations", len(combinations)) as report:
                for done, fixed in enumerate(combinations, 1):
                    found += self._candidates_given(fixed)
                    report(done)
        return sorted(found, key=lambda trial: trial.rank)

    def descended(self, start: Trial, free: list[str]) -> Trial:
        """A local search in some of the continuous variables."""
        if not math.isfinite(start.cost.value):
            return start
        fixed = {name: value for name, value in start.point.items() if name not in free}
        shares = np.array([self.objective.axes[name].share_of(start.point[name]) for name in free])
        scales = self.scales[self._whole_values(start.point)]
        return best_of([start, _Cube(self.objective, fixed).descended(shares, start, scales)])

    def points_per_variable(self, point: Point) -> int:
        gauge = self.objective.gauge
        if gauge.is_simulated:
            return _SIMULATED
        return _QUICK if gauge.is_quick(point) else _SLOW

    def _whole_values(self, point: Point) -> tuple[float, ...]:
        return tuple(point[name] for name in self.objective.whole)

    def _are_all_horizons(self) -> bool:
        """Many of those cost little more than one."""
        gauge, axes = self.objective.gauge, self.objective.axes
        corner = {name: float(math.ceil(axis.low)) for name, axis in axes.items()}
        return all(counts_steps(gauge.model, name) for name in axes) and gauge.is_quick(corner)

    def _combinations(self) -> list[Point]:
        axes = [self.objective.axes[name] for name in self.objective.whole]
        ranges = [range(math.ceil(axis.low), math.floor(axis.high) + 1) for axis in axes]
        count = math.prod(max(0, r.stop - r.start) for r in ranges)  # len() could overflow
        most = _MOST_HORIZONS if self._are_all_horizons() else _MOST_COMBINATIONS
        if not 0 < count <= most:
            raise UsageError(
                f"the whole numbers must have 1 to {most:,} combinations, not {count:,}"
            )
        return [
            dict(zip(self.objective.whole, map(float, values), strict=True))
            for values in itertools.product(*ranges)
        ]

    def _candidates_given(self, fixed: Point) -> list[Trial]:
        cube, size = _Cube(self.objective, fixed), len(self.objective.smooth)
        # One point shows whether the model has to be simulated.
        (middle,) = cube.trials(np.full((1, size), 0.5))
        spread = _spread(size, size * self.points_per_variable(middle.point))
        trials = cube.trials(spread)
        order = sorted(range(len(trials)), key=lambda i: trials[i].rank)
        first = order[0]
        table = np.array([[trial.cost.value, *trial.slacks] for trial in trials])
        scales = self.scales[self._whole_values(fixed)] = _scales(table)
        if self.objective.gauge.is_simulated:
            offsets = np.vstack([k * np.eye(size) for k in (-2, -1, 1, 2)]) / (3 * _SIMULATED)
            closer = [*cube.trials(spread[first] + offsets), *self._at_landmarks(fixed, trials)]
            return [best_of([middle, trials[first], *closer])]
        ends = [
            best_of([trials[i], cube.descended(spread[i], trials[i], scales)])
            for i in _starts(order, spread, trials)
        ]
        others = [middle, trials[first], *self._at_landmarks(fixed, trials)]
        return [*ends, best_of(others)]

    def _at_landmarks(self, fixed: Point, scan: list[Trial]) -> list[Trial]:
        """In one variable, the places where the goal or a constraint may jump or end."""
        gauge, (name, *others) = self.objective.gauge, self.objective.smooth
        if others or not gauge.switch_names:
            return []
        axis, places = self.objective.axes[name], sorted({trial.point[name] for trial in scan})
        if gauge.is_simulated:
            marks = plain_landmarks(gauge.model, gauge.names, axis, places)
        else:
            curve = Curve(gauge, axis, fixed=fixed)
            curve.learn(places)
            marks = curve.landmarks(places)
        self.landmarks.update(marks)
        return self.objective.at_points([fixed | {name: x} for x in marks]) if marks else []


class _Cube:
    """The variables that are not fixed, each with its range as 0 to 1."""

    def __init__(self, objective: Objective, fixed: Point) -> None:
        self.objective, self.fixed = objective, fixed
        self.axes = [axis for name, axis in objective.axes.items() if name not in fixed]

    def trials(self, rows: Floats) -> list[Trial]:
        columns = {name: np.full(len(rows), value) for name, value in self.fixed.items()}
        for axis, shares in zip(self.axes, np.clip(rows, 0, 1).T, strict=True):
            values = axis.values_at(shares)
            values[shares < _ON_EDGE] = axis.low
            values[shares > 1 - _ON_EDGE] = axis.high
            columns[axis.name] = values
        return self.objective.at_columns(columns)

    def descended(self, start: Floats, first: Trial, scales: Floats) -> Trial:
        known: dict[bytes, _Tangent] = {}

        def at(u: Floats) -> _Tangent:
            key = u.tobytes()
            if key not in known:
                known[key] = self._tangent(u, first.cost.value, scales)
            return known[key]

        if self._is_level(start, first):
            return first  # the search would only follow the noise
        is_constrained = len(first.slacks) > 0
        slacks_hold = {
            "type": "ineq",
            "fun": lambda u: at(u).slacks - _MARGIN,
            "jac": lambda u: at(u).slack_slopes,
        }
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Values in x were outside bounds", RuntimeWarning)
            end = minimize(
                lambda u: at(u).cost,
                start,
                method="SLSQP",
                jac=lambda u: at(u).cost_slopes.copy(),
                bounds=[(0, 1)] * len(start),
                constraints=[slacks_hold] if is_constrained else [],
                options={"ftol": 1e-16, "maxiter": 100},
            ).x
        if not np.isfinite(end).all():
            return first
        # The search may stop a hair outside a constraint; step back toward where it began.
        retreats = np.array(_RETREATS if is_constrained else [0.0])
        return best_of(self.trials(end + np.outer(retreats, start - end)))

    def _is_level(self, start: Floats, first: Trial) -> bool:
        steps = _SLOPE_STEP * np.eye(len(start))
        return all(t.ties(first) for t in self.trials(np.vstack([start + steps, start - steps])))

    def _tangent(self, u: Floats, first_cost: float, scales: Floats) -> _Tangent:
        size, u = len(u), np.clip(np.nan_to_num(u), 0, 1)
        steps = _SLOPE_STEP * np.eye(size)
        above, below = np.clip(u + steps, 0, 1), np.clip(u - steps, 0, 1)
        trials = self.trials(np.vstack([u, above, below]))
        rows = np.array([[trial.cost.value - first_cost, *trial.slacks] for trial in trials])
        with np.errstate(all="ignore"):
            table = np.nan_to_num(rows / scales, nan=_PENALTY, posinf=_PENALTY, neginf=-_PENALTY)
            here, at_above, at_below = table[0], table[1 : 1 + size], table[1 + size :]
            slopes = (at_above - at_below).T / np.diag(above - below)
        return _Tangent(
            cost=here[0], slacks=here[1:], cost_slopes=slopes[0], slack_slopes=slopes[1:]
        )


def _spread(size: int, count: int) -> Floats:
    """The points of a scan of the unit cube with `size` dimensions, one in each row."""
    if size == 1:
        return np.linspace(0, 1, count)[:, None]
    if size <= _MOST_VARIABLES_WITH_ALL_CORNERS:
        corners = np.array(list(itertools.product((0.0, 1.0), repeat=size)))
    else:
        corners = np.eye(size)
    return np.vstack([corners, np.random.default_rng(0).random((count, size))])


def _starts(order: list[int], spread: Floats, trials: list[Trial]) -> list[int]:
    """The best few points of the scan that lie apart from each other."""
    starts: list[int] = []
    for index in order:
        distances = (np.abs(spread[index] - spread[other]).max() for other in starts)
        is_apart = all(distance > _BETWEEN_STARTS for distance in distances)
        if len(starts) < _STARTS and is_apart and math.isfinite(trials[index].cost.value):
            starts.append(index)
    return starts


def _scales(table: Floats) -> Floats:
    """How much each column varies, so that the search sees all on one scale."""
    return np.array([_variation(column[np.isfinite(column)]) for column in table.T])


def _variation(values: Floats) -> float:
    """The distance between the quartiles, or else between the extremes; never 0."""
    if not len(values):
        return 1.0
    upper, lower = np.percentile(values, [75, 25])
    return float((upper - lower) or np.ptp(values) or 1.0)
