"""What the report calls its quantities and its abbreviations."""

from __future__ import annotations

from sbm.backends.solvers.symbolic.naming import Namer
from sbm.backends.writers.report.text.symbols import ReportPrinter
from sbm.backends.writers.report.working.derivation import Derivation
from sbm.dsl.expressions.expr import QUANTITIES, Expr, fold, make, walk
from sbm.dsl.meaning.checked_model import Named

_CUSTOMARY_NAMES = {"mtsf": "T_0", "availability": "A_0"}
_CUSTOMARY_CAPTIONS = {
    "mtsf": "Mean time to system failure",
    "mut": "Mean up time",
    "mdt": "Mean down time",
}


class Glossary:
    """Each quantity is called by one of `names` in formulas, and by one of `captions` in words."""

    def __init__(self, derivation: Derivation, printer: ReportPrinter) -> None:
        self.model = model = derivation.model
        self.printer = printer
        self._namer = Namer(model.names)
        self.names: dict[Expr, str] = {}
        self.captions: dict[Expr, str] = {}
        for measure in derivation.measures:
            if measure.expr.op in QUANTITIES and measure.expr not in self.names:
                self.names[measure.expr] = self._name_of(measure)
                self.captions[measure.expr] = self.caption_of(measure)
        for quantity in derivation.quantities:
            if quantity not in self.names:
                self.names[quantity] = self.numbered("X")
                self.captions[quantity] = self._as_written(quantity)

    def numbered(self, stem: str) -> str:
        return self.printer.name(self._namer.numbered(stem))

    def define(self, name: str, expr: Expr) -> str:
        """The line that defines a name. From then on the expression is printed as that name."""
        line = f"{name} = {self.printer(expr)}"
        self.printer.remember(expr, name)
        return line

    def abbreviate(self, stem: str, expr: Expr) -> str:
        return self.define(self.numbered(stem), expr)

    def abbreviate_integrals(self, stem: str, formulas: list[Expr], most: int) -> list[str]:
        """Those of the formulas that have more than `most` of them."""
        counts = fold(formulas, lambda expr, inner: 1 if expr.op == "integral" else sum(inner))
        crowded = [formula for formula in formulas if counts[formula] > most]
        return [self.abbreviate(stem, part) for part in walk(crowded) if part.op == "integral"]

    def caption_of(self, measure: Named) -> str:
        if _is_built_in(measure):
            in_words = measure.name.replace("_", " ").capitalize()
            return _CUSTOMARY_CAPTIONS.get(measure.name, in_words)
        meaning = measure.description
        if not meaning and measure.expr.op in QUANTITIES:
            meaning = self._as_written(measure.expr)
        return f"{measure.name}, {meaning}" if meaning else measure.name

    def _name_of(self, measure: Named) -> str:
        if _is_built_in(measure) and measure.name in _CUSTOMARY_NAMES:
            return _CUSTOMARY_NAMES[measure.name]
        return self.printer.name(measure.name)

    def _as_written(self, quantity: Expr) -> str:
        """`busy(x)` in a measure is known by the span of the count that it averages."""
        if self.model.failed_when and quantity is make("mean", self.model.failure):
            return "Share of time in the failed states"
        for expr in (quantity, *quantity.args):
            if span := self.model.places.get(expr):
                return span.text
        return quantity.op


def _is_built_in(measure: Named) -> bool:
    return measure.span is None
