"""Where the panels of each lineage are cut, at first and where they prove too coarse."""

import itertools
import math

import numpy as np

from sbm.backends.solvers.runtime.ageing.grid.panels import AgePanels
from sbm.backends.solvers.runtime.ageing.plan.kinks import AgeKink, kinks_of
from sbm.backends.solvers.runtime.ageing.plan.stretches import AgeingPlan

FIRST_KINKS = 24  # of a lineage: those that are cut before any error is known
MOST_AGE_PANELS = 220  # of a lineage
NARROWEST_PANEL = 1e-10  # of its age
GRADING = 4.0  # the ratio of the widths of panels that shrink towards a point

# The places of a panel's error. The last is in states with two unknown ages.
AT_LEFT = 0
AT_RIGHT = 1
THROUGHOUT = 2
IN_A_PLANE = 3


class AgeMeshes:
    def __init__(self, plan: AgeingPlan) -> None:
        self.plan = plan
        self._laws: dict[int, set[int]] = {}
        self._horizons: dict[int, set[float]] = {}
        for state, cohort in zip(*np.nonzero(plan.by_law.any(axis=2)), strict=True):
            lineage = int(plan.lineage[state, cohort])
            self._laws.setdefault(lineage, set()).update(plan.laws_in(state, cohort))
            self._horizons.setdefault(lineage, set()).add(self._end(state, cohort))
        self._kinks: dict[int, list[AgeKink]] = {lineage: [] for lineage in self._laws}
        for kink in kinks_of(plan):
            self._kinks[plan.lineage_of(plan.stretches[kink.outset].outset)].append(kink)
        # Ages at which a panel seems to hide something. Those that are cut then count as kinks.
        self.suspects: dict[int, list[float]] = {lineage: [] for lineage in self._laws}
        self.edges = {lineage: self._first_edges(lineage) for lineage in self._laws}

    def panels(self, state: int, cohort: int, order: int) -> AgePanels:
        edges = self.edges[self.plan.lineage[state, cohort]]
        last = np.abs(edges - self._end(state, cohort)).argmin()
        return AgePanels(edges[: last + 1], order)

    def split(self, lineage: int, excess: np.ndarray) -> bool:
        """By place and panel, errors are `excess` times too large. Tell whether any cut helps."""
        edges = finer = self.edges[lineage]
        ages = [*self._corners(lineage), *(kink.age for kink in self._kinks[lineage])]
        kinks = np.array([0.0, *dict.fromkeys([*self.suspects[lineage], *ages])])
        worst = excess.max(axis=0)
        for panel in np.argsort(-worst, kind="stable"):
            if worst[panel] > 0 and len(finer) <= MOST_AGE_PANELS:
                cuts = self._cuts_in(edges[panel], edges[panel + 1], excess[:, panel], kinks)
                cuts += [end - cut for end in self._mirrors(lineage) for cut in cuts]
                finer = self._with_cuts(finer, cuts)
        self.edges[lineage] = finer
        self.suspects[lineage] = [age for age in self.suspects[lineage] if age in finer]
        return len(finer) > len(edges)

    def _end(self, state: int, cohort: int) -> float:
        """A clock of length 0 has only the age 0, and any panel serves."""
        return self.plan.horizon(state, cohort) or 1.0

    def _mirrors(self, lineage: int) -> list[float]:
        """Two lives of one fixed length turn an age x into the length less x, again and again."""
        lives = [self.plan.chain.lifetimes[law] for law in self._laws[lineage]]
        return [float(lives[0].high)] if len(lives) == 1 and lives[0].is_fixed else []

    def _corners(self, lineage: int) -> list[float]:
        laws = sorted(self._laws[lineage])
        return [corner for law in laws for corner in self.plan.marks[law].corners]

    def _cuts_in(
        self, left: float, right: float, excess: np.ndarray, kinks: np.ndarray
    ) -> list[float]:
        margin = NARROWEST_PANEL * right
        inside = kinks[(kinks > left + margin) & (kinks < right - margin)]
        digits = int(math.log10(max(excess[:IN_A_PLANE].max(), 1)))
        cuts = self._graded(left, right, excess, kinks)
        if len(inside):
            middle = inside[np.abs(inside - (left + right) / 2).argmin()]
            cuts = [*inside[: 2 + digits], middle, *cuts]
        is_local = len(inside) > 0 or excess[THROUGHOUT:].max() < excess.max()
        if cuts and is_local and digits < 4:
            return cuts
        pieces = 2 if len(cuts) > 2 else 2 + min(digits // 2, 2)
        spaced = np.geomspace if left > 0 else np.linspace
        return [*cuts, *spaced(left, right, pieces + 1)[1:-1]]

    def _graded(
        self, left: float, right: float, excess: np.ndarray, kinks: np.ndarray
    ) -> list[float]:
        """Towards a rough end. Away from kinks a large error is seldom as local as it looks."""
        cuts: list[float] = []
        for place, end, inwards in ((AT_LEFT, left, 1), (AT_RIGHT, right, -1)):
            is_kink = np.abs(kinks - end).min() <= NARROWEST_PANEL * right
            if excess[place] > excess.max() / 30 and (is_kink or excess[place] < 1e3):
                depth = self._depth(right - left, excess[place], end) if is_kink else 1
                shares = GRADING ** -np.arange(1.0, depth + 1)
                cuts += list(end + inwards * (right - left) * shares)
        return cuts

    def _depth(self, width: float, excess: float, end: float) -> int:
        """Beside a kink lies a layer as thin as the model's shortest time; at 0, a power law."""
        for_the_excess = 1 + math.ceil(math.log(excess, GRADING))
        for_the_layer = math.ceil(math.log(width / self.plan.shortest, GRADING))
        return min(for_the_excess, max(for_the_layer, 8 if end == 0 else 2))

    def _with_cuts(self, edges: np.ndarray, cuts: list[float], room: float = 0.0) -> np.ndarray:
        """Each cut in turn, unless it comes within that share of its age of an edge."""
        for cut in cuts:
            gap = np.abs(edges - cut).min()
            if 1e-280 < cut < edges[-1] and gap > max(room, NARROWEST_PANEL) * cut:
                edges = np.insert(edges, np.searchsorted(edges, cut), cut)
        return edges

    def _first_edges(self, lineage: int) -> np.ndarray:
        plan, laws = self.plan, sorted(self._laws[lineage])
        horizons = sorted(self._horizons[lineage])
        corners = self._corners(lineage)
        sharp = dict.fromkeys(kink.age for kink in self._kinks[lineage] if kink.derivative < 3)
        kinks = list(sharp)[:FIRST_KINKS]
        edges = self._with_cuts(np.array([0.0, horizons[-1]]), [*corners, *horizons, *kinks])
        for law in laws:
            room = min(0.2, plan.chain.lifetimes[law].spread / 10)
            edges = self._with_cuts(edges, list(plan.marks[law].cuts), room)
        body = max(np.sort(np.append(plan.marks[law].cuts, [0, 0]))[-2] for law in laws)
        for left, right in itertools.pairwise(edges[1:]):
            pieces = math.ceil(math.log(right / left, 5 if left < body else 25))
            edges = self._with_cuts(edges, list(np.geomspace(left, right, pieces + 1)[1:-1]))
        return edges
