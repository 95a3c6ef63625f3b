"""The long run and the mean passage times of a chain with clocks of two ages."""

import math
from typing import Any

import numpy as np

from sbm.backends.solvers.runtime.aged_chain import ABSENT, STARTS, AgedChain
from sbm.backends.solvers.runtime.ageing.plan.stretches import AgeingPlan
from sbm.backends.solvers.runtime.ageing.refinement import settled_averages
from sbm.backends.solvers.runtime.nested.solver import Refined


class AgeingSolver:
    """It answers as a `NestedSolver` does, for one point."""

    def __init__(self, chain: AgedChain) -> None:
        self.chain = chain._replace(start=np.ravel(chain.start), weight=np.ravel(chain.weight))

    def long_run(self, levels: Any, counts: Any) -> Refined:
        """The averages of the `levels`, each by state; then the rates of the `counts`, by edge."""
        return long_run_with_ages(self.chain, levels, counts)

    def mean_time(self, goal: np.ndarray) -> Refined:
        """It is a cycle of the chain that starts again at each arrival."""
        if not self.chain.start[~goal].any():
            return Refined(np.zeros((1, 1)), np.zeros((1, 1)))
        again = leaving_the_goal(self.chain, goal, self.chain.start)
        (before, within), errors, is_lost = long_run_with_ages(again, [~goal, goal], [])
        if within[0] > 0:
            time = before / within
            return Refined(time[None], (errors[:1] + errors[1:] * time) / within)
        # Interpolation could invent a way that misses the goal, but its chance would not settle.
        long_run_with_ages(leaving_the_goal(self.chain, goal, np.zeros(len(goal))), [~goal], [])
        return Refined(np.full((1, 1), math.inf), np.zeros((1, 1)), is_lost)


def long_run_with_ages(chain: AgedChain, levels: Any, counts: Any) -> Refined:
    per_time = np.zeros((len(chain.start), len(levels) + len(counts)))
    per_edge = np.zeros((len(chain.source), per_time.shape[1]))
    for column, level in enumerate(levels):
        per_time[:, column] = np.ravel(level)
    for column, count in enumerate(counts, start=len(levels)):
        per_edge[:, column] = count
    if per_time.size == 0:
        return Refined(np.zeros((0, 1)), np.zeros((0, 1)))
    plan = AgeingPlan(chain, per_time, per_edge)
    values, errors = settled_averages(plan)
    has_vanished = (errors == 0) & (per_time.any(axis=0) | per_edge.any(axis=0))
    return Refined(values[:, None], errors[:, None], has_vanished.any() and may_underflow(plan))


def may_underflow(plan: AgeingPlan) -> bool:
    """Whether some clock can fire only when it is too unlikely for floats that the rest last."""
    for stretch in plan.stretches:
        unbounded = [own.marks.far for own in stretch.runners if math.isinf(own.life.high)]
        end = min([stretch.drift.end, *unbounded])
        if any(runner.marks.earliest > end * 0.9 for runner in stretch.runners):
            return True
    return False


def leaving_the_goal(chain: AgedChain, goal: np.ndarray, rates: np.ndarray) -> AgedChain:
    """The goal has no clocks, and leads only to each state at its rate, with all clocks new."""
    is_kept = ~goal[chain.source]
    members = np.where(goal[:, None, None], 0, chain.members)
    source, target = np.nonzero(goal[:, None] & (rates > 0))
    origins = np.where(goal[chain.target, None], ABSENT, chain.origins)
    new_origins = np.where(members[target].any(axis=2), STARTS, ABSENT)
    no_clock = np.full(len(source), -1)
    order = np.argsort(np.append(chain.source[is_kept], source), kind="stable")

    def joined(old: np.ndarray, new: np.ndarray) -> np.ndarray:
        return np.asarray(np.concatenate([old[is_kept], new])[order])

    return chain._replace(
        source=joined(chain.source, source),
        target=joined(chain.target, target),
        weight=joined(chain.weight, rates[target]),
        clock=joined(chain.clock, no_clock),
        fired=joined(chain.fired, no_clock),
        origins=joined(origins, new_origins),
        members=members,
        is_running=chain.is_running & ~goal[:, None],
    )
