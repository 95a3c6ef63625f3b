"""The formulas of a model's measures, and the transforms of its curves."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from sbm.backends.solvers.symbolic.ages.doubles import without_doubles
from sbm.backends.solvers.symbolic.algebra import IN_ONE_PIECE, Algebra, Derived, in_closed_forms
from sbm.backends.solvers.symbolic.missions.totals import growing_sums, infinite_like
from sbm.backends.solvers.symbolic.naming import Namer
from sbm.backends.solvers.symbolic.periods import Periods
from sbm.backends.solvers.symbolic.polynomials import ink
from sbm.backends.solvers.symbolic.reduction import Reduction
from sbm.dsl.expressions.expr import ONE, Expr, make, param, quantities_in

_LARGEST_TIDIED = 5000  # nodes


def measure_formulas(algebra: Algebra, measures: Mapping[str, Expr], expand: bool) -> Derived:
    values: dict[Expr, Expr] = {}
    growth: dict[Expr, Expr] = {}
    for stage in algebra.reduction.stages(quantities_in(measures.values())):
        values |= _simplified(algebra, stage.values, expand)
        growth |= stage.growth
    for name, measure in measures.items():
        if measure in values and name.isidentifier():
            customary = "A0" if name == "availability" else f"{name}0"
            algebra.reduction.hints.setdefault(values[measure], customary)

    for whole, slope in growing_sums(measures.values(), growth).items():
        slope = algebra.tidy(algebra.combined(slope, {}))
        algebra.reduction.divisors.append(slope)
        values[whole] = infinite_like(slope)
    results = {name: algebra.combined(measure, values) for name, measure in measures.items()}
    if expand:
        fractions = algebra.expanded(list(results.values()))
        return algebra.lay_out(dict(zip(results, fractions, strict=True)), expand)
    for name, expr in results.items():
        if measures[name] not in values and expr.size < _LARGEST_TIDIED:
            reduced = algebra.tidy(expr)
            if ink(reduced) <= min(ink(expr), IN_ONE_PIECE):
                results[name] = reduced
    return algebra.lay_out(results, expand)


def _simplified(algebra: Algebra, values: Mapping[Expr, Expr], expand: bool) -> dict[Expr, Expr]:
    """A standard deviation is simplified under its root, which gives its square as well."""
    roots = {q for q, value in values.items() if q.op == "sd" and value.op == "sqrt"}
    exprs = [in_closed_forms(value.args[0] if q in roots else value) for q, value in values.items()]
    if not expand:
        exprs = algebra.shortest(exprs)
    elif roots:
        exprs = algebra.expanded(exprs)
    found = dict(zip(values, exprs, strict=True))
    for quantity in roots:
        found |= {quantity**2: found[quantity], quantity: _root(found[quantity], algebra)}
    return found


def _root(square: Expr, algebra: Algebra) -> Expr:
    """The squares of factors that cannot be negative come out of it."""

    def taken_apart(whole: Expr) -> tuple[Expr, Expr]:
        outside, inside = ONE, ONE
        for factor in _factors(whole):
            base, power = factor.args if factor.op == "^" else (factor, ONE)
            is_power = isinstance(power.value, int) and power.value > 1
            if factor.op == "number" and make("sqrt", factor).op == "number":
                outside *= make("sqrt", factor)
            elif is_power and algebra.is_never_negative(base):
                outside *= base ** (power.value // 2)
                inside *= base ** (power.value % 2)
            else:
                inside *= factor
        return outside, inside

    top, bottom = square.args if square.op == "/" else (square, ONE)
    (above, over), (below, under) = taken_apart(top), taken_apart(bottom)
    return above * make("sqrt", over / under) / below


def _factors(product: Expr) -> list[Expr]:
    factors = []
    while product.op == "*":
        product, last = product.args
        factors.append(last)
    return [product, *reversed(factors)]


def transforms(algebra: Algebra, expand: bool, has_availability: bool = True) -> Derived:
    """R*(s) and A*(s); in discrete time the generating functions in z."""
    model, graph, reduction = algebra.model, algebra.graph, algebra.reduction
    variable = Namer(model.names).fresh("z" if model.discrete else "s")
    discount = 1 - param(variable) if model.discrete else param(variable)
    algebra.order.insert(0, param(variable))
    exprs = {"reliability": reduction.time_until(graph.failed, None, discount)}
    if has_availability:
        exprs["availability"] = reduction.time_until(np.zeros_like(graph.up), graph.up, discount)
    simplify = algebra.expanded if expand else algebra.shortest
    results = {name: simplify([expr])[0] for name, expr in exprs.items()}
    return algebra.lay_out(results, expand, variable)


def require_periods(algebra: Algebra, quantities: Sequence[Expr]) -> None:
    """Refuses a chain in which some period between regeneration points has no formula."""
    graph, transforms = algebra.graph, algebra.transforms
    if graph.ages is not None:  # there it depends on which sums the quantities need
        Reduction(graph, transforms, algebra.most_terms // 4, without_doubles).stages(quantities)
        return
    periods = Periods(graph, transforms)
    for state in np.flatnonzero(graph.regenerative):
        periods.of(int(state))
