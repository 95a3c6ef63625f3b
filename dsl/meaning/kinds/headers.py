"""The arguments of a kind: what its header may say, and what a `unit` line gives it."""

from __future__ import annotations

from collections.abc import Iterator

from sbm.dsl.diagnostics import Diagnostic, Origin, Span, listing, nearest, warning
from sbm.dsl.meaning.arguments import decimal_comma_in
from sbm.dsl.reading import syntax
from sbm.dsl.reading.syntax import Call, Name, Node


def given_arguments(
    unit: Name, call: Call, kind: syntax.WrittenKind, report: list[Diagnostic]
) -> dict[str, Node]:
    """By name. After a mistake there are none, because each may be in the wrong place."""
    try:
        return _matched(call, kind)
    except _MismatchError as mismatch:
        note = f"the kind '{kind.name}' is declared here"
        span = mismatch.span.with_origin(Origin(unit.name, note, kind.name.span, is_in_kind=False))
        hint = mismatch.hint or f"the form is: {kind.form}"
        is_surplus = len(call.arguments) > len(kind.parameters)
        comma = decimal_comma_in(call) if is_surplus else None
        if comma:
            hint += f"; if a comma is part of a number, {comma.hint}"
        report.append(Diagnostic("arguments", mismatch.message, span, hint))
        return {p.name.name: Name(syntax.UNKNOWN, call.span) for p in kind.parameters}


class _MismatchError(Exception):
    def __init__(self, message: str, span: Span, hint: str = "") -> None:
        self.message, self.span, self.hint = message, span, hint


def _matched(call: Call, kind: syntax.WrittenKind) -> dict[str, Node]:
    names = [parameter.name.name for parameter in kind.parameters]
    given: dict[str, Node] = {}
    follows_a_name = False
    for position, argument in enumerate(call.arguments):
        keyword, span = argument.keyword, argument.value.span
        if keyword is not None:
            follows_a_name = True
            _require_new(keyword, kind, names, given)
            given[keyword.name] = argument.value
        elif follows_a_name:
            raise _MismatchError("an argument without a name cannot follow one with a name", span)
        elif position >= len(names):
            message = f"the kind '{kind.name}' takes {_how_many(kind)}, not {len(call.arguments)}"
            raise _MismatchError(message, span)
        else:
            given[names[position]] = argument.value
    needed = [parameter.name.name for parameter in kind.parameters if parameter.default is None]
    if missing := [f"'{name}'" for name in needed if name not in given]:
        message = f"the kind '{kind.name}' needs a value for {listing(missing)}"
        raise _MismatchError(message, call.span)
    return given


def _require_new(
    keyword: Name, kind: syntax.WrittenKind, names: list[str], given: dict[str, Node]
) -> None:
    if keyword.name not in names:
        message = f"the kind '{kind.name}' has no argument '{keyword}'"
        raise _MismatchError(message, keyword.span, nearest(keyword.name, names))
    if keyword.name in given:
        raise _MismatchError(f"'{keyword}' is given twice", keyword.span)


def _how_many(kind: syntax.WrittenKind) -> str:
    count = len(kind.parameters)
    if count == 0:
        return "no arguments"
    counted = "1 argument" if count == 1 else f"{count} arguments"
    has_defaults = any(parameter.default for parameter in kind.parameters)
    return f"at most {counted}" if has_defaults else counted


def is_usable(kind: syntax.WrittenKind) -> bool:
    """If not, that has been reported."""
    return bool(kind.body.modes) and not kind.body.is_broken


def header_problems(kind: syntax.WrittenKind, unread: set[str]) -> Iterator[Diagnostic]:
    """Wherever an argument's name could be read in two ways, and arguments that do nothing."""
    if kind.body.is_broken:
        return
    if not kind.body.modes and not any(word.lower() == "modes" for word in unread):
        message = f"the kind '{kind.name}' has no modes"
        yield Diagnostic("no-modes", message, kind.name.span, "list them first: modes ok, failed")
    yield from _clashes(kind)
    yield from _defaults_out_of_order(kind)
    names = {parameter.name.name: parameter.name for parameter in kind.parameters}
    used = set()
    for tree in _expressions(kind):
        for part in syntax.parts_of(tree):
            if isinstance(part, Name):
                used.add(part.unit or part.name)
            elif isinstance(part, Call) and part.function.name in names:
                yield from _gamma_as_a_factor(part)
    for name in names.values():
        if name.name not in used:
            message = f"the kind '{kind.name}' never uses its argument '{name}'"
            yield warning("no-effect", message, name.span, "use it in the body, or remove it")


def _clashes(kind: syntax.WrittenKind) -> Iterator[Diagnostic]:
    body = kind.body
    taken = dict.fromkeys(kind.mode_names, "a mode")
    # An argument may be called like a transition, as in `repair: a -> b after repair`,
    # unless the name also stands where either could be meant.
    labels = {transition.name.name for transition in body.transitions if transition.name}
    for transition in body.transitions:
        trigger = transition.trigger
        if isinstance(trigger, Name) and str(trigger) in labels:
            taken[trigger.name] = "a transition"
    for parameter in kind.parameters:
        name = parameter.name
        if name.name in taken:
            message = f"'{name}' is already the name of {taken[name.name]} of '{kind.name}'"
            yield Diagnostic("duplicate", message, name.span, "rename one of them")
        taken[name.name] = "an argument"


def _defaults_out_of_order(kind: syntax.WrittenKind) -> Iterator[Diagnostic]:
    for position, parameter in enumerate(kind.parameters):
        if parameter.default is None:
            continue
        later = {other.name.name for other in kind.parameters[position + 1 :]}
        for part in syntax.parts_of(parameter.default):
            if isinstance(part, Name) and (name := part.unit or part.name) in later:
                message = f"the default of '{parameter.name}' uses the later argument '{name}'"
                hint = f"put '{name}' before '{parameter.name}'"
                yield Diagnostic("arguments", message, part.span, hint)


def _gamma_as_a_factor(call: Call) -> Iterator[Diagnostic]:
    name = call.function
    if name.name.lower() == "gamma" and len(call.arguments) == 1:
        message = f"this is Euler's gamma function, not the argument '{name}'"
        hint = f"to multiply, write {name}*(…); if the function is meant, rename the argument"
        yield warning("missing-operator", message, name.span, hint)


def _expressions(kind: syntax.WrittenKind) -> Iterator[Node]:
    """All the places where an argument can stand."""
    body = kind.body
    trees = [parameter.default for parameter in kind.parameters]
    trees += [up.condition for up in body.ups]
    trees += [count for start in body.starts for _, count in start.counts]
    for transition in body.transitions:
        trees += [transition.dist, transition.crew, transition.trigger, transition.guard]
        trees += [branch.weight for branch in transition.branches]
    return (tree for tree in trees if tree is not None)
