"""An expression as a weighted sum of members in modes and of conditions, if it is one."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field
from fractions import Fraction
from functools import reduce

from sbm.dsl.expressions.expr import CONDITIONS, Expr, make, truth, walk
from sbm.dsl.meaning.checked_model import CheckedModel


@dataclass
class LinearForm:
    """`constant` is its least value, so every weight is above 0. `span` is the rest of its range.

    A condition goes with whether it counts where it holds, or where it does not.
    """

    constant: Fraction = Fraction(0)
    span: Fraction = Fraction(0)
    members: dict[tuple[int, ...], Fraction] = field(default_factory=dict)  # by modes of one unit
    conditions: dict[tuple[Expr, bool], Fraction] = field(default_factory=dict)


def linear_form(model: CheckedModel, expr: Expr) -> LinearForm | None:
    form = LinearForm()
    by_unit: dict[int, dict[int, Fraction]] = defaultdict(dict)
    for term, weight in _terms(model, expr).items():
        if term.op == "number":
            form.constant += weight * term.value
        elif term.op == "count":
            by_unit[model.modes[term.value].unit][term.value] = weight
        elif term.op in CONDITIONS:
            form.conditions[term, weight > 0] = abs(weight)
            form.constant += min(weight, Fraction(0))
            form.span += abs(weight)
        else:
            return None
    for index, given in by_unit.items():
        unit = model.units[index]
        weights = {mode: given.get(mode, Fraction(0)) for mode in unit.modes}
        least, *higher = sorted(set(weights.values()))
        form.constant += least * unit.size
        form.span += (max(weights.values()) - least) * unit.size
        for level in reversed(higher if unit.size else []):
            modes = tuple(mode for mode in unit.modes if weights[mode] == level)
            form.members[modes] = level - least
    return form


def _terms(model: CheckedModel, root: Expr) -> dict[Expr, Fraction]:
    """In the order of the text. Each shared sum is visited once, however often it is used."""
    nodes = list(walk([root], lambda expr: bool(_shares(expr))))
    weights: dict[Expr, Fraction] = defaultdict(Fraction, {root: Fraction(1)})
    for expr in reversed(nodes):
        for arg, factor in _shares(expr):
            weights[arg] += weights[expr] * factor
    terms: dict[Expr, Fraction] = defaultdict(Fraction)
    for expr in nodes:
        if weights[expr] and not _shares(expr):
            for term, factor in _switched(model, expr):
                terms[term] += weights[expr] * factor
    return {term: weight for term, weight in terms.items() if weight}


def _shares(expr: Expr) -> list[tuple[Expr, Fraction]]:
    """The arguments of a linear operation, each with its factor."""
    if expr.op == "neg":
        return [(expr.args[0], Fraction(-1))]
    if expr.op not in ("+", "-", "*", "/"):
        return []
    left, right = expr.args
    if expr.op in ("+", "-"):
        return [(left, Fraction(1)), (right, Fraction(1 if expr.op == "+" else -1))]
    if right.op == "number" and right.value:
        return [(left, Fraction(right.value) if expr.op == "*" else 1 / Fraction(right.value))]
    return [(right, Fraction(left.value))] if expr.op == "*" and left.op == "number" else []


def _switched(model: CheckedModel, expr: Expr) -> list[tuple[Expr, Fraction]]:
    """`if(c, 5, 2)` and `5*pump*valve` are weights on a condition."""
    if expr.op == "if" and expr.args[1].op == expr.args[2].op == "number":
        condition, then, otherwise = expr.args
        step = Fraction(then.value - otherwise.value)
        return [(truth(condition), step), (otherwise, Fraction(1))]
    if expr.op != "*":
        return [(expr, Fraction(1))]
    weight, switches, factors = Fraction(1), [], [expr]
    seen = set()
    while factors:
        factor = factors.pop()
        if factor.op == "number":
            weight *= factor.value
        elif factor.op == "*" and factor not in seen:
            seen.add(factor)
            factors += reversed(factor.args)
        elif _is_0_or_1(model, factor):
            switches.append(truth(factor))
        else:
            return [(expr, Fraction(1))]
    if not switches:
        return [(expr, Fraction(1))]
    return [(reduce(lambda left, right: make("and", left, right), switches), weight)]


def _is_0_or_1(model: CheckedModel, expr: Expr) -> bool:
    if expr.op in CONDITIONS:
        return True
    counts = [term for term in walk([expr], lambda e: e.op == "+") if term.op != "+"]
    has_no_repeats = expr.size == 2 * len(counts) - 1
    if not has_no_repeats or any(count.op != "count" for count in counts):
        return False
    units = {model.modes[count.value].unit for count in counts}
    return len(units) == 1 and model.units[units.pop()].size == 1
