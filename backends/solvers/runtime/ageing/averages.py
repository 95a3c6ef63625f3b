"""The long run of the chain of steps, over however many closed classes there are."""

from typing import NamedTuple

import numpy as np

from sbm.backends.solvers.runtime.ageing.doubts import doubts_of
from sbm.backends.solvers.runtime.ageing.grid.meshes import IN_A_PLANE
from sbm.backends.solvers.runtime.ageing.grid.steps import SignedSteps
from sbm.backends.solvers.runtime.basics import AccuracyError, row_starts
from sbm.backends.solvers.runtime.chains.components import strong_components
from sbm.backends.solvers.runtime.chains.signed_elimination import StoppedChain

PASSING = -1  # in place of the number of a closed class
UNREACHED = -2


class SignedAverages(NamedTuple):
    """By column, without that of the time."""

    values: np.ndarray
    sizes: np.ndarray  # what they would be if gains and losses did not cancel
    doubts: dict[int, np.ndarray]  # by lineage, then by place, panel and column

    def doubts_by_place(self) -> np.ndarray:
        nothing = np.zeros((IN_A_PLANE + 1, len(self.values)))
        return sum((own.sum(axis=1) for own in self.doubts.values()), nothing)

    def doubt_on_lines(self) -> np.ndarray:
        """Without that of the planes."""
        return np.asarray(self.doubts_by_place()[:IN_A_PLANE].sum(axis=0))

    def most_panels(self) -> int:
        return max((own.shape[1] for own in self.doubts.values()), default=0)


class StepSolver:
    """Each closed class is cut into cycles at a *root*, a row that it visits often."""

    def __init__(self, steps: SignedSteps) -> None:
        self.steps = steps
        self.offsets = steps.offsets
        self.start = np.zeros(self.offsets[-1])
        for outset, chance in steps.plan.start.items():
            self.start[self.offsets[outset]] = chance
        self.label = self._closed_classes()
        self.classes = [np.flatnonzero(self.label == n) for n in range(self.label.max() + 1)]

    def averages(self) -> SignedAverages:
        self._require_mixing()
        chain, roots, visits = self._cycles()
        passing = np.concatenate(chain.visits(self.steps.parts(self.start)))
        chances = passing[roots] if len(roots) > 1 else np.ones(1)
        yields = np.concatenate(self.steps.yields)
        surplus, endings = np.zeros(yields.shape), np.zeros(yields.shape)
        sizes = np.zeros(yields.shape[1])
        for members, root, chance in zip(self.classes, roots, chances, strict=True):
            duration = visits[members] @ yields[members, 0]
            if duration == 0:
                raise AccuracyError(
                    "time stands still: clocks of length 0 fire one after another for ever"
                )
            endings[root] = visits[members] @ yields[members] / duration
            surplus[members] = yields[members] - yields[members, :1] * endings[root]
            visits[members] *= chance / duration
            sizes += np.abs(visits[members] @ np.abs(yields[members]))
        surplus[roots] = 0
        to_come = np.concatenate(chain.totals(self.steps.parts(surplus[:, 1:])))
        found = []
        for number, root in enumerate(roots):
            gains = np.vstack([-endings[root, 1:], np.eye(len(sizes) - 1)])
            in_class = np.where(self.label == number, visits, 0)
            found.append(doubts_of(self.steps, in_class, to_come, gains))
        if len(roots) > 1:  # the chance of each class has errors too
            passing[self.label != PASSING] = 0
            outcomes = np.concatenate(chain.totals(self.steps.parts(endings[:, 1:])))
            found.append(doubts_of(self.steps, passing, outcomes, np.zeros(gains.shape)))
        doubts = {lineage: np.sum([own[lineage] for own in found], axis=0) for lineage in found[0]}
        values = (chances @ endings[roots])[1:]
        return SignedAverages(values, sizes[1:], doubts)

    def _after_a_step(self, weights: np.ndarray) -> np.ndarray:
        later = np.zeros(len(weights))
        before, after = self.steps.parts(weights), self.steps.parts(later)
        for (source, target), block in self.steps.moves.items():
            after[target] += before[source] @ block
        return later

    def _cycles(self) -> tuple[StoppedChain, list[int], np.ndarray]:
        """With the visits to each row in a cycle of its class."""
        weights = (self.label >= 0).astype(float)
        for _ in range(12):
            weights = np.abs(weights + self._after_a_step(weights)) / 2
        for _ in range(4):
            roots = [int(members[weights[members].argmax()]) for members in self.classes]
            is_root = np.isin(np.arange(len(weights)), roots)
            is_stop = self.steps.parts(is_root | (self.label == UNREACHED))
            chain = StoppedChain(self.steps.moves, is_stop)
            first_steps = self.steps.parts(self._after_a_step(is_root.astype(float)))
            visits = np.concatenate(chain.visits(first_steps))
            weights = np.nan_to_num(np.abs(visits), nan=1e300)
            if weights.max() < 1e3:
                return chain, roots, visits
        raise AccuracyError("the equations for the clocks' ages are singular")

    def _closed_classes(self) -> np.ndarray:
        """By row. The nodes of a panel count as one state."""
        layout, order = self.steps.layout, self.steps.resolution.order
        firsts = [
            np.append(np.arange(0, own.nodes, order), np.arange(own.nodes, own.size))
            for own in layout
        ]
        offsets = np.cumsum([0, *map(len, firsts)])
        sources, targets = [], []
        for (source, target), block in self.steps.moves.items():
            by_source = np.logical_or.reduceat(block != 0, firsts[source], axis=0)
            rows, columns = np.nonzero(np.logical_or.reduceat(by_source, firsts[target], axis=1))
            sources.append(rows + offsets[source])
            targets.append(columns + offsets[target])
        tail, head = np.concatenate(sources), np.concatenate(targets)
        in_order = np.argsort(tail, kind="stable")
        starts = row_starts(tail[in_order], offsets[-1])
        label = strong_components(starts, head[in_order], offsets[list(self.steps.plan.start)])
        closed = np.setdiff1d(label[label >= 0], label[tail[label[tail] != label[head]]])
        numbers = np.where(np.isin(label, closed), np.searchsorted(closed, label), PASSING)
        numbers[label < 0] = UNREACHED
        lengths = [
            np.diff(first, append=own.size) for first, own in zip(firsts, layout, strict=True)
        ]
        return np.repeat(numbers, np.concatenate(lengths))

    def _require_mixing(self) -> None:
        """Interpolation would blur an offset that the model keeps for ever."""
        is_rigid = np.concatenate(self.steps.is_rigid)
        is_node = np.concatenate([own.rows.side != 0 for own in self.steps.layout])
        for members in self.classes:
            nodes = members[is_node[members]]
            if len(nodes) and is_rigid[nodes].all():
                raise AccuracyError(
                    "nothing random changes the offset between two fixed clocks, "
                    "and it takes too many values to list"
                )
