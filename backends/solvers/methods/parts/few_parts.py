"""A mean time that does not factor, but whose goal reads only some of the parts."""

from __future__ import annotations

from collections.abc import Sequence

from sbm.backends.solvers.choosing.answers import Answers
from sbm.backends.solvers.choosing.bench import Bench
from sbm.backends.solvers.questions.kinds import Passage
from sbm.backends.solvers.questions.method import Answer, Method
from sbm.backends.solvers.questions.problem import Effort, Problem
from sbm.compiler.plants.alone import Alone
from sbm.compiler.plants.links import units_read
from sbm.compiler.plants.splitting import Part, split
from sbm.dsl.expressions.expr import Expr, make
from sbm.dsl.meaning.checked_model import CheckedModel

_MOST_STATES = 50_000  # more would hold up the measures that the parts give at once


class TimeInFewParts:
    """The parts that the goal reads, together as one model."""

    def __init__(self, problem: Problem, quantity: Expr, rows: Sequence[type[Method]]) -> None:
        self.quantity, self._whole = quantity, problem.model
        [goal] = quantity.args
        self._alone = _parts_read(problem.model, goal)
        self._question = Passage(make("time_to", self._alone.local(goal)))
        effort = Effort(most_states=min(_MOST_STATES, problem.effort.most_states))
        own = Problem(self._alone.model, {"time": self._question.quantity}, effort)
        self._bench = Bench(own, rows)

    def can_be_solved(self) -> bool:
        is_smaller = 0 < len(self._alone.model.units) < len(self._whole.units)
        return is_smaller and self._bench.choose(self._question).method is not None

    def add_to(self, answer: Answer) -> None:
        found, local = Answers(self._bench, [self._question]).joint, self._question.quantity
        answer.values[self.quantity] = found.values[local]
        if local in found.errors:
            answer.errors[self.quantity] = found.errors[local]
        answer.notes += found.notes


def _parts_read(model: CheckedModel, goal: Expr) -> Alone:
    read = units_read(model, [goal])
    parts = [part for part in split(model) if read.intersection(part.units)]
    units = {unit for part in parts for unit in part.units}
    calendars = {calendar for part in parts for calendar in part.calendars} - units
    together = Part(
        units=sorted(units),
        calendars=sorted(calendars),
        transitions=[t for t in model.transitions if t.unit in units],
    )
    ticks = {own: [t for t in model.transitions if t.unit == own] for own in calendars}
    return Alone(model, together, ticks)
