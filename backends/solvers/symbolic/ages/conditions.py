"""What formulas for clocks that overlap assume: an order of the fixed times, and no ties."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Sequence

from sbm.backends.solvers.symbolic.ages.laws import LawOrder
from sbm.backends.solvers.symbolic.ages.timetable import fixed_lengths, is_evident, is_fixed
from sbm.backends.solvers.symbolic.polynomials import Field, TooManyTermsError, tidy
from sbm.compiler.graphs.state_graph import StateGraph
from sbm.dsl.diagnostics import listing
from sbm.dsl.expressions.contests import laws_in
from sbm.dsl.expressions.distributions import family_of, name_of
from sbm.dsl.expressions.evaluation import Evaluator
from sbm.dsl.expressions.expr import Expr, params_in, total, walk
from sbm.dsl.expressions.printing import text
from sbm.dsl.meaning.checked_model import CheckedModel

_MOST_TERMS = 100

Pair = tuple[Expr, Expr]


def order_conditions(
    orders: Collection[Expr], graph: StateGraph, params: Sequence[Expr]
) -> list[str]:
    """Those of `Transforms.orders` that no other implies."""
    lengths = fixed_lengths(graph)

    def implies(stronger: Expr, weaker: Expr) -> bool:
        known, gap = stronger.args[1], weaker.args[1]
        if weaker.op == "==":
            return stronger.op == "==" and tidy(gap / known).op == "number"
        bounds = [known, -known] if stronger.op == "==" else [known]
        return any(is_evident(gap - bound, lengths) for bound in bounds)

    needed = [c for c in orders if c.op == "==" or not is_evident(c.args[1], lengths)]
    for comparison in list(needed):
        if any(implies(other, comparison) for other in needed if other is not comparison):
            needed.remove(comparison)
    return [_on_two_sides(comparison, params) for comparison in needed]


def _on_two_sides(comparison: Expr, params: Sequence[Expr]) -> str:
    """0 < b - a is written a < b."""
    sign = "=" if comparison.op == "==" else comparison.op
    _, gap = comparison.args
    try:
        field = Field([gap], _MOST_TERMS, params)
        top, bottom = field.ratio(gap)
    except TooManyTermsError:
        return f"0 {sign} {text(gap)}"
    if bottom.leading_coefficient() < 0:
        top, bottom = -top, -bottom
    taken, added = [], []
    for powers, coefficient in top.to_dict().items():
        term = field.expression(field.context.from_dict({powers: abs(coefficient)}))
        (added if coefficient > 0 else taken).append(term / field.expression(bottom))
    return f"{text(tidy(total(taken), params))} {sign} {text(tidy(total(added), params))}"


def possible_ties(formulas: Collection[Expr], graph: StateGraph) -> list[Pair]:
    """The laws that the formulas compare, where an arbitrary one could be fixed as the other is."""
    order, pairs = LawOrder(graph), []
    for event in walk(formulas):
        if event.op == "dist" and family_of(event) == "before":
            laws = {law: None for law in laws_in(event) if family_of(law) is None or is_fixed(law)}
            pairs += itertools.combinations(order.sorted(laws), 2)
    return [pair for pair in dict.fromkeys(pairs) if not all(map(is_fixed, pair))]


def tie_conditions(pairs: list[Pair]) -> list[str]:
    laws = dict.fromkeys(law for pair in pairs for law in pair)
    return [f"no tie between {listing(map(_named, laws), most=100)}"] if laws else []


def tie_notes(pairs: list[Pair], model: CheckedModel) -> list[str]:
    """Where the declared laws break that condition."""
    notes = []
    for pair in pairs:
        declared = [law if is_fixed(law) else model.dists[name_of(law) or ""].expr for law in pair]
        if all(map(is_fixed, declared)) and set(params_in(declared)) <= set(model.values):
            first, second = (Evaluator.at(model.values)(law.args[0]) for law in declared)
            if first == second:
                notes.append(
                    f"at the model's values {listing(map(_named, pair))} tie, where the formulas "
                    "may not hold; those without --general do"
                )
    return notes


def _named(law: Expr) -> str:
    return text(law.args[0] if is_fixed(law) else law)
