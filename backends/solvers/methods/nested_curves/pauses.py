"""The transforms of all legs, and between them those of the pauses, from the innermost outwards."""

from __future__ import annotations

import heapq
from collections import defaultdict

import numpy as np

from sbm.backends.solvers.methods.nested_curves.itinerary import Itinerary
from sbm.backends.solvers.methods.nested_curves.legs import Detour
from sbm.backends.solvers.methods.nested_curves.series import PLAIN, Fading, Series, add_term
from sbm.backends.solvers.methods.nested_curves.terms import LegTerms
from sbm.backends.solvers.runtime.basics import AccuracyError


def terms_of_legs(itinerary: Itinerary, terms: LegTerms) -> list[Series]:
    legs = itinerary.legs
    returns: dict[Detour, Series] = {}
    found: dict[int, Series] = {}
    for paused in range(max(leg.paused for leg in legs), 0, -1):
        found |= {i: terms.of(leg, returns) for i, leg in enumerate(legs) if leg.paused == paused}
        returns |= _returns(itinerary, found, cohort=paused - 1)
    for i, leg in enumerate(legs):
        # A leg may lose the cohorts beneath it, and then make a pause that was not known so far.
        depths = [itinerary.aged.paused[detour.resumed] for detour in leg.detours]
        if i not in found or min(depths, default=leg.paused) < leg.paused:
            found[i] = terms.of(leg, returns)
    return [found[i] for i in range(len(legs))]


def _returns(itinerary: Itinerary, found: dict[int, Series], cohort: int) -> dict[Detour, Series]:
    """From each leg in which that cohort is the last paused, to each state in which it resumes."""
    legs, first_exit = itinerary.legs, itinerary.columns + 1
    rows = {legs[i].outset: row for row, i in enumerate(found)}
    exits = [way for i in found for way in legs[i].exits]
    resumed = sorted({way.resumed for way in exits if way.outset is None and way.kept == cohort})
    points = max((term.shape[1] for terms in found.values() for term in terms.values()), default=1)
    kind = np.result_type(float, *{t.dtype for terms in found.values() for t in terms.values()})
    links: Series = defaultdict(lambda: np.zeros((points, len(rows), len(rows)), kind))
    ends: Series = defaultdict(lambda: np.zeros((points, len(rows), len(resumed)), kind))
    for row, (i, terms) in enumerate(found.items()):
        for channel, way in enumerate(legs[i].exits, start=first_exit):
            for key, term in terms.items():
                if way.outset is None and way.kept == cohort:
                    ends[key][:, row, resumed.index(way.resumed)] += term[channel]
                elif way.outset in rows and way.kept > cohort and term[channel].any():
                    links[key][:, row, rows[way.outset]] += term[channel]
    lengths = _summed_over_paths(links, dict(ends), itinerary.last_tick) if resumed else {}
    return {
        Detour(legs[i].outset, state): {
            key: term[:, row, column] for key, term in lengths.items() if term[:, row, column].any()
        }
        for row, i in enumerate(found)
        for column, state in enumerate(resumed)
        if legs[i].paused == cohort + 1
    }


def _summed_over_paths(links: Series, ends: Series, last_tick: int) -> Series:
    """The solution of x = ends + links x, term by term. Here the points come first."""
    instant = links[PLAIN]
    try:
        loops = np.linalg.inv(np.eye(instant.shape[1]) - instant)
    except np.linalg.LinAlgError:
        raise AccuracyError(
            "time stands still: clocks of length 0 fire one after another for ever"
        ) from None
    found: Series = {}
    queue, fading = sorted(ends), Fading()
    while queue:
        key = heapq.heappop(queue)
        term = loops @ ends[key]
        if not fading.matters(key, np.abs(term).max(axis=0)):
            continue
        found[key] = term
        for delay, link in links.items():
            later = key.then(delay)
            if delay != PLAIN and later.is_within(last_tick):
                if later not in ends:
                    heapq.heappush(queue, later)
                add_term(ends, later, link @ term)
    return found
