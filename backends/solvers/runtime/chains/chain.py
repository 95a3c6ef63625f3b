"""A chain in arrays, and the chains that are derived from it."""

from typing import Any, NamedTuple

import numpy as np

from sbm.backends.solvers.runtime.basics import row_starts, unit_vector


class Chain(NamedTuple):
    """States, and edges in the order of their sources.

    The weight of an edge is a rate, or a chance per step. Where `clock` is not -1 it is the
    chance of this outcome when that clock fires. `runs_on` marks the edges that the running
    clocks survive, and `running[state, clock]` counts those.
    """

    start: np.ndarray
    source: np.ndarray
    target: np.ndarray
    weight: np.ndarray
    clock: np.ndarray
    runs_on: np.ndarray
    running: np.ndarray
    lifetimes: Any


def chosen(mask: np.ndarray, *columns: np.ndarray) -> tuple[np.ndarray, ...]:
    return columns if mask.all() else tuple(column[mask] for column in columns)


def numbered_from_one(mask: np.ndarray) -> np.ndarray:
    """New numbers for the states in the mask, and 0 for all the others."""
    return np.where(mask, np.cumsum(mask), 0)


def without_edges_from(chain: Chain, goal: np.ndarray) -> Chain:
    """No edge leaves the goal, and no clock runs on into it."""
    columns = (chain.source, chain.target, chain.weight, chain.clock, chain.runs_on)
    source, target, weight, clock, runs_on = chosen(~goal[chain.source], *columns)
    return chain._replace(
        source=source, target=target, weight=weight, clock=clock, runs_on=runs_on & ~goal[target]
    )


def restarting(chain: Chain, goal: np.ndarray) -> Chain:
    """The chain without the goal. A new state 0 takes its arrivals and leads to the start."""
    place = numbered_from_one(~goal).astype(chain.source.dtype)
    first = np.flatnonzero((chain.start != 0) & ~goal)
    kept = without_edges_from(chain, goal)

    def after_restarts(value: Any, column: np.ndarray) -> np.ndarray:
        return np.concatenate([np.full(len(first), value, column.dtype), column])

    return Chain(
        start=unit_vector(int((~goal).sum()) + 1),
        source=after_restarts(0, place[kept.source]),
        target=after_restarts(place[first], place[kept.target]),
        weight=after_restarts(chain.start[first], kept.weight),
        clock=after_restarts(-1, kept.clock),
        runs_on=after_restarts(False, kept.runs_on),
        running=np.pad(chain.running[~goal], ((1, 0), (0, 0))),
        lifetimes=chain.lifetimes,
    )


def absorbed_in(chain: Chain, goal: np.ndarray) -> Chain:
    """The chain that stays in the goal once it gets there."""
    running = np.where(goal[:, None], 0, chain.running)
    return without_edges_from(chain, goal)._replace(running=running)


def killed_at(chain: Chain, rate: float) -> Chain:
    """From every state an edge of that rate leads to a new last one, which is never left."""
    size = len(chain.start)
    ends = row_starts(chain.source, size)[1:]
    return Chain(
        start=np.append(chain.start, 0.0),
        source=np.insert(chain.source, ends, np.arange(size)),
        target=np.insert(chain.target, ends, size),
        weight=np.insert(chain.weight, ends, rate),
        clock=np.insert(chain.clock, ends, -1),
        runs_on=np.insert(chain.runs_on, ends, False),
        running=np.pad(chain.running, ((0, 1), (0, 0))),
        lifetimes=chain.lifetimes,
    )
