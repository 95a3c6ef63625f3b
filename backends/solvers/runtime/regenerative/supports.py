"""When nothing can be earned, whatever the noise of an inversion says."""

from __future__ import annotations

import heapq
import math
from collections import defaultdict
from fractions import Fraction

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from sbm.backends.solvers.runtime.basics import Array, row_starts
from sbm.backends.solvers.runtime.chains.chain import Chain
from sbm.backends.solvers.runtime.renewal.onsets import as_typed

_ROUNDING = 4e-16  # of a sum of delays
_MOST_WINDOWS = 3000


def has_no_past(chain: Chain, rewards: Array, times: Array) -> Array:
    """By time and column: whether nothing can be earned before then."""
    shortest = np.array([0.0, *(life.low for life in chain.lifetimes)])  # by earner
    size, waits = len(chain.start), shortest[chain.clock + 1]
    # Of the edges between two states only the quickest is kept, for the matrix would add them up.
    by_wait = np.argsort(waits)
    pairs = chain.source.astype(np.int64) * size + chain.target
    edges = by_wait[np.unique(pairs[by_wait], return_index=True)[1]]
    places = (chain.source[edges].astype(np.int32), chain.target[edges].astype(np.int32))
    links = sparse.csr_array((waits[edges], places), (size, size))
    arrivals = dijkstra(links, indices=np.flatnonzero(chain.start), min_only=True)
    earnings = np.where(rewards != 0, np.add.outer(shortest, arrivals)[..., None], np.inf)
    return np.asarray(times[:, None] <= earnings.min(axis=(0, 1)) * (1 + _ROUNDING))


def is_in_a_lull(chain: Chain, rewards: Array, times: Array) -> Array:
    """By time and column: whether bounded clocks leave no way to earn around then.

    It follows the windows of time in which the clocks of each state can have started.
    """
    lows = [Fraction(0), *(as_typed(life.low) for life in chain.lifetimes)]  # by earner
    highs = [as_typed(life.high) if life.high < math.inf else math.inf for life in chain.lifetimes]
    starts, last = row_starts(chain.source, len(chain.start)), as_typed(times.max())
    exact_times = np.array([as_typed(time) for time in times])
    can_earn = np.zeros((len(times), rewards.shape[2]), bool)
    queue: list[tuple[Fraction, Fraction | float, int]] = [
        (Fraction(0), Fraction(0), state) for state in np.flatnonzero(chain.start).tolist()
    ]
    covered: dict[int, Fraction | float] = defaultdict(lambda: -math.inf)
    for _ in range(_MOST_WINDOWS):
        if not queue or queue[0][0] >= last:
            return ~can_earn
        opens, closes, state = heapq.heappop(queue)
        if closes <= covered[state]:
            continue
        covered[state] = closes
        clocks = np.flatnonzero(chain.running[state])
        end = min([math.inf, *(highs[clock] for clock in clocks)])
        for earner in np.flatnonzero(rewards[:, state].any(axis=1)):
            is_inside = (exact_times > opens + lows[earner]) & (exact_times < closes + end)
            can_earn[is_inside] |= rewards[earner, state] != 0
        for edge in range(starts[state], starts[state + 1]):
            target, low = int(chain.target[edge]), lows[chain.clock[edge] + 1]
            if chain.runs_on[edge]:
                heapq.heappush(queue, (opens, closes, target))
            elif low <= end:
                heapq.heappush(queue, (opens + low, closes + end, target))
    return np.asarray(~can_earn & (exact_times <= opens)[:, None])
