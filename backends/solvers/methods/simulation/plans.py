"""Which experiments answer a question."""

from __future__ import annotations

from sbm.backends.solvers.methods.simulation.engine.batches import Engine
from sbm.backends.solvers.methods.simulation.experiments import (
    Experiment,
    LongRunExperiment,
    PassageExperiment,
)
from sbm.backends.solvers.methods.simulation.knowledge import Knowledge
from sbm.backends.solvers.methods.simulation.missions.at_times import (
    InstantsExperiment,
    WithinExperiment,
)
from sbm.backends.solvers.methods.simulation.missions.for_ever import (
    DiscountedExperiment,
    EndlessExperiment,
)
from sbm.backends.solvers.methods.simulation.missions.limits import argument_of
from sbm.backends.solvers.methods.simulation.missions.quantiles import QuantileExperiment
from sbm.backends.solvers.methods.simulation.missions.to_the_goal import (
    SpreadExperiment,
    UntilExperiment,
)
from sbm.backends.solvers.questions import kinds
from sbm.backends.solvers.questions.problem import Problem
from sbm.dsl.expressions.expr import Expr

_SHARING = 100  # a time that is so many times earlier than another gets short runs of its own


def experiments_for(
    question: kinds.Question, problem: Problem, knowledge: Knowledge, engine: Engine
) -> list[Experiment]:
    """For any question but that of the curves."""
    match question:
        case kinds.LongRun(quantities) if quantities:
            return [LongRunExperiment(knowledge, engine, quantities)]
        case kinds.Passage(quantity):
            return [PassageExperiment(knowledge, engine, quantity)]
        case kinds.Spread((quantity,)):
            return [SpreadExperiment(knowledge, engine, quantity)]
        case kinds.Until(quantities):
            sort = EndlessExperiment if knowledge.may_miss(question.goal) else UntilExperiment
            return [sort(knowledge, engine, quantities)]
        case kinds.Discounted(quantities):
            if argument_of(problem.model, quantities[0]) == 0:
                return [EndlessExperiment(knowledge, engine, quantities)]
            return [DiscountedExperiment(knowledge, engine, quantities)]
        case kinds.AtTimes(quantities):
            groups = _sharing_runs({q: argument_of(problem.model, q) for q in quantities})
            return [InstantsExperiment(knowledge, engine, group, problem) for group in groups]
        case kinds.Reaching(quantities):
            arguments = {q: argument_of(problem.model, q) for q in quantities}
            chances = {q: arguments.pop(q) for q in quantities if q.op == "quantile"}
            groups = _sharing_runs(arguments)
            by_times: list[Experiment] = [WithinExperiment(knowledge, engine, g) for g in groups]
            if chances:
                return [*by_times, QuantileExperiment(knowledge, engine, chances)]
            return by_times
    return []


def _sharing_runs(time_of: dict[Expr, float]) -> list[dict[Expr, float]]:
    groups: list[dict[Expr, float]] = []
    for quantity, time in sorted(time_of.items(), key=lambda entry: -entry[1]):
        if not groups or _SHARING * time < max(groups[-1].values()):
            groups.append({})
        groups[-1][quantity] = time
    return groups
