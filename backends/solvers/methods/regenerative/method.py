"""When a model has regeneration points enough: general clocks start and end together."""

from __future__ import annotations

from functools import partial

from sbm.backends.solvers.methods.on_a_chain import ChainMethod, Follower
from sbm.backends.solvers.numeric.conversion import chain_of
from sbm.backends.solvers.questions.kinds import (
    TOTALS,
    Code,
    Formula,
    InSymbols,
    LongRun,
    ManyDigits,
    OverTime,
    Passage,
    Question,
)
from sbm.backends.solvers.questions.method import other_sort
from sbm.backends.solvers.runtime.clocks.regeneration import MOST_UNDER_A_CLOCK
from sbm.backends.solvers.symbolic.structure import no_formula
from sbm.compiler.graphs.overlap import first_overlap, has_overlap
from sbm.compiler.graphs.state_graph import StateGraph
from sbm.dsl.diagnostics import ModelError, error


class Regenerative(ChainMethod):
    name = "regenerative"
    takes = (LongRun, Passage, OverTime, Formula, ManyDigits, Code, *TOTALS)

    def require(self, question: Question) -> None:
        graph = self.graph_to_judge(question)
        if has_overlap(graph):
            raise overlapping(graph, question)
        if not graph.has_general_clocks:
            raise other_sort("not-solvable", "the model is a Markov chain", None, "")
        if isinstance(question, OverTime):
            require_short_periods(graph)

    def follower(self, graph: StateGraph, question: OverTime) -> Follower:
        return regenerative_follower(graph, question)


def regenerative_follower(graph: StateGraph, question: OverTime) -> Follower:
    from sbm.backends.solvers.methods.regenerative.inverted import inverted_curves

    return partial(inverted_curves, graph, question)


def overlapping(graph: StateGraph, question: Question) -> ModelError:
    reason, span = first_overlap(graph)
    if not isinstance(question, InSymbols):
        return error("not-solvable", reason, span, "make such a clock exp(…)")
    if question.general:
        hint = "leave out --general, or make one of these clocks exp(…) in place"
    else:
        hint = "'sbm solve' still gives numbers"
    return no_formula(reason, span, hint)


def require_short_periods(graph: StateGraph, most: int = MOST_UNDER_A_CLOCK) -> None:
    if graph.size <= most:
        return
    from sbm.backends.solvers.methods.regenerative.inverted import most_states_under_a_clock

    count = most_states_under_a_clock(chain_of(graph))
    if count > most:
        reason = (
            f"values over time can follow {most} states under one general clock, "
            f"and this model has {count:,}"
        )
        raise error("too-large", reason, None, "use fewer units, or make that clock exp(…)")
