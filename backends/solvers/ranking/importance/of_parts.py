"""Importance in a plant, from the laws of its parts and one pass backwards."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from sbm.backends.solvers.asking.panel import chances_of_parts
from sbm.backends.solvers.plants.logic.staging import variables_in
from sbm.backends.solvers.plants.logic.variables import OneCopy, merged, too_tangled
from sbm.backends.solvers.plants.plant import Plant
from sbm.backends.solvers.ranking.by_parts import basis_of, plant_for
from sbm.backends.solvers.ranking.importance.effects import Backtracker, Effect
from sbm.backends.solvers.ranking.importance.measures import Joint, Ranking
from sbm.backends.solvers.ranking.members import members_down
from sbm.backends.solvers.ranking.whole import ROUNDING, Basis
from sbm.compiler.arrays import Array
from sbm.dsl.expressions.expr import ZERO, make

_MOST_COMBINATIONS = 64  # of members down, that the outcomes of a part tell apart in one round


def ranking_of_parts(whole: Plant, units: list[int], time: float | None) -> Ranking:
    model, ranking = whole.model, Ranking(Basis("parts"))
    for own in _rounds(whole, units):
        readings = [model.up, make("not", model.up), *(members_down(model, unit) for unit in own)]
        found = _Round(plant_for(model, readings, whole.most_states), own, time)
        ranking.basis.add(basis_of(found.chances))
        for unit in own:
            name, joint = model.units[unit].name, found.joint(unit)
            with np.errstate(all="ignore"):
                ranking.measures[name] = {m: float(v) for m, v in joint.measures().items()}
            ranking.joints[name] = joint
    return ranking


def _rounds(plant: Plant, units: list[int]) -> list[list[int]]:
    """A part of many units takes several, for its outcomes multiply with each."""
    rounds: dict[int, list[int]] = defaultdict(list)
    wanted = set(units)
    for part in {part.units[0]: part for part in plant.parts}.values():
        turn, combinations = 0, 1
        for unit in filter(wanted.__contains__, part.units):
            own = plant.model.units[unit].size + 1
            if combinations > 1 and combinations * own > _MOST_COMBINATIONS:
                turn, combinations = turn + 1, 1
            combinations *= own
            rounds[turn].append(unit)
    return list(rounds.values())


class _Round:
    """The outcomes of the plant's parts tell how many members of these units are down."""

    def __init__(self, plant: Plant, units: list[int], time: float | None) -> None:
        self.plant = plant
        self.parts_of_unit: dict[int, list[int]] = defaultdict(list)
        for index, part in enumerate(plant.parts):
            for unit in part.units:
                self.parts_of_unit[unit].append(index)
        root, values = plant.function(plant.model.up)
        if any(isinstance(value, float) for value in values):
            raise too_tangled("'up when' is undefined in some of their states")
        is_down = [not value for value in values]
        copies = [v for v in variables_in(root) if isinstance(v, OneCopy)] if root else []
        read = [copy.part for copy in copies]
        ranked = [part for unit in units for part in self.parts_of_unit[unit]]
        self.chances = chances_of_parts(plant, list(dict.fromkeys(read + ranked)), time)
        self.follows_calendars = any(plant.parts[part].calendars for part in read)
        self.system: Array = np.full(len(self.chances.weights), float(is_down[0]))
        self.effects: dict[int, Effect] = {}
        if root is not None:
            usual = {
                p: int((self.chances.of_part[p] @ self.chances.weights).argmax()) for p in read
            }
            backtracker = Backtracker(*merged(root, is_down), usual)
            self.system, self.effects = backtracker.run(self.chances.of_part)

    def joint(self, unit: int) -> Joint:
        """Its member is drawn by lot, also from those that start in different modes."""
        parts, weights = self.parts_of_unit[unit], self.chances.weights
        copies = [self.plant.parts[part].copies for part in parts]
        by_point = np.average([self._of_copy(unit, part) for part in parts], axis=0, weights=copies)
        joint = Joint(*(by_point @ weights))
        if not (self.follows_calendars and self.plant.parts[parts[0]].calendars):
            return joint
        # Both are likelier to be down late in a period, which ties them though nothing links them.
        each, system = Joint(*by_point), self.system
        # Of the two chances, only the smaller shows its swings with all their digits.
        swing = each.down - joint.down if joint.down < 0.5 else joint.working - each.working
        in_step = (swing * (system - system @ weights)) @ weights
        terms = np.abs(swing) * system @ weights * self._inexactness(parts[0])
        return joint._replace(covariance=joint.covariance + in_step, terms=joint.terms + terms)

    def _of_copy(self, unit: int, part: int) -> Joint:
        """At each point."""
        chances = self.chances.of_part[part]
        members = self.plant.model.units[unit].size if self.plant.parts[part].start is None else 1
        counts = self._members_down(unit, part)[:, None]
        down, working = chances * counts / members, chances * (members - counts) / members
        nothing = np.zeros_like(chances)
        given, rise, terms = self.effects.get(part, Effect(nothing + self.system, nothing, nothing))
        gain, loss = down * working.sum(axis=0), working * down.sum(axis=0)
        by_outcome = Joint(
            down=down,
            working=working,
            system_and_down=down * given,
            system_and_working=working * given,
            covariance=(gain - loss) * rise,
            terms=(gain + loss) * terms * self._inexactness(part),
        )
        return Joint(*(amounts.sum(axis=0) for amounts in by_outcome))

    def _inexactness(self, part: int) -> float:
        """The error of its chances, in units of that of rounding."""
        return max(1, self.chances.errors.get(part, 0) / ROUNDING)

    def _members_down(self, unit: int, part: int) -> Array:
        """For each outcome."""
        survey, reading = self.plant.survey(part), members_down(self.plant.model, unit)
        if reading is ZERO:
            return np.zeros(len(survey.rows))
        place = survey.readings.index(reading)
        return np.array([row[place] for row in survey.rows], float)
