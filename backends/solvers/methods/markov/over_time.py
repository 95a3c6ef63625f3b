"""A Markov chain over time: by squaring while it is small, else by uniformisation."""

from __future__ import annotations

import numpy as np

from sbm.backends.solvers.runtime.chains.chain import Chain, absorbed_in
from sbm.backends.solvers.runtime.chains.evolution import evolve
from sbm.compiler.arrays import Array

_SMALL = 400


def markov_curves(
    chain: Chain, rewards: Array, times: Array, discrete: bool
) -> tuple[Array, Array]:
    """Point and cumulative values, by time and by column of the rewards."""
    if rewards.shape[1] == 0:
        return np.zeros((len(times), 0)), np.zeros((len(times), 0))
    if len(chain.start) <= _SMALL:
        point, cumulative = evolve(chain, times, discrete)
        return point @ rewards, cumulative @ rewards
    from sbm.backends.solvers.methods.markov.marching import March, Settling

    return March(chain, rewards, discrete).through(times, Settling(chain))


def markov_reliability(chain: Chain, failed: Array, times: Array, discrete: bool) -> Array:
    lumped, alive = _with_one_failed_state(chain, failed)
    if len(alive) <= _SMALL:
        point, _ = evolve(lumped, times, discrete)
        return np.asarray(point @ alive)
    from sbm.backends.solvers.methods.markov.marching import Decaying, March

    march = March(lumped, alive[:, None], discrete)
    point, _ = march.through(times, Decaying(lumped, discrete))
    return point[:, 0]


def _with_one_failed_state(chain: Chain, failed: Array) -> tuple[Chain, Array]:
    """The states that are not failed, and a last one that stands for all the others."""
    count = int((~failed).sum())
    place = np.where(failed, count, np.cumsum(~failed) - 1).astype(np.int32)
    chain = absorbed_in(chain, failed)
    lumped = chain._replace(
        start=np.bincount(place, chain.start, count + 1),
        source=place[chain.source],
        target=place[chain.target],
        running=np.zeros((count + 1, 0), np.int32),
    )
    return lumped, np.append(np.ones(count), 0)
