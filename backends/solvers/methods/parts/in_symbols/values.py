"""The quantities of a plant from those of its parts, as formulas or as numbers of many digits."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from sbm.backends.solvers.methods.parts.in_symbols.assembly import Assembly
from sbm.backends.solvers.methods.parts.in_symbols.combining import Combiner, Law
from sbm.backends.solvers.methods.parts.in_symbols.lone_formulas import MemberFormulas
from sbm.backends.solvers.methods.parts.in_symbols.rewards import Levelled
from sbm.backends.solvers.plants.combinations import defined
from sbm.backends.solvers.plants.logic.staging import Motion, variables_in
from sbm.backends.solvers.plants.logic.variables import (
    OneCopy,
    Valued,
    Variable,
    WeightedSum,
    merged,
)
from sbm.dsl.expressions.expr import ONE, ZERO, Exact, Expr, number, substitute


class PlantValues:
    """A subclass says in which sort of number to work, by `lifted` and `solved`."""

    def __init__(self, assembly: Assembly, most_terms: int) -> None:
        self.assembly, self.plant = assembly, assembly.plant
        self.zero, self.one = self.lifted(ZERO), self.lifted(ONE)
        self.combiner = Combiner(self.law_of_part, self.one, most_terms)
        self.part_laws: dict[tuple[int, Motion], Law] = {}
        self.part_rates: dict[tuple[int, Expr], Any] = {}
        self.members: dict[int, MemberFormulas] = {}
        self._solved: dict[Any, list[Any]] = {}
        self._rows: dict[int, dict[Expr, Any]] = {}

    def lifted(self, expr: Expr) -> Any:
        """An expression that reads no state."""
        raise NotImplementedError

    def solved(self, part: int, rows: Sequence[Expr]) -> list[Any]:
        """These quantities of one copy of a part that is no lone member."""
        raise NotImplementedError

    def finished(self, amount: Expr) -> Any:
        """A chance or a rate of a lone member."""
        return self.lifted(amount)

    def values(self) -> dict[Expr, Any]:
        self.plant.require_never_up_and_failed()
        return {quantity: self._value(quantity) for quantity in self.assembly.rewards.needed}

    def law(self, variable: Variable, motion: Motion) -> Law:
        self.assembly.require_one_calendar(parts_in(variable))
        return self.combiner.law(variable, motion)

    def law_of_part(self, part: int, motion: Motion) -> Law:
        if (part, motion) not in self.part_laws:
            survey = self.plant.survey(part)
            pairs = [(outcome, outcome) for outcome in range(len(survey.rows))]
            pairs += [] if motion is Motion.STILL else map(tuple, survey.moves.tolist())
            if (member := self._member(part)) is None:
                amounts = [self._row(part, row) for row in self.plant.rows(part, motion)]
            else:
                amounts = [self.finished(member.amount(survey.outcome_of, *pair)) for pair in pairs]
            self.part_laws[part, motion] = dict(zip(pairs, amounts, strict=True))
        return self.part_laws[part, motion]

    def _value(self, quantity: Expr) -> Any:
        if quantity in self.assembly.rewards.levelled:
            return self._by_levels(self.assembly.rewards.levelled[quantity])
        if not quantity.args:
            parts = self.plant.parts_counted(quantity)
            return self._total(
                [self.plant.parts[p].copies * self._rate(p, quantity) for p in parts]
            )
        if quantity.op == "entries":
            return self._frequency(self.plant.function(quantity.args[0]))
        constant, terms = self.plant.terms(quantity.args[0])
        weighted: list[tuple[Exact, Any]] = []
        for weight, (variable, values) in terms:
            least, rises = self._rises(variable, [weight * value for value in defined(values)])
            constant += least
            weighted += rises
        products = [self._number(rise) * chance for rise, chance in weighted if rise]
        return self._total([self._number(constant), *products])

    def _rises(
        self, variable: Variable | None, levels: list[Exact]
    ) -> tuple[Exact, list[tuple[Exact, Any]]]:
        """A mean as the least level, and the chance of each rise above it."""
        least = min(levels)
        if variable is None:
            return least, []
        if isinstance(variable, WeightedSum) and (slope := _slope(variable, levels)):
            rises = []
            addends = zip(variable.inputs, variable.weights, variable.repeats, strict=True)
            for own, weights, copies in addends:
                _, more = self._rises(own, [copies * slope * w for w in weights.tolist()])
                rises += more
            return least, rises
        variable, levels = merged(variable, levels)
        law = self.law(variable, Motion.STILL)
        return least, [(levels[outcome] - least, chance) for (outcome, _), chance in law.items()]

    def _frequency(self, condition: Valued) -> Any:
        if condition.variable is None:
            return self.zero
        variable, holds = merged(condition.variable, [bool(v) for v in defined(condition.values)])
        flows = self.law(variable, self.assembly.motion).items()
        return self._total([flow for (a, b), flow in flows if holds[b] and not holds[a]])

    def _by_levels(self, levelled: Levelled) -> Any:
        variable, _ = self.plant.function(levelled.joint)
        rows = self.assembly.joint_values(levelled)
        self.combiner.spend(len(rows))
        cases = [dict(zip(levelled.pieces, map(number, defined(row)), strict=True)) for row in rows]
        levels = [substitute(levelled.level, case) for case in cases]
        if variable is None:
            return levels[0]
        variable, levels = merged(variable, levels)
        chances = sorted(self.law(variable, Motion.STILL).items())
        return self._total([levels[outcome] * chance for (outcome, _), chance in chances])

    def _rate(self, part: int, counter: Expr) -> Any:
        if (member := self._member(part)) is None:
            rate = self._row(part, self.plant.alone(part).local(counter))
        else:
            rate = self.finished(member.rate(counter))
        self.part_rates[part, counter] = rate
        return rate

    def _member(self, part: int) -> MemberFormulas | None:
        member = self.plant.member(part)
        if member is not None and part not in self.members:
            self.members[part] = MemberFormulas(member)
        return self.members.get(part)

    def _row(self, part: int, row: Expr) -> Any:
        if part not in self._rows:
            rows = self.assembly.rows_wanted(part)
            likeness = (self.plant.alone(part).likeness, *rows)
            if likeness not in self._solved:
                self._solved[likeness] = self.solved(part, rows)
            self._rows[part] = dict(zip(rows, self._solved[likeness], strict=True))
        return self._rows[part][row]

    def _number(self, value: Exact) -> Any:
        return self.lifted(number(value))

    def _total(self, terms: list[Any]) -> Any:
        return reduce(add, terms, self.zero)


def parts_in(variable: Variable) -> list[int]:
    return [own.part for own in variables_in(variable) if isinstance(own, OneCopy)]


def _slope(total: WeightedSum, levels: list[Exact]) -> Exact:
    """By how much the level rises with the sum, if it does so evenly; else 0."""
    sums = np.flatnonzero(total.outcome_of >= 0)
    along = [levels[outcome] for outcome in total.outcome_of[sums].tolist()]
    slope = Fraction(along[-1] - along[0], int(sums[-1] - sums[0]) or 1)
    steps = zip(along, (sums - sums[0]).tolist(), strict=True)
    return slope if all(level == along[0] + slope * step for level, step in steps) else 0
