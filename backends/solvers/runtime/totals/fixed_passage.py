"""Whether a goal is always reached at one instant. No difference of moments can tell that."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from sbm.backends.solvers.runtime.aged_chain import STARTS, AgedChain
from sbm.backends.solvers.runtime.basics import row_starts
from sbm.backends.solvers.runtime.nested.plans import as_fraction

MOST_DATED_STATES = 20_000


class DatedState(NamedTuple):
    """`begun` tells when each cohort started. It is None unless that was a fixed instant."""

    state: int
    begun: tuple[Any, ...]


def is_fixed_passage(chain: AgedChain, goal: np.ndarray, mean: float) -> bool:
    """It is if every way there ends as a fixed time runs out, which began at a fixed instant."""
    if chain.start[goal].any():
        return False
    edge_starts = row_starts(chain.source, len(goal))
    waiting = [
        DatedState(state, tuple(0 if runs else None for runs in chain.is_running[state]))
        for state in np.flatnonzero(chain.start).tolist()
    ]
    seen, arrivals = set(waiting), set()
    for at in waiting:
        edges = range(edge_starts[at.state], edge_starts[at.state + 1])
        for now, following in dated_moves(chain, at, edges):
            is_too_late = now is not None and now > 2 * mean
            if goal[following.state]:
                arrivals.add(now)
            elif following not in seen:
                seen.add(following)
                waiting.append(following)
            if is_too_late or None in arrivals or len(arrivals) > 1:
                return False
        if len(seen) > MOST_DATED_STATES:
            return False
    return True


def dated_moves(chain: AgedChain, at: DatedState, edges: range) -> Iterator[tuple[Any, DatedState]]:
    """Those that no deadline rules out, each with its instant if that is fixed."""
    deadline = min(
        (
            begun + as_fraction(chain.lifetimes[law].high)
            for begun, clocks in zip(at.begun, chain.members[at.state], strict=True)
            for law in chain.law[clocks > 0]
            if begun is not None
        ),
        default=math.inf,
    )
    for edge in edges:
        now, clock = None, chain.clock[edge]
        if clock >= 0 and (begun := at.begun[chain.fired[edge]]) is not None:
            life = chain.lifetimes[chain.law[clock]]
            soonest = begun + as_fraction(life.low)
            if soonest > deadline:
                continue
            now = soonest if life.is_fixed else None
        if chain.weight[edge] > 0:
            target = int(chain.target[edge])
            dates = [
                (now if origin == STARTS else at.begun[origin]) if runs else None
                for origin, runs in zip(chain.origins[edge], chain.is_running[target], strict=True)
            ]
            yield now, DatedState(target, tuple(dates))
