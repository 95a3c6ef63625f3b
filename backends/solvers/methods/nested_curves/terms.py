"""What a leg yields, as Laplace transforms: whole, split at its kinks, or by leading terms."""

from __future__ import annotations

import heapq
import math
from collections import defaultdict, deque
from collections.abc import Iterable
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from sbm.backends.solvers.methods.nested_curves.itinerary import Itinerary
from sbm.backends.solvers.methods.nested_curves.legs import Leg
from sbm.backends.solvers.methods.nested_curves.marching import (
    LegMarch,
    LegPanel,
    MarchRules,
    Returns,
)
from sbm.backends.solvers.methods.nested_curves.panels import first_share, projected, wave_moments
from sbm.backends.solvers.methods.nested_curves.series import PLAIN, Series, TermKey, add_term
from sbm.compiler.arrays import Array
from sbm.compiler.lowering.rows import NONE

_FORGOTTEN = 40.0  # exp(-this) counts as 0
_FINER = 1 / 64  # a course that is kept serves for times this much finer than the first asked for
_SHARE_OF_A_PANEL = 0.2  # the work of transforming it, against that of finding a flux
_JUMP = TermKey(0, 1)


class Course:
    """A leg's panels before its end, and beyond that as if its laws had no kink there."""

    def __init__(self, march: LegMarch, finest: float, is_kept: bool) -> None:
        self.leg, self.finest, self._march = march.leg, finest, march
        self._kept: list[LegPanel] | None = [] if is_kept else None
        self._at_end: Series | None = None

    def within(self, latest: float) -> Iterable[LegPanel]:
        return self._between(0, min(latest, self.leg.length))

    def beyond(self, latest: float) -> Iterable[LegPanel]:
        """Times count from the end."""
        end = self.leg.length
        self.at_end()
        found = self._between(end, max(end + latest, math.nextafter(end, math.inf)))
        return (panel._replace(start=panel.start - end) for panel in found)

    def at_end(self) -> Series:
        """By flux and point. A course that is not kept cannot go back afterwards."""
        if self._at_end is None:
            deque(self.within(math.inf), maxlen=0)  # marches on, and keeps nothing
            self._at_end = self._march.fluxes_now()
        return self._at_end

    def _between(self, first: float, last: float) -> Iterable[LegPanel]:
        if self._kept is None:
            return self._march.until(last)
        self._kept += self._march.until(last)
        return [panel for panel in self._kept if first <= panel.start < last]


class Courses:
    """Without a pause a leg's course is the same for every s, so it is kept."""

    def __init__(self, itinerary: Itinerary, spent: float) -> None:
        self.last_tick = itinerary.last_tick
        self.rules = MarchRules(itinerary.last_tick, spent)
        self._kept: dict[Leg, Course] = {}

    def of(self, leg: Leg, finest: float, returns: Returns) -> Course:
        if leg.has_pauses:
            return Course(LegMarch(leg, finest, returns, self.rules), finest, is_kept=False)
        kept = self._kept.get(leg)
        if kept is None or (finest < kept.finest and any(law.is_fresh for law in leg.laws)):
            march = LegMarch(leg, finest * _FINER, {}, self.rules)
            self._kept[leg] = Course(march, finest * _FINER, is_kept=True)
        return self._kept[leg]


class LegTerms:
    """One way to write the legs' transforms. They are by channel and point."""

    def __init__(self, courses: Courses) -> None:
        self.courses = courses

    def of(self, leg: Leg, returns: Returns) -> Series:
        raise NotImplementedError

    def _endings(self, leg: Leg, at_end: Series, returns: Returns) -> Series:
        """What the leg's end yields, with the delays that come on top of its length."""
        terms: Series = {}
        for detour, table in leg.endings.items():
            pauses = {PLAIN: np.ones(1)} if detour is None else returns.get(detour, {})
            for key, fluxes in at_end.items():
                for delay, length in pauses.items():
                    add_term(terms, key.then(delay), table.T @ fluxes[: leg.size] * length)
        return terms

    def _add_at_end(self, terms: Series, leg: Leg, later: Series) -> None:
        for key, term in later.items():
            delayed = key.then(TermKey(leg.ticks or 0))
            if delayed.is_within(self.courses.last_tick):
                add_term(terms, delayed, term)


class WholeTerms(LegTerms):
    """A single term, at points on a line parallel to the imaginary axis.

    It is true up to the `horizon`, if there is one, and else as far as the line can tell.
    """

    def __init__(self, courses: Courses, s: Array, horizon: float | None = None) -> None:
        super().__init__(courses)
        self.s, self.finest = s, 1 / np.abs(s).max()
        self.latest = _FORGOTTEN / s[0].real if horizon is None else horizon
        self._moments: dict[float, Array] = {}

    def of(self, leg: Leg, returns: Returns) -> Series:
        if not leg.outset.ages:  # no clock runs
            return {PLAIN: leg.yields.T / (self.s + leg.leaving[0])}
        course = self.courses.of(leg, self.finest, returns)
        terms = {PLAIN: np.zeros((leg.channels, len(self.s)), complex)}
        for key, term in self._within(course).items():
            add_term(terms, key, term)
        if leg.ticks is not None:
            self._add_end(terms, course, returns)
        return terms

    def _within(self, course: Course) -> Series:
        return self._integral(course.leg, course.within(self.latest))

    def _add_end(self, terms: Series, course: Course, returns: Returns) -> None:
        leg = course.leg
        if leg.length < self.latest:
            for term in self._endings(leg, course.at_end(), returns).values():
                add_term(terms, PLAIN, np.exp(-self.s * leg.length) * term)

    def _integral(self, leg: Leg, panels: Iterable[LegPanel]) -> Series:
        sums: Series = {}
        if not leg.has_pauses:
            panels = _merged(list(panels), width=2 * self.finest)
        for start, width, fluxes in panels:
            if width not in self._moments:
                self._moments[width] = width * wave_moments(width * self.s)
            moments, shift = self._moments[width], np.exp(-start * self.s)
            self.courses.rules.count(len(fluxes) * _SHARE_OF_A_PANEL, len(self.s))
            for key, coefficients in fluxes.items():
                if coefficients.shape[2] == 1:
                    add_term(sums, key, coefficients[..., 0].T @ moments * shift)
                else:
                    add_term(sums, key, (coefficients * moments[:, None]).sum(axis=0) * shift)
        return {key: leg.yields.T @ by_flux for key, by_flux in sums.items()}


class CutTerms(WholeTerms):
    """Of legs that are cut off at the horizon, so the real part of s may be anything.

    What is cut off counts as time that passes, for s times that is the chance that is lost.
    """

    def _within(self, course: Course) -> Series:
        leg, panels = course.leg, list(course.within(self.latest))
        if not panels or (room := self.latest - panels[-1].start) >= panels[-1].width:
            return self._integral(leg, panels)
        start, width, fluxes = panels[-1]
        shortened = first_share(fluxes[PLAIN], room / width)
        terms = self._integral(leg, [*panels[:-1], LegPanel(start, room, {PLAIN: shortened})])
        lasting = shortened[:, : leg.size].sum(axis=(0, 1))  # Legendre's polynomials end in 1
        terms[PLAIN][leg.time_channel] += lasting * np.exp(-self.s * self.latest) / self.s
        return terms


class SplitTerms(WholeTerms):
    """Each term is smooth in time: it goes on past the leg's end, and a later one cancels that."""

    def _add_end(self, terms: Series, course: Course, returns: Returns) -> None:
        leg = course.leg
        later = self._endings(leg, course.at_end(), returns)
        if leg.length > 0:
            for key, term in self._integral(leg, course.beyond(self.latest)).items():
                add_term(terms, key, np.exp(-self.s * leg.length) * term)
                add_term(later, key, -term)
        self._add_at_end(terms, leg, later)


class _Early(NamedTuple):
    """Just after the outset, a place's chance has a part that goes as a power of the leg's time."""

    power: Fraction | int
    place: int
    key: TermKey


class LeadingTerms(LegTerms):
    """For large s, up to order 1. Where a channel has a lower order, higher ones may be missing."""

    def of(self, leg: Leg, returns: Returns) -> Series:
        terms = self.at_outset(leg, returns) if leg.length > 0 else {}
        if leg.ticks is not None:
            at_end = self.courses.of(leg, leg.length, returns).at_end()
            later = self._endings(leg, at_end, returns)
            for key, fluxes in at_end.items() if leg.length > 0 else ():
                add_term(later, key.then(_JUMP), -leg.yields.T @ fluxes)
            self._add_at_end(terms, leg, later)
        return terms

    def at_outset(self, leg: Leg, returns: Returns) -> Series:
        terms = {_JUMP: leg.yields[0, :, None]}
        first = _Early(0, 0, PLAIN)
        parts: dict[_Early, float] = defaultdict(float, {first: 1.0})
        queue = [first]
        while queue:
            part = heapq.heappop(queue)
            for row, flux in enumerate(leg.fluxes):
                fired = leg.factors[flux.factor].fired
                if flux.place == part.place and (firing := _firing(leg, fired, part)):
                    power, density = firing
                    term = parts[part] * density * math.gamma(power) * leg.yields[row, :, None]
                    add_term(terms, part.key.then(TermKey(0, power)), term)
            for following, share in self._following(leg, part, returns):
                if following not in parts:
                    heapq.heappush(queue, following)
                parts[following] += parts[part] * share
        return {key: term for key, term in terms.items() if key.is_within(self.courses.last_tick)}

    def _following(self, leg: Leg, part: _Early, returns: Returns) -> list[tuple[_Early, float]]:
        found = []
        for move in leg.moves:
            fired = leg.factors[move.factor].fired
            if move.source == part.place and (firing := _firing(leg, fired, part)):
                power, density = firing
                share = move.weight * density / float(power)
                pauses = returns.get(move.detour, {}) if move.detour else {PLAIN: np.ones(1)}
                for delay, length in pauses.items():
                    following = _Early(power, move.target, part.key.then(delay))
                    found.append((following, share * float(length[0])))
        return found


def _merged(panels: list[LegPanel], width: float) -> list[LegPanel]:
    """The first panels as one. No wave is short enough to tell the difference."""
    early = [panel for panel in panels if panel.start + panel.width <= width]
    if len(early) < 2:
        return panels
    starts, widths = np.array([(panel.start, panel.width) for panel in early]).T / width
    fluxes = projected(starts, widths, np.array([panel.fluxes[PLAIN] for panel in early]))
    return [LegPanel(0, width, {PLAIN: fluxes}), *panels[len(early) :]]


def _firing(leg: Leg, fired: int, part: _Early) -> tuple[Fraction, float] | None:
    """The clock's density times that part goes as a coefficient times t^(power - 1)."""
    leading = None if fired == NONE else leg.laws[fired].leading()
    if leading is None or leading.coefficient == 0 or part.power + leading.order > 1:
        return None
    return part.power + leading.order, leading.coefficient / math.gamma(leading.order)
