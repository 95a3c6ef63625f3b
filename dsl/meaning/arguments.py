"""Matches the arguments of a call to what the function or distribution takes."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from typing import TypeVar

from sbm.dsl.diagnostics import Diagnostic, ModelError, error, listing, nearest
from sbm.dsl.reading.mistakes import decimal_comma
from sbm.dsl.reading.syntax import Call, Node

AnySignature = TypeVar("AnySignature", bound=Collection[str])
_DECIMAL_COMMA = re.compile(r"(?<![\w.])(?P<whole>[0-9]+),(?P<decimals>[0-9]+)(?![.\w])")

NUMERIC_FUNCTIONS = ("floor", "ceil", "abs", "exp", "log", "sqrt", "gamma")
MISSION_FUNCTIONS: dict[str, list[tuple[str, ...]]] = {
    "point": [("m", "t")],
    "cumulative": [("m", "t")],
    "within": [("cond", "t")],
    "unreliability": [("t",)],
    "reliability": [("t",)],
    "sd": [("time",)],
    "quantile": [("time", "p")],
    "until": [("m", "cond")],
    "discounted": [("m", "r")],
}
# The signatures of each function. `min` and `max` take any number of arguments.
FUNCTIONS: dict[str, list[tuple[str, ...]]] = {
    **{name: [("x",)] for name in NUMERIC_FUNCTIONS},
    "if": [("c", "a", "b")],
    "min": [],
    "max": [],
    "expected": [("g",)],
    "lst": [("g", "s"), ("g", "s", "k")],
    "chance": [("event",)],
    "busy": [("x",)],
    "waiting": [("x",)],
    "prob": [("cond",)],
    "mean": [("expr",)],
    "rate": [("name",)],
    "entries": [("cond",)],
    "visits": [("crew",)],
    "time_to": [("cond",)],
    **MISSION_FUNCTIONS,
}


def function_arguments(call: Call) -> list[Node]:
    """The arguments of a call to one of the `FUNCTIONS`, in the order of its signature."""
    function = call.function.name.lower()
    signatures = FUNCTIONS[function]
    if function in ("min", "max"):
        count = max(1, len(call.arguments))
        signatures = [tuple(f"x{i + 1}" for i in range(count))]
    _, given = match(call, signatures)
    return list(given.values())


def match(call: Call, signatures: Sequence[AnySignature]) -> tuple[AnySignature, dict[str, Node]]:
    """The signature that fits, and its arguments by name and in its order."""
    first = signatures[0]
    if len(call.arguments) == len(first) and not any(a.keyword for a in call.arguments):
        return first, {name: a.value for name, a in zip(first, call.arguments, strict=True)}
    function = call.function.name.lower()
    forms = listing((_form(function, names, signatures[0]) for names in signatures), "or")
    known = [name for names in signatures for name in names]
    named: dict[str, Node] = {}
    unnamed: list[Node] = []
    for argument in call.arguments:
        keyword = argument.keyword
        if keyword is None and named:
            message = "an argument without a name cannot follow one with a name"
            raise _or_decimal_comma(call, error("arguments", message, argument.value.span, forms))
        if keyword is None:
            unnamed.append(argument.value)
        elif keyword.name.lower() not in known:
            hint = nearest(keyword.name.lower(), known) or f"write {forms}"
            raise error("arguments", f"{function} has no argument '{keyword}'", keyword.span, hint)
        elif named.setdefault(keyword.name.lower(), argument.value) is not argument.value:
            raise error("arguments", f"'{keyword}' is given twice", keyword.span, f"write {forms}")
    for signature in signatures:
        names = list(signature)
        if len(unnamed) <= len(names) and set(names[len(unnamed) :]) == set(named):
            given = dict(zip(names, unnamed, strict=False)) | named
            return signature, {name: given[name] for name in names}
    count = len(call.arguments)
    if any(len(names) == count for names in signatures):
        problem = "these arguments together"
    elif count == 1:
        problem = "1 argument"
    else:
        problem = f"{count} arguments"
    failure = error("arguments", f"{function} does not take {problem}", call.span, f"write {forms}")
    if count > len(signatures[-1]):
        raise _or_decimal_comma(call, failure)
    raise failure


def _form(function: str, names: Collection[str], first: Collection[str]) -> str:
    """Arguments without names are read by the first signature, so another must show its names."""
    needs_names = len(names) == len(first)
    shown = [f"{name} = …" if needs_names and name not in first else name for name in names]
    return f"{function}({', '.join(shown)})"


def _or_decimal_comma(call: Call, failure: ModelError) -> ModelError:
    comma = decimal_comma_in(call)
    return ModelError(comma) if comma else failure


def decimal_comma_in(call: Call) -> Diagnostic | None:
    found = _DECIMAL_COMMA.search(call.span.text)
    return decimal_comma(found["whole"], found["decimals"], call.span) if found else None
