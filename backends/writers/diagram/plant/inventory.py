"""The different parts of a plant: linked ones by their states, and all other units by design."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import reduce

from sbm.backends.solvers.plants.census import reasons_of
from sbm.backends.writers.diagram.plant.clauses import Clause, Clauses, Rule, sense_of
from sbm.backends.writers.diagram.plant.designs import Designs
from sbm.backends.writers.notation.labels import graph_if_any, typeset
from sbm.compiler.graphs.state_graph import StateGraph
from sbm.compiler.plants.alone import Alone
from sbm.compiler.plants.splitting import Part
from sbm.dsl.diagnostics import listing
from sbm.dsl.expressions.expr import Expr, make, node, total, truth
from sbm.dsl.meaning.checked_model import CheckedModel, Transition

_MOST_STATES = 12  # of a part that is drawn by its states
_MOST_DRAWN_BY_STATES = 6  # beyond this, linked parts are drawn by design too
_MOST_REASONS = 3


@dataclass(eq=False)
class LinkedPart:
    """Equal parts. `up` is all that the system asks of the first, if that is one condition."""

    parts: list[Part]
    alone: Alone
    up: Expr | None
    graph: StateGraph | None = None  # if it is drawn by its states

    @property
    def model(self) -> CheckedModel:
        if self.up is None:
            return self.alone.model
        return replace(self.alone.model, up=self.alone.local(self.up))


def links_in_words(part: Part) -> str:
    """An event is named once, without each transition that it sets off."""
    causes = dict.fromkeys(reason.partition(", which")[0] for reason in reasons_of(part))
    return typeset(listing(causes, most=_MOST_REASONS))


class Inventory:
    """`designs` are those of the units whose parts are not drawn by their states."""

    def __init__(
        self, model: CheckedModel, parts: Sequence[Part], clauses: Clauses, general: bool
    ) -> None:
        self.model, self.all_designs = model, Designs(model)
        self.parts = [part for part in parts if self.components(part.units)]
        self._transitions: dict[int, list[Transition]] = defaultdict(list)
        for transition in model.transitions:
            self._transitions[transition.unit].append(transition)
        self.linked = self._linked(clauses.of(sense_of(model.up)))
        drawn: set[int] = set()
        if len(self.linked) <= _MOST_DRAWN_BY_STATES:
            for linked in self.linked:
                linked.graph = graph_if_any(linked.model, _MOST_STATES, general)
                if linked.graph is not None:
                    drawn.update(unit for part in linked.parts for unit in part.units)
        others = [unit for unit in self.components(range(len(model.units))) if unit not in drawn]
        self.designs = self.all_designs.of(others)

    def alone(self, part: Part) -> Alone:
        return Alone(self.model, part, self._transitions)

    def components(self, units: Iterable[int]) -> list[int]:
        return [unit for unit in units if not self.model.units[unit].is_event]

    def name_of(self, index: int) -> str:
        unit = self.model.units[index]
        return unit.name if unit.size == 1 else f"{unit.size:,} × {unit.name}"

    def names_of(self, units: Iterable[int], most: int = 8) -> str:
        return listing(map(self.name_of, self.components(units)), most=most)

    def _linked(self, working: Clause) -> list[LinkedPart]:
        equal: dict[Hashable, LinkedPart] = {}
        for part in self.parts:
            if part.links:
                alone, up = self.alone(part), _asked_of(part, working, self.model)
                key = (alone.likeness, up and alone.local(up))
                equal.setdefault(key, LinkedPart([], alone, up)).parts.append(part)
        return list(equal.values())


def _asked_of(part: Part, working: Clause, model: CheckedModel) -> Expr | None:
    """The one condition on the part through which the system depends on it, if there is one."""
    own = sum(1 << unit for unit in part.units)
    if not working.units & ~own:
        return working.sense.condition
    asked: set[Expr | None] = set()
    gates, seen = [working], {working}
    for gate in gates:  # grows as it goes
        touching = [clause for clause in gate.inputs if clause.units & own]
        conditions = [_condition(clause, model) for clause in touching if not clause.units & ~own]
        if gate.rule is Rule.OTHER or None in conditions:
            return None
        if conditions and gate.rule in (Rule.ALL, Rule.ANY):
            word = "and" if gate.rule is Rule.ALL else "or"
            asked.add(reduce(lambda a, b: make(word, a, b), filter(None, conditions)))
        else:
            asked.update(conditions)
        gates += [clause for clause in touching if clause.units & ~own and clause not in seen]
        seen.update(touching)
    return asked.pop() if len(asked) == 1 else None


def _condition(clause: Clause, model: CheckedModel) -> Expr | None:
    """None if it is a number of members, or asks that something be down."""
    if clause.leaning < 0:
        return None
    if clause.rule is not Rule.COUNT:
        return clause.sense.condition
    if model.units[model.modes[clause.modes[0]].unit].size > 1:
        return None
    return truth(total(node("count", (), mode) for mode in clause.modes))
