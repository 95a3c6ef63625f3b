"""A small Markov chain over time, at a cost that grows with the logarithm of the horizon."""

from typing import Any

import numpy as np

from sbm.backends.solvers.runtime.chains.chain import Chain, absorbed_in


def evolve(chain: Chain, times: np.ndarray, discrete: bool) -> tuple[np.ndarray, np.ndarray]:
    """For each time, the chance of each state and the time spent in it so far."""
    size = len(chain.start)
    rates = np.zeros((size, size))
    np.add.at(rates, (chain.source, chain.target), chain.weight)
    return evolve_rows(rates, chain.start[None], times, discrete)


def evolve_rows(
    rates: np.ndarray, starts: np.ndarray, times: np.ndarray, discrete: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The same from one row of chances, or from a row for each time."""
    size = len(rates)
    loops, rates = rates.diagonal(), rates * (1 - np.eye(size))
    leaving = rates.sum(axis=1)
    fastest = float(leaving.max()) or 1.0
    pace = 1.0 if discrete else fastest
    stay = staying_chances(leaving, loops) if discrete else pace - leaving
    jump = (rates + np.diag(stay)) / pace
    # Over one unit of time, `ahead` moves the chances on and `spent` gives the time in each state.
    if discrete:
        unit, ahead, spent = 1.0, jump, np.eye(size)
        point = starts + np.zeros((len(times), size))
        cumulative = np.zeros((len(times), size))
    else:
        unit = 2.0 ** np.floor(np.log2(0.5 / pace))
        ahead, spent = short_stretch(np.eye(size), jump, pace, np.array([unit]), terms=40)
        remainders = np.fmod(times, unit)
        terms = min(size, 160) + 20
        point, cumulative = short_stretch(starts, jump, pace, remainders, terms)
    units = np.floor(times / unit)
    while units.any():  # the unit doubles for each binary digit
        odd = np.fmod(units, 2) == 1
        cumulative[odd] += point[odd] @ spent
        point[odd] = point[odd] @ ahead
        units = np.floor(units / 2)
        spent = spent + ahead @ spent
        ahead = ahead @ ahead
        ahead /= ahead.sum(axis=1, keepdims=True)
    return point, cumulative


def staying_chances(leaving: np.ndarray, loops: np.ndarray) -> np.ndarray:
    """In one step. Where the edges are all there, a tiny chance is theirs and not 1 - p."""
    return np.where(np.abs(leaving + loops - 1) < 1e-13, loops, np.maximum(1 - leaving, 0))


def short_stretch(
    start: np.ndarray, jump: np.ndarray, pace: float, times: np.ndarray, terms: int
) -> tuple[Any, Any]:
    """Uniformisation, for times with few jumps. One time or one row serves for all."""
    jumps = pace * times[:, None]
    ratios = np.hstack([np.exp(-jumps), jumps / np.arange(1, terms + 1)])
    exactly = np.cumprod(ratios, axis=1)  # the chance of k jumps; `beyond` is that of more
    beyond = np.cumsum(exactly[:, :0:-1], axis=1)[:, ::-1]
    point, cumulative = np.zeros((2, *np.broadcast_shapes(jumps.shape, start.shape)))
    for k in range(terms):
        point += exactly[:, k, None] * start
        cumulative += beyond[:, k, None] / pace * start
        start = start @ jump
    return point, cumulative


def chance_over_time(
    chain: Chain, inside: np.ndarray, times: np.ndarray, discrete: bool, moving: Any
) -> np.ndarray:
    """Of being `inside`. If only some states are `moving`, the chain stays in the others."""
    if not np.all((times >= 0) & (times < np.inf)) or (discrete and np.fmod(times, 1).any()):
        raise ValueError("times must be finite and 0 or more, and in discrete time whole")
    if moving is not None:
        chain = absorbed_in(chain, ~moving)
    point, _ = evolve(chain, times, discrete)
    return np.asarray(np.minimum(point @ inside, 1))
