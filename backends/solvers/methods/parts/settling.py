"""Which averages and rates the parts can give, and their values with their errors."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np

from sbm.backends.solvers.methods.parts.long_run import AIM, SettledLaws
from sbm.backends.solvers.plants.census import Census
from sbm.backends.solvers.plants.combinations import Average, Combination, FiringRate
from sbm.backends.solvers.questions.method import SETBACKS, Answer
from sbm.compiler.plants.links import units_read
from sbm.dsl.diagnostics import ModelError
from sbm.dsl.expressions.expr import Expr

if TYPE_CHECKING:
    from sbm.backends.solvers.methods.parts.over_time.periodic import CalendarAverages
    from sbm.backends.solvers.methods.parts.periodic_steps import StepAverages


class LongRunByParts:
    """A quantity is refused by itself, so the others stay exact."""

    def __init__(self, census: Census) -> None:
        self.census, self.plant = census, census.plant
        self._judged: set[Expr] = set()
        self._refusals: dict[Expr, ModelError] = {}
        self._averages: dict[tuple[Expr, ...], CalendarAverages | StepAverages] = {}
        self._solved = Answer()

    def refusals(self, quantities: Sequence[Expr]) -> dict[Expr, ModelError]:
        new = [quantity for quantity in quantities if quantity not in self._judged]
        self._judged.update(new)
        for quantity in new:
            with self._held_against([quantity]):
                self._require(quantity)
        if averaged := self._averaged(new):
            try:
                self._calendar_averages(averaged)
            except ModelError:
                for quantity in averaged:  # one by one, to keep those that can be averaged
                    with self._held_against([quantity]):
                        self._calendar_averages((quantity,))
        return {q: self._refusals[q] for q in quantities if q in self._refusals}

    def require(self, quantities: Sequence[Expr]) -> None:
        for refusal in self.refusals(quantities).values():
            raise refusal

    def add_to(self, answer: Answer, quantities: Sequence[Expr]) -> None:
        """What fails in the work is refused from then on. The rest is kept for the next call."""
        solved = self._solved
        self._solve([quantity for quantity in quantities if quantity not in solved.values])
        self.require(quantities)
        answer.values |= {quantity: solved.values[quantity] for quantity in quantities}
        answer.errors |= {quantity: solved.errors[quantity] for quantity in quantities}
        answer.notes += solved.notes

    def _solve(self, quantities: Sequence[Expr]) -> None:
        solved, averaged = self._solved, self._averaged(quantities)
        combinations = {quantity: self.plant.combination(quantity) for quantity in quantities}
        laws = SettledLaws(self.plant, list(combinations.values()), self.census.rows)
        if averaged:
            with self._held_against(averaged):
                self._calendar_averages(averaged).add_to(solved, laws)
        failures: dict[int, ModelError] = {}
        for quantity, combination in combinations.items():
            if quantity not in averaged:
                with self._held_against([quantity]):
                    self._solve_parts(laws, combination, failures)
                    solved.values[quantity] = value = float(combination.value(laws)[0])
                    solved.errors[quantity] = self._error(laws, combination, value)
        solved.notes += laws.notes

    @contextmanager
    def _held_against(self, quantities: Sequence[Expr]) -> Iterator[None]:
        try:
            yield
        except ModelError as failure:
            if failure.code not in SETBACKS:
                raise
            self._refusals |= {q: failure for q in quantities if q not in self._solved.values}

    def _require(self, quantity: Expr) -> None:
        for part in self._unsolved_parts_in(quantity):
            obstacle = self.census.examined(part).obstacle
            assert obstacle is not None
            raise self.census.blaming(part, obstacle)
        self.plant.combination(quantity)

    def _averaged(self, quantities: Sequence[Expr]) -> tuple[Expr, ...]:
        """Those in which the laws of two copies on calendars are multiplied."""
        plant = self.plant

        def on_calendars(parts: list[int]) -> int:
            return sum(plant.parts[part].copies for part in parts if plant.parts[part].calendars)

        return tuple(
            quantity
            for quantity in quantities
            if quantity not in self._refusals
            and any(on_calendars(parts) > 1 for parts in plant.combination(quantity).products)
        )

    def _calendar_averages(self, quantities: tuple[Expr, ...]) -> CalendarAverages | StepAverages:
        if quantities not in self._averages:
            self._averages[quantities] = self._new_averages(quantities)
        return self._averages[quantities]

    def _new_averages(self, quantities: tuple[Expr, ...]) -> CalendarAverages | StepAverages:
        if self.plant.model.discrete:
            from sbm.backends.solvers.methods.parts.periodic_steps import StepAverages

            return StepAverages(self.plant, quantities)
        from sbm.backends.solvers.methods.parts.over_time.periodic import CalendarAverages

        return CalendarAverages(self.plant, quantities, self.census.rows)

    def _unsolved_parts_in(self, quantity: Expr) -> list[int]:
        census, model = self.census, self.plant.model
        unsolved = [part for part in census.with_graphs if census.examined(part).obstacle]
        if not unsolved:
            return []
        if quantity.args:
            read = units_read(model, quantity.args)
        elif quantity.op == "moves":
            read = {model.modes[quantity.value[0]].unit}
        else:
            read = {quantity.value[0]}
        return [part for part in unsolved if not read.isdisjoint(self.plant.parts[part].units)]

    def _solve_parts(
        self, laws: SettledLaws, combination: Combination, failures: dict[int, ModelError]
    ) -> None:
        """One that fails is named, and is not tried again."""
        for part in combination.parts:
            if part not in failures and self.plant.member(part) is None:
                try:
                    if isinstance(combination, FiringRate):
                        laws.rate(part, combination.counter)
                    else:
                        laws.law(part, combination.motion)
                except ModelError as failure:
                    if failure.code not in SETBACKS:
                        raise
                    failures[part] = self.census.blaming(part, failure)
            if part in failures:
                raise failures[part]

    def _error(self, laws: SettledLaws, combination: Combination, value: float) -> float:
        """Each term of a result has one factor from each copy, and at worst their errors add up."""
        shares = {part: laws.errors[part] for part in combination.parts if part in laws.errors}
        if not shares:
            return AIM * abs(value)
        if isinstance(combination, FiringRate):
            return max(AIM, *shares.values()) * value
        share = sum(self.plant.parts[part].copies * own for part, own in shares.items())
        if isinstance(combination, Average):
            return AIM * abs(value) + share * _spread(laws, combination)
        return (AIM + share) * value


def _spread(laws: SettledLaws, average: Average) -> float:
    """The size of what an average adds to its likeliest levels, with no gain offsetting a loss."""
    size = 0.0
    for network, levels in average.terms:
        chances = network.law(lambda part: laws.law(part, average.motion))[: len(levels), 0]
        size += float(np.abs(levels - levels[chances.argmax()]) @ chances)
    return size
