"""Checks that values are defined and in range, and says which parameters are to blame."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache

from sbm.dsl import limits
from sbm.dsl.diagnostics import Diagnostic, ModelError, Span, error, listing
from sbm.dsl.expressions.distributions import family_of, name_of
from sbm.dsl.expressions.evaluation import Evaluator, is_undefined, number_text
from sbm.dsl.expressions.expr import ARBITRARY, PARAM, Expr, number, param, params_in, walk
from sbm.dsl.expressions.ranges import Range, Requirement
from sbm.dsl.meaning.checked_model import CheckedModel
from sbm.dsl.reading.syntax import Number

# In characters. A longer number is refused before it is converted.
_LONGEST_NUMBER = 4 * limits.DECIMAL_EXPONENT
_LONGEST_EXPONENT = 6
_HINTS = {
    Range.ONE: "weights are never rescaled; let 'else:' take the rest",
    Range.AT_MOST_ONE: "weights are probabilities, not rates or percentages",
    Range.CHANCE: "it is a probability: 5% is 0.05",
}


def literal(tree: Number) -> Expr:
    if value := _within_limits(tree.text):
        return value
    limit = limits.DECIMAL_EXPONENT
    message = f"this number is outside the limits of 1e-{limit} and 1e{limit}"
    raise error("number-too-large", message, tree.span, "choose another unit of time or money")


@lru_cache(maxsize=256)  # the units of a kind repeat its numbers
def _within_limits(text: str) -> Expr | None:
    limit = limits.DECIMAL_EXPONENT
    _, _, exponent = text.lower().partition("e")
    if len(text) <= _LONGEST_NUMBER and len(exponent) <= _LONGEST_EXPONENT:
        value = Decimal(text)
        if not value or -limit <= value.adjusted() < limit or value == 10**limit:
            return number(Fraction(value) if value else 0)
    return None


def violation(
    requirement: Requirement,
    evaluate: Evaluator,
    places: Mapping[Expr, Span],
    state: str = "",
) -> Diagnostic | None:
    """Why the requirement is not met, if it is not."""
    expr, span = requirement.expr, requirement.span
    value = evaluate(expr)
    if not isinstance(value, float) and requirement.range.admits(value):
        return None
    where = f" in the state ({state})" if state else ""
    if is_undefined(value):
        culprit = evaluate.culprit(expr)
        message = f"{culprit.cause} in {requirement.what}{where}{_blame(culprit.expr, evaluate)}"
        hint = "guard it with if(…) or 'when'" if state else "change the value"
        return Diagnostic(culprit.code, message, places.get(culprit.expr, span), hint)
    message = (
        f"{requirement.what} is {number_text(value)}{where}{_blame(expr, evaluate)}, "
        f"but must {requirement.range.value}"
    )
    is_sum = requirement.range in (Range.ONE, Range.AT_MOST_ONE)
    hint = _HINTS.get(requirement.range, "change the value")
    return Diagnostic("weights" if is_sum else "out-of-range", message, span, hint)


def _blame(expr: Expr, evaluate: Evaluator) -> str:
    settings = [f"{name} = {number_text(evaluate(param(name)))}" for name in params_in([expr])]
    return f" (with {listing(settings)})" if settings else ""


def up_and_failed(model: CheckedModel, where: str) -> ModelError:
    message = f"the system is both up and failed in {where}"
    hint = "only a down state can be a failure: narrow 'up when', or add 'and not up' here"
    return error("up-and-failed", message, model.failure_span, hint)


def require_constant(expr: Expr, what: str, span: Span) -> None:
    if expr.reads & PARAM:
        name = params_in([expr])[0]
        hint = f"declare it with 'const {name}'; --set can still change it"
        raise error("not-constant", f"{what} cannot use the param '{name}'", span, hint)


def require_values(model: CheckedModel, roots: Iterable[Expr]) -> None:
    """Numbers need a value for each parameter and a definition for each distribution."""
    roots = list(roots)
    problems = []
    for name in params_in(roots):
        if name not in model.values:
            message = f"the param '{name}' has no value, and numbers need one"
            hint = f"give it a default, or use --set {name}=VALUE; formulas need no values"
            problems.append(Diagnostic("no-value", message, model.params[name].span, hint))
    for dist in walk(roots, lambda e: e.reads & ARBITRARY):
        if dist.op == "dist" and family_of(dist) is None:
            name = name_of(dist) or ""
            example = "geometric(0.5)" if model.discrete else "weibull(2, 3)"
            message = f"the distribution '{name}' is arbitrary, and numbers need a definition"
            hint = f'define it, or use --set "{name}={example}"; formulas need no definition'
            problems.append(Diagnostic("no-value", message, model.dists[name].span, hint))
    if problems:
        raise ModelError(*problems)
