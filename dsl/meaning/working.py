"""The `up when` inside a unit: in which of its modes a member works."""

from __future__ import annotations

from sbm.dsl.diagnostics import Diagnostic, ModelError, Span, error
from sbm.dsl.expressions.evaluation import Evaluator
from sbm.dsl.expressions.expr import ARBITRARY, CREW, Expr, node, walk
from sbm.dsl.expressions.ranges import Range, Requirement
from sbm.dsl.meaning.resolver import Resolver
from sbm.dsl.meaning.values import violation
from sbm.dsl.reading.syntax import Name, Node

_RULE = "the 'up when' of a unit reads only its own modes and constants"
_ELSEWHERE = "what else a member needs belongs in the model's own 'up when', or in a 'let'"


def working_modes(resolver: Resolver, unit: int, tree: Node) -> tuple[int, ...]:
    """The condition is tried with one member in each mode in turn."""
    if isinstance(tree, Name) and not tree.is_outside:
        owners = resolver.scope.modes_named.get(str(tree), {})
        if unit in owners:  # `up when ok`, the usual case, needs no trying
            return (owners[unit],)
    condition = resolver.condition(tree, unit)
    if resolver.awaited:
        return ()
    counts = [node("count", (), mode) for mode in resolver.scope.modes_of[unit]]
    _require_own_modes(resolver, unit, condition, tree.span)
    requirement = Requirement(condition, Range.ANY, "'up when'", tree.span)
    working = []
    for occupied in counts:
        evaluate = Evaluator(dict.fromkeys(counts, 0) | {occupied: 1})
        mode = resolver.scope.modes[occupied.value].tree.name.name
        if problem := violation(requirement, evaluate, {}, state=mode):
            raise ModelError(problem)
        if evaluate(condition):
            working.append(occupied.value)
    return tuple(working)


def reads_itself(unit: Name, span: Span) -> Diagnostic:
    message = f"{_RULE}, but this depends on how many of '{unit}' work"
    hint = "name the modes in which a member works; the model's own 'up when' follows the '}'"
    return Diagnostic("circular", message, span, hint)


def _require_own_modes(resolver: Resolver, unit: int, condition: Expr, span: Span) -> None:
    scope = resolver.scope
    if condition.reads & CREW:
        hint = "give the member a mode for each stage, or use busy(…) in the model's own 'up when'"
        raise error("reads-crew", f"{_RULE}, not busy or waiting", span, hint)
    if condition.reads & ARBITRARY:
        raise error("not-constant", f"{_RULE}, not an arbitrary distribution", span, "define it")
    for expr in walk([condition]):
        if expr.op == "count" and (mode := scope.modes[expr.value]).unit != unit:
            other = scope.file.units[mode.unit].name
            raise error("reads-state", f"{_RULE}, not '{other}.{mode.tree.name}'", span, _ELSEWHERE)
