"""What a compiled module computes, before it is written as text."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

from sbm.backends.solvers.asking.in_symbols import structure_for_code
from sbm.backends.solvers.questions.problem import Problem
from sbm.backends.solvers.symbolic.polynomials import TooManyTermsError
from sbm.backends.solvers.symbolic.reduction import Reduction, Stage
from sbm.backends.writers.python.code import for_code
from sbm.compiler.graphs.state_graph import StateGraph
from sbm.dsl.diagnostics import ModelError
from sbm.dsl.expressions.distributions import BOUNDED, family_of
from sbm.dsl.expressions.expr import MEASURE, PARAM, STATE, Expr, params_in, walk
from sbm.dsl.expressions.ranges import Range, Requirement
from sbm.dsl.meaning.checked_model import CheckedModel
from sbm.dsl.meaning.values import require_values

_MOST_OPERATIONS, _MOST_NODES = 6000, 15_000
_MOST_RATES = 7  # in one convolution; more would lose digits


@dataclass(frozen=True)
class Program:
    """`stages` is the straight-line code, or None where that would be too long."""

    model: CheckedModel
    graph: StateGraph
    fixed: tuple[str, ...]
    measures: dict[str, Expr]
    quantities: list[Expr]
    stages: list[Stage] | None
    hints: dict[Expr, str]
    requirements: list[Requirement]
    accuracy: float
    method: str

    @property
    def is_vectorised(self) -> bool:
        """Whether many points at once cost far less than one by one."""
        return self.stages is not None or self.is_nested

    @property
    def is_nested(self) -> bool:
        return self.method == "nested"

    def is_vectorised_in(self, varied: Collection[str]) -> bool:
        """The points of a nested batch must share the ends of their fixed and uniform times."""
        if not self.is_nested:
            return self.is_vectorised
        bounded = [d for d in self.graph.lowered.dists if family_of(d) in BOUNDED]
        return set(params_in(bounded)).isdisjoint(varied)


def program_for(model: CheckedModel, names: list[str], most_states: int) -> Program:
    measures = {name: model.measures[name].expr for name in names}
    problem = Problem(model, measures)
    quantities = problem.quantities
    require_definitions(problem)
    found = structure_for_code(problem, most_states)
    graph = found.graph
    reduction = Reduction(graph, None, _MOST_OPERATIONS, for_code)
    requirements = [r for r in (*model.requirements, *graph.requirements) if r.expr.reads & PARAM]
    requirements = [r for r in requirements if not r.expr.reads & (STATE | MEASURE)]
    requirements += [
        Requirement(arg, Range.ANY, "an argument of a distribution", transition.span)
        for transition, dist in zip(graph.lowered.transitions, graph.lowered.dists, strict=False)
        for arg in dist.args
        if arg.reads & PARAM and not arg.reads & STATE
    ]
    stages = _stages(reduction, quantities)
    return Program(
        model=model,
        graph=graph,
        fixed=found.fixed,
        measures=measures,
        quantities=quantities,
        stages=stages,
        hints=reduction.hints,
        requirements=_distinct(requirements),
        accuracy=found.accuracy,
        method=found.method,
    )


def require_definitions(problem: Problem) -> None:
    """A module takes parameters as arguments, but not distributions."""
    dists = [t.dist for t in problem.model.transitions if t.dist]
    parts = walk([*dists, *problem.measures.values()])
    require_values(problem.model, (part for part in parts if part.op == "dist" and not part.args))


def _distinct(requirements: list[Requirement]) -> list[Requirement]:
    """Any range asks for a finite value, so ANY is needed only where there is no other."""
    ranged = {r.expr for r in requirements if r.range is not Range.ANY}
    first: dict[tuple[Expr, Range], Requirement] = {}
    for r in requirements:
        if r.range is not Range.ANY or r.expr not in ranged:
            first.setdefault((r.expr, r.range), r)
    return list(first.values())


def _stages(reduction: Reduction, quantities: list[Expr]) -> list[Stage] | None:
    if reduction.graph.ages is not None or reduction.graph.size > _MOST_NODES // 5:
        return None
    try:
        stages = reduction.stages(quantities)
    except (ModelError, TooManyTermsError):
        return None
    parts = list(walk(value for stage in stages for value in stage.values.values()))
    longest = max((len(part.args) - 1 for part in parts if part.op == "convolved"), default=0)
    return stages if len(parts) <= _MOST_NODES and longest <= _MOST_RATES else None
