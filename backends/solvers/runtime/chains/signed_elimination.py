"""Linear equations of a chain in blocks, whose chances may be negative but sum to 1 in each row.

As in the elimination of Grassmann, Taksar and Heyman, the chance of leaving a state is the sum
of its ways out and never 1 less the chance of staying. So rare events keep their digits.
"""

from typing import NamedTuple

import numpy as np

from sbm.backends.solvers.runtime.basics import AccuracyError

NO_ROOM = "the clocks' ages need more nodes than there is room for"
MOST_FILL = 100_000_000  # entries of all the blocks


class EliminatedBlock(NamedTuple):
    number: int
    visits: np.ndarray | None  # to its own rows before it is left; None if it never returns
    into: dict[int, np.ndarray]  # from the blocks that were still there
    onward: dict[int, np.ndarray]  # to them, once it is left


class StoppedChain:
    """The chain that ends on reaching a row that `is_stop`, as it must from every other."""

    def __init__(self, moves: dict[tuple[int, int], np.ndarray], is_stop: list[np.ndarray]) -> None:
        self._out: dict[int, dict[int, np.ndarray]] = {index: {} for index in range(len(is_stop))}
        self._in: dict[int, set[int]] = {index: set() for index in self._out}
        self._ends = [stops.astype(float) for stops in is_stop]
        self._entries = 0
        for (source, target), block in moves.items():
            going = np.where(is_stop[source][:, None], 0, block)
            if going.any():
                self._add(source, target, going)
        self._order: list[EliminatedBlock] = []
        while self._out:
            self._order.append(self._eliminate(min(self._out, key=self._cost)))

    def totals(self, gains: list[np.ndarray]) -> list[np.ndarray]:
        """From each row, the mean sum of the gains of the rows visited, the last included."""
        sums = [gain.copy() for gain in gains]
        for index, visits, into, _ in self._order:
            if visits is not None:
                sums[index] = visits @ sums[index]
            for source, block in into.items():
                sums[source] += block @ sums[index]
        for index, _, _, onward in reversed(self._order):
            for target, block in onward.items():
                sums[index] += block @ sums[target]
        return sums

    def visits(self, arrivals: list[np.ndarray]) -> list[np.ndarray]:
        """The mean number of visits to each row."""
        sums = [arrival.copy() for arrival in arrivals]
        for index, _, _, onward in self._order:
            for target, block in onward.items():
                sums[target] += sums[index] @ block
        for index, visits, into, _ in reversed(self._order):
            for source, block in into.items():
                sums[index] += sums[source] @ block
            if visits is not None:
                sums[index] = sums[index] @ visits
        return sums

    def _cost(self, index: int) -> int:
        sources = sum(len(self._ends[other]) for other in self._in[index] if other != index)
        targets = sum(len(self._ends[other]) for other in self._out[index] if other != index)
        return sources * targets

    def _add(self, source: int, target: int, block: np.ndarray) -> None:
        if target in self._out[source]:
            self._out[source][target] += block
            return
        self._entries += block.size
        if self._entries > MOST_FILL:
            raise AccuracyError(NO_ROOM)
        self._out[source][target] = block
        self._in[target].add(source)

    def _eliminate(self, index: int) -> EliminatedBlock:
        onward, ends, visits = self._out.pop(index), self._ends[index], None
        if index in onward:
            within = onward.pop(index)
            visits = visits_within(within, ends + sum(b.sum(axis=1) for b in onward.values()))
            onward = {target: without_dust(visits @ block) for target, block in onward.items()}
            ends = visits @ ends
        for target in onward:
            self._in[target].remove(index)
        sources = sorted(self._in.pop(index) - {index})
        into = {source: self._out[source].pop(index) for source in sources}
        for source, first in into.items():
            self._ends[source] += first @ ends
            for target, second in onward.items():
                self._add(source, target, without_dust(first @ second))
        return EliminatedBlock(index, visits, into, onward)


def without_dust(block: np.ndarray) -> np.ndarray:
    """Subnormal numbers slow a product of matrices down many times."""
    block[np.abs(block) < 1e-290] = 0
    return block


def visits_within(moves: np.ndarray, leaving: np.ndarray) -> np.ndarray:
    """The inverse of 1 - `moves`, by halves. The diagonal of `moves` is not read."""
    size = len(leaving)
    if size == 1:
        return np.asarray(1 / leaving[:, None])
    half = size // 2
    forth, back = moves[half:, :half], moves[:half, half:]
    late = visits_within(moves[half:, half:], leaving[half:] + forth.sum(axis=1))
    via, onward = back @ late, late @ forth
    early = visits_within(moves[:half, :half] + via @ forth, leaving[:half] + via @ leaving[half:])
    visits = np.empty((size, size))
    visits[:half, :half] = early
    visits[:half, half:] = early @ via
    visits[half:, :half] = onward @ early
    visits[half:, half:] = late + onward @ visits[:half, half:]
    return visits
