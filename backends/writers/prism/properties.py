"""The measures as properties, with the rewards and labels that those need."""

from __future__ import annotations

from sbm.backends.solvers.questions.measures import evaluator
from sbm.backends.solvers.symbolic.polynomials import tidy
from sbm.backends.writers.prism.language import RewardItems, System, negated
from sbm.backends.writers.prism.names import CLOCK_REWARD, UP_LABEL, Identifiers, comment
from sbm.dsl.expressions.expr import (
    CONDITIONS,
    ONE,
    ZERO,
    Expr,
    fold,
    make,
    param,
    params_in,
    quantities_in,
    substitute,
)
from sbm.dsl.expressions.missions import is_linear
from sbm.dsl.expressions.printing import Printer
from sbm.dsl.meaning.checked_model import CheckedModel

_LONGEST_IN_COMMENT = 200  # in nodes of an expression


class Properties:
    def __init__(self, model: CheckedModel, system: System, names: Identifiers) -> None:
        self.model, self.system, self.names = model, system, names
        self.rewards = {CLOCK_REWARD: [(system.clock, ONE)]}
        self.labels = {UP_LABEL: system.conditions[model.up]}
        self._failure = f'!"{UP_LABEL}"'
        if model.failed_when:
            label = names.fresh_in_quotes("failed")
            self.labels[label] = negated(system.conditions[model.unfailed])
            self._failure = f'"{label}"'
        self.lines = list(names.renamings("measure"))
        self._property_of: dict[Expr, str] = {}
        for name, measure in model.measures.items():
            self._add_measure(names.measures[name], measure.expr)
        if system.clock is ONE:
            self.lines.append(
                comment(f"Reliability at t = 100 is 1 minus: P=? [ F<=100 {self._failure} ]")
            )

    def _add_measure(self, name: str, expr: Expr) -> None:
        if expr.op == "time_to" or self._is_average(expr):
            self._add_property(name, expr)
            return
        printer = Printer()
        for written, identifier in self.names.params.items():
            printer.remember(param(written), identifier)
        for place, quantity in enumerate(quantities_in([expr]), 1):
            if quantity not in self._property_of:
                self._add_property(self.names.fresh_in_quotes(f"{name}_part{place}"), quantity)
            printer.remember(quantity, self._property_of[quantity])
        formula = printer(expr) if expr.size < _LONGEST_IN_COMMENT else "..."
        self.lines.append(comment(f"{name} = {formula}"))

    def _is_average(self, measure: Expr) -> bool:
        """Whether it is the long-run average of a finite reward."""
        quantities = quantities_in([measure])
        if not is_linear(measure) or any(q.op == "time_to" for q in quantities):
            return False
        if not set(params_in([measure])) <= set(self.model.values):
            return True
        value = evaluator(self.model, dict.fromkeys(quantities, 1.0))(measure)
        return not isinstance(value, float)

    def _add_property(self, name: str, expr: Expr) -> None:
        self._property_of[expr] = name
        if expr.op == "time_to":
            self._add_mean_time(name, expr.args[0])
            return
        gains, losses = self._by_sign(expr)
        if not losses:
            self._add_average(name, gains)
            return
        # PRISM refuses a negative reward, and Storm does not stop on a negative average.
        gain = self.names.fresh_in_quotes(f"{name}_gain")
        loss = self.names.fresh_in_quotes(f"{name}_loss")
        self._add_average(gain, gains)
        self._add_average(loss, losses)
        self.lines.append(comment(f"{name} = {gain} - {loss}"))

    def _add_mean_time(self, name: str, goal: Expr) -> None:
        target = self._failure
        if goal is not self.model.failure or self.system.clock is not ONE:
            label = self.names.fresh_in_quotes(f"{name}_goal")
            self.labels[label] = self.system.conditions[goal]
            target = f'"{label}"'
        self.lines.append(f'"{name}": R{{"{CLOCK_REWARD}"}}=? [ F {target} ];')

    def _add_average(self, name: str, items: RewardItems) -> None:
        reward = name
        if name == CLOCK_REWARD:
            reward = self.names.fresh_in_quotes(name)
            self.lines.append(
                comment(f'The reward "{name}" is the clock; "{reward}" is the measure.')
            )
        self.rewards[reward] = items or [(ONE, ZERO)]
        self.lines.append(f'"{name}": R{{"{reward}"}}=? [ S ];')

    def _by_sign(self, measure: Expr) -> tuple[RewardItems, RewardItems]:
        """A linear measure as rewards gained and rewards lost, none of them negative."""
        at_zero = dict.fromkeys(quantities_in([measure]), ZERO)
        constant = substitute(measure, at_zero)
        terms = [(constant, [(ONE, ONE)], True)]
        for quantity in at_zero:
            factor = substitute(measure, at_zero | {quantity: ONE}) - constant
            is_positive = quantity.op != "mean" or self._is_never_negative(quantity.args[0])
            terms.append((factor, self.system.rewards[quantity], is_positive))
        gains, losses = [], []
        for factor, items, is_positive in terms:
            plus, minus = tidy(factor), tidy(-factor)
            if is_positive and self._is_never_negative(plus):
                gains += [(guard, plus * reward) for guard, reward in items]
            elif is_positive and self._is_never_negative(minus):
                losses += [(guard, minus * reward) for guard, reward in items]
            else:
                gains += [(guard, make("max", plus * reward, ZERO)) for guard, reward in items]
                losses += [(guard, make("max", minus * reward, ZERO)) for guard, reward in items]
        return _without_zeros(gains), _without_zeros(losses)

    def _is_never_negative(self, root: Expr) -> bool:
        """As far as its form shows, with each parameter of the sign of its default."""

        def combine(expr: Expr, args: list[bool]) -> bool:
            if expr.op == "number":
                return bool(expr.value >= 0)
            if expr.op == "param":
                return self.model.values.get(expr.value, 0) >= 0
            if expr.op in CONDITIONS or expr.op in ("abs", "exp"):
                return True
            if expr.op == "if":
                _, if_true, if_false = args
                return if_true and if_false
            return all(args) and expr.op not in ("-", "neg", "log", "lst")

        return fold([root], combine)[root]


def _without_zeros(items: RewardItems) -> RewardItems:
    return [(guard, reward) for guard, reward in items if ZERO not in (guard, reward)]
