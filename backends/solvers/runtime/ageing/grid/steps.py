"""The chain from outset to outset, with the unknown age at the nodes of its panels.

An age at which a step lands is shared among the nodes around it as interpolation would weigh
them. Some shares are negative, but they sum to 1, so the result is solved as a Markov chain is.
"""

import functools
from typing import NamedTuple

import numpy as np

from sbm.backends.solvers.runtime.ageing.grid.meshes import AgeMeshes
from sbm.backends.solvers.runtime.ageing.grid.panels import AgePanels, Shares
from sbm.backends.solvers.runtime.ageing.grid.plane import AgePlane
from sbm.backends.solvers.runtime.ageing.grid.quadrature import (
    AgeResolution,
    TimePieces,
    cuts_in_time,
    pieces_of_time,
    summed_by_row,
)
from sbm.backends.solvers.runtime.ageing.plan.deadlines import (
    AgeRows,
    Deadline,
    PointAges,
    ages_when_due,
    deadline_of,
    flow_through,
    is_ageing_in,
)
from sbm.backends.solvers.runtime.ageing.plan.stretches import (
    BOTH_SURVIVE,
    NO_SURVIVOR,
    AgeStretch,
    WayOut,
)
from sbm.backends.solvers.runtime.basics import AccuracyError
from sbm.backends.solvers.runtime.chains.signed_elimination import NO_ROOM

MOST_ENTRIES = 60_000_000  # of all the matrices of steps


class OutsetRows(NamedTuple):
    """The nodes of the panels, the exact ages, and a probe at the left end of each panel."""

    lineage: int
    panels: AgePanels
    exact: np.ndarray
    rows: AgeRows

    @property
    def size(self) -> int:
        return len(self.rows.age)

    @property
    def nodes(self) -> int:
        return int(self.panels.nodes.size)

    @property
    def probes(self) -> slice:
        """No step lands on them."""
        return slice(self.nodes + len(self.exact), None)


class SignedSteps:
    """`moves` and `blurs` are by the outsets of the source and of the target, and the rest by one.

    `blurs` holds, by row and panel, how much lands between nodes. A row `is_rigid` if all that it
    does is to shift the unknown age by fixed times.
    """

    def __init__(
        self, meshes: AgeMeshes, exact: list[np.ndarray], resolution: AgeResolution
    ) -> None:
        self.plan, self.meshes, self.resolution = meshes.plan, meshes, resolution
        stretches = self.plan.stretches
        self.layout = [self._rows_of(*pair) for pair in zip(stretches, exact, strict=True)]
        self.moves: dict[tuple[int, int], np.ndarray] = {}
        self.blurs: dict[tuple[int, int], np.ndarray] = {}
        self.yields: list[np.ndarray] = []
        self.firings: dict[int, np.ndarray] = {}  # by outset; then by cause, row and state
        self.is_rigid = [np.ones(own.size, bool) for own in self.layout]
        self.offsets = np.cumsum([0, *(own.size for own in self.layout)])  # of the rows
        groups = self.plan.wandering_groups()
        self.planes = [AgePlane(meshes, resolution.order, states) for states in groups]
        self._entries = 0
        for source, stretch in enumerate(stretches):
            if stretch.runners:
                self._add_stretch(source, stretch)
            else:
                self._add_rest(source, stretch)
        self.planes = [plane for plane in self.planes if plane.is_entered]
        for plane in self.planes:
            self._add_plane(plane)

    def parts(self, by_row: np.ndarray) -> list[np.ndarray]:
        """By outset."""
        return np.split(by_row, self.offsets[1:-1])

    def block(self, source: int, target: int) -> np.ndarray:
        if (source, target) not in self.moves:
            size, there = self.layout[source].size, self.layout[target]
            self._entries += size * there.size
            if self._entries > MOST_ENTRIES:
                raise AccuracyError(NO_ROOM)
            self.moves[source, target] = np.zeros((size, there.size))
            self.blurs[source, target] = np.zeros((size, there.panels.count))
        return self.moves[source, target]

    def _rows_of(self, stretch: AgeStretch, exact: np.ndarray) -> OutsetRows:
        (state, is_aged), order, grain = stretch.outset, self.resolution.order, self.plan.grain
        lineage, panels = -1, AgePanels(np.zeros(1), order)
        if any(is_aged):
            cohorts = [cohort for cohort, has_age in enumerate(is_aged) if has_age]
            cohort = min(cohorts, key=lambda own: self.plan.horizon(state, own))
            lineage = int(self.plan.lineage[state, cohort])
            panels = self.meshes.panels(state, cohort, order)
        nodes = panels.nodes.ravel()
        hit = np.minimum(panels.snapped(exact, grain), panels.edges[-1])
        ages = np.concatenate([nodes, hit, panels.edges[:-1]])
        # An age that rounding cannot tell from 0 is still above it.
        of_nodes = np.where(nodes > 10 * grain, -1, 1)
        sides = np.concatenate([of_nodes, np.zeros(len(exact), int), np.ones(panels.count, int)])
        return OutsetRows(lineage, panels, exact, AgeRows(ages, sides))

    def _add_rest(self, source: int, stretch: AgeStretch) -> None:
        """No clock runs. A state that is never left has stays of length 1."""
        rows = self.layout[source].rows
        leaving = sum(way.weights[0, 0] for way in stretch.ways_out)
        stays = np.full((1, len(rows.age), 1), 1 / (leaving or 1.0))
        self.yields.append(stays[0] @ stretch.yields[0])
        deadline = deadline_of(stretch, rows, self.plan.grain)
        for way in stretch.ways_out:
            self._land_at_points(source, way, deadline, flow_through(way, stays))
        if not leaving:
            self.block(source, source)[:] = np.eye(len(rows.age))

    def _add_stretch(self, source: int, stretch: AgeStretch) -> None:
        rows, grain = self.layout[source].rows, self.plan.grain
        panels = {
            runner.cohort: self._panels_of(stretch, runner.cohort) for runner in stretch.runners
        }
        deadline = deadline_of(stretch, rows, grain)
        edges = {cohort: own.edges for cohort, own in panels.items()}
        cuts = cuts_in_time(stretch, rows, edges, deadline.time)
        in_all = deadline.firings.copy()
        for pieces in pieces_of_time(stretch, rows, cuts, grain, self.resolution):
            in_all += summed_by_row(pieces.row, pieces.sums, len(rows.age)).transpose(1, 0, 2)
            self._land_at_random(source, pieces, panels)
        self.firings[source] = in_all
        self.yields.append(np.einsum("crs,csq->rq", in_all, stretch.yields))
        total = sum(flow_through(way, in_all) for way in stretch.ways_out)
        if not np.all(np.abs(total - 1) < 1e-6):
            raise AccuracyError(
                "a distribution is too narrow or too wide to integrate; "
                "write a time that hardly varies as deterministic"
            )
        for way in stretch.ways_out:
            if way.survivor == BOTH_SURVIVE:
                self._enter_a_plane_on_time(source, way, deadline)
            else:
                firings = deadline.firings if is_ageing_in(stretch, way.survivor) else in_all
                self._land_at_points(source, way, deadline, flow_through(way, firings))

    def _panels_of(self, stretch: AgeStretch, cohort: int) -> AgePanels:
        return self.meshes.panels(stretch.outset.state, cohort, self.resolution.order)

    def _land_at_random(
        self, source: int, pieces: TimePieces, panels: dict[int, AgePanels]
    ) -> None:
        """Where a cohort that has been running survives."""
        stretch, rows = self.plan.stretches[source], self.layout[source].rows

        @functools.cache
        def shares(cohort: int) -> Shares:
            age = rows.of_cohort(stretch, cohort)[pieces.row]
            if cohort in panels:
                return panels[cohort].shares_along(age, pieces.times)
            paused = self._panels_of(stretch, cohort)
            return paused.shares_at(age, np.zeros(len(age)), rows.side[pieces.row], self.plan.grain)

        for way in stretch.ways_out:
            if way.survivor not in (BOTH_SURVIVE, *panels):
                continue
            flow = flow_along(way, pieces)
            if flow.any() and way.survivor == BOTH_SURVIVE:
                self._require_no_tie(source, way, is_on_time=False)
                row = self.offsets[source] + pieces.row
                self._plane_of(way).arrive(row, way.target, [shares(0), shares(1)], flow)
            elif flow.any():
                self._add_shares(source, way.target, pieces.row, shares(way.survivor), flow)
                self.is_rigid[source][pieces.row[flow.any(axis=1)]] = False

    def _plane_of(self, way: WayOut) -> AgePlane:
        return next(plane for plane in self.planes if way.target in plane.states)

    def _enter_a_plane_on_time(self, source: int, way: WayOut, deadline: Deadline) -> None:
        stretch, rows = self.plan.stretches[source], self.layout[source].rows
        flow = flow_through(way, deadline.firings)
        if flow.any():
            self._require_no_tie(source, way, is_on_time=True)
            ages = [
                self._panels_of(stretch, cohort).shares_at(
                    *ages_when_due(stretch, rows, deadline, cohort), self.plan.grain
                )
                for cohort in (0, 1)
            ]
            row = self.offsets[source] + np.arange(len(flow))
            self._plane_of(way).arrive(row, way.target, ages, flow[:, None])

    def _require_no_tie(self, source: int, way: WayOut, is_on_time: bool) -> None:
        """A plane blurs exact ages and offsets, on which a tie of fixed clocks could turn."""
        plan, own = self.plan, self.layout[source]
        before, after = plan.is_running[[plan.stretches[source].outset.state, way.target], :2]
        is_fixed = [
            any(plan.chain.lifetimes[law].is_fixed for law in plan.laws_in(way.target, cohort))
            for cohort in (0, 1)
        ]
        keeps_offset = is_on_time or np.array_equal(before, after)
        is_on_edge = np.isin(own.rows.age[own.rows.side == 0], own.panels.edges[1:]).any()
        keeps_age = is_on_edge and np.any(~before & ~after & is_fixed)
        has_length = all(plan.horizon(way.target, cohort) > 0 for cohort in (0, 1))
        if (all(is_fixed) and keeps_offset) or keeps_age or not has_length:
            raise AccuracyError(
                "fixed clocks of two ages may fall due together, after one was paused "
                "or outlasted a clock that started with it"
            )

    def _add_plane(self, plane: AgePlane) -> None:
        plane.follow()
        owners = np.searchsorted(self.offsets, plane.sources, side="right") - 1
        for source in np.unique(owners).tolist():
            is_own = owners == source
            row = plane.sources[is_own] - self.offsets[source]
            self.yields[source][row] += plane.yields[is_own]
            self.is_rigid[source][row] = False
            for (target, survivor), exits in zip(plane.landings, plane.exits, strict=True):
                flow = exits[is_own].reshape(len(row), -1)
                if survivor == NO_SURVIVOR:
                    self.block(source, target)[row, 0] += flow.sum(axis=1)
                else:
                    nodes = min(flow.shape[1], self.layout[target].nodes)
                    self.block(source, target)[row, :nodes] += flow[:, :nodes]

    def _land_at_points(
        self, source: int, way: WayOut, deadline: Deadline, flow: np.ndarray
    ) -> None:
        row = np.flatnonzero(flow)
        if len(row) == 0:
            return
        if way.survivor == NO_SURVIVOR:
            self.block(source, way.target)[:, 0] += flow
            self.is_rigid[source][row] = False
            return
        stretch, rows = self.plan.stretches[source], self.layout[source].rows
        ages = ages_when_due(stretch, rows, deadline, way.survivor)
        age, gain, side = PointAges(*(column[row] for column in ages))
        self.is_rigid[source][row[side == 0]] = False
        there, grain = self.layout[way.target], self.plan.grain
        place = np.searchsorted(there.exact, age + gain - 2 * grain)
        is_exact = (side == 0) & (np.append(there.exact, np.inf)[place] <= age + gain + 2 * grain)
        block = self.block(source, way.target)
        block[row[is_exact], there.nodes + place[is_exact]] += flow[row[is_exact]]
        row, age, gain, side = (column[~is_exact] for column in (row, age, gain, side))
        shares = there.panels.shares_at(age, gain, side, grain)
        self._add_shares(source, way.target, row, shares, flow[row, None])

    def _add_shares(
        self, source: int, target: int, row: np.ndarray, shares: Shares, flow: np.ndarray
    ) -> None:
        if len(row) == 0:
            return
        some, there = slice(row.min(), row.max() + 1), self.layout[target]
        block, count = self.block(source, target)[some], there.panels.count
        cell = (row - some.start) * count + np.minimum(shares.panel, count - 1)
        by_node = np.einsum("nij,ij->in", shares.of_nodes, flow)
        sums = summed_by_row(cell, by_node, len(block) * count)
        block[:, : there.nodes] += sums.reshape(len(block), -1)
        blur = np.bincount(cell, np.einsum("ij,ij->i", shares.blur, flow), len(block) * count)
        self.blurs[source, target][some] += blur.reshape(len(block), count)


def flow_along(way: WayOut, pieces: TimePieces) -> np.ndarray:
    """By piece and point."""
    flow = np.zeros(pieces.times.shape)
    by_point = pieces.states.reshape(-1, pieces.states.shape[2])
    for cause in np.flatnonzero(way.weights.any(axis=1)):
        flow += pieces.causes[:, cause] * by_point.dot(way.weights[cause]).reshape(flow.shape)
    return flow
