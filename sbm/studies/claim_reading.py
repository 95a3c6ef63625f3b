"""Both sides of a claim at one point, and how well they are known."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction

from sbm.backends.solvers.asking.in_symbols import precise_values
from sbm.backends.solvers.asking.numbers import Numbers, is_exact, numbers
from sbm.backends.solvers.questions.measures import evaluator
from sbm.backends.solvers.questions.problem import Effort, Problem
from sbm.dsl.expressions.evaluation import Value, from_float, is_undefined, to_float
from sbm.dsl.expressions.expr import ZERO, Expr, quantities_in
from sbm.dsl.expressions.missions import missions_in
from sbm.dsl.meaning.checked_model import CheckedModel, Claim
from sbm.dsl.meaning.values import require_values
from sbm.studies.terms import accuracy_for

_PRECISE, _IN_FLOATS = 1e-26, 1e-9
_COARSEST = 1e-6  # a curve that misses this relative error cannot show that a claim holds


@dataclass(frozen=True)
class Reading:
    """Both sides at one point; equal if within a relative `tolerance` or an absolute `margin`.

    `sway` is how far their difference moves while a quantity moves within its accuracy. It is
    large at a jump or a pole, and where terms cancel.
    """

    model: CheckedModel
    left: Value
    right: Value
    tolerance: float
    margin: float = 0.0
    sway: float = 0.0
    is_refuted: bool = False  # by the interval of a simulation, which may give no estimate

    @property
    def is_simulated(self) -> bool:
        return self.tolerance == 0

    @property
    def is_approximate(self) -> bool:
        return self.tolerance > _IN_FLOATS

    @property
    def gap(self) -> float:
        if self.left == self.right:
            return 0.0
        if isinstance(self.left, float) or isinstance(self.right, float):
            return math.nan if is_undefined(self.left) or is_undefined(self.right) else math.inf
        left, right = Fraction(self.left), Fraction(self.right)
        return to_float(abs(left - right) / max(abs(left), abs(right)))

    @property
    def distance(self) -> float:
        if self.gap == 0 or not math.isfinite(self.gap):
            return self.gap
        return abs(to_float(self.left - self.right))

    @property
    def agrees(self) -> bool:
        return self.gap <= self.tolerance or self.distance <= self.margin

    @property
    def is_undefined(self) -> bool:
        return is_undefined(self.left) or is_undefined(self.right)

    @property
    def may_agree(self) -> bool:
        """Whether the error of the quantities could be all that parts the sides."""
        return math.isinf(self.sway) or self.distance <= self.sway * (1 + _IN_FLOATS)

    def rounds_to(self, half: Fraction) -> bool:
        """Whether the sides differ by no more than half a printed number's last place."""
        if not math.isfinite(self.gap):
            return False
        return abs(Fraction(self.left - self.right)) <= half * (1 + Fraction(self.tolerance))


def read(model: CheckedModel, index: int, effort: Effort, may_simulate: bool) -> Reading | None:
    claim = model.claims[index]
    sides = {"left": claim.left, "right": claim.right}
    quantities = quantities_in(sides.values())
    require_values(model, sides.values())
    values = precise_values(model, quantities) if quantities else {}
    if values is not None:
        evaluate = evaluator(model, {})
        evaluate.values |= values
        left, right = evaluate(claim.left), evaluate(claim.right)
        return Reading(model, left, right, _PRECISE, _rounding(claim, values, _PRECISE))
    if not may_simulate and not is_exact(Problem(model, sides, effort)):
        return None
    numbered = {str(place): quantity for place, quantity in enumerate(quantities)}
    asked = sides | {"difference": claim.left - claim.right} | numbered
    result = numbers(Problem(model, asked, effort))
    left, right = from_float(result.measures["left"]), from_float(result.measures["right"])
    found = {quantity: result.measures[name] for name, quantity in numbered.items()}
    accuracy = max([result.accuracy, *(_estimated_error(result, name) for name in numbered)])
    missions = missions_in(quantities)
    doubts = {q: error for q, error in result.errors.items() if q in missions}
    shares = [error / abs(found[q]) for q, error in doubts.items() if 0 < abs(found[q]) < math.inf]
    accuracy = max([accuracy, *(min(share, _COARSEST) for share in shares)])
    share = accuracy_for(result.states, accuracy)
    ends = {q: (value * (1 - share), value * (1 + share)) for q, value in found.items()}
    for q, error in doubts.items():
        ends[q] = min(*ends[q], found[q] - error), max(*ends[q], found[q] + error)
    intervals = {
        name: (low, high)
        for name, (low, high) in (result.intervals or {}).items()
        if low != high and result.methods[name] == "simulation"
    }
    simulated = {q: intervals[name] for name, q in numbered.items() if name in intervals}
    sway = _sway(model, claim, found, ends | simulated)
    if not simulated:
        margin = _rounding(claim, found, max(_IN_FLOATS / 100, accuracy))
        return Reading(model, left, right, max(_IN_FLOATS, accuracy), margin, sway)
    low, high = intervals.get("difference", (0.0, 0.0))
    return Reading(model, left, right, 0, max(sway, high - low), sway, low > 0 or high < 0)


def _estimated_error(result: Numbers, name: str) -> float:
    """Relative, as an exact method gives it; it may pass the accuracy that the method states."""
    value = result.measures[name]
    if result.intervals is None or result.methods[name] == "simulation":
        return 0.0
    low, high = result.intervals[name]
    return max(high - value, value - low) / abs(value) if 0 < abs(value) < math.inf else 0.0


def _sway(
    model: CheckedModel,
    claim: Claim,
    found: dict[Expr, float],
    ends: Mapping[Expr, tuple[float, float]],
) -> float:
    def difference(quantities: Mapping[Expr, float]) -> float:
        evaluate = evaluator(model, quantities)
        left, right = evaluate(claim.left), evaluate(claim.right)
        return 0.0 if left == right else to_float(evaluate(claim.left - claim.right))

    here = difference(found)
    others = [difference(found | {q: end}) for q, pair in ends.items() for end in pair]
    moves = [abs(other - here) for other in others if other != here and not math.isnan(other)]
    # The sides may be undefined, and yet have a value close by.
    return max((math.inf if math.isnan(move) else move for move in moves), default=0.0)


def _rounding(claim: Claim, values: Mapping[Expr, Value], share: float) -> float:
    """A difference claimed to be 0 has no size of its own, so its terms lend theirs."""
    sides = (claim.left, claim.right)
    if ZERO not in sides or not any(side.op in ("+", "-") for side in sides):
        return 0.0
    sizes = [abs(to_float(value)) for value in values.values()]
    return share * max(filter(math.isfinite, sizes), default=1.0)
