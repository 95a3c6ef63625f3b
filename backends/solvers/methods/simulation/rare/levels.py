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
_FEW_WAITS = 3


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


def levels_for(lowered: Lowered, laws: Array, usually_running: Array, paces: Array) -> Array:
    """By arrow, each row ending in infinities.

    `usually_running` is the mean number of an arrow's clocks. `paces` are the mean times between
    moves while it runs, or infinite if that is not known.
    """
    rows = {}
    for arrow in lowered.remembered:
        if lowered.in_phases:
            rows[arrow] = _of_phases(lowered, arrow, usually_running[arrow], paces[arrow])
        else:
            rows[arrow] = _of_law(laws[arrow].item()[1:], usually_running[arrow], paces[arrow])
    levels = np.full((len(lowered.arrows), 1 + max(map(len, rows.values()), default=0)), np.inf)
    for arrow, row in rows.items():
        levels[arrow, : len(row)] = row
    return levels


def _of_law(law: tuple[int, float, float, float], running: float, pace: float) -> Array:
    if law[0] == FIXED:
        return _on_the_way(law[1], running, pace)
    knots = knots_of(*law)
    first = _STEP if running < _MOSTLY else 3 + math.log1p(running)  # few clocks get that old
    tail = ages_at(knots, first + _STEP * np.arange(_MOST_LEVELS))
    median = float(ages_at(knots, math.log(2)))
    return np.unique(np.append(_on_the_way(median, running, pace), tail))


def _of_phases(lowered: Lowered, arrow: int, running: float, pace: float) -> Array:
    phases = lowered.arrows[arrow].phases
    if family_of(lowered.dists[arrow]) == "deterministic":
        return np.unique(np.ceil(_on_the_way(phases, running, pace)))
    return np.unique(np.ceil(np.linspace(1, phases - 1, min(phases - 1, _MOST_LEVELS))))


def _on_the_way(typical: float, running: float, pace: float) -> Array:
    """Before its typical time, for a clock that many moves will come before."""
    if running >= _MOSTLY or not typical > _FEW_WAITS * pace > 0:
        return np.zeros(0)
    if typical > _MOST_LEVELS * _STEP * pace:
        return np.asarray(pace * 2.0 ** np.arange(1, 6))
    return np.arange(_STEP * pace, typical - pace / 2, _STEP * pace)
