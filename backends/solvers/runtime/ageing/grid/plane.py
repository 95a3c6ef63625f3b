"""States with two unknown ages: one cohort paused, resumed or lost a clock beside another.

Neither age falls, so the cells, each a pair of panels, are solved one after another.
"""

from typing import NamedTuple

import numpy as np

from sbm.backends.solvers.runtime.ageing.grid.axes import age_axis
from sbm.backends.solvers.runtime.ageing.grid.meshes import AgeMeshes
from sbm.backends.solvers.runtime.ageing.grid.panels import Shares
from sbm.backends.solvers.runtime.ageing.plan.stretches import BOTH_SURVIVE, NO_SURVIVOR
from sbm.backends.solvers.runtime.basics import AccuracyError
from sbm.backends.solvers.runtime.chains.signed_elimination import NO_ROOM

MOST_CELLS = 4000
MOST_CELL_WORK = 1e11  # the cubes of the sizes of the cells, summed


class PlaneArrivals(NamedTuple):
    """From rows of the chain of steps."""

    row: np.ndarray
    state: np.ndarray
    cell: np.ndarray
    weights: np.ndarray  # by pair of nodes
    blurs: np.ndarray  # by cohort


class SolvedCell(NamedTuple):
    first: int  # the panel of each cohort
    second: int
    outcomes: np.ndarray  # by node, and by yield, way across each border, and exit
    exposure: np.ndarray  # by source, cohort and state: how far its roughness matters


class AgePlane:
    """`yields` and `exits` are by source; an exit is then by the nodes of the age that is left."""

    def __init__(self, meshes: AgeMeshes, order: int, states: list[int]) -> None:
        plan = meshes.plan
        self.order, self.states = order, states
        self.lineages = plan.lineage[states[0], :2].tolist()
        landings = (plan.landing_of(edge) for state in states for edge in plan.edges_from(state))
        self.landings = sorted({own for own in landings if own[1] != BOTH_SURVIVE})
        self.axes = [age_axis(meshes, order, states, self.landings, cohort) for cohort in (0, 1)]
        self.shape = (self.axes[0].panels.count, self.axes[1].panels.count)
        self._is_running = plan.is_running[states, :2].T
        self._columns = plan.rewards.shape[1]
        border = len(states) * order
        self._splits = np.cumsum([self._columns, border, border, len(self.landings) * order])
        cells = self.shape[0] * self.shape[1]
        if cells > MOST_CELLS or cells * (border * order) ** 3 > MOST_CELL_WORK:
            raise AccuracyError(NO_ROOM)
        links = sum(axis.turns.any(axis=(0, 2)) for axis in self.axes) + np.eye(len(states))
        self._reaches = np.linalg.matrix_power(links > 0, len(states))
        self.is_entered = False
        self._arrivals: list[PlaneArrivals] = []
        self._cells: list[SolvedCell] = []

    def arrive(self, row: np.ndarray, state: int, ages: list[Shares], flow: np.ndarray) -> None:
        first, second = ages
        weights = (first.of_nodes * flow).transpose(1, 0, 2) @ np.broadcast_to(
            second.of_nodes, (self.order, *flow.shape)
        ).transpose(1, 2, 0)
        is_used = flow.any(axis=1)
        arrivals = PlaneArrivals(
            row=row,
            state=np.full(len(row), self.states.index(state)),
            cell=first.panel * self.shape[1] + second.panel,
            weights=weights.reshape(len(row), self.order**2),
            blurs=np.column_stack([(shares.blur * flow).sum(axis=1) for shares in ages]),
        )
        self._arrivals.append(PlaneArrivals(*(column[is_used] for column in arrivals)))
        self.is_entered = True

    def follow(self) -> None:
        """All that has arrived, until one age is left at most."""
        arrivals = self._sorted_arrivals()
        self.sources, source = np.unique(arrivals.row, return_inverse=True)
        starts = np.searchsorted(arrivals.cell, np.arange(self.shape[0] * self.shape[1] + 1))
        count, states, order = len(self.sources), len(self.states), self.order
        self.yields = np.zeros((count, self._columns))
        self.exits = [np.zeros((count, self.shape[max(s, 0)], order)) for _, s in self.landings]
        across_first = np.zeros((self.shape[1], count, states * order))
        for first in range(self.shape[0]):
            across_second = np.zeros((count, states * order))
            for second in range(self.shape[1]):
                cell = first * self.shape[1] + second
                own = slice(starts[cell], starts[cell + 1])
                if own.start == own.stop and not (
                    across_first[second].any() or across_second.any()
                ):
                    continue
                outcomes = self._outcomes(first, second)
                from_first, from_second = self._at_the_borders(outcomes)
                sums = across_first[second] @ from_first + across_second @ from_second
                exposure = np.zeros((count, 2, states))
                for state in np.unique(arrivals.state[own]):
                    here = own.start + np.flatnonzero(arrivals.state[own] == state)
                    by_pair = outcomes[state].reshape(order**2, -1)
                    sums[source[here]] += arrivals.weights[here] @ by_pair
                    exposure[source[here], :, state] = arrivals.blurs[here]
                yields, across_first[second], across_second, exits, times = np.split(
                    sums, self._splits, axis=1
                )
                self.yields += yields
                for index, (_, survivor) in enumerate(self.landings):
                    panel = second if survivor == 1 else first
                    self.exits[index][:, panel] += exits[:, index * order : (index + 1) * order]
                widths = [self.axes[0].panels.widths[first], self.axes[1].panels.widths[second]]
                exposure += np.abs(times)[:, None] * self._is_running / np.array(widths)[:, None]
                kept = outcomes[..., : self._splits[-1]]
                self._cells.append(SolvedCell(first, second, kept, exposure))

    def doubts(
        self, visits: np.ndarray, values: list[np.ndarray], gains: np.ndarray
    ) -> list[np.ndarray]:
        """By cohort, panel and column. `gains` turns yields into what the `values` are sums of."""
        order, states, columns = self.order, len(self.states), gains.shape[1]
        doubts = [np.zeros((count, columns)) for count in self.shape]
        nothing = np.zeros((states * order, columns))
        borders: dict[tuple[int, int], tuple[np.ndarray, np.ndarray]] = {}
        weights, widths = visits[self.sources], self.axes[0].panels.rule.widths
        for first, second, outcomes, exposure in reversed(self._cells):
            beyond_first, _ = borders.get((first + 1, second), (nothing, nothing))
            _, beyond_second = borders.get((first, second + 1), (nothing, nothing))
            landed = self._values_landed(values, first, second)
            in_cell = outcomes @ np.concatenate([gains, beyond_first, beyond_second, *landed])
            borders[first, second] = self._at_the_borders(in_cell)
            exposed = np.tensordot(weights, exposure, 1)
            for cohort, panel in enumerate((first, second)):
                along = in_cell.swapaxes(1, 2) if cohort == 0 else in_cell
                roughness = widths @ self.axes[cohort].panels.rule.roughness(along)
                doubts[cohort][panel] += exposed[cohort] @ roughness
        return doubts

    def _values_landed(self, values: list[np.ndarray], first: int, second: int) -> list[np.ndarray]:
        landed = []
        for target, survivor in self.landings:
            panel = second if survivor == 1 else first
            nodes = panel * self.order + np.arange(self.order)
            rows = np.zeros(self.order, int) if survivor == NO_SURVIVOR else nodes
            landed.append(values[target].take(rows, axis=0, mode="clip"))
        return landed

    def _sorted_arrivals(self) -> PlaneArrivals:
        """By cell, with those of one row and state summed."""
        row, state, cell, weights, blurs = map(np.concatenate, zip(*self._arrivals, strict=True))
        self._arrivals.clear()
        order = np.lexsort((row, state, cell))
        keys = np.column_stack([row, state, cell])[order]
        firsts = np.flatnonzero(np.diff(keys, axis=0, prepend=-1).any(axis=1))
        sums = [np.add.reduceat(column[order], firsts) for column in (weights, blurs)]
        return PlaneArrivals(keys[firsts, 0], keys[firsts, 1], keys[firsts, 2], *sums)

    def _at_the_borders(self, by_node: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where the first age enters the cell, and where the second does."""
        at_start, rows = self.axes[0].panels.rule.at_start, len(self.states) * self.order
        along_second = at_start @ by_node.reshape(len(self.states), self.order, -1)
        return along_second.reshape(rows, -1), (at_start @ by_node).reshape(rows, -1)

    def _outcomes(self, first: int, second: int) -> np.ndarray:
        """By state, node and node: as in `SolvedCell`, and then the time in each state."""
        states, order = len(self.states), self.order
        (one, other), pairs, same = self.axes, np.arange(order**2), np.eye(order)
        rates: np.ndarray = np.zeros((states, order**2, states, order**2))
        for state in range(states):
            ageing = one.within[first, state][:, None, :, None] * same[:, None]
            ageing = ageing + same[:, None, :, None] * other.within[second, state][:, None]
            rates[state, :, state] = ageing.reshape(order**2, -1)
        turns = one.turns[first][:, :, None] + other.turns[second][:, None]
        rates[:, pairs, :, pairs] += turns.reshape(states, order**2, states).swapaxes(0, 1)
        rates = rates.reshape(states * order**2, -1)
        scale = 1 / np.abs(rates).max(axis=1, keepdims=True)
        direct = self._direct_outcomes(first, second)
        outcomes = np.linalg.solve(rates * -scale, direct.reshape(len(rates), -1) * scale)
        # Pivoting leaves rounding errors where the states have no way at all.
        is_possible = self._reaches @ direct.any(axis=(1, 2))
        return np.asarray(outcomes.reshape(direct.shape) * is_possible[:, None, None])

    def _direct_outcomes(self, first: int, second: int) -> np.ndarray:
        """Their rates."""
        states, order, (one, other) = len(self.states), self.order, self.axes
        direct = np.zeros((states, order, order, self._splits[-1] + states))
        yields, across_first, across_second, exits, times = np.split(direct, self._splits, axis=3)
        yields += one.yields[first][:, :, None] + other.yields[second][:, None]
        same = np.eye(order)
        for state in range(states):
            own = slice(state * order, (state + 1) * order)
            across_first[state, -1, :, own] = one.onward[first, state] * same
            across_second[state, :, -1, own] = other.onward[second, state] * same
            times[state, :, :, state] = 1
        leaving = one.exits[first][:, :, None] + other.exits[second][:, None]
        for index, (_, survivor) in enumerate(self.landings):
            node_kept = same if survivor == 1 else same[:, None]
            exits[..., index * order : (index + 1) * order] = leaving[..., [index]] * node_kept
        return direct
