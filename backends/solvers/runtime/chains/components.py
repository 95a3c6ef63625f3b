"""Strongly connected components, by Tarjan's algorithm without recursion."""

import numpy as np

from sbm.backends.solvers.runtime.basics import row_starts


def strong_components(starts: np.ndarray, target: np.ndarray, roots: np.ndarray) -> np.ndarray:
    """A label for each state, or -1 if no root leads to it. `starts` are those of its edges."""
    size = len(starts) - 1
    label = np.full(size, -1, np.int32)
    found = np.zeros(size, np.int32)  # the order of discovery, from 1
    low = np.zeros(size, np.int32)  # the earliest unlabelled state that it is known to reach
    path, unlabelled = np.zeros(size, np.int32), np.zeros(size, np.int32)
    next_edge = starts[:-1].copy()
    count, labels, waiting = 0, 0, 0
    for root in roots:
        path[0] = root
        depth = 0 if found[root] else 1
        while depth > 0:
            state = path[depth - 1]
            if found[state] == 0:
                count += 1
                found[state] = low[state] = count
                unlabelled[waiting] = state
                waiting += 1
            if next_edge[state] < starts[state + 1]:
                other = target[next_edge[state]]
                if found[other] == 0:
                    path[depth] = other
                    depth += 1
                else:
                    next_edge[state] += 1
                    if label[other] < 0:
                        low[state] = min(low[state], low[other])
                continue
            depth -= 1
            if low[state] == found[state]:
                while label[state] < 0:
                    waiting -= 1
                    label[unlabelled[waiting]] = labels
                labels += 1
    return label


def reached_from(
    size: int, source: np.ndarray, target: np.ndarray, roots: np.ndarray
) -> np.ndarray:
    """By state: whether it is a root, or the edges lead there from one."""
    order = np.argsort(source, kind="stable")
    return strong_components(row_starts(source[order], size), target[order], roots) >= 0
