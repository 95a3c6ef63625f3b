"""A mean time or a total that reads only some of the parts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from sbm.backends.solvers.choosing.answers import Answers
from sbm.backends.solvers.choosing.bench import Bench
from sbm.backends.solvers.questions.method import Answer, Method
from sbm.backends.solvers.questions.problem import Effort, Problem
from sbm.compiler.plants.alone import Alone
from sbm.compiler.plants.links import unit_counted, units_read
from sbm.compiler.plants.splitting import Part, split
from sbm.dsl.expressions.expr import QUANTITIES, Expr, node
from sbm.dsl.expressions.missions import followed
from sbm.dsl.meaning.checked_model import CheckedModel

_MOST_STATES = 50_000  # more would hold up the measures that the parts give at once


class InFewParts:
    """The parts that the quantity reads, together as one model."""

    def __init__(self, problem: Problem, quantity: Expr, rows: Sequence[type[Method]]) -> None:
        self.quantity, self._problem, self._rows = quantity, problem, rows
        read = _units_read(problem.model, quantity)
        self._parts = [part for part in split(problem.model) if read.intersection(part.units)]
        self.copies = sum(part.copies for part in self._parts)

    def can_be_solved(self) -> bool:
        """A quantity that reads all the parts is left to the later methods."""
        return len(self._alone.model.units) < len(self._problem.model.units) and self.has_method()

    def has_method(self) -> bool:
        if not self._parts:
            return False
        [question] = self._bench.problem.questions
        return self._bench.choose(question).method is not None

    def add_to(self, answer: Answer) -> None:
        found, local = Answers(self._bench, self._bench.problem.questions).joint, self._local
        answer.values[self.quantity] = found.values[local]
        if local in found.errors:
            answer.errors[self.quantity] = found.errors[local]
        if local in found.growth:
            answer.growth[self.quantity] = found.growth[local]
        answer.notes += found.notes

    @cached_property
    def _alone(self) -> Alone:
        return _together(self._problem.model, self._parts)

    @cached_property
    def _local(self) -> Expr:
        def local(expr: Expr) -> Expr:
            if expr.op in QUANTITIES and expr.args:
                return node(expr.op, tuple(map(local, expr.args)))
            return self._alone.local(expr)

        return local(self.quantity)

    @cached_property
    def _bench(self) -> Bench:
        whole, model = self._problem, self._alone.model
        if place := whole.model.places.get(self.quantity):
            model = replace(model, places={**model.places, self._local: place})
        effort = Effort(most_states=min(_MOST_STATES, whole.effort.most_states))
        return Bench(Problem(model, {"value": self._local}, effort), self._rows)


def _units_read(model: CheckedModel, quantity: Expr) -> set[int]:
    units: set[int] = set()
    for plain in followed(quantity):
        units |= units_read(model, plain.args) if plain.args else {unit_counted(model, plain)}
    return units


def _together(model: CheckedModel, parts: list[Part]) -> Alone:
    units = {unit for part in parts for unit in part.units}
    calendars = {calendar for part in parts for calendar in part.calendars} - units
    together = Part(
        units=sorted(units),
        calendars=sorted(calendars),
        transitions=[t for t in model.transitions if t.unit in units],
    )
    ticks = {own: [t for t in model.transitions if t.unit == own] for own in calendars}
    return Alone(model, together, ticks)
