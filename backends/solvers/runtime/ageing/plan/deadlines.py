"""The fixed clocks of a stretch, and the ages that they make the chain hit exactly."""

import bisect
from typing import NamedTuple

import numpy as np

from sbm.backends.solvers.runtime.ageing.plan.laws import outlook_from, time_left
from sbm.backends.solvers.runtime.ageing.plan.stretches import AgeingPlan, AgeStretch, WayOut

MOST_EXACT_AGES = 1200  # of one outset; any others are interpolated
LEAST_EXACT_CHANCE = 1e-20


class AgeRows(NamedTuple):
    """Values of the unknown age. `side` is 0 for an exact one, and else the side of its limit."""

    age: np.ndarray
    side: np.ndarray

    def of_cohort(self, stretch: AgeStretch, cohort: int) -> np.ndarray:
        return self.age if stretch.outset.is_aged[cohort] else np.zeros(len(self.age))


class Deadline(NamedTuple):
    """By row: when the first fixed clock is due, if the stretch has one."""

    time: np.ndarray
    is_of_aged: np.ndarray  # whether that clock has the unknown age
    firings: np.ndarray  # by cause, row and state


class PointAges(NamedTuple):
    """By row: a cohort's age at the outset, the time that it gains, and the side of the sum."""

    age: np.ndarray
    gain: np.ndarray
    side: np.ndarray


def deadline_of(stretch: AgeStretch, rows: AgeRows, grain: float) -> Deadline:
    count, runners = len(rows.age), stretch.runners
    firings = np.zeros((1 + len(runners), count, stretch.drift.size))
    if not any(runner.life.is_fixed for runner in runners):
        return Deadline(np.full(count, np.inf), np.zeros(count, bool), firings)
    due = np.full((len(runners), count), np.inf)
    for index, runner in enumerate(runners):
        if runner.life.is_fixed:
            left = time_left(runner.life.high, rows.of_cohort(stretch, runner.cohort))
            due[index] = np.where((rows.side == 0) & (left <= grain), 0, left)
    time = due.min(axis=0)
    # Of those due together, a limit's side decides, and then the order in the file.
    is_aged = np.array([stretch.outset.is_aged[runner.cohort] for runner in runners])
    lateness = np.where(due <= time + grain, np.where(is_aged[:, None], -rows.side, 0), 2)
    is_first = lateness == lateness.min(axis=0)
    winner = np.where(is_first[:, :, None], stretch.first_clocks[:, None], np.inf).argmin(axis=0)
    chances = stretch.drift.at(time) * all_last_until(stretch, rows, time, grain)[:, None]
    chances[time == 0] = np.eye(stretch.drift.size)[0]
    for index in range(len(runners)):
        firings[1 + index] = np.where(winner == index, chances, 0)
    return Deadline(time, is_aged[is_first.argmax(axis=0)], firings)


def all_last_until(
    stretch: AgeStretch, rows: AgeRows, time: np.ndarray, grain: float
) -> np.ndarray:
    chance = np.ones(len(time))
    for runner in stretch.runners:
        if not runner.life.is_fixed:
            age = rows.of_cohort(stretch, runner.cohort)
            alive, _ = outlook_from(runner.life, age, time)
            chance *= np.where(age + time >= runner.life.high - grain, 0, alive**runner.number)
    return chance


def ages_when_due(stretch: AgeStretch, rows: AgeRows, deadline: Deadline, cohort: int) -> PointAges:
    age = rows.of_cohort(stretch, cohort)
    side = rows.side if stretch.outset.is_aged[cohort] else np.zeros(len(age), int)
    if not is_ageing_in(stretch, cohort):
        return PointAges(age, np.zeros(len(age)), side)
    return PointAges(age, deadline.time, side - np.where(deadline.is_of_aged, rows.side, 0))


def is_ageing_in(stretch: AgeStretch, cohort: int) -> bool:
    return any(runner.cohort == cohort for runner in stretch.runners)


def flow_through(way: WayOut, firings: np.ndarray) -> np.ndarray:
    """By row."""
    return np.asarray(np.einsum("crs,cs->r", firings, way.weights))


def exact_ages(plan: AgeingPlan) -> list[np.ndarray]:
    """By outset, ascending. They are states of their own, since ties turn on them."""
    found: list[list[float]] = [[] for _ in plan.stretches]
    waiting = first_exact_ages(plan)
    while waiting:
        target = next(iter(waiting))
        ages, chances, known = [], [], found[target]
        for age, chance in waiting.pop(target):
            place = bisect.bisect_left(known, age - plan.grain)
            is_known = place < len(known) and known[place] <= age + plan.grain
            if not is_known and len(known) < MOST_EXACT_AGES:
                known.insert(place, age)
                ages.append(age)
                chances.append(chance)
        rows = AgeRows(np.array(ages), np.zeros(len(ages), int))
        for way, later, flow in exact_steps_from(plan.stretches[target], rows, plan.grain):
            reached = flow * chances
            is_kept = reached > LEAST_EXACT_CHANCE
            if is_kept.any():
                pairs = zip(later[is_kept].tolist(), reached[is_kept].tolist(), strict=True)
                waiting.setdefault(way.target, []).extend(pairs)
    return [np.array(ages) for ages in found]


def first_exact_ages(plan: AgeingPlan) -> dict[int, list[tuple[float, float]]]:
    """0 where all clocks are new, and a fixed time that others of its cohort outlast."""
    first = {
        index: [(0.0, 1.0)] for outset, index in plan.outsets.items() if not any(outset.is_aged)
    }
    for stretch in plan.stretches:
        for way in stretch.ways_out:
            for runner, weights in zip(stretch.runners, way.weights[1:], strict=True):
                if runner.life.is_fixed and runner.cohort == way.survivor and weights.any():
                    first.setdefault(way.target, []).append((float(runner.life.high), 1.0))
    return first


def exact_steps_from(
    stretch: AgeStretch, rows: AgeRows, grain: float
) -> list[tuple[WayOut, np.ndarray, np.ndarray]]:
    """The ways out that keep an age exact, with that age and a bound on the chance."""
    deadline, steps = deadline_of(stretch, rows, grain), []
    for way in stretch.ways_out:
        if way.survivor >= 0:
            age, gain, _ = ages_when_due(stretch, rows, deadline, way.survivor)
            is_paused = not is_ageing_in(stretch, way.survivor)
            flow = np.ones(len(age)) if is_paused else flow_through(way, deadline.firings)
            steps.append((way, age + gain, np.where(flow > 0, np.maximum(flow, 1e-3), 0)))
    return steps
