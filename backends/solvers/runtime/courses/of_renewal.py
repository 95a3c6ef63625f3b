"""The course of a regenerative chain."""

import numpy as np

from sbm.backends.solvers.runtime.basics import AccuracyError, Array
from sbm.backends.solvers.runtime.chains.chain import Chain, absorbed_in
from sbm.backends.solvers.runtime.clocks.regeneration import RegenerativeSolver
from sbm.backends.solvers.runtime.courses.course import Course
from sbm.backends.solvers.runtime.quantiles import Reached
from sbm.backends.solvers.runtime.renewal.inversion import TOLERANCE, invert
from sbm.backends.solvers.runtime.renewal.renewal import Renewal


class RegenerativeCourse(Course):
    def solver(self) -> RegenerativeSolver:
        return RegenerativeSolver()

    def earned_in(self, chain: Chain, rewards: Array, times: Array) -> tuple[Array, Array]:
        renewal = Renewal(chain, rewards)
        found = invert(renewal, renewal.onsets(times), times, np.zeros(2 * rewards.shape[2]))
        if not (found.errors <= TOLERANCE).all():
            raise AccuracyError("the values over time miss their accuracy")
        point, cumulative = np.hsplit(found.values, 2)
        return point, cumulative

    def reached_in(self, chain: Chain, goal: Array, times: Array) -> Reached:
        rewards = np.zeros((1 + len(chain.lifetimes), len(goal), 2))
        rewards[0] = np.transpose([goal, ~goal])
        sides = self.earned_in(absorbed_in(chain, goal), rewards, times)[0].T
        return Reached(*sides, *(1e-8 * sides))
