"""The course of a Markov chain. A small one is followed at all its points side by side."""

from typing import Any

import numpy as np

from sbm.backends.solvers.runtime.basics import Array
from sbm.backends.solvers.runtime.broadcasting import as_rows
from sbm.backends.solvers.runtime.chains.chain import Chain, absorbed_in
from sbm.backends.solvers.runtime.chains.evolution import evolve, staying_chances
from sbm.backends.solvers.runtime.courses.course import ChainCourse, Takings
from sbm.backends.solvers.runtime.quantiles import Reached

MOST_STATES_SIDE_BY_SIDE = 40
SQUARING_ERROR = 1e-11  # relative
_CELLS_AT_ONCE = 100_000
_MORE_TERMS = 16  # than there are states, for a time in which half a jump is expected


class MarkovCourse(ChainCourse):
    def earned_in(self, chain: Chain, rewards: Array, times: Array, is_total: bool) -> Array:
        chances, spent = evolve(chain, times, self.outline.discrete)
        return np.asarray((spent if is_total else chances) @ rewards[0])

    def reached_in(self, chain: Chain, goal: Array, times: Array) -> Reached:
        chances, _ = evolve(absorbed_in(chain, goal), times, self.outline.discrete)
        within, not_within = chances @ goal, chances @ ~goal
        return Reached(within, not_within, SQUARING_ERROR * within, SQUARING_ERROR * not_within)

    def earned(self, takings: Takings, levels: Any, time: Any, is_total: bool = False) -> Array:
        if not self._goes_side_by_side(levels):
            return super().earned(takings, levels, time, is_total)
        is_open = np.ones(len(self.outline.source), bool)
        point, cumulative = self._side_by_side(takings, levels, time, is_open)
        return np.asarray(cumulative if is_total else point)

    def reached(self, goal: Array, time: Any, has_held: bool) -> Array:
        if not self._goes_side_by_side([]):
            return super().reached(goal, time, has_held)
        is_open = ~goal[self.outline.source]
        side = Takings(np.array([goal == has_held], int), np.zeros((1, len(is_open))))
        [chances], _ = self._side_by_side(side, [0, 1], time, is_open)
        return np.asarray(np.minimum(chances, 1))

    def _goes_side_by_side(self, levels: Any) -> bool:
        varies = any(np.ptp(value) > 0 for value in [*self.numbers, *levels] if np.ndim(value))
        return varies and len(self.outline.start) <= MOST_STATES_SIDE_BY_SIDE

    def _side_by_side(self, takings: Takings, levels: Any, time: Any, is_open: Array) -> Array:
        outline, size = self.outline, len(self.outline.start)
        table = as_rows([time, *self.numbers, *levels]).T
        found = np.empty((2, len(takings.counts), len(table)))
        width = max(1, _CELLS_AT_ONCE // size**2)
        for first in range(0, len(table), width):
            some = slice(first, first + width)
            times, numbers, own_levels = np.hsplit(table[some], [1, 1 + len(self.numbers)])
            weights = numbers[:, outline.weight] * is_open
            rates, rewards = np.zeros((len(times), size, size)), own_levels[:, takings.level_of.T]
            points = np.arange(len(times))[:, None]
            np.add.at(rates, (points, outline.source, outline.target), weights)
            np.add.at(rewards, (points, outline.source), weights[..., None] * takings.counts.T)
            start = numbers[:, None, outline.start]
            curves = at_own_times(start, rates, rewards, times[:, 0], outline.discrete)
            found[..., some] = np.transpose(curves, (0, 2, 1))
        return found


def at_own_times(
    start: Array, rates: Array, rewards: Array, times: Array, discrete: bool
) -> tuple[Array, Array]:
    """Point and cumulative values of many chains, which are on the first axis of each array."""
    identity = np.eye(rates.shape[1])
    loops, rates = rates.diagonal(axis1=1, axis2=2), rates * (1 - identity)
    leaving = rates.sum(axis=2)
    fastest = leaving.max(axis=1, keepdims=True)
    pace = np.ones_like(fastest) if discrete else np.where(fastest > 0, fastest, 1)
    stay = staying_chances(leaving, loops) if discrete else pace - leaving
    jump = (rates + identity * stay[..., None]) / pace[..., None]
    # Over one unit of time, `ahead` moves the chances on and `gain` is earned from each state.
    if discrete:
        units, ahead, gain = times, jump, rewards
    else:
        units = 2.0 ** np.maximum(np.frexp(pace[:, 0] * times)[1] + 1, 0)
        ahead, spent = _within_half_a_jump(jump, pace * (times / units)[:, None])
        gain = spent @ rewards / pace[..., None]
    chances, total = start.copy(), np.zeros_like(start @ rewards)
    while True:  # the unit doubles for each binary digit
        odd = np.fmod(units, 2) == 1
        total[odd] += chances[odd] @ gain[odd]
        chances[odd] = chances[odd] @ ahead[odd]
        units = np.floor(units / 2)
        if not units.any():
            return (chances @ rewards)[:, 0], total[:, 0]
        gain = gain + ahead @ gain
        ahead = ahead @ ahead
        ahead /= ahead.sum(axis=2, keepdims=True)


def _within_half_a_jump(jump: Array, jumps: Array) -> tuple[Array, Array]:
    """Uniformisation: the chances after so many mean `jumps`, and the visits on the way."""
    terms = jump.shape[1] + _MORE_TERMS
    exactly = np.cumprod(np.hstack([np.exp(-jumps), jumps / np.arange(1, terms + 1)]), axis=1)
    beyond = np.cumsum(exactly[:, :0:-1], axis=1)[:, ::-1]
    power = np.broadcast_to(np.eye(jump.shape[1]), jump.shape)
    ahead, visits = np.zeros((2, *jump.shape))
    for k in range(terms):
        ahead += exactly[:, k, None, None] * power
        visits += beyond[:, k, None, None] * power
        power = power @ jump
    return ahead, visits
