"""Finds a way to each of a plant's totals: by the few parts that it reads, or by its curve."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cache, partial

from sbm.backends.solvers.methods.parts.few_parts import InFewParts
from sbm.backends.solvers.methods.parts.over_time.plant_tracks import PlantTracks
from sbm.backends.solvers.methods.parts.over_time.tracks.sampling import SampledTrack
from sbm.backends.solvers.methods.parts.settling import LongRunByParts
from sbm.backends.solvers.methods.parts.totals.firings import FiringsUntil
from sbm.backends.solvers.methods.parts.totals.integrals import (
    discounted_total,
    fading_total,
    has_losses,
    largest_level,
    some_horizons,
)
from sbm.backends.solvers.methods.parts.totals.lifetimes import FactoredLife
from sbm.backends.solvers.methods.parts.totals.rewards import outside_the_goal
from sbm.backends.solvers.numeric.findings import Findings
from sbm.backends.solvers.numeric.missions import discount_rate
from sbm.backends.solvers.numeric.steady import accurately
from sbm.backends.solvers.plants.census import Census
from sbm.backends.solvers.plants.combinations import Average
from sbm.backends.solvers.plants.plant import Plant
from sbm.backends.solvers.questions.method import REFUSALS, SETBACKS, Answer, Method, other_sort
from sbm.backends.solvers.questions.problem import Problem
from sbm.backends.solvers.runtime.basics import AccuracyError
from sbm.backends.solvers.runtime.chains.totals import Total, endless_total
from sbm.compiler.lowering.binding import at_values
from sbm.dsl.diagnostics import ModelError
from sbm.dsl.expressions.expr import Expr, node

_Way = Callable[[Answer], None]
_CHAIN_IS_BETTER = "a chain gives this more accurately than the curves of the parts"


class PlantTotals:
    """Each quantity is refused by itself, so the others stay exact."""

    def __init__(
        self, problem: Problem, rows: Sequence[type[Method]], has_whole_chain: bool
    ) -> None:
        self.problem, self.model, self.rows = problem, problem.model, rows
        self.has_whole_chain = has_whole_chain
        self._ways: dict[Expr, list[_Way]] = {}
        self._refusals: dict[Expr, ModelError] = {}
        self._solved = Answer()

    def refusals(self, quantities: Sequence[Expr]) -> dict[Expr, ModelError]:
        for quantity in quantities:
            if quantity not in self._ways:
                self._ways[quantity] = self._ways_to(quantity)
        return {q: self._refusals[q] for q in quantities if not self._ways[q]}

    def require(self, quantities: Sequence[Expr]) -> None:
        for refusal in self.refusals(quantities).values():
            raise refusal

    def add_to(self, answer: Answer, quantities: Sequence[Expr]) -> None:
        """What fails in the work is refused from then on. The rest is kept for the next call."""
        solved = self._solved
        self.require(quantities)
        for quantity in quantities:
            while quantity not in solved.values and (ways := self._ways[quantity]):
                try:
                    with accurately():
                        ways[0](solved)
                except ModelError as failure:
                    if failure.code not in SETBACKS:
                        raise
                    self._refusals[quantity] = failure
                    del ways[0]
        self.require(quantities)
        answer.values |= {quantity: solved.values[quantity] for quantity in quantities}
        answer.errors |= {q: solved.errors[q] for q in quantities if q in solved.errors}
        answer.growth |= {q: solved.growth[q] for q in quantities if q in solved.growth}
        answer.notes += solved.notes

    def _ways_to(self, quantity: Expr) -> list[_Way]:
        """The best first."""
        few = InFewParts(self.problem, quantity, self.rows)
        if few.copies <= 1 and few.can_be_solved():
            return [few.add_to]
        try:
            tracks, by_curve = self._by_its_curve(quantity)
        except ModelError as refusal:
            if refusal.code not in REFUSALS:
                raise
            self._refusals[quantity] = refusal
            return [few.add_to] if few.can_be_solved() else []
        is_sampled = cache(partial(self._has_sampled_part, tracks, quantity))

        def by_a_quick_curve(answer: Answer) -> None:
            if is_sampled():
                raise other_sort("not-solvable", _CHAIN_IS_BETTER, None, "")
            by_curve(answer)

        def by_a_chain(answer: Answer) -> None:
            if not (few.has_method() if is_sampled() else few.can_be_solved()):
                raise self._refusals[quantity]
            few.add_to(answer)

        def by_a_slow_curve(answer: Answer) -> None:
            if self.has_whole_chain or not is_sampled():
                raise self._refusals[quantity]
            by_curve(answer)

        return [by_a_quick_curve, by_a_chain, by_a_slow_curve]

    def _has_sampled_part(self, tracks: PlantTracks, quantity: Expr) -> bool:
        """Its curve can take minutes, and has fewer digits than a chain gives."""
        rate = discount_rate(self.model, quantity.args[1]) if quantity.op == "discounted" else 0
        tracks.follow(some_horizons(tracks, rate))
        return any(isinstance(track, SampledTrack) for track in tracks.tracks.values())

    def _by_its_curve(self, quantity: Expr) -> tuple[PlantTracks, _Way]:
        """Or a refusal, without solving anything."""
        if quantity.op == "sd":
            life = self._life(quantity.args[0], earned=[])
            return life.tracks, partial(self._add_deviation, quantity, life)
        if quantity.op == "until" and not quantity.args[0].args:
            counter, goal = quantity.args
            life = self._life(goal, [counter])
            tracks, total = life.tracks, FiringsUntil(life, counter).total
        elif quantity.op == "until":
            earned = outside_the_goal(self.model, *quantity.args)
            life = self._life(quantity.args[1], [earned])
            tracks, total = life.tracks, partial(self._until, life, earned)
        else:
            earned, rate = quantity.args[0], discount_rate(self.model, quantity.args[1])
            plant = self._plant([earned]).over_time
            tracks = PlantTracks(plant, [plant.combination(earned)], self.rows)
            tracks.require()
            total = partial(self._discounted, tracks, earned, rate)
        return tracks, partial(self._add_total, quantity, total)

    def _discounted(self, tracks: PlantTracks, earned: Expr, rate: float) -> Total:
        return discounted_total(tracks, earned, rate) if rate else self._for_ever(tracks, earned)

    def _until(self, life: FactoredLife, earned: Expr) -> Total:
        if not life.may_last:
            return fading_total(life.tracks, earned, life.horizon())
        if earned.op == "entries":
            return fading_total(life.tracks, earned)
        if life.tracks.frozen:
            raise AccuracyError("the goal may never come, and a repair can undo it")
        return self._for_ever(life.tracks, earned)

    def _for_ever(self, tracks: PlantTracks, earned: Expr) -> Total:
        long_run = Answer()
        LongRunByParts(Census(self._plant([earned]), self.rows)).add_to(long_run, [earned])
        growth, combination = long_run.values[earned], tracks.plant.combination(earned)
        if growth == 0:
            return fading_total(tracks, earned)
        size = abs(growth)
        if isinstance(combination, Average) and has_losses(combination):
            size = largest_level(combination)
        if math.isnan((total := endless_total(growth, size)).value):
            raise AccuracyError("gains and losses nearly balance in the long run")
        return total

    def _life(self, goal: Expr, earned: list[Expr]) -> FactoredLife:
        plant = self._plant([node("mean", (goal,)), *earned]).over_time
        return FactoredLife(plant, goal, self.rows, earned)

    def _plant(self, quantities: list[Expr]) -> Plant:
        return Plant(self.model, quantities, at_values(self.model), self.problem.effort.most_states)

    def _add_total(self, quantity: Expr, total: Callable[[], Total], answer: Answer) -> None:
        found = Findings(self.model)
        found.add_total(quantity, total())
        answer.take(found)

    def _add_deviation(self, quantity: Expr, life: FactoredLife, answer: Answer) -> None:
        found = Findings(self.model)
        found.add_deviation(quantity, life.deviation(), aim=1e-6)
        answer.take(found)
