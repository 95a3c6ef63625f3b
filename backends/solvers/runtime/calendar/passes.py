"""What one panel of time does to the states of a sector.

The clocks under way are weights at nodes of their age. A weight leaves out the clocks' survival,
so it moves only as the exponential transitions have it, and no hazard is ever integrated.
"""

import math
from typing import NamedTuple

import numpy as np

from sbm.backends.solvers.runtime.basics import AccuracyError
from sbm.backends.solvers.runtime.calendar.agenda import Sector
from sbm.backends.solvers.runtime.calendar.joint_law import JointLaw
from sbm.backends.solvers.runtime.calendar.pieces import (
    MOST_PIECES,
    PieceRule,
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


NEARLY = 1 - 1e-11  # two ages in this ratio differ only by rounding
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
        cuts = np.concatenate([[0.0], ends])
        while (is_rough := self._is_rough(cuts)).any():
            cuts = merged_cuts(cuts[-1], cuts, (cuts[:-1] + cuts[1:])[is_rough] / 2)
            if len(cuts) > MOST_PIECES:
                raise AccuracyError("the exponential transitions go round too regularly")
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
        self._ages, self._shifts = new.count(self.rule), self._shifted(old, new)
        self.inlets = len(sector.inlets)
        self.response = np.zeros((size, 0, size, sector.effects.shape[-1]))
        if self.inlets:
            self._span = min(width, law.reach)
            self._cuts, self._table = motion.from_inlets(self._span)
            self.response = self._response(sector.effects)
            self._entry, self._arrivals = self._entry_into(new)
        # Per case, roughly the multiplications; and the numbers that are kept.
        on_ages = self._kernels.size + sum(shift.size for _, _, shift in self._shifts)
        self.numbers = on_ages + self._effects.size
        self.work = len(self._move) * (on_ages + self._ages * len(self._move)) + self._effects.size
        if self.inlets:
            self.numbers += self._entry.size + self._arrivals.size
            self.work += self._entry.shape[1] * len(self._move) * (self.inlets + len(self._entry))

    def effects_of(self, weights: np.ndarray) -> np.ndarray:
        """By time, case and column, for weights by age, case and state."""
        times, kernels, ages = self._kernels.shape
        chances = self._kernels.reshape(-1, ages) @ weights.reshape(ages, -1)
        chances = chances.reshape(times, kernels, *weights.shape[1:])
        return np.asarray((chances @ self._effects).sum(axis=1))

    def carried(self, weights: np.ndarray, inflow: np.ndarray) -> np.ndarray:
        """The weights at the panel's end. `inflow` is by node, case and inlet."""
        ages, cases, states = weights.shape
        moved = (weights.reshape(-1, states) @ self._move).reshape(ages, -1)
        carried = np.zeros((self._ages, cases * states))
        for new, old, shift in self._shifts:
            carried[new : new + len(shift)] += shift @ moved[old : old + shift.shape[1]]
        if self.inlets:
            spread = inflow[:, None] @ self._arrivals
            carried[: len(self._entry)] += self._entry @ spread.reshape(-1, cases * states)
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
        return np.asarray(np.tensordot(sums, earned, ((0, 2, 4), (0, 1, 2))).transpose(1, 2, 0, 3))

    def _by_table(self, sums: np.ndarray, pieces: np.ndarray, axis: int) -> np.ndarray:
        """Sums over parts of the table's pieces, as sums over the whole ones."""
        belongs = np.eye(len(self._cuts) - 1)[pieces]
        return np.moveaxis(np.tensordot(sums, belongs, (axis, 0)), -1, axis)

    def _entry_into(self, new: AgeLayout) -> tuple[np.ndarray, np.ndarray]:
        """The weights of an inflow at the panel's end, as two factors.

        One goes by new age, then nodes of the inflow and of the table. The other is the table.
        """
        rule, new_cuts = self.rule, np.array(new.cuts)
        cuts = merged_cuts(self._span, self._cuts, new_cuts)
        ages, widths = rule.on(cuts)
        pieces = pieces_holding(self._cuts, cuts[:-1])
        inflows = rule.basis(1 - ages / self.width) * widths[..., None]
        products = inflows[..., None] * rule.basis_in(self._cuts, pieces, ages)[:, :, None]
        products = products.reshape(len(pieces), rule.size, -1)
        young = len(new.exact) + int((new_cuts[:-1] < self._span).sum()) * rule.size
        entry = np.zeros((young, rule.size, len(self._cuts) - 1, rule.size))
        if not self.law.clocks:
            np.add.at(entry[0].swapaxes(0, 1), pieces, self._squares(products.sum(axis=1)))
            # Without ages the table can be summed at once.
            return np.ones((1, rule.size)), np.tensordot(entry[0], self._table, 2)[:, None]
        homes = pieces_holding(new_cuts, cuts[:-1])
        parts = self._squares(rule.basis_in(new_cuts, homes, ages).swapaxes(1, 2) @ products)
        for home, piece, part in zip(homes, pieces, parts, strict=True):
            first = len(new.exact) + home * rule.size
            entry[first : first + rule.size, :, piece] += part
        return entry.reshape(len(entry), -1), self._table.reshape(1, -1, *self._table.shape[2:])

    def _squares(self, flat: np.ndarray) -> np.ndarray:
        return flat.reshape(*flat.shape[:-1], self.rule.size, self.rule.size)

    def _shifted(self, old: AgeLayout, new: AgeLayout) -> list[tuple[int, int, np.ndarray]]:
        """The new weights keep the integral of every polynomial on their pieces.

        Each block of that map comes with its first new age and its first old one.
        """
        if not self.law.clocks:
            return [(0, 0, np.ones((1, 1)))]
        rule, old_cuts, new_cuts = self.rule, np.array(old.cuts), np.array(new.cuts)
        firsts = len(new.exact) + rule.size * np.arange(len(new_cuts))
        begun = new.exact.count(0.0)
        still_exact = len(new.exact) - begun
        shifts = [(begun, 0, np.eye(still_exact))] if still_exact else []
        for place in range(still_exact, len(old.exact)):
            age = np.array([old.exact[place] + self.width])
            if age[0] < self.law.reach * NEARLY:
                home = pieces_holding(new_cuts, age)
                block = rule.basis_in(new_cuts, home, age[:, None])[0].T
                shifts.append((firsts[home[0]], place, block))
        if self.width < self.law.reach:
            borders = new_cuts - self.width
            cuts = merged_cuts(borders[-1], old_cuts, borders)
            ages, widths = rule.on(cuts)
            origins, homes = (pieces_holding(row, cuts[:-1]) for row in (old_cuts, borders))
            densities = _densities(rule, old_cuts, origins, ages) * widths[..., None]
            parts = rule.basis_in(new_cuts, homes, ages + self.width).swapaxes(1, 2) @ densities
            for home, first in zip(*np.unique(homes, return_index=True), strict=True):
                block = parts[homes == home].swapaxes(0, 1).reshape(rule.size, -1)
                shifts.append((firsts[home], len(old.exact) + origins[first] * rule.size, block))
        return shifts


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
        densities = _densities(rule, cuts, pieces, nodes)
        kernels[:, rows, pieces] = (parts[..., None] * densities).sum(axis=2)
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
