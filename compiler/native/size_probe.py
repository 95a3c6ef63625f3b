"""Tells that a graph has more states than a limit, long before a search could count them.

Independent random walks end in states drawn from one law. Whatever that law is, if there are n
states then k walks repeat an earlier end at least as often as k even draws would, about k²/2n
times. So too few repeats prove that n is large. Many repeats prove nothing.
"""

from __future__ import annotations

import math

import numpy as np

from sbm.compiler.arrays import Array
from sbm.compiler.lowering.lowered import Lowered
from sbm.compiler.native.exploration import Exploration
from sbm.compiler.native.search import FAULT, FULL, START
from sbm.dsl.expressions.expr import Expr

_DOUBT = 1e-9  # the chance that one look takes a graph within the limit for one beyond it
_LENGTHS = (10, 25, 60, 150, 400)  # most steps in a walk: short ones are cheap, long ones spread
_FIRST_WALKS, _GROWTH = 16, 0.15
_SHARE_TO_WASTE = 0.08


class SizeProbe:
    def __init__(self, lowered: Lowered, most_states: int, goal: Expr | None = None) -> None:
        self.lowered, self.most_states, self.goal = lowered, most_states, goal
        self.lengths = list(_LENGTHS)
        self.steps_wasted = 0
        self.walks_of_last_try = 0
        self.likely_least_size = 0.0
        self.seed = 0

    def shows_too_many(self, states_so_far: int, steps_per_state: float) -> bool:
        """Tries ever longer walks, while those that fail cost little beside the search itself.

        Asked again later in the search, it goes on where it stopped.
        """
        while self.lengths:
            likely_waste = self.steps_wasted + self.walks_of_last_try * self.lengths[0]
            steps_of_search = max(states_so_far, self.likely_least_size) * steps_per_state
            if likely_waste > steps_of_search * _SHARE_TO_WASTE:
                break
            if self._repeats_are_too_few(self.lengths.pop(0)):
                return True
        return False

    def _repeats_are_too_few(self, length: int) -> bool:
        run = Exploration(self.lowered, is_random=True, goal=self.goal)
        ends = np.zeros(0, np.int64)
        while True:
            more = self._walk(run, max(_FIRST_WALKS, int(len(ends) * _GROWTH)), length)
            if more is None:  # the search will meet the same fault, and explain it
                self.lengths.clear()
                return False
            ends = np.concatenate([ends, more])
            repeats = len(ends) - len(np.unique(ends))
            expected = _repeats_of_even_draws(len(ends), self.most_states)
            has_seen_too_many = run.progress["states"] > self.most_states
            if has_seen_too_many or _poisson_at_most(repeats, expected) < _DOUBT:
                return True
            is_hopeless = repeats > 2 + 0.75 * expected + math.sqrt(expected)
            if is_hopeless or len(ends) * length > 2 * self.most_states:
                self.steps_wasted += len(ends) * length
                self.walks_of_last_try = len(ends)
                self.likely_least_size = len(ends) ** 2 / (2 * repeats + 2)
                return False

    def _walk(self, run: Exploration, walks: int, length: int) -> Array | None:
        """The states in which they end; None if one of them meets an error in the model."""
        progress = run.progress
        run.scratch = run.scratch._replace(ends=np.zeros(walks, np.int64))
        progress["next"], progress["walks"], progress["length"] = START, walks, length
        while progress["walks"] > 0:
            self.seed += 1
            progress["seed"] = self.seed
            outcome = run.search(until=0)
            if outcome == FAULT:
                return None
            if outcome == FULL:
                run.grow(most_states=2**31)
        return run.scratch.ends


def _repeats_of_even_draws(draws: int, states: int) -> float:
    different = -states * math.expm1(draws * math.log1p(-1 / states))
    return draws - different


def _poisson_at_most(count: int, mean: float) -> float:
    logarithms = (k * math.log(mean) - mean - math.lgamma(k + 1) for k in range(count + 1))
    return sum(map(math.exp, logarithms))
