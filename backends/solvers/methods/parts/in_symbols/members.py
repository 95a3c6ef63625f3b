"""The rows of a part's law in a compiled module, and how a lone member fills them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from sbm.backends.solvers.plants.logic.staging import Motion
from sbm.backends.solvers.plants.plant import Plant
from sbm.backends.solvers.plants.single_units import Hop, LoneMember
from sbm.backends.solvers.plants.surveys import PartSurvey
from sbm.backends.solvers.runtime.combining.members import MemberShape
from sbm.backends.solvers.symbolic.blueprint import LonePlan
from sbm.dsl.expressions.distributions import expected, is_memoryless
from sbm.dsl.expressions.expr import ONE, Expr, total


@dataclass
class LawRows:
    """The laws for these `motions`, one after another, and then the rates of the `counters`."""

    motions: set[Motion] = field(default_factory=set)
    counters: list[Expr] = field(default_factory=list)

    @property
    def blocks(self) -> list[Motion]:
        """A law with flows begins with the chances, and so serves for both."""
        if Motion.FLOW in self.motions:
            return [Motion.FLOW]
        return [motion for motion in Motion if motion in self.motions]

    def span(self, survey: PartSurvey, motion: Motion) -> tuple[int, int]:
        first = len(survey.rows) if motion is Motion.STEP and len(self.blocks) > 1 else 0
        return first, first + _size(survey, motion)

    def row_of(self, survey: PartSurvey, counter: Expr) -> int:
        return self.size(survey) - len(self.counters) + self.counters.index(counter)

    def size(self, survey: PartSurvey) -> int:
        return sum(_size(survey, motion) for motion in self.blocks) + len(self.counters)


def _size(survey: PartSurvey, motion: Motion) -> int:
    return len(survey.rows) + (0 if motion is Motion.STILL else len(survey.moves))


def member_plan(plant: Plant, part: int, layout: LawRows, name: str) -> LonePlan:
    member, survey = plant.member(part), plant.survey(part)
    assert member is not None
    place = {mode: index for index, mode in enumerate(member.modes)}
    hops = list({(hop.transition.index, hop.target): hop for hop in member.hops}.values())
    stays, weights = [ONE] * len(place), []
    for transition, target, _ in hops:
        assert transition.dist is not None
        dist = plant.bind(transition.dist)
        chance = total(plant.bind(b.weight) for b in transition.branches if b.target == target)
        if is_memoryless(dist):
            weights.append(chance * dist.args[0])
        else:
            weights.append(chance)
            stays[place[transition.source]] = expected(dist)
    pairs = np.array(list(_terms_and_rows(member, hops, survey, layout)), int).reshape(-1, 2)
    shape = MemberShape(
        start=place[member.start],
        source=np.array([place[hop.transition.source] for hop in hops], int),
        target=np.array([place[hop.target] for hop in hops], int),
        terms=pairs[:, 0],
        rows=pairs[:, 1],
        size=layout.size(survey),
    )
    return LonePlan(name, shape, weights, stays)


def _terms_and_rows(
    member: LoneMember, hops: list[Hop], survey: PartSurvey, layout: LawRows
) -> Iterator[tuple[int, int]]:
    outcome_of, moves = survey.outcome_of, survey.moves.tolist()
    if layout.motions:
        yield from enumerate(outcome_of[mode] for mode in member.modes)
    for term, hop in enumerate(hops, len(member.modes)):
        move = [outcome_of[hop.transition.source], outcome_of[hop.target]]
        if Motion.FLOW in layout.motions and move in moves:
            yield term, len(survey.rows) + moves.index(move)
        for counter in filter(hop.is_counted_by, layout.counters):
            yield term, layout.row_of(survey, counter)
