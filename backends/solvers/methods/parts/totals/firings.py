"""The firings of one part until a goal that then holds for ever.

Given the outcome in which a part fires, the others are independent of it. So its rate is multiplied
by the chance that they leave the goal unreached beside that outcome.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sbm.backends.solvers.methods.parts.over_time.plant_tracks import Weighting
from sbm.backends.solvers.methods.parts.totals.integrals import checked_total, weighted_totals
from sbm.backends.solvers.methods.parts.totals.lifetimes import FactoredLife
from sbm.backends.solvers.plants.combinations import Combination, Laws
from sbm.backends.solvers.plants.logic.staging import Motion
from sbm.backends.solvers.plants.plant import Plant
from sbm.backends.solvers.runtime.basics import AccuracyError
from sbm.backends.solvers.runtime.chains.totals import Total
from sbm.backends.solvers.runtime.combining.integration import Spans
from sbm.compiler.arrays import Array
from sbm.dsl.diagnostics import ModelError, error
from sbm.dsl.expressions.expr import Expr
from sbm.dsl.meaning.checked_model import Cause, Transition

_MOST_ORIGINS = 50


@dataclass
class _Pinned:
    """The laws, with one part sure to be in one outcome."""

    laws: Laws
    part: int
    outcome: int
    points: int

    def law(self, part: int, motion: Motion) -> Array:
        law = self.laws.law(part, motion)
        if part == self.part:
            law = np.zeros(law.shape)
            law[self.outcome] = 1
        return law

    def rate(self, part: int, counter: Expr) -> Array:
        return self.laws.rate(part, counter)


@dataclass
class _EarlyFirings(Combination):
    """If the `origins` leave the others different chances, the `bound` picks one of those."""

    counter: Expr
    copies: dict[int, int]
    unreached: Combination
    origins: dict[int, list[int]]  # of the parts that the goal reads
    bound: Callable[..., Array]

    @property
    def parts(self) -> list[int]:
        return list(dict.fromkeys([*self.copies, *self.unreached.parts]))

    def value(self, laws: Laws) -> Array:
        total = np.zeros(laws.points)
        for part, copies in self.copies.items():
            pinned = [_Pinned(laws, part, own, laws.points) for own in self.origins.get(part, [0])]
            if pinned:
                chances = self.bound([self.unreached.value(own) for own in pinned], axis=0)
                total += copies * laws.rate(part, self.counter) * chances
        return total


class FiringsUntil:
    """Making one refuses what does not factor, without solving it. `life` follows the counter."""

    def __init__(self, life: FactoredLife, counter: Expr) -> None:
        self.life, self.counter, plant = life, counter, life.tracks.plant
        self._copies = {part: plant.parts[part].copies for part in plant.parts_counted(counter)}
        self._origins = {}
        for part in self._copies.keys() & set(life.chance.parts):
            frozen = life.tracks.frozen.get(part, frozenset())
            self._origins[part] = sorted(_origins(plant, part, counter) - frozen)
            if self._copies[part] > 1 or len(self._origins[part]) > _MOST_ORIGINS:
                raise not_factoring()

    def total(self) -> Total:
        life, tracks = self.life, self.life.tracks
        if life.may_last:
            raise AccuracyError("firings are counted until a goal that may never come")
        ends = np.array([life.horizon()])
        tracks.follow(ends)
        for part in self._copies:
            ticks = tracks.tracks[part].ticks(Spans.up_to(ends[0]))
            if ticks and ticks.rows.values[tracks.layouts[part].row_of(self.counter)].any():
                raise AccuracyError("firings at fixed instants are counted until a plant's goal")
        least = most = self._bounded(np.min, ends)
        if any(len(own) > 1 for own in self._origins.values()):
            most = self._bounded(np.max, ends)
        if most.value - least.value > 1e-9 * most.value:
            raise not_factoring()
        total = most._replace(error=most.error + abs(most.value - least.value))
        return checked_total(total, life.chance)

    def _bounded(self, bound: Callable[..., Array], ends: Array) -> Total:
        rate = _EarlyFirings(self.counter, self._copies, self.life.chance, self._origins, bound)
        return weighted_totals(self.life.tracks, rate, ends, Weighting())[-1]


def not_factoring() -> ModelError:
    reason = "what happens in some parts, until a goal that others help to reach, does not factor"
    return error("not-solvable", reason, None, "")


def _origins(plant: Plant, part: int, counter: Expr) -> set[int]:
    """The outcomes in which it may count. Only a timed transition needs a unit in its mode."""
    survey = plant.survey(part)
    counted = [t for t in plant.parts[part].transitions if _is_counted(t, counter)]
    sources = {transition.source for transition in counted}
    if survey.graph is None:
        return {survey.outcome_of[mode] for mode in sources if mode in survey.outcome_of}
    if any(transition.cause is not Cause.TIMED for transition in counted):
        return set(range(len(survey.rows)))
    modes = plant.alone(part).original_modes
    return {
        int(survey.outcome_of[number])
        for number, state in enumerate(survey.graph.states)
        if any(modes[group.mode] in sources for group in state)
    }


def _is_counted(transition: Transition, counter: Expr) -> bool:
    if counter.op == "moves":
        return bool(transition.source == counter.value[0])
    return bool(counter.value == (transition.unit, transition.name))
