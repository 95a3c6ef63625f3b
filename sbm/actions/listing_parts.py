"""The independent parts of a model, as `check` lists them."""

from __future__ import annotations

from typing import Any

from sbm.backends.solvers.asking.panel import Panel
from sbm.backends.solvers.plants.census import is_calendar, reasons_of
from sbm.backends.solvers.questions.method import REFUSALS
from sbm.compiler.plants.splitting import Part, split
from sbm.dsl.diagnostics import ModelError
from sbm.dsl.meaning.checked_model import CheckedModel

_BY_MEAN_TIMES = "mean times"


def parts_of(panel: Panel, states: int | None, method: str | None) -> list[dict[str, Any]]:
    """The largest first. A model of one part has the `states` and the `method` of the whole."""
    model = panel.problem.model
    if panel.parts_row.has_several_parts:
        rows = _of_several(panel, states, method)
    else:
        parts = [part for part in split(model) if not is_calendar(model, part)]
        rows = [_row(model, part, states, method) for part in parts]
    return sorted(rows, key=lambda row: (-row["members"], -(row["states"] or 0), -row["copies"]))


def _of_several(panel: Panel, states: int | None, method: str | None) -> list[dict[str, Any]]:
    model, census = panel.problem.model, panel.parts_row.census
    try:
        parts = census.plant.parts
        if len(parts) == 1 and parts[0].copies == 1:
            return [_row(model, parts[0], states, method)]
        return [
            _row(model, parts[part], census.states(part), _BY_MEAN_TIMES)
            if census.plant.member(part)
            else _row(model, parts[part], census.states(part), census.examined(part).method)
            for part in census.parts()
        ]
    except ModelError as failure:
        if failure.code not in REFUSALS:
            raise
    # Values are missing, so only the links can be told.
    return [_row(model, part, None, None) for part in split(model) if not is_calendar(model, part)]


def _row(model: CheckedModel, part: Part, states: int | None, method: str | None) -> dict[str, Any]:
    units = [model.units[unit] for unit in part.units]
    members = sum(unit.size for unit in units if not unit.is_event)
    return {
        "units": [unit.name for unit in units],
        "members": members if part.start is None else 1,
        "copies": part.copies,
        "states": states,
        "method": method,
        "links": reasons_of(part),
    }
