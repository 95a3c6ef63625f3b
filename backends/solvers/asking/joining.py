"""The values over time, where one method gave some of them and another the rest."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from sbm.backends.solvers.asking.errors import with_intervals
from sbm.backends.solvers.questions.method import Method
from sbm.backends.solvers.questions.overtime import Curves
from sbm.backends.solvers.questions.problem import Problem
from sbm.compiler.arrays import Array

T = TypeVar("T")


class CurveMethods(NamedTuple):
    """The names of those that gave each curve, and of the `last` of them in the table."""

    reliability: str
    point: dict[str, str]
    cumulative: dict[str, str]
    last: str


def joined_curves(
    problem: Problem, times: Array, given: Mapping[Method, Curves], has_intervals: bool
) -> tuple[Curves, CurveMethods]:
    """Each curve is taken from the first method that gave it."""
    names = [method.name_in_results for method in given]
    pieces = [
        with_intervals(problem, times, own) if has_intervals and own.low is None else own
        for own in given.values()
    ]
    giver = next((i for i, own in enumerate(pieces) if not np.isnan(own.reliability).all()), 0)
    named = list(zip(names, pieces, strict=True))
    methods = CurveMethods(
        reliability=names[giver],
        point=_firsts(problem, [dict.fromkeys(own.point, name) for name, own in named]),
        cumulative=_firsts(problem, [dict.fromkeys(own.cumulative, name) for name, own in named]),
        last=names[-1],
    )

    def joined(some: Sequence[Curves]) -> Curves:
        point = _firsts(problem, [own.point for own in some])
        cumulative = _firsts(problem, [own.cumulative for own in some])
        lifetime = some[giver]
        return Curves(lifetime.reliability, point, cumulative, unreliability=lifetime.unreliability)

    lows = [own.low for own in pieces if own.low]
    highs = [own.high for own in pieces if own.high]
    curves = replace(
        joined(pieces),
        low=joined(lows) if lows else None,
        high=joined(highs) if highs else None,
        error=max((own.error for own in pieces if own.error is not None), default=None),
        of_quantities=pieces[0].of_quantities,
    )
    return curves, methods


def _firsts(problem: Problem, tables: Sequence[Mapping[str, T]]) -> dict[str, T]:
    found = {name: value for table in reversed(tables) for name, value in table.items()}
    return {name: found[name] for name in problem.measures if name in found}
