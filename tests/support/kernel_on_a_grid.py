"""Evaluates the functions of a report's kernel as they are printed, by the midpoint rule."""

import operator

import numpy as np
from scipy import stats

from sbm.dsl.expressions.distributions import family_of
from sbm.dsl.expressions.evaluation import Evaluator, from_float, to_float
from sbm.dsl.expressions.expr import node, number, product, walk

STEP, END = 1 / 32, 20  # fixed times must be multiples of the step
GRID = np.arange(STEP / 2, END, STEP)
_LAWS = {
    "weibull": lambda shape, scale: stats.weibull_min(shape, scale=scale),
    "uniform": lambda low, high: stats.uniform(low, high - low),
}
_OPERATORS = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "neg": operator.neg,
    "<": np.less,
    "<=": np.less_equal,
    "min": np.minimum,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "decay": lambda exponent: np.exp(-np.maximum(exponent, -50)),
}
_OF_A_LAW = {"density": "pdf", "survival": "sf", "cdf": "cdf"}


class KernelOnAGrid:
    """The definitions are repeated until they stand still, for some refer to themselves."""

    def __init__(self, derivation, s):
        self.derivation, self.in_time = derivation, derivation.in_time
        self.t, self.u, variable = self.in_time.variables
        self.at = {variable: s}
        self.right = {left.value: right for left, right in self.in_time.definitions.items()}
        self.table = {f: 0.0 if f.is_transform else 0 * GRID for f in self.right}
        for _ in range(100):
            before = dict(self.table)
            for function, right in self.right.items():
                self.table[function] = self._value(right, {self.t: GRID}) + 0 * before[function]
            if all(np.allclose(self.table[f], before[f], 1e-6, 1e-9) for f in before):
                return
        raise AssertionError("the kernel's equations do not settle")

    def transform(self, symbol):
        """Of the symbol's function."""
        function = self.in_time.functions[symbol].value
        if function.is_transform:
            return self.table[function]
        [s], right = self.at.values(), self.right[function]
        found = STEP * np.sum(np.exp(-s * GRID) * self.table[function])
        for impulse in (part for part in walk([right]) if part.op == "impulse"):
            time = -self._value(impulse.args[0], {self.t: 0.0})
            with_it = self._value(right, {self.t: time, impulse: 1.0})
            found += np.exp(-s * time) * (with_it - self._value(right, {self.t: time}))
        return found

    def constant(self, formula):
        """The value of a formula in integrals."""
        return float(self._value(formula, {}))

    def _value(self, expr, at):
        if expr in at or expr in self.at:
            return (at | self.at)[expr]
        if expr.op in ("number", "param", "infinity", "expected"):
            return self._constant(expr)
        if expr.op == "impulse":
            return 0.0
        if expr.op == "integral":
            body, variable, end, *laws = expr.args
            densities = (node("density", (law, variable)) for law in laws)
            return self._integral(body * product(densities), variable, end, at)
        if expr.op in _OF_A_LAW:
            dist = self.derivation.particular(expr.args[0])
            law = _LAWS[family_of(dist)](*map(self._constant, dist.args))
            return getattr(law, _OF_A_LAW[expr.op])(self._value(expr.args[1], at))
        if expr.op == "lst":
            point = number(from_float(float(self._value(expr.args[1], at))))
            return self._constant(node("lst", (expr.args[0], point), expr.value))
        if expr.op == "transform":
            return self.table[expr.value]
        if expr.op == "function":
            time = self._value(expr.args[0], at)
            if np.ndim(time):
                return self.table[expr.value].reshape(np.shape(time))
            return self._value(self.right[expr.value], {self.t: time})
        return 1.0 * _OPERATORS[expr.op](*(self._value(arg, at) for arg in expr.args))

    def _integral(self, body, variable, end, at):
        outer = {name: np.asarray(value)[..., None] for name, value in at.items()}
        outer = {name: value if value.size > 1 else value.item() for name, value in outer.items()}
        covered = np.clip((self._value(end, outer) - GRID) / STEP + 0.5, 0, 1)
        return STEP * np.sum(covered * self._value(body, outer | {variable: GRID}), axis=-1)

    def _constant(self, expr):
        evaluate = Evaluator.at(self.derivation.model.values, in_measure=True)
        return to_float(evaluate(self.derivation.particular(expr)))
