"""The model's own formula for the measure in a claim, and how far that formula reaches."""

from __future__ import annotations

from dataclasses import replace

from sbm.backends.solvers.asking.in_symbols import derive, without_given_times
from sbm.backends.solvers.questions.measures import evaluator
from sbm.backends.solvers.symbolic.algebra import Derived
from sbm.dsl.diagnostics import ModelError
from sbm.dsl.expressions.distributions import name_of
from sbm.dsl.expressions.expr import MEASURE, substitute, walk
from sbm.dsl.expressions.printing import text
from sbm.dsl.meaning.checked_model import CheckedModel
from sbm.inputs.recipe import chosen_measures
from sbm.studies.claim_reading import Reading

_LONGEST_FORMULA, _MOST_TERMS = 240, 4000


class OwnFormula:
    """There is one only if just one side of the claim is a measure.

    `among_all` writes it as it is printed with the other measures, whose steps it then shares.
    """

    def __init__(
        self, model: CheckedModel, index: int, general: bool, among_all: bool = False
    ) -> None:
        self.index, self.general, self.among_all = index, general, among_all
        self.derived = self._derive(model)

    def _derive(self, model: CheckedModel) -> Derived | None:
        claim = model.claims[self.index]
        sides = [side for side in (claim.left, claim.right) if side.reads & MEASURE]
        if len(sides) != 1:
            return None
        printed = chosen_measures(model, None) if self.among_all else {}
        others = without_given_times(model, printed).result
        try:
            return derive(model, {**others, "": sides[0]}, self.general, most_terms=_MOST_TERMS)
        except ModelError:
            return None

    @property
    def short_text(self) -> str:
        if self.derived is None or self.derived.staged:
            return ""
        formula = text(self.derived.results[""])
        return formula if len(formula) <= _LONGEST_FORMULA else ""

    def is_claimed_at(self, reading: Reading) -> bool:
        """Whether it gives what the claim does, with the values and laws of that reading."""
        if self.derived is None:
            return False
        model, formula = reading.model, self.derived.results[""]
        laws = (part for part in walk([formula]) if part.op == "dist")
        tried = {law: model.dists[name].expr for law in laws if (name := name_of(law))}
        value = evaluator(model, {})(substitute(formula, tried))
        claimed = reading.right if model.claims[self.index].left.reads & MEASURE else reading.left
        return replace(reading, left=value, right=claimed).agrees

    def is_beyond_its_reach(self, reading: Reading) -> bool:
        """Whether it is what was claimed, but the reading's laws tie or keep one order."""
        if self.derived is None or not self.derived.notes or not self.is_claimed_at(reading):
            return False
        there = self._derive(reading.model)
        return there is not None and bool(there.notes)

    def assumptions_broken_at(self, reading: Reading) -> list[str]:
        """What it assumes of the order of times, if that is all that makes the claim fail there."""
        if self.derived is None or not self.derived.conditions or not self.is_claimed_at(reading):
            return []
        there = self._derive(reading.model)
        if there is not None and there.notes:
            return ["the times can end in any order"]
        orders = [condition for condition in self.derived.conditions if "<" in condition]
        return [order for order in orders if there is None or order not in there.conditions]
