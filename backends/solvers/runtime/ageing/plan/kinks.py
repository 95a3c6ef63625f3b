"""The ages at which the future from an outset, or one of its derivatives, jumps.

From them fixed times, and the ends of uniform ones, bring two events to one instant.
"""

import heapq
from typing import NamedTuple

import numpy as np

from sbm.backends.solvers.runtime.ageing.plan.deadlines import is_ageing_in
from sbm.backends.solvers.runtime.ageing.plan.stretches import (
    SAME_AGE,
    AgeingPlan,
    AgeStretch,
    WayOut,
)

MOST_DEADLINE_KINKS = 5000  # of all outsets
SMOOTHEST_KINK = 4  # a jump in a higher derivative does polynomials little harm


class AgeKink(NamedTuple):
    """It sorts the sharpest first."""

    derivative: int
    steps: int  # from the law whose corner it is
    outset: int
    age: float


class KinkRule(NamedTuple):
    """A kink at the age y after a step makes one at `offset + sign*y` before it."""

    source: int
    offset: float
    sign: int
    smoothing: int


def kinks_of(plan: AgeingPlan) -> list[AgeKink]:
    """The sharpest first."""
    rules: dict[int, set[KinkRule]] = {}
    waiting = []
    for source, stretch in enumerate(plan.stretches):
        if any(stretch.outset.is_aged):
            waiting += own_kinks(source, stretch)
            for way in stretch.ways_out:
                if way.survivor >= 0:
                    rules.setdefault(way.target, set()).update(kink_rules(source, stretch, way))
    heapq.heapify(waiting)
    longest = max((age for marks in plan.marks.values() for age in marks.corners), default=1.0)
    found: dict[tuple[int, int], AgeKink] = {}
    while waiting and len(found) < MOST_DEADLINE_KINKS:
        kink = heapq.heappop(waiting)
        key = (kink.outset, round(kink.age / longest / SAME_AGE / 10))
        end = plan.end_of(plan.stretches[kink.outset].outset)
        if key in found or key[1] <= 0 or kink.age > end or kink.derivative > SMOOTHEST_KINK:
            continue
        found[key] = kink
        for source, offset, sign, smoothing in rules.get(kink.outset, ()):
            age = offset + sign * kink.age
            heapq.heappush(
                waiting, AgeKink(kink.derivative + smoothing, kink.steps + 1, source, age)
            )
    return list(found.values())


def corners_in(stretch: AgeStretch, is_aged: bool) -> list[tuple[int, float, int]]:
    """Causes, the corners of their laws, and which derivative of the survival jumps there."""
    return [
        (cause, corner, 0 if runner.life.is_fixed else 1)
        for cause, runner in enumerate(stretch.runners, start=1)
        if stretch.outset.is_aged[runner.cohort] == is_aged
        for corner in runner.marks.corners
    ]


def own_kinks(source: int, stretch: AgeStretch) -> list[AgeKink]:
    kinks = []
    for _, old, old_derivative in corners_in(stretch, is_aged=True):
        kinks.append(AgeKink(0, 0, source, old))
        for _, new, new_derivative in corners_in(stretch, is_aged=False):
            kinks.append(AgeKink(old_derivative + new_derivative, 1, source, old - new))
    return kinks


def kink_rules(source: int, stretch: AgeStretch, way: WayOut) -> list[KinkRule]:
    is_aged = stretch.outset.is_aged[way.survivor]
    if not is_ageing_in(stretch, way.survivor):
        return [KinkRule(source, 0.0, 1, smoothing=0)]
    is_used = np.asarray(way.weights.any(axis=1))
    is_random = [True, *(not runner.life.is_fixed for runner in stretch.runners)]
    comes_at_random = bool((is_used & is_random).any())
    rules = [KinkRule(source, 0.0, 1, smoothing=1)] if is_aged and comes_at_random else []
    for cause, corner, derivative in corners_in(stretch, not is_aged):
        if is_used[cause] or comes_at_random:
            smoothing = derivative if is_used[cause] else derivative + 1
            offset, sign = (-corner, 1) if is_aged else (corner, -1)
            rules.append(KinkRule(source, offset, sign, smoothing))
    return rules
