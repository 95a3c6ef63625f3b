"""The chances of the stints of one period, through its time.

Each is divided by the survivals of its random clocks. Then no hazard appears: what flows in is a
density, or a rate, times the survivals of the clocks that are lost on the way. Stints that lead
to each other are solved together, by Radau collocation, and the others one after another.
"""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from sbm.backends.solvers.runtime.basics import AccuracyError, row_starts
from sbm.backends.solvers.runtime.chains.components import strong_components
from sbm.backends.solvers.runtime.nested.mesh import Mesh, Resolution, Timer
from sbm.backends.solvers.runtime.nested.plans import Passing, PeriodPlan, Planner

MOST_FLOATS_AT_ONCE = 2_000_000


class PeriodFlows(NamedTuple):
    """By point: the mean time in each stint, and how often each passing is taken."""

    time: np.ndarray
    taken: np.ndarray


class Cascade:
    """`weights` are by point and passing: a rate, or the chance of that way when a clock fires."""

    def __init__(self, planner: Planner, plan: PeriodPlan, weights: np.ndarray) -> None:
        self.planner, self.stints, self.passings = planner, plan.stints, plan.passings
        self.weights, self.points = weights, len(weights)
        self.keys = list(plan.stints[0].timers)
        self.leaving = np.zeros((self.points, len(plan.stints)))
        self.into: list[list[int]] = [[] for _ in plan.stints]
        for index, passing in enumerate(plan.passings):
            if passing.into != passing.stint:
                if has_rate(passing):
                    self.leaving[:, passing.stint] += weights[:, index]
                if passing.into is not None:
                    self.into[passing.into].append(index)

    def work(self) -> int:
        """In proportion, the cost of a panel."""
        return sum(len(members) ** 3 for members in self._blocks())

    def flows(self, resolution: Resolution) -> PeriodFlows:
        time = np.zeros((self.points, len(self.stints)))
        if self.stints[0].end == 0:
            return PeriodFlows(time, self.weights)
        mesh = self._mesh(resolution)
        chances: dict[int, np.ndarray] = {}
        for members in self._blocks():
            solved = self._block(mesh, members, chances)
            solved[:, mesh.panels_before[self.stints[members[0]].end] :] = 0
            chances |= {stint: solved[..., place] for place, stint in enumerate(members)}
        exposures = {}
        for place, stint in enumerate(self.stints):
            for timer in (None, *stint.timers):
                pace = self._pace(mesh, timer, stint.timers)
                exposures[place, timer] = (chances[place] * pace).sum(axis=1) @ mesh.weights
            time[:, place] = exposures[place, None]
        taken = np.empty_like(self.weights)
        for index, passing in enumerate(self.passings):
            if passing.is_deadline:
                taken[:, index] = self._at_end(mesh, passing.stint, chances[passing.stint])
            else:
                taken[:, index] = exposures[passing.stint, passing.timer]
        # What is negative is noise. It stays, so that two resolutions are seen to differ.
        return PeriodFlows(np.abs(time), np.abs(taken) * self.weights)

    def _mesh(self, resolution: Resolution) -> Mesh:
        planner, timers = self.planner, []
        for law, age in self.keys:
            low, high = planner.lows[law] - age, planner.highs[law] - age
            timers.append(Timer(planner.chain.lifetimes[law], float(age), low, high))
        ends = {stint.end for stint in self.stints}
        kinks = {0, *ends, *(time for timer in timers for time in (timer.low, timer.high))}
        within = sorted(kink for kink in kinks if 0 <= kink <= max(ends))
        return Mesh(timers, within, self.leaving.max(axis=1), resolution)

    def _blocks(self) -> list[list[int]]:
        """The sets of stints that lead to each other, each after all that lead to it."""
        inner = [passing for passing in self.passings if passing.into is not None]
        source = np.array([passing.stint for passing in inner], int)
        target = np.array([passing.into for passing in inner], int)
        label = strong_components(row_starts(source, len(self.stints)), target, np.zeros(1, int))
        return [np.flatnonzero(label == block).tolist() for block in range(label.max(), -1, -1)]

    def _pace(self, mesh: Mesh, timer: Any, timers: Counter[tuple[int, Any]]) -> np.ndarray:
        """Time or a timer's density, with the survivals of the other `timers`."""
        pace = mesh.elapsed if timer is None else mesh.fired[self.keys.index(timer)]
        for other, number in (timers - Counter([timer])).items():
            alive = mesh.alive[self.keys.index(other)]
            pace = pace * (alive if number == 1 else alive**number)
        return pace

    def _at_end(self, mesh: Mesh, place: int, chance: np.ndarray) -> np.ndarray:
        stint = self.stints[place]
        last = mesh.panels_before[stint.end] - 1
        lasts = chance[:, last, -1]
        for timer, number in stint.timers.items():
            lasts = lasts * mesh.alive[self.keys.index(timer)][:, last, -1] ** number
        return lasts

    def _block(self, mesh: Mesh, members: list[int], chances: dict[int, Any]) -> np.ndarray:
        """By point, panel, node and member."""
        size = len(members)
        inflow = np.zeros((*mesh.elapsed.shape, size))
        rates = np.zeros((self.points, size, size))
        for place, stint in enumerate(members):
            for index in self.into[stint]:
                passing = self.passings[index]
                if passing.stint in members:
                    rates[:, members.index(passing.stint), place] += self.weights[:, index]
                else:
                    lost = self.stints[passing.stint].timers - self.stints[stint].timers
                    flow = chances[passing.stint] * self._pace(mesh, passing.timer, lost)
                    inflow[..., place] += flow * self.weights[:, index, None, None]
        first = np.zeros((self.points, size))
        first[:, 0] = 1.0 if members[0] == 0 else 0.0
        if not self.leaving[:, members].any():
            gained = inflow[..., 0] @ mesh.matrix.T
            before = np.cumsum(np.hstack([first, gained[:, :-1, -1]]), axis=1)
            return np.asarray(before[..., None] + gained)[..., None]
        rates[:, range(size), range(size)] = -self.leaving[:, members]
        return collocated(mesh, rates, self._leaks(members), inflow, first)

    def _leaks(self, members: list[int]) -> np.ndarray:
        """The rates out of the block, summed and not found by subtraction."""
        leaks = np.zeros((self.points, len(members)))
        for index, passing in enumerate(self.passings):
            if passing.stint in members and passing.into not in members and has_rate(passing):
                leaks[:, members.index(passing.stint)] += self.weights[:, index]
        return leaks


def has_rate(passing: Passing) -> bool:
    return passing.timer is None and not passing.is_deadline


def collocated(
    mesh: Mesh, rates: np.ndarray, leaks: np.ndarray, inflow: np.ndarray, first: np.ndarray
) -> np.ndarray:
    """Solves q' = q·rates + inflow.

    One equation is replaced by the sum of all, so that a slow leak shows beside quick cycles.
    """
    points, panels, nodes, size = inflow.shape
    summing, summed = np.eye(size), rates.copy()
    slowest = int(np.argmax(np.diagonal(rates[0])))
    summing[:, slowest], summed[:, :, slowest] = 1.0, -leaks
    own = np.kron(np.eye(nodes), summing.T)
    carried = np.tile(summing.T, (nodes, 1))
    gained = (mesh.matrix @ inflow @ summing).reshape(points, panels, -1, 1)
    chances = np.empty(inflow.shape)
    at_once = max(1, MOST_FLOATS_AT_ONCE // (points * own.size))
    for begin in range(0, panels, at_once):
        some = slice(begin, begin + at_once)
        steps = mesh.matrix * mesh.elapsed[:, some, None, :]
        moved = np.einsum("bpij,bmn->bpinjm", steps, summed).reshape(*steps.shape[:2], *own.shape)
        sides = np.broadcast_to(carried, (*steps.shape[:2], *carried.shape))
        try:
            parts = np.linalg.solve(own - moved, np.concatenate([sides, gained[:, some]], axis=3))
        except np.linalg.LinAlgError:
            raise AccuracyError("the rates under a clock differ too much") from None
        for panel in range(parts.shape[1]):
            part = parts[:, panel]
            values = (part[..., :-1] @ first[..., None])[..., 0] + part[..., -1]
            chances[:, begin + panel] = values.reshape(points, nodes, size)
            first = chances[:, begin + panel, -1]
    return chances
