"""Takes the quickest way to the importance of every unit, and says what is undefined."""

from __future__ import annotations

import math
from collections.abc import Callable

from sbm.backends.solvers.questions.method import SETBACKS
from sbm.backends.solvers.questions.problem import Effort, transition_values
from sbm.backends.solvers.ranking.by_parts import has_several_parts, plant_for
from sbm.backends.solvers.ranking.importance.measures import Joint, Ranking
from sbm.backends.solvers.ranking.importance.of_parts import ranking_of_parts
from sbm.backends.solvers.ranking.importance.of_whole import ranking_of_whole
from sbm.backends.solvers.ranking.members import MEASURES, ranked_units
from sbm.backends.solvers.ranking.whole import Basis, when
from sbm.dsl.diagnostics import ModelError, listing
from sbm.dsl.meaning.checked_model import CheckedModel
from sbm.dsl.meaning.values import require_values

_LEAST_ACCURACY = 1e-5  # relative, of a measure that needs no note


def rank(model: CheckedModel, time: float | None, effort: Effort) -> Ranking:
    """The most critical unit comes first."""
    units = ranked_units(model, "importance needs")
    require_values(model, [model.up, *transition_values(model)])
    ranking = _found(model, [unit for unit in units if model.units[unit].size], time, effort)
    ranking.basis.notes += _notes(ranking, time)
    names = [model.units[unit].name for unit in units]
    if empty := [name for name in names if name not in ranking.measures]:
        ranking.measures |= {name: dict.fromkeys(MEASURES, math.nan) for name in empty}
        ranking.basis.notes.append(f"there is no member to rank in {_quoted(empty)}")
    names.sort(key=lambda name: _place(ranking.measures[name]))
    ranking.measures = {name: ranking.measures[name] for name in names}
    return ranking


def _found(model: CheckedModel, units: list[int], time: float | None, effort: Effort) -> Ranking:
    if not units:
        return Ranking(Basis("parts"))
    try:
        plant = plant_for(model, [], effort.most_states)
        if has_several_parts(plant):
            return ranking_of_parts(plant, units, time)
    except ModelError as failure:
        if failure.code not in SETBACKS:
            raise
    return ranking_of_whole(model, units, time, effort)


def _place(measures: dict[str, float]) -> list[float]:
    """Rounded, so that units that are alike stay in the order of the file."""
    values = (measures["criticality"], measures["birnbaum"])
    return [math.inf if math.isnan(value) else -float(f"{value:.10g}") for value in values]


def _notes(ranking: Ranking, time: float | None) -> list[str]:
    def those(test: Callable[[Joint], bool]) -> str:
        return _quoted([name for name, joint in ranking.joints.items() if test(joint)])

    notes, moment = [], when(time)
    if ranking.joints and not those(lambda j: j.system_and_down or j.system_and_working):
        notes.append(
            f"the system is never down {moment}, so criticality, RAW and RRW are undefined"
        )
    if names := those(lambda joint: not joint.down):
        notes.append(
            f"no member of {names} is ever down {moment}, which leaves Birnbaum, criticality and "
            "RAW undefined"
        )
    if names := those(lambda joint: not joint.working):
        advice = "; --at ranks them at the end of a mission" if time is None else ""
        notes.append(
            f"no member of {names} ever works {moment}, which leaves Birnbaum, criticality and RRW "
            f"undefined{advice}"
        )
    error = ranking.basis.error
    if names := those(lambda joint: error * joint.terms > _LEAST_ACCURACY * abs(joint.covariance)):
        notes.append(
            f"Birnbaum and criticality of {names} are differences of nearly equal chances: they "
            "are close to 0, and their digits may be wrong"
        )
    return notes


def _quoted(names: list[str]) -> str:
    return listing(f"'{name}'" for name in names)
