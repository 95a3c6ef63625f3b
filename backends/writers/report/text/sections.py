"""The sections of the derivation, and what they share."""

from __future__ import annotations

from sbm.backends.writers.report.text.document import Document
from sbm.backends.writers.report.text.glossary import Glossary
from sbm.backends.writers.report.text.kernel_section import KernelSection
from sbm.backends.writers.report.text.measures import MeasuresSection
from sbm.backends.writers.report.text.probabilities import ProbabilitiesSection
from sbm.backends.writers.report.text.renewal import RenewalSection
from sbm.backends.writers.report.text.symbols import ReportPrinter
from sbm.backends.writers.report.working.derivation import Derivation
from sbm.backends.writers.report.working.terms import Symbol
from sbm.dsl.expressions.expr import walk


class Sections:
    def __init__(self, derivation: Derivation, document: Document, printer: ReportPrinter) -> None:
        self.derivation, self.document = derivation, document
        self.glossary = Glossary(derivation, printer)
        self.shown = _shown_symbols(derivation)

    def kernel(self) -> None:
        if self.derivation.in_time:
            KernelSection(self.derivation.in_time, self.document, self.glossary.printer).write()

    def probabilities(self) -> None:
        ProbabilitiesSection(self.derivation, self.document, self.glossary, self.shown).write()

    def renewal_equations(self) -> None:
        RenewalSection(self.derivation, self.document, self.glossary).write()

    def measures(self) -> None:
        MeasuresSection(self.derivation, self.document, self.glossary).write()


def _shown_symbols(derivation: Derivation) -> list[Symbol]:
    """Those that a paper always lists, and any other that a measure uses."""
    used = {e.value for e in walk(derivation.formulas.values()) if isinstance(e.value, Symbol)}
    return [symbol for symbol in derivation.symbols if _is_always_listed(symbol) or symbol in used]


def _is_always_listed(symbol: Symbol) -> bool:
    return symbol.kind in ("p", "stay") and not symbol.variant
