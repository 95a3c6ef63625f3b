"""The long run of parts on calendars in discrete time: an average over the steps of a period."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from sbm.backends.solvers.methods.parts.long_run import AIM, SettledLaws, require_a_whole
from sbm.backends.solvers.numeric.conversion import chain_of
from sbm.backends.solvers.numeric.steady import accurately, solver_for
from sbm.backends.solvers.plants.logic.staging import Motion
from sbm.backends.solvers.plants.plant import Plant
from sbm.backends.solvers.plants.rhythms import places_in_period
from sbm.backends.solvers.plants.surveys import PartSurvey
from sbm.backends.solvers.questions.method import Answer
from sbm.compiler.arrays import Array
from sbm.compiler.graphs.state_graph import StateGraph
from sbm.dsl.diagnostics import error
from sbm.dsl.expressions.expr import Expr

_MOST_STEPS = 1_000_000  # in the common period
_STEPS_AT_ONCE = 2048


class StepAverages:
    """Making one refuses what cannot be averaged, without solving it."""

    def __init__(self, plant: Plant, quantities: Sequence[Expr]) -> None:
        self.plant = plant
        self.combinations = {quantity: plant.combination(quantity) for quantity in quantities}
        self.periods = {q: common_period(plant, own.parts) for q, own in self.combinations.items()}

    def add_to(self, answer: Answer, settled: SettledLaws) -> None:
        regimes = StepRegimes(self.plant, settled)
        for quantity, combination in self.combinations.items():
            period, total = self.periods[quantity], 0.0
            for first in range(0, period, _STEPS_AT_ONCE):
                steps = np.arange(first, min(first + _STEPS_AT_ONCE, period))
                total += float(combination.value(LawsAtSteps(regimes, steps)).sum())
            answer.values[quantity] = value = total / period
            answer.errors[quantity] = AIM * abs(value)


def common_period(plant: Plant, parts: Sequence[int]) -> int:
    period = math.lcm(*map(plant.period, parts))
    if period > _MOST_STEPS:
        reason = f"the calendars take over {_MOST_STEPS:,} steps to repeat together"
        hint = "round the periods, or ask for the values over a mission"
        raise error("too-large", reason, None, hint)
    return period


class StepRegimes:
    """The law of each part at each step of its own period, long after the start.

    A part that follows no calendar has a period of one step, and its `settled` law.
    """

    def __init__(self, plant: Plant, settled: SettledLaws) -> None:
        self.plant, self.settled = plant, settled
        self._laws: dict[tuple[int, Motion], Array] = {}
        self._solved: dict[int, tuple[Array, Array]] = {}  # equal parts share their graph

    def law(self, part: int, motion: Motion) -> Array:
        if (part, motion) not in self._laws:
            is_periodic = bool(self.plant.parts[part].calendars)
            solve = self._periodic_law if is_periodic else self.settled.law
            self._laws[part, motion] = solve(part, motion)
        return self._laws[part, motion]

    def _periodic_law(self, part: int, motion: Motion) -> Array:
        """A state occurs at one step of the period, so the law then is the long run given it."""
        survey, period = self.plant.survey(part), self.plant.period(part)
        graph, outcomes = survey.graph, len(survey.rows)
        assert graph is not None
        if id(graph) not in self._solved:
            self._solved[id(graph)] = _shares_of_time(graph), places_in_period(graph, period)
        shares, places = self._solved[id(graph)]
        if motion is Motion.STILL:
            law = np.zeros((outcomes, period))
            np.add.at(law, (np.asarray(survey.outcome_of), places), shares)
        else:
            law = np.zeros((outcomes + len(survey.moves), period))
            flows = shares[graph.source] * graph.weight
            np.add.at(law, (_rows_of_edges(survey, graph), places[graph.source]), flows)
        require_a_whole(law.sum(axis=0) * period)
        return np.asarray(law / law.sum(axis=0))


class LawsAtSteps:
    def __init__(self, regimes: StepRegimes, steps: Array) -> None:
        self.regimes, self.steps, self.points = regimes, steps, len(steps)

    def law(self, part: int, motion: Motion) -> Array:
        law = self.regimes.law(part, motion)
        return np.asarray(law.take(self.steps % law.shape[1], axis=1))

    def rate(self, part: int, counter: Expr) -> Array:
        """Rates are only added, so each part's own average serves at every step."""
        return np.repeat(self.regimes.settled.rate(part, counter), self.points)


def _shares_of_time(graph: StateGraph) -> Array:
    chain = chain_of(graph)
    with accurately():
        time = solver_for(chain).long_run(chain).time
    return np.asarray(time / time.sum())


def _rows_of_edges(survey: PartSurvey, graph: StateGraph) -> Array:
    """In a law of steps: first those that stay in each outcome, then the survey's moves."""
    outcome_of, outcomes = np.asarray(survey.outcome_of), len(survey.rows)
    origins, ends = outcome_of[graph.source], outcome_of[graph.target]
    moves = np.searchsorted(survey.moves @ [outcomes, 1], origins * outcomes + ends)
    return np.where(origins == ends, origins, outcomes + moves)
