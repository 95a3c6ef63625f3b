"""One period on a mesh of panels: a linear map of the weights, and what is read on the way."""

import itertools
from typing import Any, NamedTuple

import numpy as np

from sbm.backends.solvers.runtime.basics import AccuracyError
from sbm.backends.solvers.runtime.calendar.agenda import (
    Agenda,
    Handover,
    Sector,
    sector_sizes,
    slices_of,
)
from sbm.backends.solvers.runtime.calendar.joint_law import JointLaw
from sbm.backends.solvers.runtime.calendar.passes import (
    AGELESS,
    NEARLY,
    AgeLayout,
    SectorMotion,
    SectorPass,
    kernels_ahead,
)
from sbm.backends.solvers.runtime.calendar.pieces import MOST_PIECES, PieceRule, merged_cuts

_INSTANTS_KEPT = 2
_MOST_INFLOWS = 2000  # unknowns in one panel
_MOST_MULTIPLICATIONS = 4e10
_MOST_NUMBERS = 1e8  # in the tables of all the panels


class PanelPass:
    """All the sectors together: what leaves one enters another, which gives linear equations."""

    def __init__(self, passes: dict[int, SectorPass], rule: PieceRule) -> None:
        self.passes = passes
        inlets = [own.inlets for own in passes.values()]
        self._inlets, self._places = sum(inlets), slices_of(inlets)
        # What enters sector 0 comes from the others, so only their inflows are unknown.
        self._free = free = passes[0].inlets if 0 in passes else 0
        unknowns, given = rule.size * (self._inlets - free), rule.size * free
        if unknowns > _MOST_INFLOWS:
            raise AccuracyError("clocks start in too many states")
        response = np.concatenate([own.response for own in passes.values()], axis=1)
        self._starting = response[:, :free, :, free : self._inlets].reshape(given, unknowns)
        self._ending = response[:, free:, :, :free].reshape(unknowns, given)
        following = response[:, free:, :, free : self._inlets].reshape(unknowns, unknowns)
        equations = np.eye(unknowns) - following - self._ending @ self._starting
        inverse = np.linalg.inv(equations)
        # One step of refinement gives small entries their own digits back.
        self._inverse = inverse + inverse @ (np.eye(unknowns) - equations @ inverse)
        self._response = response[..., self._inlets :].copy()
        size = unknowns * (unknowns + 2 * given) + self._response.size
        self.numbers = size + sum(own.numbers for own in passes.values())
        self.work = size + sum(own.work for own in passes.values())

    def advance(self, weights: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """It changes the list. The inflows and the quantities are by case, time and column."""
        effects: Any = sum(own.effects_of(weights[sector]) for sector, own in self.passes.items())
        effects = effects.swapaxes(0, 1)
        cases, times, _ = effects.shape
        free = effects[:, 1:, : self._free].reshape(cases, -1)
        direct = effects[:, 1:, self._free : self._inlets].reshape(cases, -1)
        timed = (direct + free @ self._starting) @ self._inverse
        parts = [
            part.reshape(cases, times - 1, -1) for part in (free + timed @ self._ending, timed)
        ]
        inflow = np.concatenate(parts, axis=2)
        readings = effects[..., self._inlets :]
        readings[:, 1:] += np.tensordot(inflow, self._response, 2)
        for (sector, own), place in zip(self.passes.items(), self._places, strict=True):
            weights[sector] = own.carried(weights[sector], inflow[..., place].swapaxes(0, 1))
        return inflow, readings


class PassStore:
    """The tables of the panels, each made once for all the meshes of one rule."""

    def __init__(self, laws: list[JointLaw], rule: PieceRule) -> None:
        self.laws, self.rule = laws, rule
        self._motions: dict[int, SectorMotion] = {}
        self._passes: dict[Any, PanelPass] = {}
        self._masses: dict[Any, np.ndarray] = {}
        self._numbers, self._work = 0, 0.0

    def panel(self, sectors: tuple[Sector, ...], width: float, old: Any, new: Any) -> PanelPass:
        key = (id(sectors), width, old, new)
        if key not in self._passes:
            passes = {
                k: SectorPass(self.laws[k], self._motion(sectors[k]), width, old[k], new[k])
                for k, size in enumerate(sector_sizes(sectors))
                if size
            }
            self._passes[key] = PanelPass(passes, self.rule)
            self._numbers += self._passes[key].numbers
            if self._numbers > _MOST_NUMBERS:
                raise AccuracyError("a period takes too many panels for so many states")
        return self._passes[key]

    def keep_only(self, passes: list[PanelPass]) -> None:
        """A finer mesh changes the ages of bounded times, so most older tables are of no use."""
        used = set(passes)
        self._passes = {key: own for key, own in self._passes.items() if own in used}
        self._numbers = sum(own.numbers for own in used)

    def spend(self, work: float) -> None:
        self._work += work
        if self._work > _MOST_MULTIPLICATIONS:
            raise AccuracyError("clocks run on through the calendar in too many states")

    def masses(self, sector: int, layout: AgeLayout) -> np.ndarray:
        """The chance that a unit weight stands for, by age."""
        if (sector, layout) not in self._masses:
            kernels = kernels_ahead(self.laws[sector], self.rule, layout, np.zeros(1))
            self._masses[sector, layout] = kernels[0, 0]
        return self._masses[sector, layout]

    def _motion(self, sector: Sector) -> SectorMotion:
        if id(sector) not in self._motions:
            self._motions[id(sector)] = SectorMotion(sector, self.rule)
        return self._motions[id(sector)]


class TripLog(NamedTuple):
    """What is read in a period, for each of several cases."""

    readings: np.ndarray  # by case, panel, time and quantity
    steps: np.ndarray  # by case, step and quantity
    inflows: list[np.ndarray]  # by panel; then case, node and inlet


class RoundTrip:
    """`borders` are those of the panels in each stretch, from its start.

    The weights between two periods are one row: by sector, age and state.
    """

    def __init__(self, agenda: Agenda, borders: list[np.ndarray], store: PassStore) -> None:
        self.agenda, self.borders, self.store, self.rule = agenda, borders, store, store.rule
        self.widths = np.concatenate([np.diff(own) for own in borders])
        self.offsets = np.concatenate([own[:-1] for own in borders])
        self.panels = slices_of([len(own) - 1 for own in borders])
        self.item_of = np.repeat(np.arange(len(borders)), [len(own) - 1 for own in borders])
        by_sector = [self._layouts(sector) for sector in range(len(store.laws))]
        self._layouts_at = list(zip(*by_sector, strict=True))
        following = [*self._layouts_at[1:], self._layouts_at[0]]
        self._passes = [
            store.panel(agenda.items[item].sectors, width, old, new)
            for item, width, old, new in zip(
                self.item_of, self.widths.tolist(), self._layouts_at, following, strict=True
            )
        ]
        store.keep_only(self._passes)
        self.work = sum(own.work for own in self._passes)  # for each row that is followed
        self._describe_rows()

    def _describe_rows(self) -> None:
        """For each weight: its `state_of`, and the chance, or `mass`, that it stands for.

        `young` has a smooth set of weights in every state.
        """
        agenda, rule = self.agenda, self.rule
        self._shapes, sectors = [], []
        for sector, place in enumerate(slices_of(agenda.sizes)):
            layout, states = self._layouts_at[0][sector], np.arange(place.start, place.stop)
            mass = self.store.masses(sector, layout)[:, None]
            start, young = np.zeros((2, len(mass), len(states)))
            start[0] = agenda.start[states]
            young[: len(layout.exact)][:1] = 1
            young[len(layout.exact) :][: rule.size] = rule.weights[
                : len(mass) - len(layout.exact), None
            ]
            self._shapes.append(start.shape)
            sectors.append([own.ravel() for own in np.broadcast_arrays(states, mass, start, young)])
        self._places = slices_of([ages * states for ages, states in self._shapes])
        columns = [np.concatenate(column) for column in zip(*sectors, strict=True)]
        # A state that only the start leads to needs no other ages.
        self._is_used = np.isin(columns[0], agenda.closing) | (columns[2] > 0)
        self.state_of, self.mass, self.start, self.young = (c[self._is_used] for c in columns)

    def follow(self, rows: np.ndarray, is_logged: bool = True) -> tuple[np.ndarray, TripLog]:
        """The rows one period later."""
        whole = np.zeros((len(rows), len(self._is_used)))
        whole[:, self._is_used] = rows
        weights = [
            whole[:, place].reshape(len(rows), *shape).swapaxes(0, 1)
            for place, shape in zip(self._places, self._shapes, strict=True)
        ]
        readings, steps, inflows = [], [], []
        for item, panels in zip(self.agenda.items, self.panels, strict=True):
            chances = self._chances(weights, panels.start)
            if is_logged:
                steps.append(np.tensordot(chances, item.handover.readings, 1))
            weights = _handed_over(weights, chances, item.handover, sector_sizes(item.sectors))
            for panel in range(panels.start, panels.stop):
                inflow, read = self._passes[panel].advance(weights)
                if is_logged:
                    inflows.append(inflow)
                    readings.append(read)
            self._resize_empty(weights, panels.stop % len(self._passes))
        if not is_logged:
            return self._as_rows(weights), TripLog(np.zeros(0), np.zeros(0), [])
        return self._as_rows(weights), TripLog(np.stack(readings, 1), np.hstack(steps), inflows)

    def _chances(self, weights: list[np.ndarray], border: int) -> np.ndarray:
        """By case and state."""
        masses = [self.store.masses(*own) for own in enumerate(self._layouts_at[border])]
        return np.hstack([own.T.dot(mass).T for mass, own in zip(masses, weights, strict=True)])

    def _resize_empty(self, weights: list[np.ndarray], border: int) -> None:
        """No panel carries a sector without states, but its ages may have changed."""
        for sector, own in enumerate(weights):
            if not own.size:
                ages = self._layouts_at[border][sector].count(self.rule)
                weights[sector] = np.zeros((ages, own.shape[1], 0))

    def _as_rows(self, weights: list[np.ndarray]) -> np.ndarray:
        rows = []
        lasts = slices_of([own.shape[2] for own in weights])
        for own, last, first in zip(weights, lasts, slices_of(self.agenda.sizes), strict=True):
            renumbered = np.zeros((own.shape[1], len(own), first.stop - first.start))
            renumbered[..., self.agenda.closing[last] - first.start] = own.swapaxes(0, 1)
            rows.append(renumbered.reshape(len(renumbered), -1))
        return np.hstack(rows)[:, self._is_used]

    def _layouts(self, sector: int) -> list[AgeLayout]:
        """At the start of each panel."""
        law, count = self.store.laws[sector], len(self.widths)
        if not law.clocks:
            return [AGELESS] * count
        items, layouts = self.agenda.items, []
        pace = max(item.sectors[sector].rates.sum(axis=1).max() for item in items)
        cuts, end = tuple(law.cuts.tolist()), law.reach * NEARLY
        for number, panels in enumerate(self.panels):
            begun = self._begun_before(number, sector)
            for border, offset in enumerate(self.offsets[panels].tolist(), panels.start):
                exact = tuple(age + offset for age in begun if age + offset < end)
                if law.is_bounded:
                    cuts = self._cuts_from_the_past(law, border, pace)
                layouts.append(AgeLayout(exact, cuts))
        return layouts

    def _begun_before(self, number: int, sector: int) -> list[float]:
        """At an instant, the ages of the clocks that began at it or at earlier ones.

        A smooth law needs only the latest of them to be exact, and a fixed time has none.
        """
        law, items = self.store.laws[sector], self.agenda.items
        ages, age = [], 0.0
        for back in itertools.count():
            is_enough = back > _INSTANTS_KEPT and not law.is_bounded
            if age >= law.reach or is_enough or (law.fixed_kernel and back):
                break
            if items[(number - back) % len(items)].begins[sector]:
                ages.append(age)
            age += items[(number - back - 1) % len(items)].length
        return ages

    def _cuts_from_the_past(self, law: JointLaw, border: int, pace: float) -> tuple[float, ...]:
        """A bounded time passes kinks on, so its pieces are the panels in which it began."""
        cuts, age, end = [], 0.0, law.reach * NEARLY
        while age < end:
            border = (border - 1) % len(self.widths)
            width = float(self.widths[border])
            cuts.append(age)
            lag = 2 / pace if pace else width
            while lag < min(width, end - age):  # the latest starts have not yet moved on
                cuts.append(age + lag)
                lag *= 2
            age += width
            if len(cuts) > 4 * MOST_PIECES:
                raise AccuracyError("a fixed or uniform time lasts through too many firings")
        merged = merged_cuts(law.reach, cuts, law.cuts)
        is_apart = merged < NEARLY * np.append(merged[1:], np.inf)
        return tuple(merged[is_apart].tolist())


def _handed_over(
    weights: list[np.ndarray], chances: np.ndarray, handover: Handover, sizes: list[int]
) -> list[np.ndarray]:
    """Clocks that start now take the first age, which is 0."""
    fresh, after = chances @ handover.fresh, []
    sources = slices_of([own.shape[2] for own in weights])
    for own, source, target in zip(weights, sources, slices_of(sizes), strict=True):
        kept = own @ handover.kept[source, target]
        kept[0] += fresh[:, target]
        after.append(kept)
    return after
