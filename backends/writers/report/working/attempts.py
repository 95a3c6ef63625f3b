"""Finds the derivation that a model allows: of all its measures, or else of some."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from functools import partial

import networkx as nx

from sbm.backends.solvers.asking.in_symbols import with_algebra
from sbm.backends.solvers.questions.method import REFUSALS, other_sort
from sbm.backends.solvers.questions.problem import Problem
from sbm.backends.solvers.symbolic.ages.conditions import race_notes
from sbm.backends.solvers.symbolic.algebra import Algebra
from sbm.backends.solvers.symbolic.periods import Periods
from sbm.backends.writers.report.working.derivation import Derivation
from sbm.compiler.graphs.state_graph import StateGraph
from sbm.dsl.diagnostics import ModelError, error
from sbm.dsl.expressions.distributions import is_memoryless
from sbm.dsl.expressions.expr import Expr, quantities_in
from sbm.dsl.meaning.checked_model import CheckedModel

_MOST_STATES = 70
_LONGEST_FORMULA = 20_000  # symbols and signs, when written out
_TOO_LARGE = f"the model has more than {_MOST_STATES} states, and nobody could read it"


def derivation_of(model: CheckedModel) -> tuple[Derivation | None, str]:
    """With the reason why some measures, or all, have none."""
    measures = {name: measure.expr for name, measure in model.measures.items()}
    derivation, reason = _attempt(Problem(model, measures))
    is_markov = all(is_memoryless(t.dist) for t in model.transitions if t.dist)
    if derivation or is_markov or model.discrete:
        return derivation, reason
    for some in _parts(measures):
        derivation, _ = _attempt(Problem(model, some))
        if derivation and derivation.kernel.period_terms:  # else the mean time is up at the start
            return derivation, reason
    return None, reason


def _parts(measures: Mapping[str, Expr]) -> Iterator[dict[str, Expr]]:
    """Those of the long run; those made of mean times alone; and each of the latter by itself."""
    kinds = {name: {q.op for q in quantities_in([expr])} for name, expr in measures.items()}
    long_run = {name: measures[name] for name in measures if "time_to" not in kinds[name]}
    passages = {name: measures[name] for name in measures if kinds[name] == {"time_to"}}
    for part in (long_run, passages):
        if len(part) < len(measures) and quantities_in(part.values()):
            yield part
    if len(passages) > 1:
        yield from ({name: expr} for name, expr in passages.items())


def _attempt(problem: Problem) -> tuple[Derivation | None, str]:
    """For arbitrary named distributions if possible, else for the declared ones; or why not.

    Of each, a plain derivation goes first, for it is the easier to read.
    """
    for general, only_plain in itertools.product((True, False), repeat=2):
        try:
            work = partial(_derived, problem, general=general, only_plain=only_plain)
            return with_algebra(problem, general, work), ""
        except ModelError as failure:
            if failure.code not in (*REFUSALS, "no-value"):
                raise
            has_too_many_states = failure.code == "too-large" and "states" in failure.reason
            reason = _TOO_LARGE if has_too_many_states else failure.reason
    return None, reason


def _derived(problem: Problem, algebra: Algebra, general: bool, only_plain: bool) -> Derivation:
    graph = algebra.graph
    if graph.size > _MOST_STATES:
        raise error("too-large", _TOO_LARGE)
    if graph.is_cut:
        raise error("no-formula", "clocks overlap on the way from the start to the long run")
    if _is_staged(graph) or (only_plain and not _is_plain(graph)):
        raise other_sort("no-formula", "another derivation suits it", None, "")
    derivation = Derivation(algebra, problem.measures)
    if general and race_notes(derivation.algebra.transforms.races, problem.model):
        raise error("no-formula", "the declared distributions tie, or end in a sure order")
    printed = [*(symbol.formula for symbol in derivation.symbols), *problem.measures.values()]
    if max(expr.size for expr in printed) > _LONGEST_FORMULA:
        raise error("too-large", "its formulas are too long to print")
    return derivation


def _is_staged(graph: StateGraph) -> bool:
    """Phases beside a general clock. The graph with ages gives their kernel as functions too."""
    return graph.ages is None and graph.has_general_clocks and graph.lowered.in_phases


def _is_plain(graph: StateGraph) -> bool:
    """Whether one clock runs at a time, with no cycle of more than two states under it."""
    if graph.ages is not None:
        return False
    cycles = nx.strongly_connected_components(Periods(graph, None).moves)
    return all(len(cycle) <= 2 for cycle in cycles)
