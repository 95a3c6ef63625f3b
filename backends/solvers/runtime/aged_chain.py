"""A chain whose states tell which clocks are under way, and which of them are of one age."""

from typing import Any, NamedTuple

import numpy as np

STARTS = -1  # in `origins`, a new cohort
ABSENT = -2  # and a place beyond the last cohort


class AgedChain(NamedTuple):
    """Clocks are numbered in file order, and the cohorts of a state in the order of their starts.

    The weight of an edge is a rate. Where `clock` is not -1 it is the chance of this outcome when
    such a clock of the cohort `fired` fires, times the number of them in that cohort.
    """

    start: np.ndarray
    source: np.ndarray  # ascending
    target: np.ndarray
    weight: np.ndarray
    clock: np.ndarray
    fired: np.ndarray
    origins: np.ndarray  # by edge and cohort of the target: the source's cohort
    members: np.ndarray  # by state, cohort and clock: how many are under way
    is_running: np.ndarray  # by state and cohort
    law: np.ndarray  # by clock: its place in `lifetimes`. One that runs on keeps only its law
    lifetimes: Any


class NewEdges(NamedTuple):
    """Exponential ones."""

    source: np.ndarray
    target: np.ndarray
    rate: np.ndarray
    origins: np.ndarray


def rewired(chain: AgedChain, is_kept: np.ndarray, new: NewEdges) -> tuple[AgedChain, np.ndarray]:
    """With the number that each edge had before, or -1 for a new one."""
    order = np.argsort(np.append(chain.source[is_kept], new.source), kind="stable")
    nothing = np.full(len(new.source), -1)

    def joined(old: np.ndarray, added: np.ndarray) -> np.ndarray:
        return np.asarray(np.concatenate([old[is_kept], added])[order])

    changed = chain._replace(
        source=joined(chain.source, new.source),
        target=joined(chain.target, new.target),
        weight=joined(chain.weight, new.rate),
        clock=joined(chain.clock, nothing),
        fired=joined(chain.fired, nothing),
        origins=joined(chain.origins, new.origins),
    )
    return changed, joined(np.arange(len(is_kept)), nothing)


def renumbered_counts(counts: Any, former: np.ndarray) -> list[np.ndarray]:
    """For the edges of a rewired chain. The new ones count nothing."""
    return [np.append(count, 0)[former] for count in counts]


def at_one_value(chain: AgedChain) -> AgedChain:
    """A batch of one point, without its rows."""
    return chain._replace(start=np.ravel(chain.start), weight=np.ravel(chain.weight))
