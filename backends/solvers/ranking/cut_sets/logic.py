"""The system's `up when` as a function of how many members of each unit are down."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sbm.backends.solvers.plants.logic.gates import Wiring
from sbm.backends.solvers.plants.logic.staging import Motion, network_of, variables_in
from sbm.backends.solvers.plants.logic.variables import Decision, Variable, merged
from sbm.backends.solvers.plants.plant import Plant
from sbm.backends.solvers.plants.surveys import PartSurvey, Row, survey_of_graph
from sbm.backends.solvers.ranking.cut_sets.trends import RISES, trends_of
from sbm.backends.solvers.ranking.members import down_modes, members_down
from sbm.compiler.lowering.binding import at_values
from sbm.compiler.plants.links import units_read
from sbm.compiler.plants.splitting import Part, split
from sbm.dsl.diagnostics import ModelError, error, listing
from sbm.dsl.expressions.evaluation import Evaluator
from sbm.dsl.expressions.expr import CREW, Expr, node
from sbm.dsl.meaning.checked_model import CheckedModel

_MOST_NODES_TRIED = 20_000  # in following every move through a diagram


class DownCase(NamedTuple):
    """A piece can have this outcome with so many members `down` of each of its units."""

    down: tuple[int, ...]
    outcome: int


class LogicPiece(NamedTuple):
    """It `is_free` if any numbers of members can be down, and they decide its outcome."""

    units: list[int]
    cases: list[DownCase]
    is_free: bool


class DownLogic(Plant):
    """A plant whose parts are pieces of logic, which need not be independent.

    A unit of which the condition only asks how many members work is a piece of its own. Where it
    asks for more, as for who is on standby, the piece is the linked part in its reachable states.
    """

    def __init__(self, model: CheckedModel, most_states: int) -> None:
        super().__init__(model, [node("mean", (model.up,))], at_values(model), most_states)
        self.pieces: dict[int, LogicPiece] = {}

    @cached_property
    def system(self) -> tuple[Variable | None, list[bool]]:
        """One variable, unless nothing matters, and for each outcome whether the system is down."""
        variable, values = self.function(self.model.up)
        if any(isinstance(value, float) for value in values):
            raise _undefined(self.model)
        is_down = [not value for value in values]
        return (None, is_down) if variable is None else merged(variable, is_down)

    @cached_property
    def bound_units(self) -> list[int]:
        """Those that the condition reads so closely that the members down do not decide it."""
        _ = self.system
        parts = [self.parts[part] for part, piece in self.pieces.items() if not piece.is_free]
        return [unit for part in parts for unit in part.units if unit in self._closely_read]

    @cached_property
    def is_monotone(self) -> bool:
        """Whether one more member down is sure never to bring the system up."""
        variable, is_down = self.system
        if self.bound_units:
            return False
        if variable is None or self._is_monotone_by_its_form():
            return True
        decisions = [own for own in variables_in(variable) if isinstance(own, Decision)]
        if sum(decision.inner_nodes for decision in decisions) > _MOST_NODES_TRIED:
            return False
        try:
            moves = network_of(variable, Motion.FLOW).moves
        except ModelError as failure:
            if failure.code != "too-large":
                raise
            return False
        return all(is_down[end] for _, end in moves.tolist())

    @cached_property
    def parts(self) -> list[Part]:
        parts = []
        for part in {part.units[0]: part for part in split(self.model)}.values():
            if self._closely_read.isdisjoint(part.units):
                parts += [Part([unit]) for unit in part.units]
            else:
                parts.append(replace(part, copies=1, start=None))
        return parts

    def survey(self, part: int) -> PartSurvey:
        """Its moves are those by which one more member goes down."""
        if part not in self._surveys:
            units, readings = self.parts[part].units, list(self._wiring.readings[part])
            if self._closely_read.isdisjoint(units):
                rows, cases = _by_counting(self.model, units[0], readings)
            else:
                units = [unit for unit in units if self.model.units[unit].up_modes is not None]
                rows, cases = self._by_states(part, units, readings)
            outcome_of = dict(cases)
            combinations = math.prod(self.model.units[unit].size + 1 for unit in units)
            is_free = len(cases) == len(outcome_of) == combinations
            self.pieces[part] = LogicPiece(units, cases, is_free)
            moves = np.array(_moves_down(outcome_of) if is_free else [], np.int64).reshape(-1, 2)
            self._surveys[part] = PartSurvey(readings, rows, moves, {})
        return self._surveys[part]

    def _is_monotone_by_its_form(self) -> bool:
        core, forbidden = self.model.up, RISES
        while core.op == "not":
            core, forbidden = core.args[0], -forbidden
        return forbidden not in trends_of(self._gate(core), self.survey)

    def _by_states(
        self, part: int, units: list[int], readings: list[Expr]
    ) -> tuple[list[Row], list[DownCase]]:
        local = self.alone(part).local
        own_readings = [local(reading) for reading in readings]
        counts = [local(members_down(self.model, unit)) for unit in units]
        try:
            graph = self._graph(self.parts[part], [*own_readings, *counts], self.most_states)
        except ModelError as failure:
            if failure.code != "too-many-states":
                raise
            raise self._too_many_states(part) from None
        survey = survey_of_graph(graph, readings, own_readings)
        table = np.column_stack([*map(graph.values, counts), np.asarray(survey.outcome_of)])
        different = np.unique(table.astype(np.int64), axis=0).tolist()
        return survey.rows, [DownCase(tuple(down), outcome) for *down, outcome in different]

    def _too_many_states(self, part: int) -> ModelError:
        units = [unit for unit in self.parts[part].units if unit in self._closely_read]
        names = listing(f"'{self.model.units[unit].name}'" for unit in units)
        message = (
            f"'up when' reads more of {names} than how many members work, so the cut sets need "
            f"the states of that part, and it has more than {self.most_states:,}"
        )
        hint = "write the condition in the names of the units, or raise --max-states"
        return error("too-many-states", message, self.model.up_span, hint)

    @cached_property
    def _closely_read(self) -> set[int]:
        """The units of which the condition tells two working members apart, or two down."""
        model, up = self.model, self.bind(self.model.up)
        is_plain = (_has_two_sides(model, unit) for unit in units_read(model, [up]))
        if not up.reads & CREW and all(is_plain):
            return set()
        members = [
            Part([index], unit.size, unit.modes[0] if unit.size > 1 else None)
            for index, unit in enumerate(model.units)
        ]
        wiring = Wiring(model, members)
        wiring.gate_for(up)
        return {
            unit
            for unit, readings in wiring.readings.items()
            if model.units[unit].size and _tells_more(model, unit, list(readings))
        }


def _has_two_sides(model: CheckedModel, unit: int) -> bool:
    return len(model.units[unit].modes) == 2 and len(down_modes(model, unit)) == 1


def _tells_more(model: CheckedModel, unit: int, readings: list[Expr]) -> bool:
    """The readings are those of one member."""
    up_modes = model.units[unit].up_modes
    if up_modes is None or any(reading.reads & CREW for reading in readings):
        return True
    sides = (up_modes, down_modes(model, unit))
    return any(len({_row(model, unit, readings, {m: 1}) for m in side}) > 1 for side in sides)


def _by_counting(
    model: CheckedModel, unit: int, readings: list[Expr]
) -> tuple[list[Row], list[DownCase]]:
    """One mode stands for all in which a member works, and one for the others."""
    size = model.units[unit].size
    working, down = model.units[unit].up_modes or (), down_modes(model, unit)
    places: dict[Row, int] = {}
    cases = []
    for count in range(0 if working else size, (size if down else 0) + 1):
        census = dict.fromkeys(working[:1], size - count) | dict.fromkeys(down[:1], count)
        row = _row(model, unit, readings, census)
        cases.append(DownCase((count,), places.setdefault(row, len(places))))
    return list(places), cases


def _row(model: CheckedModel, unit: int, readings: Sequence[Expr], census: dict[int, int]) -> Row:
    modes = model.units[unit].modes
    counts = {node("count", (), mode): census.get(mode, 0) for mode in modes}
    if not model.units[unit].size:  # nobody is served, and nobody waits
        counts |= {node(op, (), (mode,)): 0 for op in ("busy", "waiting") for mode in modes}
    evaluate = Evaluator(counts)
    values = [evaluate(reading) for reading in readings]
    exact = tuple(value for value in values if not isinstance(value, float))
    if len(exact) < len(values):
        raise _undefined(model)
    return exact


def _undefined(model: CheckedModel) -> ModelError:
    message = "'up when' is undefined for some numbers of members down"
    return error("undefined-value", message, model.up_span, "guard it with if(…)")


def _moves_down(outcome_of: dict[tuple[int, ...], int]) -> list[tuple[int, int]]:
    moves = set()
    for down, outcome in outcome_of.items():
        for place, count in enumerate(down):
            following = outcome_of.get((*down[:place], count + 1, *down[place + 1 :]), outcome)
            if following != outcome:
                moves.add((outcome, following))
    return sorted(moves)
