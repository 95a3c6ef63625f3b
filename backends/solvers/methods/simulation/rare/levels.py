"""The levels of age at which a clock takes its state to another place.

Probes are multiplied as they pass them. That is how a repair is followed far into its tail, and
how a clock outlasts rivals that are much quicker.
"""

from __future__ import annotations

import math

import numpy as np

from sbm.backends.solvers.methods.simulation.engine.clocks import FIXED
from sbm.backends.solvers.methods.simulation.rare.native.hazards import ages_at, knots_of
from sbm.backends.solvers.methods.simulation.rare.native.records import KNOT_OF_NO_HAZARD, RACER
from sbm.compiler.arrays import Array
from sbm.compiler.lowering.lowered import Lowered
from sbm.dsl.expressions.distributions import family_of

_STEP = 1.5  # of the cumulative hazard, from one level to the next
_MOST_LEVELS = 40
_MOSTLY = 0.5  # a clock that runs for this share of the time is part of the background
_OFTEN = 0.1
_OLD = 4  # the cumulative hazard at the first level of such a clock
_FEW_WAITS, _FEW_RIVALS = 3, 4

_Law = tuple[int, float, float, float]


def knots_and_racers(lowered: Lowered, laws: Array) -> tuple[Array, Array]:
    """All laws in one table, and each arrow's part of it."""
    tables, racers = [KNOT_OF_NO_HAZARD], np.zeros(len(lowered.arrows), RACER)
    racers["end_knot"] = 1
    bounds: dict[tuple[int, float, float, float], tuple[int, int]] = {}
    for arrow in lowered.whole:
        law = laws[arrow].item()[1:]
        if law[0] == FIXED:
            continue
        if law not in bounds:
            first = sum(map(len, tables))
            tables.append(knots_of(*law))
            bounds[law] = first, first + len(tables[-1])
        racers["first_knot"][arrow], racers["end_knot"][arrow] = bounds[law]
    return np.concatenate(tables), racers


def no_levels(lowered: Lowered) -> Array:
    return np.full((len(lowered.arrows), 1), np.inf)


def levels_for(
    lowered: Lowered, laws: Array, usually_running: Array, paces: Array, brief: float
) -> Array:
    """By arrow, each row ending in infinities.

    `usually_running` is the mean number of an arrow's clocks. `paces` are the mean times between
    moves while it runs, or infinite if that is not known. `brief` is such a time away from home.
    """
    if lowered.in_phases:
        rows = {a: _of_phases(lowered, a, usually_running[a], paces[a]) for a in lowered.remembered}
    else:
        rows = _of_laws({a: laws[a].item()[1:] for a in lowered.whole}, usually_running, paces)
    for arrow in rows:
        if family_of(lowered.dists[arrow]) == "deterministic" and usually_running[arrow] > _OFTEN:
            time = lowered.arrows[arrow].phases if lowered.in_phases else laws[arrow]["a"]
            rows[arrow] = np.union1d(rows[arrow], _approach(time, brief))
    levels = np.full((len(lowered.arrows), 1 + max(map(len, rows.values()), default=0)), np.inf)
    for arrow, row in rows.items():
        levels[arrow, : len(row)] = row
    return levels


def _of_laws(laws: dict[int, _Law], usually_running: Array, paces: Array) -> dict[int, Array]:
    """In the background, only a clock that fires more often than most is followed into its tail.

    One old life among dozens would keep probes from home for long, and tell nothing.
    """
    medians = {
        a: float(ages_at(knots_of(*law), math.log(2))) for a, law in laws.items() if law[0] != FIXED
    }
    firings = sum(usually_running[a] / median for a, median in medians.items())
    rows = {}
    for arrow, law in laws.items():
        running = usually_running[arrow]
        rows[arrow] = _on_the_way(medians.get(arrow, law[1]), running, paces[arrow])
        if law[0] != FIXED and (running < _MOSTLY or medians[arrow] * firings < _FEW_RIVALS):
            totals = (_STEP if running < _MOSTLY else _OLD) + _STEP * np.arange(_MOST_LEVELS)
            rows[arrow] = np.union1d(rows[arrow], ages_at(knots_of(*law), totals))
    return rows


def _of_phases(lowered: Lowered, arrow: int, running: float, pace: float) -> Array:
    phases = lowered.arrows[arrow].phases
    if family_of(lowered.dists[arrow]) == "deterministic":
        return np.unique(np.ceil(_on_the_way(phases, running, pace)))
    return np.unique(np.ceil(np.linspace(1, phases - 1, min(phases - 1, _MOST_LEVELS))))


def _approach(time: float, brief: float) -> Array:
    """To the end of a long fixed time, for it may bring a danger to what has just failed."""
    left = time * 4.0 ** -np.arange(1, 11)
    return np.asarray(time - left[left > brief] if time > 16 * brief else left[:0])


def _on_the_way(typical: float, running: float, pace: float) -> Array:
    """Before its typical time, for a clock that many moves will come before."""
    if running >= _MOSTLY or not typical > _FEW_WAITS * pace > 0:
        return np.zeros(0)
    if typical > _MOST_LEVELS * _STEP * pace:
        return np.asarray(pace * 2.0 ** np.arange(1, 6))
    return np.arange(_STEP * pace, typical - pace / 2, _STEP * pace)
