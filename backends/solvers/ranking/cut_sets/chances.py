"""The chance that at least the members of a cut set are down, from the laws of the parts."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sbm.backends.solvers.asking.panel import chances_of_parts
from sbm.backends.solvers.plants.logic.staging import Motion, network_of
from sbm.backends.solvers.plants.logic.variables import too_tangled
from sbm.backends.solvers.plants.plant import Plant
from sbm.backends.solvers.ranking.by_parts import basis_of, plant_for
from sbm.backends.solvers.ranking.cut_sets.set_diagram import Cut
from sbm.backends.solvers.ranking.members import at_least_down, members_down
from sbm.compiler.arrays import Array
from sbm.dsl.expressions.expr import Expr, make, number, total

_MOST_CODES = 2**40  # floats must hold them exactly


class _DownLaw(NamedTuple):
    """Of the `units` of a part: a row of `counts` for each row of `chances`, which is by point."""

    units: list[int]
    counts: Array
    chances: Array


class CutChances:
    """More members down than `most_down` are as good as that many."""

    def __init__(self, whole: Plant, most_down: Mapping[int, int], time: float | None) -> None:
        self.model, self.most_down = whole.model, most_down
        parts = {part.units[0]: part for part in whole.parts}.values()
        groups = [own for part in parts if (own := [u for u in part.units if u in most_down])]
        codes = [self._code(units) for units in groups]
        # An average over calendars must also suit the rarest cases of a group.
        rarest = [at_least_down(self.model, u, most) for u, most in most_down.items() if most > 1]
        plant = plant_for(self.model, codes + rarest, whole.most_states)
        functions = [plant.function(code) for code in codes]
        networks = [network_of(own, Motion.STILL) if own else None for own, _ in functions]
        read = [part for network in networks if network for part in network.parts]
        found = chances_of_parts(plant, read, time)
        self.weights, self.basis = found.weights, basis_of(found)
        self.laws: dict[int, _DownLaw] = {}  # by unit
        for units, (_, values), network in zip(groups, functions, networks, strict=True):
            certain = np.ones((1, len(self.weights)))
            chances = network.law(found.of_part.__getitem__) if network else certain
            counts = np.array(values, np.int64)[:, None] // self._scales(units) % self._bases(units)
            self.laws |= dict.fromkeys(units, _DownLaw(units, counts, chances))
        self._tails: dict[Cut, Array] = {}
        self._bounds: dict[tuple[int, int], float] = {}

    def of(self, cut: Cut) -> float:
        by_part = defaultdict(list)
        for unit, down in cut:
            by_part[self.laws[unit].units[0]].append((unit, down))
        chance = self.weights
        for own in by_part.values():
            chance = chance * self._tail(tuple(own))
        return min(float(chance.sum()), 1.0)

    def bound(self, unit: int, down: int) -> float:
        """The product of these over a cut set is at least its chance.

        It is the greatest chance of so many down, at any point, whatever the units before it in
        its part do. So it is the chance itself for an independent unit without a calendar.
        """
        if (unit, down) not in self._bounds:
            units, counts, chances = self.laws[unit]
            place = units.index(unit)
            earlier = counts[:, :place] @ self._scales(units)[:place]
            _, case_of = np.unique(earlier, return_inverse=True)
            whole, enough = np.zeros_like(chances), np.zeros_like(chances)
            np.add.at(whole, case_of, chances)
            np.add.at(enough, case_of, chances * (counts[:, [place]] >= down))
            self._bounds[unit, down] = float((enough[whole > 0] / whole[whole > 0]).max())
        return self._bounds[unit, down]

    def _tail(self, cut: Cut) -> Array:
        """Of units in one part, at each point."""
        if cut not in self._tails:
            units, counts, chances = self.laws[cut[0][0]]
            places = [units.index(unit) for unit, _ in cut]
            are_enough = (counts[:, places] >= [down for _, down in cut]).all(axis=1)
            self._tails[cut] = chances[are_enough].sum(axis=0)
        return self._tails[cut]

    def _code(self, units: list[int]) -> Expr:
        """One number whose digits are the members down."""
        if math.prod(self._bases(units)) > _MOST_CODES:
            raise too_tangled("one part has too many units in the cut sets")
        digits = [
            make("min", members_down(self.model, u), number(self.most_down[u])) for u in units
        ]
        return total(s * digit for s, digit in zip(self._scales(units), digits, strict=True))

    def _bases(self, units: list[int]) -> list[int]:
        return [self.most_down[unit] + 1 for unit in units]

    def _scales(self, units: list[int]) -> list[int]:
        bases = self._bases(units)
        return [math.prod(bases[:place]) for place in range(len(units))]
