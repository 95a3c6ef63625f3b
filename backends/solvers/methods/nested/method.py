"""When clocks overlap, but one time tells the ages of all that run."""

from __future__ import annotations

from sbm.backends.solvers.methods.with_ages import AgesMethod
from sbm.backends.solvers.questions.kinds import Formula, ManyDigits, Question
from sbm.compiler.graphs.nesting import turn_of
from sbm.compiler.graphs.state_graph import StateGraph


class Nested(AgesMethod):
    name = "nested"
    takes = (Formula, ManyDigits)

    def require_of(self, graph: StateGraph, question: Question) -> None:
        for edge in range(len(graph.source)):
            turn_of(graph, edge)
