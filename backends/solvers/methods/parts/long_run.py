"""The long run of each part, and from those of the plant."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from fractions import Fraction

import numpy as np

from sbm.backends.solvers.choosing.answers import Answers
from sbm.backends.solvers.choosing.bench import Bench
from sbm.backends.solvers.plants.combinations import Combination, FiringRate
from sbm.backends.solvers.plants.logic.staging import Motion
from sbm.backends.solvers.plants.plant import Plant
from sbm.backends.solvers.plants.single_units import LoneMember
from sbm.backends.solvers.questions.kinds import LongRun
from sbm.backends.solvers.questions.method import Method
from sbm.backends.solvers.questions.problem import Effort, Problem
from sbm.compiler.arrays import Array
from sbm.dsl.diagnostics import error
from sbm.dsl.expressions.evaluation import Evaluator, Value, to_float
from sbm.dsl.expressions.expr import Expr

AIM = 1e-9  # relative: of the parts that state no error, and of their combination
_RANGE_OF_FLOATS = 1e150  # a share is a product of ratios of rates, one for each mode
_SUM_OF_CHANCES = 1e-5  # further than this from 1, some states were in no outcome


class SettledLaws:
    """Solves each part for all that the combinations need of it, and equal parts once.

    `methods` are those that answered, and `errors` the relative error of each part that has one.
    """

    points = 1

    def __init__(
        self, plant: Plant, combinations: Sequence[Combination], rows: Sequence[type[Method]]
    ) -> None:
        self.plant, self.rows = plant, rows
        self.methods: list[Method] = []
        self.errors: dict[int, float] = {}
        self.notes: list[str] = []
        self._evaluate = Evaluator()
        self._motions: dict[int, dict[Motion, None]] = defaultdict(dict)
        self._counters: dict[int, list[Expr]] = defaultdict(list)
        for combination in combinations:
            for part in combination.parts:
                if isinstance(combination, FiringRate):
                    self._counters[part].append(combination.counter)
                else:
                    self._motions[part][combination.motion] = None
        self._shares: dict[int, dict[int, float]] = {}
        self._values: dict[int, Mapping[Expr, float]] = {}
        self._answers: dict[Hashable, Answers] = {}

    def law(self, part: int, motion: Motion) -> Array:
        survey = self.plant.survey(part)
        if (member := self.plant.member(part)) is None:
            values = self._values_of(part)
            law = np.array([[values[row]] for row in self.plant.rows(part, motion)])
            total = law.sum() if motion is Motion.STEP else law[: len(survey.rows)].sum()
            require_a_whole(total)
            return law
        shares, outcome_of = self._shares_of(part, member), survey.outcome_of
        amounts: dict[tuple[int, int], float] = defaultdict(float)
        for mode, share in shares.items():
            amounts[outcome_of[mode], outcome_of[mode]] += share
        keys = [(outcome, outcome) for outcome in range(len(survey.rows))]
        if motion is Motion.FLOW:
            keys += map(tuple, survey.moves.tolist())
            for transition, target, rate in member.hops:
                origin, end = outcome_of[transition.source], outcome_of[target]
                if origin != end:
                    amounts[origin, end] += shares.get(transition.source, 0) * self._float(rate)
        return np.array([[amounts[key]] for key in keys])

    def rate(self, part: int, counter: Expr) -> Array:
        if (member := self.plant.member(part)) is None:
            return np.array([self._values_of(part)[self.plant.alone(part).local(counter)]])
        shares = self._shares_of(part, member)
        flows = [
            shares.get(hop.transition.source, 0) * self._float(hop.rate)
            for hop in member.hops
            if hop.is_counted_by(counter)
        ]
        return np.array([sum(flows, 0.0)])

    def _float(self, expr: Expr) -> float:
        return to_float(self._evaluate(expr))

    def _shares_of(self, part: int, member: LoneMember) -> dict[int, float]:
        if part not in self._shares:
            largest = _RANGE_OF_FLOATS ** (1 / len(member.lasting))
            if all(1 / largest < self._float(hop.rate) < largest for hop in member.hops):
                self._shares[part] = member.shares(self._float)
            else:
                exact = member.shares(lambda rate: _exact(self._evaluate(rate)))
                self._shares[part] = {mode: to_float(share) for mode, share in exact.items()}
        return self._shares[part]

    def _values_of(self, part: int) -> Mapping[Expr, float]:
        if part not in self._values:
            plant, alone = self.plant, self.plant.alone(part)
            wanted = [row for motion in self._motions[part] for row in plant.rows(part, motion)]
            wanted += map(alone.local, self._counters[part])
            quantities = tuple(dict.fromkeys(wanted))
            key = (alone.likeness, quantities)
            if key not in self._answers:
                measures = {str(place): quantity for place, quantity in enumerate(quantities)}
                problem = Problem(alone.model, measures, Effort(most_states=plant.most_states))
                answers = Answers(Bench(problem, self.rows), [LongRun(quantities)])
                self._answers[key] = answers
                self.methods += answers.chosen.values()
                self.notes += [note for note in answers.joint.notes if note not in self.notes]
            joint = self._answers[key].joint
            self._values[part] = joint.values
            shares = [e / joint.values[q] for q, e in joint.errors.items() if joint.values[q]]
            if shares:
                self.errors[part] = max(shares)
        return self._values[part]


def require_a_whole(totals: Array) -> None:
    if not np.all(np.abs(totals - 1) < _SUM_OF_CHANCES):
        raise error("not-converged", "the chances of a part do not add up to 1", None)


def _exact(rate: Value) -> Fraction:
    """Fractions neither overflow nor underflow."""
    if isinstance(rate, float):
        raise error("not-solvable", "a mean time of a part is beyond the range of numbers", None)
    return Fraction(rate)
