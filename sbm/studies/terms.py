"""What the form of a measure tells: how large its rounding is, and where it may break."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from fractions import Fraction

from sbm.dsl.expressions.expr import (
    COMPARISONS,
    CONDITIONS,
    MEASURE,
    PARAM,
    QUANTITIES,
    ZERO,
    Expr,
    make,
    number,
    param,
    total,
    walk,
)
from sbm.dsl.expressions.missions import OF_A_MEASURE
from sbm.dsl.expressions.ranges import Range
from sbm.dsl.meaning.checked_model import CheckedModel

_MOST_STATES_ELIMINATED = 2000  # a larger chain may be iterated
_ROUNDING, _ITERATION = 5e-14, 2e-11
_STEPS = (*CONDITIONS, "floor", "ceil")


def accuracy_for(states: int | None, stated: float = 0.0) -> float:
    """The share of its gross size by which an exact measure may be off. Its method may state it."""
    return max(stated, _ITERATION if states and states > _MOST_STATES_ELIMINATED else _ROUNDING)


def gross_size(measure: Expr, steps_within: float = 0.0) -> Expr:
    """The size that a measure would have if nothing in it cancelled.

    Its error is a share of this: `1 - availability` may be tiny, but is as rough as 1 is.
    It is huge where an error of the share `steps_within` decides a comparison, or a `floor`.
    """
    sizes: dict[Expr, Expr] = {}
    for part in walk([measure], _is_compound):
        if not _is_compound(part):
            sizes[part] = make("abs", part)
        elif part.op not in _STEPS:
            sizes[part] = _carried(part, [sizes[arg] for arg in part.args])
        elif steps_within and part.reads & MEASURE:
            sizes[part] = _of_step(part, [sizes[arg] for arg in part.args], steps_within)
        else:
            sizes[part] = ZERO
    return sizes[measure]


def counts_steps(model: CheckedModel, name: str) -> bool:
    """Whether a parameter stands in a horizon in discrete time, which must be a whole number."""
    horizons = [r.expr for r in model.requirements if r.range is Range.STEPS]
    return param(name) in walk(horizons, lambda part: part.op not in ("floor", "ceil"))


def switches(roots: Iterable[Expr]) -> list[Expr]:
    """The expressions at whose zeros these may jump, bend, have a pole or become undefined."""
    found = (switch for part in walk(roots, _is_compound) for switch in _switches_of(part))
    varying = [switch for switch in dict.fromkeys(found) if switch.reads & (PARAM | MEASURE)]
    return [switch for switch in varying if not _is_never_negative(switch)]


def branchings(roots: Iterable[Expr]) -> list[Expr]:
    """The switches whose signs choose between formulas, also in rates and weights."""
    found: list[Expr] = []
    for part in walk(roots):
        if part.op in (*COMPARISONS, "min", "max", "abs"):
            found += _switches_of(part)
        elif part.op == "sqrt" and part.args[0].op == "^":  # an `abs` in disguise
            found.append(part.args[0].args[0])
        elif part.op in ("floor", "ceil"):
            found += [part.args[0] - 1, part - 1]
    return list(dict.fromkeys(found))


def _is_never_negative(expr: Expr) -> bool:
    earned = expr.args[0] if expr.op in OF_A_MEASURE else expr
    return earned.op in QUANTITIES and earned.op != "mean"


def _is_compound(part: Expr) -> bool:
    is_leaf = part.op in QUANTITIES or part.op in ("lst", "expected", "param")
    return bool(part.reads & (PARAM | MEASURE)) and not is_leaf


def _carried(part: Expr, sizes: list[Expr]) -> Expr:
    """The errors of the arguments, to the first order."""
    op, own = part.op, make("abs", part)
    first, last = make("abs", part.args[0]), make("abs", part.args[-1])
    if op in ("+", "-"):
        return sizes[0] + sizes[1]
    if op in ("neg", "abs"):
        return sizes[0]
    if op == "*":
        return make("max", sizes[0] * last, first * sizes[1])
    if op == "/":
        return make("max", sizes[0], own * sizes[1]) / last
    if op == "if":
        condition, then, otherwise = part.args
        chosen = make("if", condition, sizes[1], sizes[2])
        doubt = _doubt(condition, sizes[0])
        return make("if", doubt, doubt * make("abs", then - otherwise) + chosen, chosen)
    if op in ("min", "max"):
        return make("if", make("==", part, part.args[0]), sizes[0], sizes[1])
    if op == "exp":
        return own * (1 + sizes[0])
    if op == "log":
        return own + sizes[0] / first
    if op == "sqrt":
        return sizes[0] / own
    if op == "^":
        return own * (1 + last * sizes[0] / first)
    return own


def _of_step(part: Expr, sizes: list[Expr], accuracy: float) -> Expr:
    """0, or so large that the error is a whole step."""
    first, last = part.args[0], part.args[-1]
    if part.op in ("and", "or", "not"):
        return total(map(_doubt, part.args, sizes))
    if part.op in COMPARISONS:
        distance = make("abs", first - last)
    else:
        distance = make("min", first - make("floor", first), make("ceil", first) - first)
    share = Fraction(str(accuracy))
    return make("if", make("<", distance, share * total(sizes)), number(1 / share), ZERO)


def _doubt(condition: Expr, size: Expr) -> Expr:
    return size if condition.op in CONDITIONS and condition.reads & MEASURE else ZERO


def _switches_of(part: Expr) -> Iterator[Expr]:
    if not _is_compound(part):
        return
    if part.op in COMPARISONS or part.op in ("min", "max"):
        yield part.args[0] - part.args[1]
    elif part.op in ("abs", "sqrt", "log") or (part.op == "^" and not _is_polynomial(part)):
        yield part.args[0]
    elif part.op == "/":
        yield part.args[1]


def _is_polynomial(power: Expr) -> bool:
    exponent = power.args[1]
    return exponent.op == "number" and exponent.value >= 0 and exponent.value % 1 == 0
