"""What the solver needs to know of a distribution: its landmarks, and its future from an age."""

import math
from typing import Any, NamedTuple

import numpy as np

from sbm.backends.solvers.runtime.basics import AccuracyError
from sbm.backends.solvers.runtime.clocks.lifetimes import (
    LARGEST_LOG,
    Lifetime,
    Uniform,
    typical_time,
)

NARROW_SPREAD = 0.03  # below it a random time makes kinks much as a fixed one does
LAST_MOMENT = 1e-15  # of a bounded time: what is left of it at the limit of its greatest age


class Landmarks(NamedTuple):
    """Ages. Those past the `horizon` are taken to equal it, and none passes `far`."""

    corners: list[float]  # where the law has an atom or a jump, or nearly an atom
    cuts: np.ndarray  # between these it varies gently
    earliest: float  # before it a firing is impossible, or very unlikely
    horizon: float
    far: float


def deviation_of(life: Lifetime) -> float:
    """Roughly."""
    if math.isfinite(life.high):
        return float(life.high - life.low) / 4
    return typical_time(life) * float(life.spread)


def landmarks_of(life: Lifetime, longest: float) -> Landmarks:
    """`longest` is the greatest typical time of any clock."""
    if life.is_fixed or isinstance(life, Uniform):
        end = float(life.high)
        corners = sorted({float(life.low), end} - {0.0})
        return Landmarks(corners, np.zeros(0), float(life.low), horizon=end, far=end)
    log_ages = life.centre + life.spread * np.sinh(np.linspace(-4, 9, 1500))
    log_ages = log_ages[np.abs(log_ages) < LARGEST_LOG]
    hazards = -np.log(np.clip(life.survival(log_ages), 1e-305, 1 - 1e-16))
    if len(hazards) == 0 or hazards.max() < 660:
        raise AccuracyError("a distribution is too wide to integrate")
    log_hazards = np.log(np.maximum.accumulate(hazards))
    levels = np.log([0.1, 0.7, 2.5, 7, 18, 50, 100, 460, 660])  # of the cumulative hazard
    *body, seldom, horizon, far = np.exp(np.interp(levels, log_hazards, log_ages))
    typical = float(body[1])
    early = life.spread * np.array([4, 8, 16, 32])
    cuts = np.concatenate([body, typical * np.exp(-early[early < 1.5])])
    # A heavy tail is followed only well past the model's other times.
    horizon = min(horizon, max(seldom, 1000 * longest))
    earliest = float(typical * np.exp(-36 * life.spread))
    corners = [typical_time(life)] if life.spread < NARROW_SPREAD else []
    return Landmarks(corners, cuts, earliest, float(horizon), float(far))


def time_left(end: float, age: np.ndarray) -> np.ndarray:
    return np.asarray(np.maximum(end - age, LAST_MOMENT * end))


def outlook_from(life: Lifetime, age: np.ndarray, time: np.ndarray) -> tuple[Any, Any]:
    """For a random clock of that age: the chance of lasting that much longer, and the hazard."""
    if isinstance(life, Uniform):  # exactly, which the way through log time would miss
        room = time_left(life.high, age)
        width = np.minimum(room, life.high - life.low)
        left = room - time
        is_due = (left > 0) & (left <= width)
        return np.clip(left / width, 0, 1), np.where(is_due, 1 / left, 0)
    later = np.maximum(age + time, math.ulp(0))
    log_later = np.log(later)
    alive = life.survival(log_later)
    hazard = np.where(alive > 0, life.density(log_later) / alive / later, 0)
    alive_now = np.where(age > 0, life.survival(np.log(np.maximum(age, math.ulp(0)))), 1)
    return alive / alive_now, hazard
