"""The quantities of a mission, and how a measure is spread over them.

With q a plain average or rate, they are point(q, t), cumulative(q, t), until(q, cond),
discounted(q, r), within(cond, t), its complement not_within(cond, t), quantile(cond, p), sd(cond).
"""

from __future__ import annotations

from collections.abc import Callable, Iterable

from sbm.dsl.expressions.expr import (
    CONDITIONS,
    MEASURE,
    MISSIONS,
    ONE,
    QUANTITIES,
    Expr,
    holds_quantities,
    make,
    node,
    quantities_in,
    rebuild,
    substitute,
    walk,
)

OF_A_MEASURE = ("point", "cumulative", "until", "discounted")
OPPOSITES = {"within": "not_within", "not_within": "within"}
AT_A_TIME = ("point", "cumulative", "quantile", *OPPOSITES)  # these have no formulas
TIME_ITSELF = node("mean", (ONE,))  # what a constant in a measure earns


def goal_of(quantity: Expr) -> Expr | None:
    """The condition that ends the time which a quantity is about."""
    if quantity.op == "until":
        return quantity.args[1]
    if quantity.op in ("time_to", "quantile", "sd", *OPPOSITES):
        return quantity.args[0]
    return None


def last_goals(quantities: Iterable[Expr]) -> list[Expr]:
    """Once all of these hold, nothing bears on the quantities. There are none if one has no end."""
    goals = list(dict.fromkeys(map(goal_of, quantities)))
    return [] if None in goals else [goal for goal in goals if goal is not None]


def is_of_the_long_run(quantity: Expr) -> bool:
    return quantity.op != "time_to" and quantity.op not in MISSIONS


def followed(quantity: Expr) -> list[Expr]:
    """The plain quantities that must be watched for it: an average or a rate, and a mean time."""
    if quantity.op not in MISSIONS:
        return [quantity]
    earned = [quantity.args[0]] if quantity.op in OF_A_MEASURE else []
    goal = goal_of(quantity)
    return earned if goal is None else [*earned, node("time_to", (goal,))]


def missions_in(roots: Iterable[Expr]) -> list[Expr]:
    return [quantity for quantity in quantities_in(roots) if quantity.op in MISSIONS]


def rest_of(whole: Expr, part: Expr) -> Expr | None:
    """`whole - part` by the opposite condition, if `part` is a chance or a share of that whole.

    The difference itself would cancel, and lose a small rest.
    """
    if part.op in OPPOSITES and whole is ONE:
        return node(OPPOSITES[part.op], part.args)
    if part.op == "mean" and whole is ONE and part.args[0].op in CONDITIONS:
        [cond] = part.args
        return node("mean", (cond.args[0] if cond.op == "not" else make("not", cond),))
    if part.op in ("point", "cumulative"):
        chance, time = part.args
        if whole is (ONE if part.op == "point" else time) and (rest := rest_of(ONE, chance)):
            return node(part.op, (rest, time))
    if part.op == "/" and whole is ONE and part.args[0].op == "cumulative":
        total, time = part.args
        if rest := rest_of(time, total):
            return rest / time
    return None


def is_linear(root: Expr) -> bool:
    """Whether a measure is a constant plus constant multiples of its quantities."""
    for part in walk([root], holds_quantities):
        varies = [bool(arg.reads & MEASURE) for arg in part.args]
        if not part.reads & MEASURE or part.op in QUANTITIES or part.op in ("+", "-", "neg"):
            continue
        scales = (part.op == "*" and not all(varies)) or (part.op == "/" and not varies[1])
        if not scales and not (part.op == "if" and not varies[0]):
            return False
    return True


def point_of(measure: Expr, time: Expr) -> Expr:
    return substitute(measure, {q: node("point", (q, time)) for q in quantities_in([measure])})


def total_of(measure: Expr, op: str, bound: Expr) -> Expr:
    """`cumulative`, `until` or `discounted` of a linear measure, term by term."""
    duration = bound if op == "cumulative" else node(op, (TIME_ITSELF, bound))
    return _by_terms(measure, lambda quantity: node(op, (quantity, bound)), duration)


def _by_terms(measure: Expr, total: Callable[[Expr], Expr], duration: Expr) -> Expr:
    totals: dict[Expr, Expr] = {}

    def of_term(term: Expr) -> Expr:
        return totals[term] if term.reads & MEASURE else term * duration

    for part in walk([measure], holds_quantities):
        if part.op in QUANTITIES:
            totals[part] = total(part)
        elif part.op in ("*", "/") and part.reads & MEASURE:
            totals[part] = rebuild(part, [totals.get(arg, arg) for arg in part.args])
        elif part.op == "if" and part.reads & MEASURE:
            condition, *branches = part.args
            totals[part] = rebuild(part, [condition, *map(of_term, branches)])
        elif part.reads & MEASURE:
            totals[part] = rebuild(part, [of_term(arg) for arg in part.args])
    return of_term(measure)
