"""The measures of one model as a function of some of its values, for many points at once."""

from __future__ import annotations

import time
from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import lru_cache
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from sbm.backends.solvers.asking.errors import range_of
from sbm.backends.solvers.asking.numbers import numbers
from sbm.backends.solvers.questions.problem import Effort, Problem, transition_values
from sbm.backends.solvers.workers import cores, in_order
from sbm.backends.writers.python.code import PythonNames
from sbm.backends.writers.python.loading import load_module
from sbm.backends.writers.python.module import write_module
from sbm.backends.writers.python.program import STEADYING, AnyProgram, any_program_for
from sbm.compiler.arrays import Array, Floats
from sbm.compiler.progress import progress
from sbm.dsl.diagnostics import Diagnostic, ModelError
from sbm.dsl.expressions.distributions import phase_counts
from sbm.dsl.expressions.expr import params_in
from sbm.dsl.meaning.checked_model import CheckedModel, Named
from sbm.dsl.meaning.values import require_values
from sbm.inputs.recipe import Recipe, chosen_measures
from sbm.studies.terms import gross_size

Points = Mapping[str, Floats]

_MOST_STATES_COMPILED = 1500  # beyond this `solve` is the faster, point for point
_FEW_STATES = 64  # beyond this a plant is the faster by its parts
_FEWEST_POINTS_COMPILED = 4
_STRAIGHT, _WITH_INTEGRALS, _CARRIED = 131_072, 1024, 32  # points in a task
_SECONDS_ALONE = 3.0  # more work than this is worth starting processes for


@dataclass
class Values:
    """By measure and point. An invalid point has a `reason`; one with intervals their ends.

    `accuracy` is the coarsest that an exact method has stated, or 0.
    """

    values: dict[str, Floats]
    reasons: dict[int, str] = field(default_factory=dict)
    low: dict[str, Floats] = field(default_factory=dict)
    high: dict[str, Floats] = field(default_factory=dict)
    notes: dict[Diagnostic | str, None] = field(default_factory=dict)
    is_simulated: bool = False
    accuracy: float = 0.0

    @classmethod
    def undefined(cls, names: Sequence[str], count: int) -> Values:
        return cls({name: np.full(count, np.nan) for name in names})

    def note(self, note: str) -> None:
        """`notes` is a dict so that each is kept once, in its order."""
        self.notes[note] = None

    def put(self, rows: Array, part: Values) -> None:
        for whole, piece in (
            (self.values, part.values),
            (self.low, part.low),
            (self.high, part.high),
        ):
            for name, column in piece.items():
                if name not in whole:
                    whole[name] = np.full(len(self.values[name]), np.nan)
                whole[name][rows] = column
        self.reasons |= {int(rows[index]): reason for index, reason in part.reasons.items()}
        self.notes |= part.notes
        self.is_simulated |= part.is_simulated
        self.accuracy = max(self.accuracy, part.accuracy)


class _Compiled(NamedTuple):
    module: ModuleType
    arguments: dict[str, str]
    defaults: dict[str, float]
    points_in_a_task: int
    warnings: list[Diagnostic]
    accuracy: float
    ranges: dict[str, tuple[float, float]]  # of the measures


@dataclass(frozen=True)
class _Task:
    """How points are cut into tasks never depends on the workers, so neither do the results."""

    recipe: Recipe
    names: tuple[str, ...]
    points: dict[str, Floats]
    effort: Effort
    is_compiled: bool
    count: int


class Surface:
    """`varied` are params and consts. The model is compiled once for each set of the consts."""

    def __init__(
        self, recipe: Recipe, names: Sequence[str], varied: Sequence[str], effort: Effort
    ) -> None:
        self.recipe, self.names, self.effort = recipe, tuple(names), effort
        self.model = model = recipe.build()
        needs = [*transition_values(model), *chosen_measures(model, names).values()]
        given = {
            name: replace(p, value=1) if name in varied else p for name, p in model.params.items()
        }
        require_values(replace(model, params=given), needs)
        dists = [t.dist for t in model.transitions if t.dist]
        structural = phase_counts(dists) if model.discrete else []
        self.shaping = [name for name in varied if name not in model.params or name in structural]
        self.is_simulated = False

    def is_quick(self, point: Mapping[str, float]) -> bool:
        """Whether many points near this one cost little more than one."""
        compiled = self._compiled_near(point)
        return compiled is not None and compiled.points_in_a_task > _CARRIED

    def compiled_accuracy(self, point: Mapping[str, float]) -> float:
        compiled = self._compiled_near(point)
        return 0.0 if compiled is None else compiled.accuracy

    def at(self, points: Points) -> Values:
        count = len(next(iter(points.values()), [0]))
        found = Values.undefined(self.names, count)
        tasks = list(self._tasks(points, count))
        outcomes = self._carry_out([task for _, task in tasks])
        with closing(outcomes), progress("points", count) as report:
            done = 0
            for (rows, _), part in zip(tasks, outcomes, strict=True):
                found.put(rows, part)
                done += len(rows)
                report(done)
        self.is_simulated |= found.is_simulated
        return found

    def _compiled_near(self, point: Mapping[str, float]) -> _Compiled | None:
        shape = {name: value for name, value in point.items() if name in self.shaping}
        varied = tuple(name for name in point if name not in shape)
        return _compiled(self.recipe.with_values(shape), self.names, varied) if varied else None

    def _tasks(self, points: Points, count: int) -> Iterator[tuple[Array, _Task]]:
        free = {name: column for name, column in points.items() if name not in self.shaping}
        effort = replace(
            self.effort,
            executor=None,
            workers=1 if self.effort.executor else self.effort.workers,
        )
        for rows in _groups([points[name] for name in self.shaping], count):
            recipe = self.recipe.with_values({name: points[name][rows[0]] for name in self.shaping})
            is_worth_it = bool(free) and (
                len(rows) >= _FEWEST_POINTS_COMPILED or len(rows) == count
            )
            compiled = _compiled(recipe, self.names, tuple(free)) if is_worth_it else None
            size = compiled.points_in_a_task if compiled else 1
            for first in range(0, len(rows), size):
                part = rows[first : first + size]
                columns = {name: column[part] for name, column in free.items()}
                task = _Task(recipe, self.names, columns, effort, compiled is not None, len(part))
                yield part, task

    def _carry_out(self, tasks: list[_Task]) -> Generator[Values, None, None]:
        if self.effort.executor is not None:
            yield from in_order(self.effort.executor, values_of, tasks)
            return
        workers, spent = self.effort.workers or cores(), 0.0
        for done, task in enumerate(tasks):
            began = time.monotonic()
            part = values_of(task)
            yield part
            if done == 0:  # the first one also loads libraries
                continue
            spent += time.monotonic() - began
            seconds_left = spent / done * (len(tasks) - done - 1)
            # A simulation uses all the cores by itself.
            if workers > 1 and not part.is_simulated and seconds_left > _SECONDS_ALONE:
                from sbm.backends.solvers.workers.own_processes import on_processes

                yield from on_processes(values_of, tasks[done + 1 :], workers)
                return


def _groups(columns: list[Floats], count: int) -> list[Array]:
    """The rows that agree in all these columns."""
    if not count:
        return []
    if not columns:
        return [np.arange(count)]
    label = np.unique(np.array(columns), axis=1, return_inverse=True)[1].ravel()
    return np.split(np.argsort(label, kind="stable"), np.cumsum(np.bincount(label))[:-1])


@lru_cache(maxsize=64)
def _compiled(recipe: Recipe, names: tuple[str, ...], varied: tuple[str, ...]) -> _Compiled | None:
    try:
        model = _with_requirements_that_apply(recipe.build(), varied)
        steady = model.values.keys() - varied
        program, _ = any_program_for(
            model, list(names), _MOST_STATES_COMPILED, few_states=_FEW_STATES, steady=steady
        )
    except ModelError:
        return None
    if set(program.fixed) & set(varied):
        return None
    if not program.is_vectorised_in(varied):
        size = _CARRIED
    else:
        size = _WITH_INTEGRALS if program.has_integrals_in(varied) else _STRAIGHT
    defaults = {name: float(model.values.get(name, 1)) for name in model.params}
    return _Compiled(
        module=load_module(write_module(_with_sizes(program) if program.accuracy else program)),
        arguments=PythonNames(model).params,
        defaults=defaults,
        points_in_a_task=size,
        warnings=program.warnings,
        accuracy=program.accuracy,
        ranges={name: range_of(model.measures[name].expr) for name in names},
    )


def _with_sizes(program: AnyProgram) -> AnyProgram:
    """The error of a measure is a share of its gross size, so the module gives those too."""
    sizes = {
        _scale_name(name): gross_size(expr, steps_within=program.accuracy)
        for name, expr in program.measures.items()
    }
    named = {name: Named(name, expr, "", None) for name, expr in sizes.items()}
    model = replace(program.model, measures=program.model.measures | named)
    return replace(program, model=model, measures=program.measures | sizes)


def _scale_name(measure: str) -> str:
    return f"the scale of the error of {measure}"


def _with_requirements_that_apply(model: CheckedModel, varied: Sequence[str]) -> CheckedModel:
    """A dist that nothing uses may have a parameter without a value."""
    needed = {r for t in model.transitions for r in t.requirements}
    known = {*varied, *model.values}
    kept = [r for r in model.requirements if r in needed or set(params_in([r.expr])) <= known]
    return replace(model, requirements=tuple(kept))


def values_of(task: _Task) -> Values:
    compiled = _compiled(task.recipe, task.names, tuple(task.points)) if task.is_compiled else None
    if compiled is not None:
        try:
            return _vectorised(task, compiled)
        except ArithmeticError:
            pass  # some point is beyond the solver; one by one, only that one is lost
    found = Values.undefined(task.names, task.count)
    for row in range(task.count):
        found.put(np.array([row]), _solved(task, row))
    return found


def _vectorised(task: _Task, compiled: _Compiled) -> Values:
    found = Values.undefined(task.names, task.count)
    found.notes = dict.fromkeys(compiled.warnings)
    given: dict[str, Any] = {name: np.float64(value) for name, value in compiled.defaults.items()}
    given |= task.points
    is_valid = np.ones(task.count, bool)
    with np.errstate(all="ignore"):
        for is_met, message in compiled.module._conditions(*given.values()):
            found.reasons |= dict.fromkeys(np.flatnonzero(is_valid & ~is_met).tolist(), message)
            is_valid &= is_met
    if is_valid.any():
        arguments = {
            compiled.arguments[n]: v[is_valid] if n in task.points else v for n, v in given.items()
        }
        columns = compiled.module.measures(**arguments)
        found.put(np.flatnonzero(is_valid), _from_columns(columns, compiled))
    for row in [row for row, reason in found.reasons.items() if STEADYING in reason]:
        del found.reasons[row]  # the point is valid, but there the plant may have other parts
        found.put(np.array([row]), _solved(task, row))
    return found


@np.errstate(all="ignore")
def _from_columns(columns: Mapping[str, Floats], compiled: _Compiled) -> Values:
    found = Values({name: columns[name] for name in compiled.ranges}, accuracy=compiled.accuracy)
    for name, values in found.values.items() if compiled.accuracy else ():
        size = np.fmax(np.abs(values), np.nan_to_num(columns[_scale_name(name)], posinf=0))
        error = np.where(np.isfinite(values), compiled.accuracy * size, 0)
        least, most = compiled.ranges[name]
        found.low[name] = np.minimum(values, np.maximum(values - error, least))
        found.high[name] = np.maximum(values, np.minimum(values + error, most))
    return found


def _solved(task: _Task, row: int) -> Values:
    point = {name: column[row] for name, column in task.points.items()}
    found = Values.undefined(task.names, 1)
    try:
        model = task.recipe.with_values(point).build()
        result = numbers(Problem(model, chosen_measures(model, task.names), task.effort))
    except ModelError as failure:
        found.reasons[0] = failure.reason
        return found
    found.values = {name: np.array([value]) for name, value in result.measures.items()}
    for name, (low, high) in (result.intervals or {}).items():
        found.low[name], found.high[name] = np.array([low]), np.array([high])
    found.notes = dict.fromkeys([*result.warnings, *result.notes])
    found.is_simulated, found.accuracy = result.is_simulated, result.accuracy
    return found
