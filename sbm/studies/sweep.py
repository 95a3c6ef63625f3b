"""A table of the measures over a grid or a list of points, for one model or several."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from sbm.backends.solvers.asking.of_plants import Noted
from sbm.backends.solvers.questions.problem import PRECISION, Effort
from sbm.backends.solvers.symbolic.naming import Namer
from sbm.backends.solvers.workers import Executor
from sbm.compiler.arrays import Floats
from sbm.dsl import limits
from sbm.dsl.diagnostics import ModelError, UsageError, listing
from sbm.inputs.grids import MOST_POINTS, grid
from sbm.inputs.points import PointTable, read_points
from sbm.inputs.recipe import Measures, Recipe, listed, measure_names
from sbm.outputs.files import PathLike
from sbm.outputs.notices import in_brief, notify
from sbm.results.outcomes import Sweep
from sbm.studies.comparing import VARIABLE, Models, labelled, variable_name
from sbm.studies.default_measures import affordable_measures
from sbm.studies.points.values import Values
from sbm.studies.surface import Surface


def sweep(
    models: Models,
    vary: Mapping[str, Any] | None = None,
    *,
    points: PathLike | Mapping[str, Any] | None = None,
    measures: Measures = None,
    seed: int = 0,
    precision: float = PRECISION,
    workers: int | None = None,
    executor: Executor | None = None,
    budget: int | None = None,
    max_states: int = limits.STATES,
    encoding: str | None = None,
) -> Sweep:
    """The measures at every combination of the `points` and the values in `vary`.

    A value of `vary` is a sequence, or a text such as "0.01:0.1:10". `points` is a CSV or xlsx
    file, or columns by name. `executor` is a Dask client or a `concurrent.futures` executor.
    `encoding` is that of a CSV file, where it is not detected.
    """
    measures = listed(measures)
    recipes = {label: own.with_expressions(measures) for label, own in labelled(models).items()}
    effort = Effort(seed, precision, budget, workers, executor, max_states)
    table = _all_points(list(recipes.values()), vary or {}, points, encoding)
    names = _shared_measures(recipes, measures)
    count = len(next(iter(table.columns.values())))
    valid = np.delete(np.arange(count), list(table.reasons))
    notes: list[str] = []
    if not measures and len(valid):
        first = {name: column[valid[0]] for name, column in table.columns.items()}
        for recipe in recipes.values():
            kept, why = _affordable(recipe, first, len(valid), effort)
            names = [name for name in names if name in kept]
            notes += why
    found = Values.undefined(names, count * len(recipes))
    found.notes |= dict.fromkeys(notes)
    for place, (label, recipe) in enumerate(recipes.items()):
        own = [name for name in table.columns if recipe.kinds.get(name) in VARIABLE]
        if lacking := [name for name in table.columns if name not in own]:
            found.note(f"{label} has no {listing(lacking)}, and so does not change with it")
        columns = {name: table.columns[name][valid] for name in own}
        values = Surface(recipe, names, own, effort).at(columns)
        found.put(place * count + valid, values if own else _repeated(values, len(valid)))
        found.reasons |= {place * count + row: reason for row, reason in table.reasons.items()}
    if found.reasons:
        found.note(
            f"{len(found.reasons):,} of the points are invalid, and have their reasons in "
            f"their rows; the first: {found.reasons[min(found.reasons)]}"
        )
    if unknown := [repr(title) for title in table.labels if title not in names]:
        found.note(f"the model has no {listing(unknown)}: copied as a label")
    if earlier := [repr(title) for title in table.labels if title in names]:
        found.note(f"the file's own {listing(earlier)}: copied as a label, under another name")
    notify(in_brief(found.notes))
    return _as_sweep(list(recipes), table, found, count)


def _affordable(
    recipe: Recipe, point: Mapping[str, float], count: int, effort: Effort
) -> Noted[list[str]]:
    """Judged at the model's own values. The `point` gives those that it lacks."""
    model = recipe.build()
    lacking = {
        name: point[name] for name in model.params.keys() & point.keys() - model.values.keys()
    }
    with suppress(ModelError):
        model = recipe.with_values(lacking).build() if lacking else model
    return affordable_measures(model, count, effort)


def _repeated(once: Values, count: int) -> Values:
    """One point's values serve for all, and so must its reason."""
    return replace(
        once, reasons=dict.fromkeys(range(count), once.reasons[0]) if once.reasons else {}
    )


def _shared_measures(recipes: Mapping[str, Recipe], wanted: list[str]) -> list[str]:
    lists = [measure_names(recipe.build(), wanted) for recipe in recipes.values()]
    return [name for name in lists[0] if all(name in others for others in lists)]


def _all_points(
    recipes: list[Recipe], vary: Mapping[str, Any], points: Any, encoding: str | None
) -> PointTable:
    if not vary and points is None:
        raise UsageError("say what to vary, as in --vary lambda=0.01:0.1:10, or give --points FILE")
    table = _given_points(recipes, points, encoding)
    lengths = {len(column) for column in table.columns.values()} or {1}
    if len(lengths) > 1:
        raise UsageError("the columns of the points differ in length")
    count = lengths.pop()
    for given, values in vary.items():
        name = variable_name(given, recipes)
        if name in table.columns:
            raise UsageError(f"'{name}' is varied twice")
        is_whole = any(recipe.kinds.get(name) == "const" for recipe in recipes)
        axis = grid(name, values, is_whole)
        if count * len(axis) > MOST_POINTS:
            raise UsageError(f"a sweep has {MOST_POINTS:,} points at most")
        table = _crossed(table, count, name, axis)
        count *= len(axis)
    for name, column in table.columns.items():
        for row in np.flatnonzero(~np.isfinite(column)).tolist():
            table.reasons.setdefault(row, f"{name} is {column[row]}, but must be a finite number")
    return table


def _given_points(recipes: list[Recipe], points: Any, encoding: str | None) -> PointTable:
    if isinstance(points, str | os.PathLike):
        names = [n for recipe in recipes for n, kind in recipe.kinds.items() if kind in VARIABLE]
        return read_points(points, list(dict.fromkeys(names)), _result_titles(recipes), encoding)
    if encoding is not None:
        raise UsageError("--encoding is that of a file of points; give --points FILE too")
    if points is None:
        return PointTable({})
    return PointTable({variable_name(n, recipes): grid(n, np.asarray(points[n])) for n in points})


def _result_titles(recipes: Iterable[Recipe]) -> set[str]:
    """What a sweep may write beside its points."""
    measures = [name for recipe in recipes for name in measure_names(recipe.build(), None)]
    return {"model", "error", *_titles_of(measures)}


def _titles_of(measures: Iterable[str]) -> list[str]:
    return [name + ending for name in measures for ending in ("", " low", " high", " (measure)")]


def _crossed(table: PointTable, count: int, name: str, axis: Floats) -> PointTable:
    """Each of the table's `count` rows with each value on the axis."""
    size = len(axis)
    columns = {other: column.repeat(size) for other, column in table.columns.items()}
    crossed = PointTable(columns | {name: np.tile(axis, count)})
    for label, texts in table.labels.items():
        crossed.labels[label] = [text for text in texts for _ in range(size)]
    for row, reason in table.reasons.items():
        crossed.reasons |= dict.fromkeys(range(row * size, (row + 1) * size), reason)
    return crossed


def _as_sweep(labels: list[str], table: PointTable, found: Values, count: int) -> Sweep:
    namer = Namer([*table.columns, *found.values, *_titles_of(found.low)])
    result = Sweep()
    result._varied, result._measures = list(table.columns), list(found.values)
    if len(labels) > 1:
        result._model = namer.fresh("model")
        result[result._model] = [label for label in labels for _ in range(count)]
    result |= {namer.fresh(name): column * len(labels) for name, column in table.labels.items()}
    for name, column in table.columns.items():
        is_whole = (
            math.isfinite(column.sum())
            and np.abs(column).max() < 2**53
            and not np.fmod(column, 1).any()
        )
        result[name] = np.tile(column.astype(np.int64) if is_whole else column, len(labels))
    for name, column in found.values.items():
        result[f"{name} (measure)" if name in table.columns else name] = column
        if name in found.low:
            result |= {f"{name} low": found.low[name], f"{name} high": found.high[name]}
    if found.reasons:
        result[namer.fresh("error")] = [
            found.reasons.get(row, "") for row in range(count * len(labels))
        ]
    return result
