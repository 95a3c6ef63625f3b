"""Seeded, valid points and distributions at which to try a claimed formula."""

from __future__ import annotations

import itertools
import random
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction

from sbm.dsl.expressions.evaluation import Evaluator
from sbm.dsl.expressions.expr import MEASURE, PARAM, Exact, Expr, params_in, walk
from sbm.dsl.expressions.ranges import Range
from sbm.dsl.meaning.checked_model import CheckedModel
from sbm.studies.terms import branchings

_CONTINUOUS = (
    "erlang(2, {a})", "deterministic({a})", "uniform({a}, {a} + {b})", "weibull(1 + {b}, {a})",
    "hyperexp(0.3, {a}, {a} + 4*{b})",
)  # fmt: skip
_DISCRETE = ("negative_binomial(2, {p})", "deterministic(3)", "negative_binomial(3, {p})")
_ROUNDS_FOR_FIRST_POINT = 5
_DECADES = (-1, 1, -2, 2, -4, 4, -6, 6)
_MOST_BRANCHES = 40


class TrialPoints:
    """Walks from one valid point to the next, changing the `free` parameters one at a time."""

    def __init__(self, model: CheckedModel, free: Sequence[str]) -> None:
        self.model, self.free = model, free
        self.random = random.Random(2013)
        self.rules = [r for r in model.requirements if r.expr.reads == PARAM]
        self.point = self._first_point()

    def next_point(self, near_defaults: bool) -> dict[str, Exact]:
        """Away from the defaults every value is near 1, where no term of a formula is small."""
        for name in self.free:
            for value in self._candidates(name, near_defaults):
                trial = self._balanced(self.point | {name: value}, name)
                if trial != self.point and not self._broken(trial):
                    self.point = trial
                    break
        return {name: self.point[name] for name in self.free}

    def on_other_branches(
        self, roots: Sequence[Expr], start: Mapping[str, Exact]
    ) -> list[dict[str, Exact]]:
        """Points, one parameter away from the start, where a `min`, an `if` or the like may turn.

        A branch that the parameters alone choose is tried once. One that a measure chooses is
        known only after solving, so there each decade is tried.
        """
        forks = branchings(roots)
        plain = [fork for fork in forks if fork.reads == PARAM]
        seen, found = {_branches(plain, start)}, []
        for name in self.free:
            own = [fork for fork in plain if name in params_in([fork])]
            for value in _far_values(start[name], own) if own else []:
                point = self._balanced({**start, name: value}, name)
                if not self._broken(point) and _branches(plain, point) not in seen:
                    seen.add(_branches(plain, point))
                    found.append(point)
        if any(fork.reads & MEASURE for fork in forks):
            for power, name in itertools.product(_DECADES, self.free):
                value = (start[name] or 1) * Fraction(10) ** power
                found.append(self._balanced({**start, name: value}, name))
        valid = [point for point in found if not self._broken(point)][:_MOST_BRANCHES]
        return [{name: point[name] for name in self.free} for point in valid]

    def families(self) -> list[str]:
        """A memoryless distribution first, then others."""
        discrete = self.model.discrete
        forms = ("geometric({p})", *_DISCRETE) if discrete else ("exp({a})", *_CONTINUOUS)
        return [self._filled(form) for form in forms]

    def _filled(self, form: str) -> str:
        drawn = {"a": self._near(1), "b": self._near(0.5), "p": self._near(0.25)}
        return form.format(**{letter: f"{float(value):g}" for letter, value in drawn.items()})

    def _near(self, scale: float) -> Fraction:
        return Fraction(f"{scale * 3 ** self.random.uniform(-1, 1):.3g}")

    def _candidates(self, name: str, near_defaults: bool) -> Iterator[Exact]:
        default = float(self.model.values.get(name, 0))
        scales = [1, 0.3, 0.3, 0.1, 0.03, 10, default or 100]
        if near_defaults and default != 0:
            scales = [default, default, default, *scales]
        for scale in scales:
            yield self._near(scale)
        yield from self.random.sample(range(1, 6), 5)

    def _first_point(self) -> dict[str, Exact]:
        point = dict.fromkeys(self.model.params, Fraction(1, 2)) | self.model.values
        missing = [name for name in self.free if name not in self.model.values]
        for _ in range(_ROUNDS_FOR_FIRST_POINT):
            for name in missing:
                values = self._candidates(name, near_defaults=False)
                trials = [self._balanced(point | {name: value}, name) for value in values]
                point = min([point, *trials], key=self._broken)
        return dict(point)

    def _broken(self, point: Mapping[str, Exact]) -> int:
        """How many of the rules the point breaks."""
        evaluate = Evaluator.at(point)
        count = 0
        for rule in self.rules:
            value = evaluate(rule.expr)
            if isinstance(value, float) or not rule.range.admits(value):
                count += 1
        return count

    def _balanced(self, point: dict[str, Exact], changed: str) -> dict[str, Exact]:
        """Weights that must sum to 1 are brought back to it through another of their parameters."""
        sums = [rule.expr for rule in self.rules if rule.range is Range.ONE]
        for weights in sums:
            others = [
                name for name in params_in([weights]) if name != changed and name in self.free
            ]
            if others:
                point = _brought_to_one(weights, point, self.random.choice(others))
        return point


def _far_values(value: Exact, forks: Sequence[Expr]) -> Iterator[Exact]:
    """Decades away, and around each number that the forks hold, for those are often thresholds."""
    for power in (*_DECADES, -9, 9):
        yield (value or 1) * Fraction(10) ** power
    for part in walk(forks):
        if part.op == "number" and part.value > 0:
            yield from (part.value * Fraction(percent, 100) for percent in (99, 101))


def _branches(forks: Sequence[Expr], point: Mapping[str, Exact]) -> tuple[bool, ...]:
    evaluate = Evaluator.at(point)
    return tuple(evaluate(fork) > 0 for fork in forks)


def _brought_to_one(weights: Expr, point: dict[str, Exact], name: str) -> dict[str, Exact]:
    """The point with `name` moved so that the sum is 1, if the sum is linear in it."""
    here = Evaluator.at(point)(weights)
    there = Evaluator.at(point | {name: point[name] + 1})(weights)
    if isinstance(here, float) or isinstance(there, float) or here in (1, there):
        return point
    return point | {name: point[name] + Fraction(1 - here) / (there - here)}
