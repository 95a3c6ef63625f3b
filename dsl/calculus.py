"""Derivatives of expressions."""

from __future__ import annotations

from sbm.dsl.expr import ONE, ZERO, Expr, fold, make


def derivative(root: Expr, variable: Expr) -> Expr:
    """For expressions of arithmetic, powers, `exp`, `log` and `sqrt`."""
    return fold([root], _rule, {variable: ONE})[root]


def _rule(expr: Expr, slopes: list[Expr]) -> Expr:
    if all(slope is ZERO for slope in slopes):
        return ZERO
    a, b, da, db = expr.args[0], expr.args[-1], slopes[0], slopes[-1]
    match expr.op:
        case "+":
            return da + db
        case "-":
            return da - db
        case "neg":
            return -da
        case "*":
            return da * b + a * db
        case "/":
            return da / b - a * db / b**2
        case "^":
            return b * a ** (b - 1) * da + expr * make("log", a) * db
        case "exp":
            return expr * da
        case "log":
            return da / a
        case "sqrt":
            return da / (2 * expr)
    raise NotImplementedError(expr.op)
