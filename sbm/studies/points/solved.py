"""Points that go through `solve`. Those that differ only in a horizon or a cost share one."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sbm.backends.solvers.asking.errors import interval_of
from sbm.backends.solvers.asking.numbers import Numbers, is_exact, numbers
from sbm.backends.solvers.questions.problem import Effort, Problem, params_of_transitions
from sbm.compiler.arrays import Floats
from sbm.dsl.diagnostics import ModelError
from sbm.dsl.expressions.evaluation import Evaluator
from sbm.dsl.expressions.expr import PARAM, Expr, fold, number, param, params_in, rebuild
from sbm.dsl.expressions.missions import missions_in
from sbm.dsl.meaning.checked_model import CheckedModel
from sbm.inputs.recipe import Recipe, as_exact, chosen_measures
from sbm.outputs.tables import cell_text
from sbm.studies.points.values import Values


@dataclass(frozen=True)
class PointsToSolve:
    """There are `count` of them, even without any `columns`."""

    recipe: Recipe
    names: Sequence[str]
    columns: Mapping[str, Floats]
    count: int
    effort: Effort

    def at(self, row: int) -> dict[str, float]:
        return {name: float(column[row]) for name, column in self.columns.items()}

    def problem_at(self, row: int) -> Problem:
        model = self.recipe.with_values(self.at(row)).build()
        return Problem(model, chosen_measures(model, self.names), self.effort)


def only_read_off(model: CheckedModel, names: Sequence[str], varied: Collection[str]) -> list[str]:
    """The parameters that only say when a mission's curves are read, or how values are combined."""
    problem = Problem(model, chosen_measures(model, names))
    if not problem.missions:
        return []
    dear = [q for q in problem.missions if q.op in ("quantile", "discounted")]
    others = [*params_of_transitions(model), *params_in([*problem.watched, *dear])]
    return [name for name in varied if name in model.params and name not in others]


def one_by_one(points: PointsToSolve, rows: Iterable[int], found: Values) -> None:
    for row in rows:
        found.put(np.array([row]), _solved(points, row))


def _solved(points: PointsToSolve, row: int) -> Values:
    try:
        problem = points.problem_at(row)
        return _as_values(problem, numbers(problem), {name: [name] for name in points.names})
    except ModelError as failure:
        found = Values.undefined(points.names, 1)
        found.reasons[0] = failure.reason
        return found


def together(points: PointsToSolve, read_off: Sequence[str]) -> Values:
    """Of points that differ only in the parameters that are `read_off`."""
    found = Values.undefined(points.names, points.count)
    model = points.recipe.build()
    valid = [row for row in range(points.count) if _is_in_range(model, points.at(row))]
    shared = _in_one_problem(points, valid, read_off) if len(valid) > 1 else None
    if shared is None:
        valid = []
    else:
        found.put(np.array(valid), shared)
    one_by_one(points, sorted(set(range(points.count)) - set(valid)), found)
    return found


def _is_in_range(model: CheckedModel, point: Mapping[str, float]) -> bool:
    """Far quicker than building the model there."""
    values = model.values | {name: as_exact(value) for name, value in point.items()}
    evaluate = Evaluator.at(values)
    for rule in model.requirements:
        if rule.expr.reads == PARAM and values.keys() >= set(params_in([rule.expr])):
            value = evaluate(rule.expr)
            if isinstance(value, float) or not rule.range.admits(value):
                return False
    return True


def _in_one_problem(points: PointsToSolve, rows: list[int], varied: Sequence[str]) -> Values | None:
    """None where some of the points would spoil the others, as too long a horizon may."""
    try:
        first = points.problem_at(rows[0])
        titles: dict[str, list[str]] = {name: [] for name in points.names}
        measures: dict[str, Expr] = {}
        read = {name: params_in([expr]) for name, expr in first.measures.items()}
        places = dict(first.model.places)
        for row in rows:
            point = {name: points.at(row)[name] for name in varied}
            given = {param(name): number(as_exact(value)) for name, value in point.items()}
            there = fold(first.measures.values(), rebuild, given)
            places |= {there[q]: places[q] for q in first.missions if q in places}
            for name, expr in first.measures.items():
                own = {key: value for key, value in point.items() if key in read[name]}
                title = _title(name, own, there[expr], measures) if own else name
                measures[title] = there[expr]
                titles[name].append(title)
        problem = Problem(replace(first.model, places=places), measures, points.effort)
        result = numbers(problem)
        if result.is_simulated and (is_exact(first) or is_exact(points.problem_at(rows[-1]))):
            return None
    except ModelError:
        return None
    return _as_values(problem, result, titles)


def _title(name: str, point: Mapping[str, float], expr: Expr, taken: Mapping[str, Expr]) -> str:
    """A note may name it. Points that print alike must still be kept apart."""
    title = f"{name} at " + ", ".join(f"{key} = {cell_text(value)}" for key, value in point.items())
    while taken.get(title, expr) is not expr:
        title += " "
    return title


def _as_values(problem: Problem, result: Numbers, titles: Mapping[str, list[str]]) -> Values:
    """`titles` has, for each name, what the problem calls that measure at each point."""
    found = Values({}, is_simulated=result.is_simulated, accuracy=result.accuracy)
    found.notes = dict.fromkeys([*result.warnings, *result.notes])
    for name, own in titles.items():
        found.values[name] = np.array([result.measures[title] for title in own])
        if result.intervals is not None:
            found.low[name], found.high[name] = np.transpose([result.intervals[t] for t in own])
        elif missions_in([problem.measures[own[0]]]):
            found.doubts[name] = np.array([_doubt(problem, result, title) for title in own])
    return found


def _doubt(problem: Problem, result: Numbers, title: str) -> float:
    value, measure = result.measures[title], problem.measures[title]
    low, high = interval_of(problem.model, measure, value, result.quantities, result.errors)
    return max(high - value, value - low)
