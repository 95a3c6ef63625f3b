"""Counts the minimal cut sets, lists the likeliest, and says where they are not the usual ones."""

from __future__ import annotations

import heapq
import math
from dataclasses import dataclass, field
from functools import reduce
from itertools import islice

from sbm.backends.solvers.questions.method import SETBACKS
from sbm.backends.solvers.questions.problem import Effort, transition_values
from sbm.backends.solvers.ranking.by_parts import has_several_parts, plant_for
from sbm.backends.solvers.ranking.cut_sets.chances import CutChances
from sbm.backends.solvers.ranking.cut_sets.families import minimal_sets
from sbm.backends.solvers.ranking.cut_sets.logic import DownLogic
from sbm.backends.solvers.ranking.cut_sets.set_diagram import Cut, Element, SetDiagram, one_or_none
from sbm.backends.solvers.ranking.members import at_least_down, cut_text, ranked_units
from sbm.backends.solvers.ranking.whole import Basis, ask_whole_model, when
from sbm.dsl.diagnostics import ModelError, listing
from sbm.dsl.expressions.expr import ONE, make, node
from sbm.dsl.meaning.checked_model import CheckedModel
from sbm.dsl.meaning.values import require_values

_COST_OF_A_NAT = 2**44  # costs are whole numbers, so that equal sets tie exactly
_IMPOSSIBLE = 2**100  # the cost of a chance of 0
_AS_LIKELY = 1 + 1e-10
_MOST_IN_VAIN = 100_000  # sets whose chances are worked out beyond those listed
_MOST_OF_THE_WHOLE = 500  # sets that are each a measure of the whole model


@dataclass
class Listing:
    """Some cut sets with their chances, and the 95% `intervals` of those that were simulated."""

    basis: Basis
    chances: dict[Cut, float] = field(default_factory=dict)
    intervals: dict[Cut, tuple[float, float]] = field(default_factory=dict)


def find_cut_sets(
    model: CheckedModel, time: float | None, highest: int | None, top: int, effort: Effort
) -> tuple[dict[int, int], Listing]:
    """How many there are of each order up to the `highest`, and the `top` likeliest of those."""
    ranked_units(model, "cut sets need")
    logic = DownLogic(model, effort.most_states)
    root, is_down = logic.system
    if root is None:
        diagram = one_or_none(is_down[0])
    else:
        diagram = minimal_sets(root, is_down, logic.pieces, logic.is_monotone, highest)
    by_order = diagram.by_order(highest)
    search = _Search(model, diagram, highest, sum(by_order.values()), top)
    found = search.likeliest(time, effort)
    found.basis.notes[:0] = _notes(logic, by_order, highest)
    never = sum(1 for cut, chance in found.chances.items() if cut and not chance)
    if never and not found.intervals:
        found.basis.notes.append(
            f"the probability is 0 for {never:,} of the sets listed: they follow from 'up when', "
            f"but their members are never down together {when(time)}"
        )
    if time is None and any(cut and chance == 1 for cut, chance in found.chances.items()):
        found.basis.notes.append(
            "some sets are sure to be down in the long run, as where nothing is repaired; "
            "--at ranks them at the end of a mission"
        )
    return by_order, found


@dataclass
class _Search:
    model: CheckedModel
    diagram: SetDiagram
    highest: int | None
    count: int
    top: int

    def likeliest(self, time: float | None, effort: Effort) -> Listing:
        if not (self.top and self.count):
            return Listing(Basis(""))
        require_values(self.model, transition_values(self.model))
        found = self._by_any_means(time, effort)
        ranks = {cut: _rank(cut, chance) for cut, chance in found.chances.items()}
        best = sorted(ranks, key=ranks.__getitem__)[: self.top]
        found.chances = {cut: found.chances[cut] for cut in best}
        return found

    def _by_any_means(self, time: float | None, effort: Effort) -> Listing:
        try:
            plant = plant_for(self.model, [], effort.most_states)
            if has_several_parts(plant):
                return self._by_parts(CutChances(plant, self.diagram.most_down, time))
        except ModelError as failure:
            if failure.code not in SETBACKS:
                raise
        return self._of_the_whole(time, effort)

    def _by_parts(self, chances: CutChances) -> Listing:
        """In the order of a bound on their chances, until no later one can be among the best."""

        def cost_of(element: Element) -> int:
            unit, before, down, _ = element
            earlier = _cost(chances.bound(unit, before)) if before else 0
            return _cost(chances.bound(unit, down)) - earlier + down - before  # ties: the shortest

        found = Listing(chances.basis)
        best: list[float] = []  # a heap, with the least first
        for cost, cut in self.diagram.cheapest_first(cost_of, self.highest):
            if len(best) == self.top and math.exp(-cost / _COST_OF_A_NAT) <= best[0] * _AS_LIKELY:
                break
            if len(found.chances) == self.top + _MOST_IN_VAIN:
                found.basis.notes.append(
                    f"the cut sets listed are the likeliest of the {len(found.chances):,} most "
                    "promising, so a likelier one may be missing; with --order there are fewer"
                )
                break
            found.chances[cut] = chances.of(cut)
            add = heapq.heappush if len(best) < self.top else heapq.heappushpop
            add(best, found.chances[cut])
        return found

    def _of_the_whole(self, time: float | None, effort: Effort) -> Listing:
        shortest = self.diagram.cheapest_first(lambda e: e.down - e.before, self.highest)
        cuts = [cut for _, cut in islice(shortest, max(self.top, _MOST_OF_THE_WHOLE))]
        measures, names = {}, {}
        for cut in cuts:
            tests = (at_least_down(self.model, unit, down) for unit, down in cut)
            names[cut] = "{" + cut_text({self.model.units[u].name: k for u, k in cut}) + "}"
            measures[names[cut]] = node(
                "mean", (reduce(lambda a, b: make("and", a, b), tests, ONE),)
            )
        asked = ask_whole_model(self.model, measures, time, effort)
        found = Listing(asked.basis, {cut: asked.values[names[cut]] for cut in cuts})
        if asked.intervals:
            for cut, chance in found.chances.items():
                found.intervals[cut] = asked.intervals.get(names[cut], (chance, chance))
        if len(cuts) < self.count:
            found.basis.notes.append(
                f"the cut sets listed are the likeliest of the {len(cuts):,} of lowest order, so a "
                "likelier one may be missing; a larger --top looks at more"
            )
        return found


def _cost(chance: float) -> int:
    return math.floor(-math.log(chance) * _COST_OF_A_NAT) if chance > 0 else _IMPOSSIBLE


def _rank(cut: Cut, chance: float) -> tuple[float, int, Cut]:
    """Rounded, so that sets that are alike go by their order and then by the file's."""
    rounded = 0 if math.isnan(chance) else float(f"{chance:.11g}")
    return -rounded, sum(down for _, down in cut), cut


def _notes(logic: DownLogic, by_order: dict[int, int], highest: int | None) -> list[str]:
    instead = "these are the minimal sets of members down with which the system can be down"
    notes = []
    if logic.bound_units:
        names = listing(f"'{logic.model.units[unit].name}'" for unit in logic.bound_units)
        notes.append(
            f"'up when' reads more of {names} than how many members work, so {instead}, in the "
            "states that those units can reach; another state with the same members down may be up"
        )
    elif not logic.is_monotone:
        notes.append(
            f"one more member down may bring the system up again, so {instead}, all others working"
        )
    if 0 in by_order:
        notes.append(
            "the system can be down with no member down, so the only minimal set is empty; give "
            "each unit that matters an 'up when' that fails wherever it stops the system"
        )
    elif not by_order and highest is None:
        notes.append("there is no cut set: the system is up whichever members are down")
    return notes
