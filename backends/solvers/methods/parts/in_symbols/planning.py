"""The blueprint of a plant's compiled module."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from sbm.backends.solvers.methods.parts.in_symbols.assembly import Assembly
from sbm.backends.solvers.methods.parts.in_symbols.members import LawRows, member_plan
from sbm.backends.solvers.methods.parts.in_symbols.steadiness import steadying_weights
from sbm.backends.solvers.plants.combinations import Average, FiringRate, Frequency
from sbm.backends.solvers.plants.logic.staging import Motion, Network, network_of
from sbm.backends.solvers.questions.problem import params_of_transitions
from sbm.backends.solvers.runtime.combining.circuits import Circuit
from sbm.backends.solvers.symbolic.blueprint import (
    AveragePlan,
    FiringPlan,
    FlowPlan,
    LevelPlan,
    LinkedPlan,
    LonePlan,
    PlantBlueprint,
    Readout,
)
from sbm.dsl.expressions.evaluation import to_float
from sbm.dsl.expressions.expr import Expr
from sbm.dsl.meaning.checked_model import Named

_NOTHING_TO_READ = Circuit(np.zeros((0, 3), int), [])


def blueprint_of(assembly: Assembly) -> PlantBlueprint:
    return _BlueprintMaker(assembly).blueprint


class _BlueprintMaker:
    """First it learns what is needed of each part, and then where that stands in the part's law."""

    def __init__(self, assembly: Assembly) -> None:
        self.assembly, self.plant = assembly, assembly.plant
        self.blueprint = blueprint = PlantBlueprint(assembly.measures, assembly.question.fixed)
        self.layouts: dict[int, LawRows] = defaultdict(LawRows)
        self.plant.require_never_up_and_failed()
        for quantity in assembly.rewards.plain:
            self._note_needs(quantity)
        self.joint_laws = {q: self._joint_law(q) for q in assembly.rewards.levelled}
        self.places: dict[int, int] = {}
        different: dict[Hashable, int] = {}
        for part in sorted(self.layouts):
            plan, likeness = self._plan(part)
            if likeness not in different:
                different[likeness] = len(blueprint.parts)
                blueprint.parts.append(plan)
            self.places[part] = different[likeness]
        blueprint.readouts = {q: self._readout(q) for q in assembly.rewards.plain}
        blueprint.readouts |= {q: self._by_levels(q) for q in assembly.rewards.levelled}
        if not assembly.is_over_time:
            blueprint.steadying = steadying_weights(assembly, list(self.layouts))

    def _note_needs(self, quantity: Expr) -> None:
        combination = self.plant.combination(quantity)
        if isinstance(combination, FiringRate):
            for part in combination.parts:
                self.layouts[part].counters.append(quantity)
            return
        if isinstance(combination, Average):
            networks = [network for network, _ in combination.terms]
        else:
            assert isinstance(combination, Frequency)
            networks = [combination.network] if combination.network else []
        for network in networks:
            self._note_network(network, combination.motion)

    def _note_network(self, network: Network, motion: Motion) -> None:
        self.assembly.require_one_calendar(network.parts)
        for part in network.parts:
            self.layouts[part].motions.add(motion)

    def _joint_law(self, quantity: Expr) -> Network | None:
        variable, _ = self.plant.function(self.assembly.rewards.levelled[quantity].joint)
        if variable is None:
            return None
        network = network_of(variable, Motion.STILL)
        self._note_network(network, Motion.STILL)
        return network

    def _plan(self, part: int) -> tuple[LonePlan | LinkedPlan, Hashable]:
        """With what equal parts have in common."""
        plant, layout, name = self.plant, self.layouts[part], self.assembly.name(part)
        if plant.member(part) is not None and not self.assembly.is_over_time:
            plan = member_plan(plant, part, layout, name)
            tables = (np.asarray(table).tobytes() for table in plan.shape)
            return plan, (*tables, *plan.weights, *plan.stays)
        alone = plant.alone(part)
        rows = [row for motion in layout.blocks for row in plant.rows(part, motion)]
        rows += map(alone.local, layout.counters)
        used = params_of_transitions(alone.model)
        model = replace(
            alone.model,
            params={key: value for key, value in alone.model.params.items() if key in used},
            measures={f"row{i}": Named(f"row{i}", row, "", None) for i, row in enumerate(rows)},
        )
        return LinkedPlan(name, model), (alone.likeness, *rows)

    def _circuit(self, network: Network, motion: Motion) -> Circuit:
        taps = [
            (self.places[part], *self.layouts[part].span(self.plant.survey(part), motion))
            for part in network.parts
        ]
        return Circuit(np.array(taps), network.stages)

    def _readout(self, quantity: Expr) -> Readout:
        combination = self.plant.combination(quantity)
        if isinstance(combination, FiringRate):
            terms = []
            for part, copies in combination.copies.items():
                row = self.layouts[part].row_of(self.plant.survey(part), quantity)
                terms.append((copies, self.places[part], row))
            return FiringPlan(terms)
        if isinstance(combination, Average):
            levels = [(self._circuit(own, Motion.STILL), row) for own, row in combination.terms]
            return AveragePlan(combination.constant, levels)
        assert isinstance(combination, Frequency)
        if combination.network is None:
            return AveragePlan(0.0, [])
        return FlowPlan(self._circuit(combination.network, combination.motion), combination.rows)

    def _by_levels(self, quantity: Expr) -> Readout:
        levelled, network = self.assembly.rewards.levelled[quantity], self.joint_laws[quantity]
        columns = zip(*self.assembly.joint_values(levelled), strict=True)
        pieces = {
            piece: np.array([to_float(value) for value in column])
            for piece, column in zip(levelled.pieces, columns, strict=True)
        }
        circuit = self._circuit(network, Motion.STILL) if network else _NOTHING_TO_READ
        return LevelPlan(circuit, levelled.level, pieces)
