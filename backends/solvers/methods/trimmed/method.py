"""When clocks overlap only at or beyond the goal of a passage, or in states left for good."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property

from sbm.backends.solvers.methods.regenerative.method import Regenerative
from sbm.backends.solvers.methods.trimmed.trimmer import Trimmer
from sbm.backends.solvers.questions.kinds import LongRun, Passage, Question
from sbm.backends.solvers.questions.method import Answer, Method, other_sort
from sbm.compiler.exploring.explore import too_many_states
from sbm.compiler.graphs.overlap import has_overlap
from sbm.dsl.expressions.expr import Expr


class Trimmed(Method):
    name = "trimmed"
    takes = (LongRun, Passage)

    @property
    def name_in_results(self) -> str:
        return Regenerative.name

    def require(self, question: Question) -> None:
        if not has_overlap(self.problem.floats.plain()):
            raise other_sort("not-solvable", "no clocks overlap", None, "")
        self._trimmer.part_for(question)

    def numbers(self, questions: Sequence[Question], known: Mapping[Expr, float]) -> Answer:
        return self._trimmer.steady(questions)

    @cached_property
    def _trimmer(self) -> Trimmer:
        floats = self.problem.floats
        too_large = too_many_states(floats.lowered, floats.most_states)
        return Trimmer(floats.plain(), floats.most_states, too_large)
