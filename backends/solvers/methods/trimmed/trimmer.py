"""Finds the part of a graph that bears on a question, and builds no more than that takes."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from sbm.backends.solvers.methods.regenerative.method import overlapping
from sbm.backends.solvers.numeric.steady import solve_steady
from sbm.backends.solvers.numeric.trimming import before, lasting, may_overlap_for_ever
from sbm.backends.solvers.questions.kinds import LongRun, Question, goal_asked, quantities_asked
from sbm.backends.solvers.questions.method import Answer
from sbm.compiler.exploring.explore import explore
from sbm.compiler.graphs.overlap import has_overlap
from sbm.compiler.graphs.state_graph import StateGraph
from sbm.dsl.diagnostics import ModelError
from sbm.dsl.expressions.expr import Expr

SECOND_PIECE = 50_000  # states: an overlap that the first piece misses mostly shows in these


def steady_answer(parts: Mapping[Question, StateGraph]) -> Answer:
    """To questions about the long run, mean times and totals, each on its own part."""
    answer = Answer()
    for question, part in parts.items():
        answer.take(solve_steady(part, quantities_asked([question])))
    return answer


class Trimmer:
    """`largest` is the whole graph, or the largest piece of it so far."""

    def __init__(self, piece: StateGraph, most_states: int, too_large: ModelError) -> None:
        self.largest, self.most_states, self.too_large = piece, most_states, too_large
        self._parts: dict[Question, StateGraph] = {}
        self._limit_tried = 0

    def part_for(self, question: Question) -> StateGraph:
        """A graph without overlap that has the answer, or a refusal."""
        if question not in self._parts:
            self._parts[question] = self._found(question)
        return self._parts[question]

    def _found(self, question: Question) -> StateGraph:
        goal = goal_asked(question)
        for graph in self._ever_larger(goal):
            part = graph if goal is None else before(graph, goal)
            if isinstance(question, LongRun) and has_overlap(graph):
                if graph.is_complete:
                    part = lasting(graph)
                elif not may_overlap_for_ever(graph):
                    continue
            if has_overlap(part):
                raise overlapping(part, question)
            if part.is_complete:
                return part
        if goal is None and has_overlap(self.largest):
            raise overlapping(self.largest, question)
        raise self.too_large

    def _ever_larger(self, goal: Expr | None) -> Iterator[StateGraph]:
        yield self.largest
        for limit in sorted({min(SECOND_PIECE, self.most_states), self.most_states}):
            if goal is None and limit <= self._limit_tried:
                continue
            graph = explore(self.largest.lowered, limit, goal, is_large=limit > SECOND_PIECE)
            if goal is None:
                self.largest, self._limit_tried = graph or self.largest, limit
            if graph is not None:
                yield graph
