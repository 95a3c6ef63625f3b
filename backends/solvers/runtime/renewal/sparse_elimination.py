"""Renewal equations at many points at once, solved with no pivot taken as 1 - p near 0."""

from __future__ import annotations

import heapq
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sbm.backends.solvers.runtime.basics import Array

_MOST_ENTRIES, _MOST_PRODUCTS, _MOST_LINKS = 5000, 3_000_000, 60_000


class _Removal(NamedTuple):
    """An entry is taken out. Links are numbered, and `bypasses` is by source and target."""

    entry: int
    loop: int
    sources: Array
    inward: Array
    targets: Array
    outward: Array
    bypasses: Array


class RemovalOrder(NamedTuple):
    """The given links keep their numbers, and those that arise follow, up to `links`."""

    removals: list[_Removal]
    links: int

    def solver(self, links: Array, lost: Array, has_true_loops: bool) -> Callable[[Array], Array]:
        """From arrivals to visits, all by point first.

        A pivot is what leaves plus what is lost. Left of the imaginary axis those may be huge and
        cancel, and 1 minus the loop is then better, if the loops can be believed.
        """
        flows = np.zeros((self.links, len(lost)), complex)
        flows[: links.shape[1]] = links.T
        lost, pivots = lost.T.astype(complex), np.zeros(lost.T.shape, complex)
        for entry, loop, sources, inward, _, outward, bypasses in self.removals:
            pivots[entry] = flows[outward].sum(axis=0) + lost[entry]
            if has_true_loops:
                summed = np.abs(flows[outward]).sum(axis=0) + np.abs(lost[entry])
                pivots[entry] = np.where(summed > 2, 1 - flows[loop], pivots[entry])
            flows[outward] /= pivots[entry]
            flows[bypasses] += flows[inward][:, None] * flows[outward]
            lost[sources] += flows[inward] * (lost[entry] / pivots[entry])

        def solve(arrivals: Array) -> Array:
            visits = arrivals.T.astype(complex)
            for step in self.removals:
                visits[step.targets] += visits[step.entry] * flows[step.outward]
            for step in reversed(self.removals):
                inflow = (visits[step.sources] * flows[step.inward]).sum(axis=0)
                visits[step.entry] = (visits[step.entry] + inflow) / pivots[step.entry]
            return visits.T

        return solve


def removal_order(size: int, source: Array, target: Array) -> RemovalOrder | None:
    """The entry with the fewest bypasses goes first. None if that is too much work."""
    if size > _MOST_ENTRIES:
        return None
    pairs = zip(source.tolist(), target.tolist(), strict=True)
    number = {pair: link for link, pair in enumerate(pairs)}
    before: list[set[int]] = [set() for _ in range(size)]
    after: list[set[int]] = [set() for _ in range(size)]

    def linked(one: int, other: int) -> int:
        if one != other:
            after[one].add(other)
            before[other].add(one)
        return number.setdefault((one, other), len(number))

    for pair in list(number):
        linked(*pair)
    removals, products = [], 0
    queue = [(0, entry) for entry in range(size)]
    while queue:
        expected, entry = heapq.heappop(queue)
        count = len(before[entry]) * len(after[entry])
        if count > expected:
            heapq.heappush(queue, (count, entry))
            continue
        products += count
        if products > _MOST_PRODUCTS or len(number) > _MOST_LINKS:
            return None
        sources, targets = sorted(before[entry]), sorted(after[entry])
        bypasses = [linked(one, other) for one in sources for other in targets]
        removals.append(
            _Removal(
                entry=entry,
                loop=linked(entry, entry),
                sources=np.array(sources, int),
                inward=np.array([number[one, entry] for one in sources], int),
                targets=np.array(targets, int),
                outward=np.array([number[entry, other] for other in targets], int),
                bypasses=np.array(bypasses, int).reshape(len(sources), len(targets)),
            )
        )
        for one in sources:
            after[one].remove(entry)
        for other in targets:
            before[other].remove(entry)
    return RemovalOrder(removals, len(number))
