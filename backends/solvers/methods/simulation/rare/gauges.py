"""Coarse places, for a model with too many states to chart each.

They tell states apart by how many units have left their first mode, and by a gauge: a rough
logarithm of the chance that a condition turns, read from its form. Surveys then learn what each
reading is worth, so a poor gauge costs time and not truth.
"""

from __future__ import annotations

import copy
import math
from collections import defaultdict
from dataclasses import replace
from fractions import Fraction

import numpy as np

from sbm.backends.solvers.methods.simulation.rare.native import records
from sbm.backends.solvers.methods.simulation.rare.probe_batch import ProbeBatch
from sbm.compiler.lowering.lowered import Lowered
from sbm.compiler.lowering.rows import NONE, Slot
from sbm.compiler.native.bytecode import assemble
from sbm.compiler.native.primitives import Blueprint
from sbm.dsl.expressions.distributions import expected
from sbm.dsl.expressions.evaluation import Evaluator, to_float
from sbm.dsl.expressions.expr import ONE, STATE, ZERO, Expr, make, node, number, total, walk
from sbm.dsl.expressions.ranges import Range

_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_MAY_BE_UNDEFINED = ("/", "^", "log", "sqrt", "gamma", "exp")
_GUESS, _MOST = 0.01, 0.3  # for the chance that a unit is out of its first mode
_READINGS_PER_LOG = Fraction(2, 3)
_NEXT_TO_NOTHING = Fraction(1, 10**200)


def coarse(lowered: Lowered, batch: ProbeBatch) -> ProbeBatch:
    """The same batch, but that its chart has coarse places."""
    gauge, extended = _ChanceOfTurning(lowered, horizon=batch.times[-1]), copy.copy(lowered)
    requirement = replace(lowered.slots[lowered.watched_slots[0]].requirement, range=Range.ANY)
    readings = list(dict.fromkeys(gauge.reading(expr) for expr in _deciding(lowered, batch)))
    readings.append(_first_mover(lowered))
    extended.slots = [*lowered.slots, *(Slot(reading, requirement) for reading in readings)]
    plan = batch.engine.mover
    assert isinstance(plan, Blueprint)

    codes = np.random.default_rng(1).integers(2**63, size=len(lowered.modes) + len(readings) + 1)
    ranks = [mode.index - lowered.model.units[mode.unit].modes[0] for mode in lowered.model.modes]
    racers = batch.chart.racers.copy()
    racers["code"] = codes[-1]
    slots = np.arange(len(lowered.slots), len(extended.slots))
    chart = batch.chart._replace(
        racers=racers,
        mode_codes=codes[ranks],
        gauges=np.column_stack([slots, codes[len(ranks) : -1]]),
    )
    engine = batch.engine._replace(mover=plan._replace(bytecode=assemble(extended)))
    return replace(batch, engine=engine, chart=chart)


def _deciding(lowered: Lowered, batch: ProbeBatch) -> list[Expr]:
    """The conditions that are seldom other than at the start."""
    conditions = [] if batch.goal == NONE else [lowered.slots[batch.goal].expr]
    for kind, slot, usual, _ in batch.targets.tolist():
        if kind > records.ENTRIES:
            continue
        value = lowered.slots[slot].expr
        if value.op in ("min", "max"):  # as in a shortfall
            conditions.append(make(">" if value.op == "max" else "<", *value.args))
        else:
            conditions.append(value if usual in (0, 1) else make("==", value, _exact(usual)))
    return conditions


def _first_mover(lowered: Lowered) -> Expr:
    """The mode of the only member that has left its first, or 0. These states are few enough."""
    later = [mode for unit in lowered.model.units for mode in unit.modes[1:]]
    counts = {mode: node("count", (), mode) for mode in later}
    which = total(mode * count for mode, count in counts.items())
    return make("if", make("==", total(counts.values()), ONE), which, ZERO)


def _exact(value: float) -> Expr:
    return number(Fraction(value))


class _ChanceOfTurning:
    def __init__(self, lowered: Lowered, horizon: float) -> None:
        self.model = lowered.model
        self.away = _chances_away(lowered, horizon)

    def reading(self, condition: Expr) -> Expr:
        """A whole number, the same for a condition and its opposite."""
        chances: dict[Expr, tuple[Expr, Expr]] = {}  # that it fails, and that it holds
        for part in walk([condition], lambda e: e.op in ("and", "or", "not")):
            if part.op == "not":
                fails, holds = chances[part.args[0]]
                chances[part] = holds, fails
            elif part.op in ("and", "or"):
                (fails, holds), (other_fails, other_holds) = (chances[arg] for arg in part.args)
                if part.op == "and":
                    chances[part] = _either(fails, other_fails), holds * other_holds
                else:
                    chances[part] = fails * other_fails, _either(holds, other_holds)
            else:
                chances[part] = self._of_comparison(part)
        chance = min(chances[condition], key=self._value)
        logarithm = make("log", chance + number(_NEXT_TO_NOTHING))
        return make("floor", number(_READINGS_PER_LOG) * logarithm)

    def _of_comparison(self, part: Expr) -> tuple[Expr, Expr]:
        """To turn it takes as many moves as its gap is wide, by any of the units that it reads."""
        if any(_may_be_undefined(e) for e in walk([part])):
            return ONE, ONE
        is_comparison = part.op in _COMPARISONS
        difference = part.args[0] - part.args[1] if is_comparison else part
        leaves = _leaves(part)
        usual = self._value(difference)
        step = max((abs(self._value(difference, leaf) - usual) for leaf in leaves), default=0) or 1
        modes = (leaf.value if leaf.op == "count" else leaf.value[0] for leaf in leaves)
        units = {self.model.modes[mode].unit for mode in modes}
        chance = _exact(min(sum(self.away[unit] for unit in units), _MOST))
        if not is_comparison and part.op == "count" and usual <= 1:
            return make("if", part, chance, ONE), make("if", part, ONE, chance)
        gap = make("abs", difference) / _exact(step)
        to_reach, to_pass = make("ceil", gap), make("floor", gap) + 1
        includes_equality = part.op in ("<=", ">=", "==")
        to_fail, to_hold = (to_pass, to_reach) if includes_equality else (to_reach, to_pass)
        return (
            make("if", part, make("^", chance, to_fail), ONE),
            make("if", part, ONE, make("^", chance, to_hold)),
        )

    def _value(self, expr: Expr, raised: Expr | None = None) -> float:
        """At the start, with one more in the count that is `raised`."""
        counts = {
            leaf: self.model.modes[leaf.value].start if leaf.op == "count" else 0
            for leaf in _leaves(expr)
        }
        if raised in counts:
            counts[raised] += 1
        return to_float(Evaluator(counts)(expr))


def _leaves(expr: Expr) -> list[Expr]:
    return [part for part in walk([expr]) if not part.args and part.reads & STATE]


def _may_be_undefined(part: Expr) -> bool:
    is_scaling = part.op == "/" and part.args[1].op == "number" and part.args[1] is not ZERO
    return part.op in _MAY_BE_UNDEFINED and not is_scaling


def _either(chance: Expr, other: Expr) -> Expr:
    return make("min", chance + other, ONE)


def _chances_away(lowered: Lowered, horizon: float) -> list[float]:
    """By unit: about how many of its members are out of their first mode, by the mean times."""
    rates: dict[int, float] = defaultdict(float)  # of leaving each mode
    for transition, dist in zip(lowered.transitions, lowered.dists, strict=False):
        if not dist.reads & STATE:
            mean = to_float(Evaluator(in_measure=True)(expected(dist)))
            rates[transition.source] += 1 / mean if mean > 0 else math.inf
    chances = []
    for unit in lowered.model.units:
        leaving = [rates[mode] for mode in unit.modes if 0 < rates[mode] < math.inf]
        if len(leaving) > 1:
            chance = min(leaving) / max(leaving)
        else:
            chance = min(leaving[0] * horizon, _GUESS) if leaving else _GUESS
        chances.append(unit.size * chance)
    return chances
