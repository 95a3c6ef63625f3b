"""What a method gives for work in symbols where it has no one chain, but independent parts."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

from sbm.backends.solvers.questions.kinds import InSymbols, Question
from sbm.dsl.expressions.evaluation import Value
from sbm.dsl.expressions.expr import Expr

if TYPE_CHECKING:
    from sbm.backends.solvers.symbolic.algebra import Derived
    from sbm.backends.solvers.symbolic.blueprint import PlantBlueprint


@dataclass(frozen=True)
class ByParts(Question):
    """The question `of_each` is put to every part, and the answers are combined."""

    of_each: InSymbols


class Assembled(Protocol):
    """For the problem's measures. Each of these may still be refused."""

    def formulas(self, expand: bool, most_terms: int) -> Derived: ...

    def digits(self) -> dict[Expr, Value] | None:
        """The quantities to thirty digits or more; None if one is undefined."""

    def blueprint(self) -> PlantBlueprint: ...

    def require(self) -> None:
        """Refuses a plant with a part that cannot answer the question, without the work."""
