"""The minimal sets of members down, as a zero-suppressed decision diagram. OxiDD holds it.

A *family* is a set of minimal sets. It is built from the bottom of the plant's own diagram up,
as in Rauzy (1993): a set with one more member down stays only if no smaller one does as well.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from oxidd.util import DDMemoryError
from oxidd.zbdd import ZBDDManager

from sbm.backends.solvers.plants.logic.staging import variables_in
from sbm.backends.solvers.plants.logic.variables import Decision, OneCopy, Variable, WeightedSum
from sbm.backends.solvers.ranking.cut_sets.logic import DownCase, LogicPiece
from sbm.backends.solvers.ranking.cut_sets.set_diagram import (
    Element,
    SetDiagram,
    SetNode,
    too_many_sets,
)
from sbm.dsl import limits

Family = Any
Onward = tuple[Family, ...]  # for each outcome of a variable, what the later ones must add

_CACHE = 1 << 18  # entries
_MOST_SUMS = 10  # rows of sums, which NumPy merges, for each step


class _Switch(NamedTuple):
    """A variable with two outcomes: the `idle` one with nobody down, and one that is an element.

    That is some members of a unit, or any set of a module.
    """

    level: int
    idle: int


def minimal_sets(
    root: Variable,
    is_down: Sequence[bool],
    pieces: Mapping[int, LogicPiece],
    is_monotone: bool,
    highest: int | None,
) -> SetDiagram:
    """It has all up to the `highest` order, and perhaps more."""
    try:
        return _FamilyBuilder(root, pieces, is_monotone, highest).result(is_down)
    except (DDMemoryError, RecursionError):
        raise too_many_sets() from None


class _FamilyBuilder:
    def __init__(
        self,
        root: Variable,
        pieces: Mapping[int, LogicPiece],
        is_monotone: bool,
        highest: int | None,
    ) -> None:
        self.root, self.pieces, self.is_monotone = root, pieces, is_monotone
        self.elements: list[Element | Variable] = []  # by level
        self.switches: dict[Variable, _Switch] = {}
        self.cases: dict[Variable, list[DownCase]] = {}
        self.counts: dict[int, dict[int, int]] = {}  # by unit and members down, the level
        self._assign_levels()
        self.manager = ZBDDManager(limits.DECISION_NODES, _CACHE, 1)
        self.singles = [
            self.manager.singleton(level) for level in self.manager.add_vars(len(self.elements))
        ]
        self.none, self.just_empty = self.manager.empty(), self.manager.base()
        self.kept: dict[tuple[Family, Family], Family] = {}
        self.of_modules: dict[Variable, Family] = {}
        self.steps = 0
        self.short_enough = self._short_sets(highest)

    def result(self, is_down: Sequence[bool]) -> SetDiagram:
        """Only what the root leads to is taken over, each node after those that it needs."""
        numbers = {self.none: 0, self.just_empty: 1}
        nodes: list[SetNode] = []
        elements: dict[int, Element] = {}
        root = self._leading_to(self.root, is_down)
        stack = [root]
        while stack:
            if (family := stack[-1]) in numbers:
                stack.pop()
                continue
            level, (high, low) = family.node_level(), family.cofactors()
            element = self.elements[level]
            inner = self._of_module(element) if isinstance(element, Variable) else self.none
            if missing := [own for own in (high, low, inner) if own not in numbers]:
                stack += missing
                continue
            self._spend(1)
            elements[level] = (
                element if isinstance(element, Element) else Element(module=numbers[inner])
            )
            nodes.append(SetNode(level, numbers[high], numbers[low]))
            numbers[family] = len(numbers)
        return SetDiagram(elements, nodes, numbers[root])

    def _of_module(self, variable: Variable) -> Family:
        if variable not in self.of_modules:
            is_wanted = [outcome != self.switches[variable].idle for outcome in (0, 1)]
            self.of_modules[variable] = self._leading_to(variable, is_wanted)
        return self.of_modules[variable]

    def _assign_levels(self) -> None:
        """Depth first, so that all the elements of one input lie above those of the next."""
        idle: dict[Variable, set[int]] = {}
        for variable in variables_in(self.root):
            idle[variable] = self._idle_outcomes(variable, [idle[own] for own in variable.inputs])
        stack = [self.root]
        while stack:
            variable = stack.pop()
            piece = self.pieces[variable.part] if isinstance(variable, OneCopy) else None
            is_one_unit = piece is not None and len(piece.units) == 1
            if variable.outcomes == 2 and len(idle[variable]) == 1:
                self.switches[variable] = _Switch(len(self.elements), min(idle[variable]))
                if not is_one_unit:
                    self.elements.append(variable)
            if piece is not None:
                self._add_members(variable, piece)
            stack += [variable.inputs[place] for place in reversed(_turns(variable))]

    def _short_sets(self, highest: int | None) -> list[Family]:
        """For each level, the sets of later elements that leave room for its own."""
        if highest is None or highest * len(self.elements) > limits.CUT_SET_STEPS // 10:
            return []
        up_to, found = [self.just_empty] * (highest + 1), []  # by order
        for element, single in zip(reversed(self.elements), reversed(self.singles), strict=True):
            members = element.down - element.before if isinstance(element, Element) else 1
            beside_it = ([self.none] * min(members, highest + 1) + up_to)[: highest + 1]
            found.append(beside_it[highest])
            up_to = list(map(single.make_node, beside_it, up_to))
        return found[::-1]

    def _idle_outcomes(self, variable: Variable, inputs: list[set[int]]) -> set[int]:
        """Those that it can have with nobody down."""
        if isinstance(variable, OneCopy):
            return {outcome for down, outcome in self.pieces[variable.part].cases if not any(down)}
        reached = {0}
        if isinstance(variable, WeightedSum):
            for weights, own in zip(variable.weights, inputs, strict=True):
                reached = {so_far + int(weights[outcome]) for so_far in reached for outcome in own}
            return {int(variable.outcome_of[total]) for total in reached}
        assert isinstance(variable, Decision)
        first = 0
        for level, own in zip(variable.levels, inputs, strict=True):
            here = {node for node in reached if node < first + len(level)}
            reached -= here
            reached |= {int(level[node - first, outcome]) for node in here for outcome in own}
            first += len(level)
        return {node - first for node in reached}

    def _add_members(self, variable: Variable, piece: LogicPiece) -> None:
        """An element for each number down that matters. A set with one has those before it."""
        cases = piece.cases
        if len(piece.units) == 1:  # only the fewest that give an outcome can be minimal
            cases = sorted({case.outcome: case for case in sorted(cases, reverse=True)}.values())
        self.cases[variable] = cases
        for place, unit in enumerate(piece.units):
            self.counts[unit], before = {}, 0
            for count in sorted({case.down[place] for case in cases} - {0}):
                self.counts[unit][count] = len(self.elements)
                self.elements.append(Element(unit, before, count))
                before = count

    def _leading_to(self, variable: Variable, is_wanted: Sequence[bool]) -> Family:
        ends = tuple(self.just_empty if wanted else self.none for wanted in is_wanted)
        return self._opened(variable, ends)

    def _before(self, variable: Variable, onward: Onward) -> Family:
        """The minimal sets among those that give the variable an outcome, and go on from there."""
        self._spend(len(onward) - 1)
        if (switch := self.switches.get(variable)) is None:
            return self._opened(variable, onward)
        return self._choice(switch.level, onward[1 - switch.idle], onward[switch.idle])

    def _opened(self, variable: Variable, onward: Onward) -> Family:
        if isinstance(variable, OneCopy):
            return self._of_piece(self.pieces[variable.part].units, self.cases[variable], onward)
        if isinstance(variable, WeightedSum):
            return self._of_sum(variable, onward)
        assert isinstance(variable, Decision)
        end = variable.inner_nodes
        families = [self.none] * end + list(onward)
        for own, level in zip(reversed(variable.inputs), reversed(variable.levels), strict=True):
            rows = [tuple(families[node] for node in row) for row in level.tolist()]
            families[end - len(level) : end] = [self._before(own, row) for row in rows]
            end -= len(level)
        return families[0]

    def _of_sum(self, total: WeightedSum, onward: Onward) -> Family:
        """Running sums that have the same families before them are treated once."""
        assert set(total.repeats) == {1}
        turns, sums = _turns(total), [np.zeros(1, np.int64)]
        for place in turns:
            self._spend(len(sums[-1]) * len(total.weights[place]) // _MOST_SUMS)
            sums.append(np.unique(sums[-1][:, None] + total.weights[place]))
        families, family_of = list(onward), total.outcome_of[sums.pop()]
        later = np.flatnonzero(total.outcome_of >= 0)
        for place in reversed(turns):
            earlier = sums.pop()
            table = family_of[np.searchsorted(later, earlier[:, None] + total.weights[place])]
            rows, row_of = np.unique(table, axis=0, return_inverse=True)
            numbers: dict[Family, int] = {}
            found = []
            for row in rows.tolist():
                family = self._before(total.inputs[place], tuple(families[own] for own in row))
                found.append(numbers.setdefault(family, len(numbers)))
            families, family_of, later = list(numbers), np.array(found)[row_of.ravel()], earlier
        return families[family_of[0]]

    def _of_piece(self, units: list[int], cases: list[DownCase], onward: Onward) -> Family:
        self._spend(max(0, len(cases) * len(units) - len(onward)))
        families: dict[tuple[int, ...], Family] = {}
        for down, outcome in cases:
            other = families.get(down)
            families[down] = (
                onward[outcome] if other is None else self._either(other, onward[outcome])
            )
        for unit in reversed(units):
            by_count: dict[tuple[int, ...], dict[int, Family]] = defaultdict(dict)
            for down, family in families.items():
                by_count[down[:-1]][down[-1]] = family
            families = {down: self._of_unit(unit, own) for down, own in by_count.items()}
        return families[()]

    def _of_unit(self, unit: int, by_count: dict[int, Family]) -> Family:
        levels = self.counts[unit]
        counts = [0, *levels]
        more = counts.pop()
        family = by_count.get(more, self.none)
        for count in reversed(counts):
            family = self._choice(levels[more], family, by_count.get(count, self.none))
            more = count
        return family

    def _choice(self, level: int, with_it: Family, without_it: Family) -> Family:
        if self.short_enough:
            with_it &= self.short_enough[level]
        # Under a monotone condition, a minimal set that holds one of the others is that one.
        needed = with_it - without_it if self.is_monotone else self._above_none(with_it, without_it)
        return self.singles[level].make_node(needed, without_it)

    def _either(self, one: Family, other: Family) -> Family:
        one = self._above_none(one, other)
        return one | self._above_none(other, one)

    def _above_none(self, sets: Family, smaller: Family) -> Family:
        """Those of the `sets` that hold none of the `smaller`. OxiDD has no such operation."""
        kept, stack = self.kept, [(sets, smaller)]
        while stack:
            if stack[-1] in kept:
                stack.pop()
            elif (needed := self._try_to_keep(*stack[-1])) is not None:
                stack.append(needed)
        return kept[sets, smaller]

    def _try_to_keep(self, sets: Family, smaller: Family) -> tuple[Family, Family] | None:
        """It either enters the result in `kept`, or gives a pair that must come first."""
        kept = self.kept
        if sets == self.none or smaller in (self.just_empty, sets):
            kept[sets, smaller] = self.none
            return None
        if sets == self.just_empty or smaller == self.none:
            kept[sets, smaller] = sets
            return None
        level, others = sets.node_level(), smaller
        while others.node_level() is not None and others.node_level() < level:
            others = others.cofactor_false()
        others_with, others_without = self.none, others
        if others.node_level() == level:
            others_with, others_without = others.cofactors()
        with_it, without_it = sets.cofactors()
        for pair in ((without_it, others_without), (with_it, others_without)):
            if pair not in kept:
                return pair
        if (last := (kept[with_it, others_without], others_with)) not in kept:
            return last
        self._spend(1)
        low = kept[without_it, others_without]
        kept[sets, smaller] = self.singles[level].make_node(kept[last], low)
        return None

    def _spend(self, steps: int) -> None:
        self.steps += steps
        if self.steps > limits.CUT_SET_STEPS:
            raise too_many_sets()


def _turns(variable: Variable) -> list[int]:
    """The order of its inputs. A sum has the smallest diagram if the heaviest come first."""
    places = list(range(len(variable.inputs)))
    if isinstance(variable, WeightedSum):
        least_steps = [np.diff(np.unique(own), append=np.inf).min() for own in variable.weights]
        places.sort(key=lambda place: -least_steps[place])
    return places
