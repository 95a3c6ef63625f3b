"""Syntax to the times that `expected`, `lst` and `chance` take: laws, minima, maxima and events."""

from __future__ import annotations

from collections.abc import Callable

from sbm.dsl.diagnostics import ModelError, Span, error
from sbm.dsl.expressions import contests
from sbm.dsl.expressions.expr import COMPARISONS, Expr
from sbm.dsl.meaning.arguments import function_arguments
from sbm.dsl.reading.syntax import Call, Infix, Node


def is_comparison(tree: Node) -> bool:
    return isinstance(tree, Infix) and tree.operators[0] in COMPARISONS


def is_min_or_max(tree: Node) -> bool:
    return isinstance(tree, Call) and tree.function.name.lower() in ("min", "max")


def no_clock(call: Call) -> ModelError:
    function = call.function.name.lower()
    message = f"{function}(…) of distributions can stand only in expected, lst and chance"
    hints = {
        "min": "for a clock, give each time a transition of its own: the first to fire moves",
        "max": "for a clock, give each time a unit of its own, and move on 'when' all are done",
    }
    return error("wrong-kind", message, call.span, hints[function])


class TimeReader:
    """`law` reads one plain distribution."""

    def __init__(self, law: Callable[[Node], Expr], discrete: bool) -> None:
        self.law, self.discrete = law, discrete

    def for_mean(self, tree: Node) -> Expr:
        if is_comparison(tree):
            hint = "the mean of f on the event f < g is -lst(f < g, 0, 1); see also min(f, g)"
            raise error("wrong-kind", "expected takes a time, not an event", tree.span, hint)
        return self._time(tree)

    def for_transform(self, tree: Node) -> Expr:
        if not isinstance(tree, Infix) or not is_comparison(tree):
            return self._time(tree)
        event = self.event(tree)
        if tree.operators[0] in (">", ">="):
            message = "lst takes an event with '<' or '<=', and transforms the time on its left"
            hint = "write lst(g < f, s) for the shorter time g, or lst(f, s) - lst(f <= g, s) for f"
            raise error("wrong-kind", message, tree.span, hint)
        return event

    def event(self, tree: Node) -> Expr:
        if not isinstance(tree, Infix) or tree.operators[0] not in ("<", "<=", ">", ">="):
            hint = "write chance(f < g), or chance(f < min(g, h)); for states there is prob(…)"
            message = "chance takes one comparison of two times, with <, <=, > or >="
            raise error("wrong-kind", message, tree.span, hint)
        self._require_continuous(tree.span)
        (operator,) = tree.operators
        shorter, longer = map(self._time, tree.operands)
        if operator in (">", ">="):
            shorter, longer = longer, shorter
        if operator in ("<", ">"):
            return contests.before(shorter, longer)
        return contests.no_later(shorter, longer)

    def _time(self, tree: Node) -> Expr:
        if not isinstance(tree, Call) or not is_min_or_max(tree):
            return self.law(tree)
        self._require_continuous(tree.span)
        parts = map(self._time, function_arguments(tree))
        is_min = tree.function.name.lower() == "min"
        return contests.earliest(*parts) if is_min else contests.latest(*parts)

    def _require_continuous(self, span: Span) -> None:
        if self.discrete:
            message = "times cannot be compared in discrete time"
            hint = "give each time a transition, and measure with time_to(…) and rate(…)"
            raise error("wrong-time", message, span, hint)
