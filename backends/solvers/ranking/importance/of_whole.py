"""Importance from the chances of the whole model, by whichever method takes it."""

from __future__ import annotations

from sbm.backends.solvers.questions.measures import measure_values
from sbm.backends.solvers.questions.problem import Effort
from sbm.backends.solvers.ranking.importance.measures import Joint, Ranking
from sbm.backends.solvers.ranking.members import MEASURES, members_down, members_working
from sbm.backends.solvers.ranking.whole import ask_whole_model
from sbm.dsl.expressions.expr import ZERO, Expr, make, node
from sbm.dsl.meaning.checked_model import CheckedModel


def ranking_of_whole(
    model: CheckedModel, units: list[int], time: float | None, effort: Effort
) -> Ranking:
    joints = {model.units[unit].name: _joint(model, unit) for unit in units}
    wanted = {
        f"{measure} of {name}": expr
        for name, joint in joints.items()
        for measure, expr in joint.measures().items()
    }
    asked = ask_whole_model(model, wanted, time, effort)
    ranking = Ranking(asked.basis)
    for name, joint in joints.items():
        keys = {measure: f"{measure} of {name}" for measure in MEASURES}
        ranking.measures[name] = {measure: asked.values[key] for measure, key in keys.items()}
        if asked.intervals:
            for measure, key in keys.items():
                interval = asked.intervals.get(key, (asked.values[key], asked.values[key]))
                ranking.intervals.setdefault(name, {})[measure] = interval
        else:
            ranking.joints[name] = Joint(**measure_values(model, joint._asdict(), asked.quantities))
    return ranking


def _joint(model: CheckedModel, unit: int) -> Joint:
    """The member is one drawn by lot, so it is down with the share of those that are."""

    def chance(system: Expr, members: Expr) -> Expr:
        return node("mean", (make("if", system, members, ZERO),)) / model.units[unit].size

    is_down = make("not", model.up)
    down, working = members_down(model, unit), members_working(model, unit)
    both_down, only_system = chance(is_down, down), chance(is_down, working)
    only_member, neither = chance(model.up, down), chance(model.up, working)
    alike, unlike = both_down * neither, only_system * only_member
    return Joint(
        down=both_down + only_member,
        working=only_system + neither,
        system_and_down=both_down,
        system_and_working=only_system,
        covariance=alike - unlike,
        terms=alike + unlike,
    )
