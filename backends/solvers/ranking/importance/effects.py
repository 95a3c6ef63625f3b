"""What the outcome of each part does to the chance that the system is down.

One pass backwards over the stages of a plant serves all its parts. A change of outcome is treated
as a move, and its effect summed over the cases in which that move takes the system across the
boundary. So it is no difference of two chances, and keeps its digits however small it is.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sbm.backends.solvers.plants.logic.staging import Motion, network_of, variables_in
from sbm.backends.solvers.plants.logic.variables import OneCopy, Variable
from sbm.backends.solvers.runtime.combining import lattices
from sbm.backends.solvers.runtime.combining.lattices import Masses, SumLattice, add_to_rows
from sbm.backends.solvers.runtime.combining.stages import (
    MOST_CELLS_AT_ONCE,
    Funnel,
    funnel_law,
    rows_in_work,
)
from sbm.compiler.arrays import Array
from sbm.dsl.diagnostics import ModelError


class Effect(NamedTuple):
    """By outcome of one copy of a part, and by point.

    `given` is the chance that the system is down, and `rise` what that exceeds the chance for the
    part's usual outcome by. Rounding errors of the rise are in proportion to `terms`.
    """

    given: Array
    rise: Array
    terms: Array


class Backtracker:
    """`usual` has the likeliest outcome of each part that the `root` depends on."""

    def __init__(self, root: Variable, is_down: Sequence[bool], usual: Mapping[int, int]) -> None:
        self.is_down, self.usual = np.array(is_down, float), usual
        copies_first = sorted(variables_in(root), key=lambda own: not isinstance(own, OneCopy))
        self.outcomes = [variable.outcomes for variable in copies_first]  # of each law
        self.motion = Motion.FLOW
        try:
            self.network = network_of(_with_moves_from(root, usual), self.motion)
        except ModelError as failure:
            if failure.code != "too-large":
                raise
            self.motion = Motion.STILL
            self.network = network_of(root, self.motion)

    def run(self, chances: Mapping[int, Array]) -> tuple[Array, dict[int, Effect]]:
        """The chance that the system is down, and the effect of each part."""
        widest = max(map(rows_in_work, self.network.stages), default=1)
        width, points = max(1, MOST_CELLS_AT_ONCE // widest), next(iter(chances.values())).shape[1]
        systems, effects = zip(
            *(
                self._run({part: own[:, first : first + width] for part, own in chances.items()})
                for first in range(0, points, width)
            ),
            strict=True,
        )
        joined = {
            part: Effect(*np.concatenate([piece[part] for piece in effects], axis=-1))
            for part in self.network.parts
        }
        return np.concatenate(systems), joined

    def _run(self, chances: Mapping[int, Array]) -> tuple[Array, dict[int, Effect]]:
        """The *worth* of a law has its shape: for each outcome the chance that the system is down
        given it, and for each move what it adds to that chance.
        """
        parts, stages, moves = self.network
        laws = [self._at_rest(chances[part]) for part in parts]
        for stage in stages:
            if isinstance(stage, SumLattice):
                laws.append(lattices.lattice_law(stage._replace(crossings={}), laws))
            else:
                laws.append(funnel_law(stage, laws))
        at_the_top = np.append(self.is_down, np.diff(self.is_down[moves]))
        worth = {len(laws) - 1: at_the_top[:, None] * np.ones_like(laws[-1])}
        for place, stage in reversed(list(enumerate(stages, len(parts)))):
            if isinstance(stage, SumLattice):
                worth |= _back_through_sum(stage, laws, worth.pop(place))
            else:
                worth |= _back_through_funnel(stage, laws, self.outcomes, worth.pop(place))
        effects = {
            part: self._effect(worth[place], len(chances[part]), self.usual[part])
            for place, part in enumerate(parts)
        }
        return self.is_down @ laws[-1][: len(self.is_down)], effects

    def _at_rest(self, chances: Array) -> Array:
        """A law in which no move has a flow."""
        if self.motion is Motion.STILL:
            return chances
        return np.vstack([chances, np.zeros_like(chances[1:])])

    def _effect(self, worth: Array, outcomes: int, usual: int) -> Effect:
        given = worth[:outcomes]
        if self.motion is Motion.STILL:
            return Effect(given, given - given[usual], given + given[usual])
        rise = np.insert(worth[outcomes:], usual, 0, axis=0)
        return Effect(given, rise, np.abs(rise))


def _with_moves_from(root: Variable, usual: Mapping[int, int]) -> Variable:
    """Each part moves from its usual outcome to each of the others, whatever it really does."""
    new: dict[Variable, Variable] = {}
    for variable in variables_in(root):
        if isinstance(variable, OneCopy):
            origin = usual[variable.part]
            moves = [(origin, end) for end in range(variable.outcomes) if end != origin]
            new[variable] = replace(variable, moves=np.array(moves, np.int64).reshape(-1, 2))
        else:
            new[variable] = replace(variable, inputs=tuple(new[own] for own in variable.inputs))
    return new[root]


def _back_through_funnel(
    funnel: Funnel, laws: list[Array], outcomes: list[int], worth: Array
) -> dict[int, Array]:
    """The worth of each input."""
    sieves, points = funnel.sieves, worth.shape[1]
    value, level_of = np.zeros((funnel.nodes, points)), np.full(funnel.nodes, len(sieves))
    value[funnel.ends] = worth
    for level, (law, source, row, target) in reversed(list(enumerate(sieves))):
        add_to_rows(value, source, laws[law][row] * value[target])
        level_of[source] = level
    mass, arriving = np.zeros_like(value), np.zeros((len(sieves) + 1, points))
    mass[0] = 1
    found = {}
    for level, (law, source, row, target) in enumerate(sieves):
        found[law] = own = np.zeros_like(laws[law])
        add_to_rows(own, row, mass[source] * value[target])
        falling = mass[source] * laws[law][row]
        own[: outcomes[law]] += arriving[level + 1 :].sum(axis=0)  # what passes this level by
        add_to_rows(mass, target, falling)
        add_to_rows(arriving, level_of[target], falling * value[target])
    return found


def _back_through_sum(lattice: SumLattice, laws: list[Array], worth: Array) -> dict[int, Array]:
    """The worth of one copy of each input, from the law of the sum of all the rest."""
    addends = lattice.addends
    singles = [lattices.masses_at(a.weights, laws[a.law][: len(a.weights)]) for a in addends]
    but_one = [
        lattices.repeated(one, a.repeats - 1) for one, a in zip(singles, addends, strict=True)
    ]
    wholes = list(map(lattices.sum_of_two, singles, but_one))
    nothing_yet = Masses(0, np.ones((1, worth.shape[1])))
    found = {}
    for place, others in lattices.sums_of_the_others(nothing_yet, wholes, 0):
        addend = addends[place]
        first, amounts = lattices.sum_of_two(others, but_one[place])
        amounts = amounts / amounts.sum(axis=0)  # many factors of nearly 1 drift
        found[addend.law] = own = np.zeros_like(laws[addend.law])
        for outcome, weight in enumerate(addend.weights.tolist()):
            outcomes = lattice.outcome_of[first + weight : first + weight + len(amounts)]
            own[outcome] = (amounts * worth[outcomes]).sum(axis=0)
        steps = addend.weights[addend.moves].tolist()
        for move, (before, after) in enumerate(steps, len(addend.weights)):
            if after - before in lattice.crossings:
                sums, rows = lattice.crossings[after - before]
                least = first + before
                low, high = np.searchsorted(sums, [least, least + len(amounts)])
                own[move] = (amounts[sums[low:high] - least] * worth[rows[low:high]]).sum(axis=0)
    return found
