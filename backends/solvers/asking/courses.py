"""The chains that a compiled module follows over time."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

from sbm.backends.solvers.asking.in_symbols import code_question
from sbm.backends.solvers.asking.panel import Panel
from sbm.backends.solvers.numeric.trimming import before
from sbm.backends.solvers.questions.kinds import Code, OverTime
from sbm.backends.solvers.questions.method import REFUSALS
from sbm.backends.solvers.questions.problem import Problem
from sbm.backends.solvers.symbolic.structure import Structure
from sbm.compiler.graphs.overlap import has_overlap
from sbm.dsl.diagnostics import ModelError
from sbm.dsl.expressions.distributions import is_memoryless, phases
from sbm.dsl.expressions.expr import Expr

_FEW_WITH_PHASES = 200  # states


def structure_over_time(problem: Problem, most_states: int, goal: Expr | None) -> Structure:
    """A Markov or regenerative chain. What follows a `goal` may be neither."""
    panel = Panel(problem)
    panel.methods = [method for method in panel.methods if OverTime in method.takes]
    question = code_question(panel, most_states)
    try:
        found = panel.ask(question, lambda method: method.structure(question))
    except ModelError as refusal:
        if goal is None or refusal.code not in REFUSALS:
            raise
        for in_phases in (False, True) if any(_have_phases(problem)) else (False,):
            whole = problem.symbols.structure(question, in_phases)
            part = before(whole.graph, goal)
            if not has_overlap(part):
                return replace(whole, graph=part)
        raise
    return _in_phases(problem, question, found) if found.graph.has_general_clocks else found


def _in_phases(problem: Problem, question: Code, found: Structure) -> Structure:
    """A small Markov chain is quicker than an inversion, and needs no SciPy."""
    if all(_have_phases(problem)):
        with suppress(ModelError):
            few = replace(question, most_states=min(question.most_states, _FEW_WITH_PHASES))
            phased = problem.symbols.structure(few, in_phases=True)
            if phased.fixed == found.fixed and not phased.graph.has_general_clocks:
                return phased
    return found


def _have_phases(problem: Problem) -> list[bool]:
    """For each clock with a memory."""
    dists = [t.dist for t in problem.model.transitions if t.dist and not is_memoryless(t.dist)]
    return [phases(dist, problem.model.discrete) is not None for dist in dists]
