"""The formulas of a model's measures, and the transforms of its curves."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from sbm.backends.solvers.symbolic.ages.doubles import without_doubles
from sbm.backends.solvers.symbolic.algebra import IN_ONE_PIECE, Algebra, Derived, in_closed_forms
from sbm.backends.solvers.symbolic.naming import Namer
from sbm.backends.solvers.symbolic.periods import Periods
from sbm.backends.solvers.symbolic.polynomials import ink
from sbm.backends.solvers.symbolic.reduction import Reduction
from sbm.dsl.expressions.expr import Expr, param, quantities_in

_LARGEST_TIDIED = 5000  # nodes


def measure_formulas(algebra: Algebra, measures: Mapping[str, Expr], expand: bool) -> Derived:
    values: dict[Expr, Expr] = {}
    for stage in algebra.reduction.stages(quantities_in(measures.values())):
        exprs = [in_closed_forms(value) for value in stage.values.values()]
        if not expand:
            exprs = algebra.shortest(exprs)
        values |= zip(stage.values, exprs, strict=True)
    for name, measure in measures.items():
        if measure in values:
            customary = "A0" if name == "availability" else f"{name}0"
            algebra.reduction.hints.setdefault(values[measure], customary)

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
