"""The measures as properties, with the rewards and labels that those need."""

from __future__ import annotations

from collections.abc import Callable

from sbm.backends.solvers.questions.measures import evaluator
from sbm.backends.solvers.symbolic.polynomials import tidy
from sbm.backends.writers.prism.bounds import LARGEST_INT
from sbm.backends.writers.prism.language import RewardItems, System, all_of, any_of, negated
from sbm.backends.writers.prism.names import CLOCK_REWARD, UP_LABEL, Identifiers, comment
from sbm.dsl.diagnostics import listing
from sbm.dsl.expressions.expr import (
    CONDITIONS,
    MISSIONS,
    ONE,
    ZERO,
    Expr,
    fold,
    make,
    param,
    params_in,
    quantities_in,
    substitute,
    truth,
)
from sbm.dsl.expressions.missions import AT_A_TIME, OF_A_MEASURE, is_linear
from sbm.dsl.expressions.printing import Printer
from sbm.dsl.meaning.checked_model import CheckedModel

_LONGEST_IN_COMMENT = 200  # in nodes of an expression
_LACKING = {
    "sd": "PRISM has no standard deviation",
    "quantile": "PRISM has no quantile",
    "discounted": "PRISM has no discounted reward",
}
_STORM_ERRS = "Storm 2.0 gives wrong values for I=t in continuous time: do not use it for those"
_DRAWN_START = "the start is drawn in a state of its own, whose time a bound would count"


class Properties:
    """`times` are the constants that bound them. `notes` say what is left out, or is doubtful."""

    def __init__(
        self,
        model: CheckedModel,
        system: System,
        names: Identifiers,
        is_certain: Callable[[Expr], bool],
    ) -> None:
        self.model, self.system, self.names = model, system, names
        self.is_certain = is_certain  # that a condition will hold
        self.times: dict[Expr, str] = {}
        self._reads_an_instant = False
        self.rewards = {CLOCK_REWARD: [(system.clock, ONE)]}
        self.labels = {UP_LABEL: system.conditions[model.up]}
        self._failure = f'!"{UP_LABEL}"'
        if model.failed_when:
            label = names.fresh_in_quotes("failed")
            self.labels[label] = negated(system.conditions[model.unfailed])
            self._failure = f'"{label}"'
        self.lines = list(names.renamings("measure"))
        self._property_of: dict[Expr, str] = {}
        left_out: dict[str, list[str]] = {}
        for name, measure in model.measures.items():
            if reason := self._obstacle(measure.expr):
                left_out.setdefault(reason, []).append(name)
                self.lines.append(comment(f"{names.measures[name]} is left out: {reason}."))
            else:
                self._add_measure(names.measures[name], measure.expr)
        self.notes = [_left_out(measures, reason) for reason, measures in left_out.items()]
        if self._reads_an_instant and not model.discrete:
            self.notes.append(_STORM_ERRS)
            self.lines.append(comment(f"{_STORM_ERRS}."))
        if system.clock is ONE:
            self.lines.append(
                comment(f"Reliability at t = 100 is 1 minus: P=? [ F<=100 {self._failure} ]")
            )

    def _obstacle(self, measure: Expr) -> str:
        for quantity in quantities_in([measure]):
            if quantity.op in _LACKING:
                return _LACKING[quantity.op]
            if quantity.op in AT_A_TIME and not (self.system.clock is ONE or self.model.discrete):
                return _DRAWN_START
        return ""

    def _add_measure(self, name: str, expr: Expr) -> None:
        expr = substitute(expr, {q: _as_written(q) for q in quantities_in([expr])})
        if expr.op in ("time_to", "within") or self._is_one_reward(expr):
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

    def _is_one_reward(self, measure: Expr) -> bool:
        """Whether it is the long-run average of a finite reward, or one mission's value of it."""
        quantities = quantities_in([measure])
        readings = {(q.op, q.args[1]) if q.op in OF_A_MEASURE else None for q in quantities}
        is_about_a_goal = any(q.op in ("time_to", "within") for q in quantities)
        if not is_linear(measure) or is_about_a_goal or len(readings) > 1:
            return False
        is_mission = any(quantity.op in MISSIONS for quantity in quantities)
        if is_mission and tidy(substitute(measure, dict.fromkeys(quantities, ZERO))) is not ZERO:
            return False
        if not set(params_in([measure])) <= set(self.model.values):
            return True
        value = evaluator(self.model, dict.fromkeys(quantities, 1.0))(measure)
        return not isinstance(value, float)

    def _add_property(self, name: str, expr: Expr) -> None:
        self._property_of[expr] = name
        if expr.op == "time_to":
            goal = self._goal(name, expr.args[0])
            self.lines.append(f'"{name}": R{{"{CLOCK_REWARD}"}}=? [ F {goal} ];')
            return
        if expr.op == "within":
            goal, time = self._goal(name, expr.args[0]), self._time(expr.args[1])
            self.lines.append(f'"{name}": P=? [ F<={time} {goal} ];')
            return
        if _is_a_chance_at_a_time(expr) and not self.model.discrete:  # see `_STORM_ERRS`
            average, instant = expr.args
            holds = self._label(f"{name}_holds", _where_earned(self.system.rewards[average]))
            bound = self._time(instant)
            self.lines.append(f'"{name}": P=? [ F[{bound},{bound}] {holds} ];')
            return
        gains, losses = self._by_sign(expr)
        mission = next((q for q in quantities_in([expr]) if q.op in MISSIONS), None)
        if not losses:
            self._add_reward(name, gains, mission)
            return
        # PRISM refuses a negative reward, and Storm does not stop on a negative average.
        gain = self.names.fresh_in_quotes(f"{name}_gain")
        loss = self.names.fresh_in_quotes(f"{name}_loss")
        self._add_reward(gain, gains, mission)
        self._add_reward(loss, losses, mission)
        self.lines.append(comment(f"{name} = {gain} - {loss}"))

    def _goal(self, name: str, goal: Expr) -> str:
        if goal is self.model.failure and self.system.clock is ONE:
            return self._failure
        return self._label(f"{name}_goal", self.system.conditions[goal])

    def _label(self, wish: str, condition: Expr) -> str:
        label = self.names.fresh_in_quotes(wish)
        self.labels[label] = condition
        return f'"{label}"'

    def _time(self, time: Expr) -> str:
        if self.system.clock is not ONE:  # the step that draws the start
            time += 1
        if isinstance(time.value, int) and time.value <= LARGEST_INT:
            return str(time.value)
        if time not in self.times:
            self.times[time] = self.names.namer.numbered("time")
        return self.times[time]

    def _path(self, name: str, items: RewardItems, mission: Expr | None) -> str:
        """How a reward is read: in the long run, or as the mission says."""
        if mission is None:
            return "S"
        _, bound = mission.args
        if mission.op == "point":
            self._reads_an_instant = True
            return f"I={self._time(bound)}"
        if mission.op == "cumulative":
            return f"C<={self._time(bound)}"
        goal = self._goal(name, bound)
        if self.is_certain(bound):
            return f"F {goal}"
        # PRISM calls a total infinite wherever its goal may not come, even if it stops growing.
        earns = self._label(f"{name}_earns", _where_earned(items))
        return f"F ({goal} | P<=0 [ F {earns} ])"

    def _add_reward(self, name: str, items: RewardItems, mission: Expr | None) -> None:
        reward = name
        if name == CLOCK_REWARD:
            reward = self.names.fresh_in_quotes(name)
            self.lines.append(
                comment(f'The reward "{name}" is the clock; "{reward}" is the measure.')
            )
        self.rewards[reward] = items or [(ONE, ZERO)]
        self.lines.append(f'"{name}": R{{"{reward}"}}=? [ {self._path(name, items, mission)} ];')

    def _by_sign(self, measure: Expr) -> tuple[RewardItems, RewardItems]:
        """A linear measure as rewards gained and rewards lost, none of them negative."""
        at_zero = dict.fromkeys(quantities_in([measure]), ZERO)
        constant = substitute(measure, at_zero)
        terms = [(constant, [(ONE, ONE)], True)]
        for quantity in at_zero:
            factor = substitute(measure, at_zero | {quantity: ONE}) - constant
            earned = quantity.args[0] if quantity.op in MISSIONS else quantity
            is_positive = earned.op != "mean" or self._is_never_negative(earned.args[0])
            terms.append((factor, self.system.rewards[earned], is_positive))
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


def _as_written(quantity: Expr) -> Expr:
    """A reliability is taken from `F<=t`. Storm refuses `C<=0` in continuous time."""
    if quantity.op == "not_within":
        return 1 - make("within", *quantity.args)
    return ZERO if quantity.op == "cumulative" and quantity.args[1] is ZERO else quantity


def _is_a_chance_at_a_time(measure: Expr) -> bool:
    if measure.op != "point":
        return False
    average, _ = measure.args
    return average.op == "mean" and average.args[0].op in CONDITIONS


def _where_earned(items: RewardItems) -> Expr:
    return any_of(all_of([guard, truth(reward)]) for guard, reward in items)


def _left_out(names: list[str], reason: str) -> str:
    verb = "is" if len(names) == 1 else "are"
    return f"{listing(names, most=len(names))} {verb} left out of the properties: {reason}"


def _without_zeros(items: RewardItems) -> RewardItems:
    return [(guard, reward) for guard, reward in items if ZERO not in (guard, reward)]
