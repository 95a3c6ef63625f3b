"""How long each step from one regeneration point to the next lasts: its mean and its variance."""

import math
from typing import Any, NamedTuple

import numpy as np

from sbm.backends.solvers.runtime.basics import row_starts
from sbm.backends.solvers.runtime.chains.chain import Chain, chosen
from sbm.backends.solvers.runtime.clocks.lifetimes import typical_time
from sbm.backends.solvers.runtime.clocks.races import Race
from sbm.backends.solvers.runtime.clocks.regeneration import (
    blocks_of,
    firings_by_clock,
    pair_with_edges,
    without_idle_clocks,
)


class TimedSteps(NamedTuple):
    """In the order of their sources. The `mean` and the `variance` are given that step."""

    source: np.ndarray
    target: np.ndarray
    chance: np.ndarray
    mean: np.ndarray
    variance: np.ndarray


class TimedRace(Race):
    """Its rows come four times: as they are, and times t, t² and (t - c)².

    c is the typical time of the clock that fires, about which a narrow law's variance is no
    difference of large numbers.
    """

    def rule(self, step: float) -> tuple[np.ndarray, np.ndarray]:
        times, rows = super().rule(step)
        last = self.end if math.isfinite(self.end) else 0.0
        centres = np.array([0.0, *(typical_time(life) for life, _ in self.clocks), last])
        away = times - centres[:, None]
        return times, np.vstack([rows, rows * times, rows * times * times, rows * away * away])


def steps_without_clocks(chain: Chain, discrete: bool) -> TimedSteps:
    """Out of the states in which no general clock runs. A stay is exponential or geometric."""
    size = len(chain.start)
    has_clock = np.asarray(chain.running.any(axis=1))
    is_plain = ~has_clock[chain.source] & (chain.clock < 0)
    is_loop = chain.source == chain.target
    is_step = is_plain & ~is_loop & (chain.weight > 0)
    source, target, weight = chosen(is_step, chain.source, chain.target, chain.weight)
    leaving = np.bincount(source, weight, size)[source]
    variance = 1 / leaving / leaving
    if discrete:
        variance *= np.bincount(chain.source[is_loop], chain.weight[is_loop], size)[source]
    return TimedSteps(source, target, weight / leaving, 1 / leaving, variance)


def timed_steps(solver: Any, chain: Chain, discrete: bool) -> TimedSteps:
    """With general clocks, the solver must be a `RegenerativeSolver`."""
    if not chain.lifetimes:
        return steps_without_clocks(chain, discrete)
    chain = without_idle_clocks(chain)
    found = [steps_without_clocks(chain, discrete)]
    for race, kind_of, block in blocks_of(chain):
        for begun, state, rows in solver.integrate(TimedRace(race.clocks), block):
            by_cause = [
                np.column_stack([firings_by_clock(chain, race, kind_of, state, own), own[0]])
                for own in np.split(rows, 4)
            ]
            found.append(steps_under_clocks(chain, begun, state, np.array(by_cause)))
    joined = [np.concatenate(column) for column in zip(*found, strict=True)]
    order = np.argsort(joined[0], kind="stable")
    return TimedSteps(*(column[order] for column in joined))


def steps_under_clocks(
    chain: Chain, begun: np.ndarray, state: np.ndarray, moments: np.ndarray
) -> TimedSteps:
    """`moments` are by row of a `TimedRace`, by pair of `begun` and `state`, and by clock.

    The last clock stands for the exponential ones.
    """
    pair, edge = pair_with_edges(state, row_starts(chain.source, len(chain.start)))
    chance = moments[0, pair, chain.clock[edge]] * chain.weight[edge]
    pair, edge, chance = chosen(~chain.runs_on[edge] & (chance > 0), pair, edge, chance)
    clock = chain.clock[edge]
    mean, about_zero, about_centre = moments[1:, pair, clock] / moments[0, pair, clock]
    centre = np.array([*map(typical_time, chain.lifetimes), 0.0])[clock]
    is_fixed = np.array([*(life.is_fixed for life in chain.lifetimes), False])[clock]
    mean = np.where(is_fixed, centre, mean)
    is_near_centre = about_centre < about_zero
    variance = np.where(is_near_centre, about_centre - (mean - centre) ** 2, about_zero - mean**2)
    source = begun[pair].astype(chain.source.dtype)
    return TimedSteps(source, chain.target[edge], chance, mean, np.maximum(variance, 0))
