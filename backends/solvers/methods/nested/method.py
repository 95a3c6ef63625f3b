"""When clocks overlap, but one time tells the ages of all that run."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from sbm.backends.solvers.methods.nested.lasting import edges_from_the_start, from_its_closed_class
from sbm.backends.solvers.methods.with_ages import AgesMethod
from sbm.backends.solvers.questions.kinds import (
    TOTALS,
    Code,
    Formula,
    InSymbols,
    LongRun,
    ManyDigits,
    Passage,
    Question,
)
from sbm.backends.solvers.questions.method import Answer
from sbm.backends.solvers.questions.problem import transition_values
from sbm.backends.solvers.symbolic.structure import no_formula
from sbm.compiler.graphs.nesting import nests, turn_of
from sbm.compiler.graphs.state_graph import StateGraph
from sbm.compiler.plants.splitting import is_plant
from sbm.dsl.expressions.expr import Expr, params_in
from sbm.dsl.expressions.missions import is_of_the_long_run

# The formulas of more would fill a book, and their integrals take minutes to so many digits.
_MOST_STATES_OF_A_PLANT: dict[type[Question], int] = {Formula: 60, ManyDigits: 16}


class Nested(AgesMethod):
    name = "nested"
    takes = (LongRun, Passage, Formula, ManyDigits, Code, *TOTALS)

    def narrowed(self, graph: StateGraph, question: Question) -> StateGraph:
        """Clocks may fail to nest only early on, as under a warranty.

        A module must work at all values, also at those that keep the system from moving on.
        """
        asked = self.problem.asked
        are_averages = bool(asked) and all(map(is_of_the_long_run, asked))
        is_formula = isinstance(question, Formula | ManyDigits)
        if (isinstance(question, LongRun) or (is_formula and are_averages)) and not nests(graph):
            return from_its_closed_class(graph)
        return graph

    def require_of(self, graph: StateGraph, question: Question) -> None:
        for edge in edges_from_the_start(graph).tolist():
            turn_of(graph, edge)
        most = _MOST_STATES_OF_A_PLANT.get(type(question))
        if most is not None and graph.size > most and is_plant(self.model):
            reason = f"its independent parts together have over {most} states"
            raise no_formula(f"clocks overlap, and {reason}", None)
        if isinstance(question, Code):
            self._require_numbers(graph.lowered.in_phases)
        elif not isinstance(question, InSymbols):
            from sbm.backends.solvers.methods.nested.numbers import require_few_periods

            require_few_periods(graph, question)

    def _require_numbers(self, in_phases: bool) -> None:
        """A module must work at least at the model's own values, if it has them."""
        if set(params_in(transition_values(self.model))) <= set(self.model.values):
            for question in self.problem.questions:
                if isinstance(question, self.takes):
                    self.require_of(self._graph(question, in_phases), question)

    def numbers(self, questions: Sequence[Question], known: Mapping[Expr, float]) -> Answer:
        from sbm.backends.solvers.methods.nested.numbers import add_numbers

        answer = Answer()
        for question in questions:
            add_numbers(answer, self.graph_for(question), question)
        return answer
