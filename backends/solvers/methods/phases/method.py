"""When the phases of its clocks make a model a Markov chain."""

from __future__ import annotations

from dataclasses import replace

from sbm.backends.solvers.methods.markov.method import Markov
from sbm.backends.solvers.questions.float_graphs import FloatGraphs
from sbm.backends.solvers.questions.kinds import Export, Formula, InSymbols, Question
from sbm.backends.solvers.questions.method import OtherSortError, other_sort
from sbm.backends.solvers.symbolic.structure import Structure
from sbm.compiler.graphs.overlap import has_overlap
from sbm.compiler.graphs.state_graph import StateGraph
from sbm.dsl import limits
from sbm.dsl.expressions.expr import Expr

_MOST_STATES = 1_000_000  # beyond this, building the states costs more than a simulation


class Phased(Markov):
    name = "phases"

    @property
    def name_in_results(self) -> str:
        return Markov.name

    @property
    def graph(self) -> StateGraph:
        floats = self.problem.floats
        graph = floats.in_phases(most_with_phases(floats))
        if graph is None:
            raise too_many_phases(most_with_phases(floats))
        return graph

    def graph_up_to(self, goal: Expr) -> StateGraph:
        return self.graph

    def require(self, question: Question) -> None:
        floats, symbols = self.problem.floats, self.problem.symbols
        if not isinstance(question, Export):
            self.graph_to_judge(question)  # too large without its phases is too large with them
        if isinstance(question, InSymbols):
            self.require_phase_type(symbols.binding(question, in_phases=True))
            if not isinstance(question, Export):
                if floats.least_states > limits.FORMULA_STATES:  # it stands in for the symbols
                    floats.in_phases(most_with_phases(floats))
                symbols.to_judge(self._with_its_limit(question), in_phases=True)
        elif not floats.plain().has_general_clocks:  # it would only try the same chain again
            raise other_sort("not-solvable", "the model is a Markov chain", None, "")
        else:
            self.require_phase_type(floats.lowered.bind)
            _ = self.graph

    def structure(self, question: InSymbols) -> Structure:
        return self.problem.symbols.structure(self._with_its_limit(question), in_phases=True)

    def _with_its_limit(self, question: InSymbols) -> InSymbols:
        """Where only a race or a cycle barred the formula, the phases do not count against it."""
        if isinstance(question, Formula) and not has_overlap(self.graph_to_judge(question)):
            return replace(question, most_states=max(question.most_states, limits.SYMBOLIC_STATES))
        return question


def most_with_phases(floats: FloatGraphs) -> int:
    is_limit_raised = floats.most_states > limits.STATES
    return floats.most_states if is_limit_raised else min(floats.most_states, _MOST_STATES)


def too_many_phases(most: int) -> OtherSortError:
    reason = f"the phases of the clocks give more than {most:,} states"
    hint = f"use fewer phases, or set --max-states above {max(most, limits.STATES):,}"
    return other_sort("too-many-states", reason, None, hint)
