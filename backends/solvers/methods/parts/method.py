"""When the units of a model fall into parts that have nothing to do with each other."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

from sbm.backends.solvers.methods.regenerative.method import Regenerative
from sbm.backends.solvers.questions.by_parts import Assembled, ByParts
from sbm.backends.solvers.questions.kinds import (
    TOTALS,
    Discounted,
    LongRun,
    OverTime,
    Passage,
    Question,
    Until,
)
from sbm.backends.solvers.questions.method import (
    REFUSALS,
    Answer,
    ForemostError,
    Method,
    ReferralError,
    needless,
    other_sort,
)
from sbm.compiler.graphs.state_graph import StateGraph
from sbm.compiler.lowering.binding import at_values
from sbm.compiler.plants.splitting import split
from sbm.dsl.diagnostics import Diagnostic, ModelError
from sbm.dsl.expressions.expr import Expr

if TYPE_CHECKING:
    from sbm.backends.solvers.methods.parts.few_parts import InFewParts
    from sbm.backends.solvers.methods.parts.over_time.answering import MeanTime, PlantCurves
    from sbm.backends.solvers.methods.parts.settling import LongRunByParts
    from sbm.backends.solvers.methods.parts.standing import Standing
    from sbm.backends.solvers.methods.parts.totals.answering import PlantTotals
    from sbm.backends.solvers.plants.census import Census
    from sbm.backends.solvers.plants.plant import Plant

    _Work = PlantCurves | MeanTime | InFewParts

_AIM = 1e-9


class Parts(Method):
    """Each kind of question has a branch in `require` and in `numbers`, and its work elsewhere."""

    name = "parts"
    takes = (LongRun, Passage, OverTime, ByParts, *TOTALS)

    def require(self, question: Question) -> None:
        self.require_several_parts()
        if isinstance(question, (LongRun, Passage, OverTime, *TOTALS)):
            if isinstance(question, LongRun) or not self._is_apart_only_over_time():
                self.require_worthwhile()
            try:
                if isinstance(question, LongRun):
                    self._settling.require(question.quantities)
                elif isinstance(question, TOTALS):
                    self._totals.require(question.quantities)
                else:
                    self._over_time(question)
            except ModelError as failure:
                if failure.code not in REFUSALS:
                    raise
                raise self._passed_on(question, failure) from None

    def numbers(self, questions: Sequence[Question], known: Mapping[Expr, float]) -> Answer:
        answer = Answer()
        for question in questions:
            if isinstance(question, LongRun):
                self._settling.add_to(answer, question.quantities)
            elif isinstance(question, TOTALS):
                self._totals.add_to(answer, question.quantities)
            elif isinstance(question, Passage | OverTime):
                self._over_time(question).add_to(answer)
        answer.left = {rest: self._passed_on(rest, why) for rest, why in answer.left.items()}
        return answer

    def by_parts(self, question: ByParts) -> Assembled:
        from sbm.backends.solvers.methods.parts.in_symbols.answers import PlantInSymbols

        return PlantInSymbols(self.problem, question.of_each, self.rows_for_a_part)

    def pieces(self, question: Question) -> list[Question]:
        if not isinstance(question, LongRun | Until | Discounted) or not self.is_in_charge:
            return [question]
        work = self._settling if isinstance(question, LongRun) else self._totals
        others = tuple(work.refusals(question.quantities))
        taken = tuple(quantity for quantity in question.quantities if quantity not in others)
        if not (taken and others):
            return [question]
        return [replace(question, quantities=taken), replace(question, quantities=others)]

    def require_several_parts(self) -> None:
        """By the model's text alone, so it needs no values."""
        if not self.has_several_parts:
            raise needless("all the units are linked")

    def require_worthwhile(self) -> None:
        """At the model's values: a small model stays with the method of its whole chain."""
        parts = self.plant.parts
        if len(parts) == 1 and parts[0].copies == 1:
            reason = "all the units are linked, by fixed times that may keep them in step"
            raise other_sort("not-solvable", reason, None, "")
        if self._is_small():
            raise other_sort("not-solvable", "the whole chain is small enough", None, "")
        self.problem.floats.note_parts(least_states=self.standing.states.least)

    @cached_property
    def has_several_parts(self) -> bool:
        units = self.model.units
        parts = [part for part in split(self.model) if units[part.units[0]].calendar is None]
        return sum(part.copies for part in parts) > 1

    @cached_property
    def is_in_charge(self) -> bool:
        """Whether the model's numbers are sought by parts first."""
        try:
            self.require_several_parts()
            self.require_worthwhile()
        except ModelError as failure:
            if failure.code not in REFUSALS:
                raise
            return False
        return True

    @cached_property
    def plant(self) -> Plant:
        from sbm.backends.solvers.plants.plant import Plant

        problem = self.problem
        bind = at_values(self.model)
        return Plant(self.model, problem.quantities, bind, problem.effort.most_states)

    @cached_property
    def census(self) -> Census:
        from sbm.backends.solvers.plants.census import Census

        return Census(self.plant, self.rows_for_a_part)

    @cached_property
    def standing(self) -> Standing:
        from sbm.backends.solvers.methods.parts.standing import standing_of

        return standing_of(self.problem, self.census)

    @property
    def rows_for_a_part(self) -> list[type[Method]]:
        return [row for row in self.colleagues if row.is_exact and not issubclass(row, Parts)]

    @property
    def name_in_results(self) -> str:
        row = self.standing.row
        return self.name if row is None else row(self.problem).name_in_results

    @property
    def accuracy(self) -> float | None:  # type: ignore[override]
        """That of its coarsest part. None if the whole chain would state none."""
        row = self.standing.row
        has_curves = any(isinstance(question, OverTime) for question in self._works)
        if row is not None and not (row is Regenerative and has_curves):  # it would simulate them
            return None
        census = self.census
        return max([_AIM, *(census.examined(part).accuracy for part in census.with_graphs)])

    @property
    def graph(self) -> StateGraph | None:
        return None

    @property
    def states(self) -> int | None:
        count = self.standing.states
        if count.is_exact:
            return count.least if count.least <= self.plant.most_states else None
        graph = None if self.model.has_every else self.problem.floats.affordable
        return graph.distinct if graph is not None and graph.is_complete else None

    def warnings(self) -> list[Diagnostic]:
        return self.census.warnings()

    @cached_property
    def _settling(self) -> LongRunByParts:
        from sbm.backends.solvers.methods.parts.settling import LongRunByParts

        return LongRunByParts(self.census)

    @cached_property
    def _totals(self) -> PlantTotals:
        from sbm.backends.solvers.methods.parts.totals.answering import PlantTotals

        has_whole_chain = self.standing.row is not None
        return PlantTotals(self.problem, self.rows_for_a_part, has_whole_chain)

    def _over_time(self, question: Passage | OverTime) -> _Work:
        from sbm.backends.solvers.methods.parts.over_time.answering import PlantCurves

        if question not in self._works:
            plant, rows = self.plant.over_time, self.rows_for_a_part
            if isinstance(question, Passage):
                self._works[question] = self._mean_time(question.quantity)
            else:
                self._works[question] = PlantCurves(self.problem, plant, question, rows)
        return self._works[question]

    def _mean_time(self, quantity: Expr) -> MeanTime | InFewParts:
        from sbm.backends.solvers.methods.parts.few_parts import InFewParts
        from sbm.backends.solvers.methods.parts.over_time.answering import MeanTime

        try:
            return MeanTime(self.plant.over_time, quantity, self.rows_for_a_part)
        except ModelError as refusal:
            if refusal.code not in REFUSALS or self.standing.row is not None:
                raise
            in_few_parts = InFewParts(self.problem, quantity, self.rows_for_a_part)
            if not in_few_parts.can_be_solved():
                raise
            return in_few_parts

    @cached_property
    def _works(self) -> dict[Question, _Work]:
        """What `require` has prepared for `numbers`."""
        return {}

    def _is_apart_only_over_time(self) -> bool:
        """Parts that keep in step are one in the long run, which may be too large."""
        return self.plant.over_time is not self.plant and self.problem.floats.is_plainly_too_large

    def _is_small(self) -> bool:
        return self.standing.is_left

    def _passed_on(self, question: Question, refusal: ModelError) -> ModelError:
        """With what the parts have shown of the whole chain, which saves building it to see."""
        row, cause = self.standing.row, refusal.diagnostics[0]
        if row is not None and not (isinstance(question, OverTime) and row.name == "regenerative"):
            return ReferralError(cause, to=row.name)
        if isinstance(question, LongRun):
            return refusal if type(refusal) is not ModelError else ForemostError(cause)
        most = self.plant.most_states
        if self.standing.states.least <= most:
            return refusal
        message = f"{cause.message}, and the whole model has more than {most:,} states"
        return ForemostError(replace(cause, message=message))
