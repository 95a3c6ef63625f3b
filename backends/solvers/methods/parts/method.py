"""When the units of a model fall into parts that have nothing to do with each other."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

from sbm.backends.solvers.questions.by_parts import Assembled, ByParts
from sbm.backends.solvers.questions.kinds import LongRun, OverTime, Passage, Question
from sbm.backends.solvers.questions.method import Answer, Method, other_sort
from sbm.compiler.graphs.overlap import has_overlap
from sbm.compiler.graphs.state_graph import StateGraph
from sbm.compiler.lowering.binding import at_values
from sbm.compiler.plants.splitting import split
from sbm.dsl.expressions.expr import Expr

if TYPE_CHECKING:
    from sbm.backends.solvers.methods.parts.over_time.answering import MeanTime, PlantCurves
    from sbm.backends.solvers.methods.parts.over_time.periodic import CalendarAverages
    from sbm.backends.solvers.plants.plant import Plant

_FEW_STATES = 2000


class Parts(Method):
    """Each kind of question has a branch in `require` and in `numbers`, and its work elsewhere."""

    name = "parts"
    takes = (LongRun, Passage, OverTime, ByParts)

    @property
    def graph(self) -> StateGraph | None:
        return None

    @cached_property
    def plant(self) -> Plant:
        from sbm.backends.solvers.plants.plant import Plant

        problem = self.problem
        bind = at_values(self.model)
        return Plant(self.model, problem.quantities, bind, problem.effort.most_states)

    @property
    def rows_for_a_part(self) -> list[type[Method]]:
        return [row for row in self.colleagues if row.is_exact and row is not type(self)]

    def require(self, question: Question) -> None:
        self.require_several_parts()
        if isinstance(question, LongRun):
            self.require_worthwhile()
            self._require_long_run(question)
        elif isinstance(question, Passage | OverTime):
            self.require_worthwhile()
            self._over_time(question)

    def numbers(self, questions: Sequence[Question], known: Mapping[Expr, float]) -> Answer:
        answer = Answer()
        for question in questions:
            if isinstance(question, LongRun):
                self._add_long_run(answer, question)
            elif isinstance(question, Passage | OverTime):
                self._over_time(question).add_to(answer)
        return answer

    def by_parts(self, question: ByParts) -> Assembled:
        from sbm.backends.solvers.methods.parts.in_symbols.answers import PlantInSymbols

        return PlantInSymbols(self.problem, question.of_each, self.rows_for_a_part)

    def require_several_parts(self) -> None:
        """By the model's text alone, so it needs no values."""
        parts = [p for p in split(self.model) if self.model.units[p.units[0]].calendar is None]
        if sum(part.copies for part in parts) < 2:
            raise other_sort("not-solvable", "all the units are linked", None, "")

    def require_worthwhile(self) -> None:
        """At the model's values: a small model stays with the method of its whole chain."""
        if self._is_small():
            raise other_sort("not-solvable", "the whole chain is small", None, "")

    def _require_long_run(self, question: LongRun) -> None:
        self._calendar_averages(question)

    def _add_long_run(self, answer: Answer, question: LongRun) -> None:
        from sbm.backends.solvers.methods.parts.long_run import SettledLaws

        combinations = {q: self.plant.combination(q) for q in question.quantities}
        laws = SettledLaws(self.plant, list(combinations.values()), self.rows_for_a_part)
        if averages := self._calendar_averages(question):
            averages.add_to(answer, laws)
        for quantity, combination in combinations.items():
            if quantity not in answer.values:
                answer.values[quantity] = value = float(combination.value(laws)[0])
                if share := laws.relative_error(combination):
                    answer.errors[quantity] = share * abs(value)
        answer.notes += laws.notes

    def _calendar_averages(self, question: LongRun) -> CalendarAverages | None:
        """For the quantities in which the laws of two copies on calendars are multiplied."""
        plant = self.plant

        def on_calendars(parts: list[int]) -> int:
            return sum(plant.parts[part].copies for part in parts if plant.parts[part].calendars)

        quantities = [
            quantity
            for quantity in question.quantities
            if any(on_calendars(parts) > 1 for parts in plant.combination(quantity).products)
        ]
        if not quantities:
            return None
        if question not in self._works:
            from sbm.backends.solvers.methods.parts.over_time.periodic import CalendarAverages

            self._works[question] = CalendarAverages(plant, quantities, self.rows_for_a_part)
        averages: CalendarAverages = self._works[question]
        return averages

    def _over_time(self, question: Passage | OverTime) -> PlantCurves | MeanTime:
        from sbm.backends.solvers.methods.parts.over_time.answering import MeanTime, PlantCurves

        if question not in self._works:
            plant, rows = self.plant, self.rows_for_a_part
            if isinstance(question, Passage):
                self._works[question] = MeanTime(plant, question.quantity, rows)
            else:
                self._works[question] = PlantCurves(self.problem, plant, question, rows)
        work: PlantCurves | MeanTime = self._works[question]
        return work

    @cached_property
    def _works(self) -> dict[Question, Any]:
        """What `require` has prepared for `numbers`."""
        return {}

    def _is_small(self) -> bool:
        from sbm.compiler.exploring.explore import glimpse
        from sbm.compiler.lowering.size import least_size

        if len(self.model.units) > 12:
            return False
        lowered = self.problem.floats.lowered
        if least_size(lowered).states > _FEW_STATES:
            return False
        graph = glimpse(lowered, _FEW_STATES)
        return graph is not None and graph.is_complete and not has_overlap(graph)
