"""The limit of a measure where rates in it are infinite, as in ∞ - ∞, ∞/∞ or 0 × ∞."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from sbm.backends.solvers.questions.measures import on_arrays
from sbm.backends.solvers.runtime.basics import Growth
from sbm.dsl.expressions.expr import MEASURE, QUANTITIES, Expr, walk
from sbm.dsl.meaning.checked_model import CheckedModel

_CANCELLED = 1e-9  # of its terms: a smaller sum may be rounding alone
_PLACES = 12  # to which powers are compared


def limit_of(
    model: CheckedModel, measure: Expr, values: Mapping[Expr, Any], growth: Mapping[Expr, Growth]
) -> Any:
    """From the leading term of each part. NaN where those do not decide it."""
    parts: dict[Expr, Growth] = {}
    with np.errstate(all="ignore"):
        for part in walk([measure], lambda e: e.reads & MEASURE and e.op not in QUANTITIES):
            if not part.reads & MEASURE:
                constant = on_arrays(model, part, {})
                parts[part] = Growth(np.where(constant == 0, -np.inf, 0), constant)
            elif part.op in _RULES:
                parts[part] = _RULES[part.op](*(parts[arg] for arg in part.args))
            else:
                value = on_arrays(model, part, values)
                parts[part] = _where(np.isinf(value), growth.get(part, _UNKNOWN), Growth(0, value))
        return _limit(parts[measure])


def _limit(term: Growth) -> Any:
    """A coefficient of 0 says only that the value is small beside that power."""
    if_vanishing = np.where(np.isfinite(term.coefficient), 0.0, np.nan)
    if_growing = term.coefficient * np.inf
    return np.select([term.power < 0, term.power > 0], [if_vanishing, if_growing], term.coefficient)


def _where(condition: Any, then: Growth, otherwise: Growth) -> Growth:
    return Growth(
        power=np.where(condition, then.power, otherwise.power),
        coefficient=np.where(condition, then.coefficient, otherwise.coefficient),
    )


def _sum(a: Growth, b: Growth) -> Growth:
    total = a.coefficient + b.coefficient
    has_cancelled = (a.power > 0) & (np.abs(total) < _CANCELLED * np.abs(a.coefficient))
    is_known = ~np.isnan(total)
    gap = np.round(a.power - b.power, _PLACES)
    of_both = Growth(np.maximum(a.power, b.power), np.where(has_cancelled & (gap == 0), 0, total))
    return _where(is_known & (gap > 0), a, _where(is_known & (gap < 0), b, of_both))


def _negative(a: Growth) -> Growth:
    return Growth(a.power, -a.coefficient)


def _product(a: Growth, b: Growth) -> Growth:
    product = Growth(np.round(a.power + b.power, _PLACES), a.coefficient * b.coefficient)
    return _where(product.power == -np.inf, _ZERO, product)


def _quotient(a: Growth, b: Growth) -> Growth:
    return _product(a, Growth(-b.power, np.where(b.coefficient == 0, np.nan, 1 / b.coefficient)))


def _choice(condition: Growth, then: Growth, otherwise: Growth) -> Growth:
    holds = _limit(condition)
    return _where(np.isnan(holds), _UNKNOWN, _where(holds != 0, then, otherwise))


_ZERO = Growth(power=-np.inf, coefficient=0.0)  # at all times, and not only in the limit
_UNKNOWN = Growth(power=1.0, coefficient=np.nan)
_RULES: dict[str, Any] = {
    "+": _sum,
    "-": lambda a, b: _sum(a, _negative(b)),
    "neg": _negative,
    "*": _product,
    "/": _quotient,
    "if": _choice,
}
