"""What one panel of time does to the states of a sector.

The clocks under way are weights at nodes of their age. A weight leaves out the clocks' survival,
so it moves only as the exponential transitions have it, and no hazard is ever integrated.
"""

import math
from typing import NamedTuple

import numpy as np

from sbm.backends.solvers.runtime.calendar.agenda import Sector
from sbm.backends.solvers.runtime.calendar.joint_law import JointLaw
from sbm.backends.solvers.runtime.calendar.pieces import (
    PieceRule,
    halved_where,
    merged_cuts,
    pieces_holding,
)
from sbm.backends.solvers.runtime.clocks.exponentials import Exponentials


class AgeLayout(NamedTuple):
    """First the `exact` ages, of clocks that began at an instant; then the nodes of the pieces."""

    exact: tuple[float, ...]
    cuts: tuple[float, ...]

    def count(self, rule: PieceRule) -> int:
        return len(self.exact) + (len(self.cuts) - 1) * rule.size


AGELESS = AgeLayout(exact=(0.0,), cuts=(0.0,))


class SectorMotion:
    """The exponential transitions within a sector."""

    def __init__(self, sector: Sector, rule: PieceRule) -> None:
        self.sector, self.rule = sector, rule
        self.pace = float(sector.rates.sum(axis=1).max())
        self._exponentials = Exponentials(sector.rates)
        self._tables: dict[tuple[float, float], np.ndarray] = {}

    def over(self, times: np.ndarray) -> np.ndarray:
        return self._exponentials.at(times)[:, :-1, :-1]

    def from_inlets(self, span: float) -> tuple[np.ndarray, np.ndarray]:
        """Cuts that pass `span`, and the chances by piece, node, inlet and state."""
        doublings = max(0, math.ceil(math.log2(max(self.pace * span, 1))))
        ends = 2.0 ** (math.ceil(math.log2(span)) - np.arange(doublings, -1, -1))
        cuts = halved_where(self._is_rough, np.concatenate([[0.0], ends]))
        return cuts, self._table(cuts)

    def _table(self, cuts: np.ndarray) -> np.ndarray:
        pieces = list(zip(cuts[:-1].tolist(), cuts[1:].tolist(), strict=True))
        for low, high in pieces:
            if (low, high) not in self._tables:
                times = low + (high - low) * self.rule.shares
                self._tables[low, high] = self.over(times)[:, self.sector.inlets]
        return np.array([self._tables[piece] for piece in pieces])

    def _is_rough(self, cuts: np.ndarray) -> np.ndarray:
        table = self._table(cuts).reshape(len(cuts) - 1, self.rule.size, -1)
        return np.asarray(self.rule.roughness(table).max(axis=1, initial=0) > 1e-11)


class SectorPass:
    """Over a `width` of time. It is read at the panel's start, from the right, and at its nodes."""

    def __init__(
        self, law: JointLaw, motion: SectorMotion, width: float, old: AgeLayout, new: AgeLayout
    ) -> None:
        self.law, self.rule, self.width = law, motion.rule, width
        sector, size = motion.sector, self.rule.size
        self.times = width * np.concatenate([[0.0], self.rule.shares])
        moves = motion.over(np.append(self.times, width))
        self._move = moves[-1]
        self._effects = moves[:-1, None] @ sector.effects
        self._kernels = kernels_ahead(law, self.rule, old, self.times).transpose(1, 0, 2)
        self._shift = self._shifted(old, new)
        self.inlets = len(sector.inlets)
        self.response = np.zeros((size, 0, size, sector.effects.shape[-1]))
        if self.inlets:
            self._span = min(width, law.reach)
            self._cuts, self._table = motion.from_inlets(self._span)
            self.response = self._response(sector.effects)
            self._entry = self._entry_into(new)

    def effects_of(self, weights: np.ndarray) -> np.ndarray:
        """By time, case and column, for weights by age, case and state."""
        times, kernels, ages = self._kernels.shape
        chances = self._kernels.reshape(-1, ages) @ weights.reshape(ages, -1)
        chances = chances.reshape(times, kernels, *weights.shape[1:])
        return np.asarray((chances @ self._effects).sum(axis=1))

    def carried(self, weights: np.ndarray, inflow: np.ndarray) -> np.ndarray:
        """The weights at the panel's end. `inflow` is by node, case and inlet."""
        ages, cases, states = weights.shape
        moved = weights.reshape(-1, states) @ self._move
        carried = self._shift @ moved.reshape(ages, -1)
        if self.inlets:
            # By node of the inflow, then piece and node of the table.
            spread = inflow[:, None] @ self._table.reshape(1, -1, self.inlets, states)
            carried += self._entry @ spread.reshape(-1, cases * states)
        return np.asarray(carried.reshape(-1, cases, states))

    def _response(self, effects: np.ndarray) -> np.ndarray:
        """By node and inlet of an inflow within the panel: its effects, by node and column."""
        rule, law, times = self.rule, self.law, self.times[1:]
        cuts = merged_cuts(self._span, self._cuts, law.cuts)
        ages, widths = rule.on(np.minimum(cuts, times[:, None]))
        kernels = law.kernels(ages) * widths
        pieces = pieces_holding(self._cuts, cuts[:-1])
        if law.fixed_kernel and law.reach < self.width:
            # The fixed time is one more piece, all of whose nodes are at its end.
            ages = np.concatenate([ages, np.full_like(ages[:, :1], law.reach)], axis=1)
            pieces = np.append(pieces, pieces[-1])
            firing = np.zeros_like(kernels[:, :, :1])
            firing[law.fixed_kernel, times > law.reach, 0, 0] = _survival_to_reach(law)
            kernels = np.concatenate([kernels, firing], axis=2)
        inflows = rule.basis(np.maximum(times[:, None, None] - ages, 0) / self.width)
        weighted = (kernels[..., None] * inflows).swapaxes(-1, -2)
        sums = self._by_table(weighted @ rule.basis_in(self._cuts, pieces, ages), pieces, axis=2)
        earned = self._table @ effects[:, None, None]
        return np.tensordot(sums, earned, [(0, 2, 4), (0, 1, 2)]).transpose(1, 2, 0, 3)

    def _by_table(self, sums: np.ndarray, pieces: np.ndarray, axis: int) -> np.ndarray:
        """Sums over parts of the table's pieces, as sums over the whole ones."""
        belongs = np.eye(len(self._cuts) - 1)[pieces]
        return np.moveaxis(np.tensordot(sums, belongs, (axis, 0)), -1, axis)

    def _entry_into(self, new: AgeLayout) -> np.ndarray:
        """By new age, then node of the inflow and node of the table."""
        rule, new_cuts = self.rule, np.array(new.cuts)
        cuts = merged_cuts(self._span, self._cuts, new_cuts)
        ages, widths = rule.on(cuts)
        pieces = pieces_holding(self._cuts, cuts[:-1])
        inflows = rule.basis(1 - ages / self.width) * widths[..., None]
        products = inflows[..., None] * rule.basis_in(self._cuts, pieces, ages)[:, :, None]
        products = products.reshape(len(pieces), rule.size, -1)
        entry = np.zeros((new.count(rule), rule.size, len(self._cuts) - 1, rule.size))
        if not self.law.clocks:
            np.add.at(entry[0].swapaxes(0, 1), pieces, self._squares(products.sum(axis=1)))
            return entry.reshape(1, -1)
        homes = pieces_holding(new_cuts, cuts[:-1])
        parts = self._squares(rule.basis_in(new_cuts, homes, ages).swapaxes(1, 2) @ products)
        for home, piece, part in zip(homes, pieces, parts, strict=True):
            first = len(new.exact) + home * rule.size
            entry[first : first + rule.size, :, piece] += part
        return entry.reshape(len(entry), -1)

    def _squares(self, flat: np.ndarray) -> np.ndarray:
        return flat.reshape(*flat.shape[:-1], self.rule.size, self.rule.size)

    def _shifted(self, old: AgeLayout, new: AgeLayout) -> np.ndarray:
        """By new age and old: the weights that keep the integral of every polynomial."""
        if not self.law.clocks:
            return np.ones((1, 1))
        rule, old_cuts, new_cuts = self.rule, np.array(old.cuts), np.array(new.cuts)
        shift = np.zeros((new.count(rule), old.count(rule)))
        on_pieces = shift[len(new.exact) :].reshape(len(new_cuts) - 1, rule.size, -1)
        later = np.array(old.exact) + self.width
        if self.law.is_bounded:
            first = new.exact.count(0.0)
            shift[first : len(new.exact), : len(later)] = np.eye(len(new.exact) - first, len(later))
        elif len(later) and later[0] < self.law.reach:
            home = pieces_holding(new_cuts, later)
            on_pieces[home[0], :, 0] = rule.basis_in(new_cuts, home, later[:, None])[0, 0]
        if self.width < self.law.reach:
            borders = new_cuts - self.width
            cuts = merged_cuts(borders[-1], old_cuts, borders)
            ages, widths = rule.on(cuts)
            origins, homes = (pieces_holding(row, cuts[:-1]) for row in (old_cuts, borders))
            densities = _densities(rule, old_cuts, origins, ages) * widths[..., None]
            parts = rule.basis_in(new_cuts, homes, ages + self.width).swapaxes(1, 2) @ densities
            for home, origin, part in zip(homes, origins, parts, strict=True):
                first = len(later) + origin * rule.size
                on_pieces[home, :, first : first + rule.size] += part
        return shift


def kernels_ahead(
    law: JointLaw, rule: PieceRule, layout: AgeLayout, times: np.ndarray
) -> np.ndarray:
    """By kernel, time and age: what a unit weight gives so much later."""
    if not law.clocks:
        return np.ones((1, len(times), 1))
    cuts = np.array(layout.cuts)
    ages = rule.on(cuts)[0] + times[:, None, None]
    kernels = law.kernels(ages)
    if law.is_bounded:
        kernels *= ages < law.reach
    for corner in law.corners:
        # A piece that will straddle the corner is integrated in parts.
        rows = np.flatnonzero(times < corner)
        pieces = pieces_holding(cuts, (corner - times[rows]) * (1 - 1e-14))
        inner = np.array([-np.inf, *law.corners]) - times[rows, None]
        nodes, widths = rule.on(np.clip(inner, cuts[pieces, None], cuts[pieces + 1, None]))
        nodes, widths = nodes.reshape(len(rows), -1), widths.reshape(len(rows), -1)
        parts = law.kernels(np.maximum(nodes + times[rows, None], 1e-280)) * widths
        kernels[:, rows, pieces] = (parts[:, :, None] @ _densities(rule, cuts, pieces, nodes))[
            :, :, 0
        ]
        if law.fixed_kernel and corner == law.reach:
            due = _densities(rule, cuts, pieces, corner - times[rows, None])[:, 0]
            kernels[law.fixed_kernel, rows, pieces] = due * _survival_to_reach(law)
    exact = law.just_after(np.array(layout.exact) + times[:, None])
    return np.concatenate([exact, kernels.reshape(*kernels.shape[:2], -1)], axis=2)


def _densities(
    rule: PieceRule, cuts: np.ndarray, pieces: np.ndarray, ages: np.ndarray
) -> np.ndarray:
    """The density at these ages that a unit weight at each node of their pieces stands for."""
    widths = np.diff(cuts)[pieces, None, None] * rule.weights
    return np.asarray(rule.basis_in(cuts, pieces, ages) / widths)


def _survival_to_reach(law: JointLaw) -> float:
    return float(law.kernels(np.array([law.reach]))[0, 0])
