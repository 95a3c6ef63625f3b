"""The section on the renewal equations: the words around them."""

from __future__ import annotations

from sbm.backends.writers.report.text.document import Document
from sbm.backends.writers.report.text.equations import RenewalEquations
from sbm.backends.writers.report.text.glossary import Glossary
from sbm.backends.writers.report.working.derivation import Derivation
from sbm.backends.writers.report.working.kernel import Kernel
from sbm.dsl.expressions.expr import Expr


class RenewalSection:
    def __init__(self, derivation: Derivation, document: Document, glossary: Glossary) -> None:
        self.derivation, self.model = derivation, derivation.model
        self.document, self.glossary, self.printer = document, glossary, glossary.printer
        self.long_run = RenewalEquations(derivation.kernel, self.printer)

    def write(self) -> None:
        self.document.heading("Renewal equations")
        self._explain_symbols()
        if not self.derivation.has_overlap:
            self.document.equations(self.long_run.stays(), side_by_side=True)
        for quantity, passage in self.derivation.passages.items():
            self._passage(quantity, passage.kernel)
        for quantity in self.derivation.long_run.ratios:
            if not self._is_unavailability(quantity):
                self._level_or_count(quantity)

    def _explain_symbols(self) -> None:
        p = self.printer.chance
        sentences = ["The index $i$ is the regenerative state entered at time 0."]
        if self.model.discrete:
            sentences.append(
                f"$q_{{ij}}(u) = {p}_{{ij}}\\,[Z_i(u) - Z_i(u+1)]$ is the chance of moving to "
                "$j$ in the step from $u$ to $u+1$, and "
                "$q(t-1) \\ast f(t-1)$ stands for $\\sum_{u=0}^{t-1} q(u)\\,f(t-1-u)$."
            )
        else:
            sentences.append(
                "$Q_{ij}(t)$ is the chance of having gone to $j$ by $t$, so that "
                f"$Q_{{ij}}(\\infty) = {p}_{{ij}}$, and $q_{{ij}}$ is its density; "
                "$\\ast$ is the convolution and $\\circledast$ the Stieltjes convolution."
            )
        if not self.derivation.has_overlap:  # else the section on the kernel has them
            sentences += self._about_stays()
        self.document.explain(" ".join(sentences))

    def _about_stays(self) -> list[str]:
        sentences = []
        if self.derivation.kernel.has_later_visits:
            sentences.append(
                "$Z_i^{(k)}(t)$ is the chance of being in $k$ at $t$, before the next "
                "regeneration point."
            )
        return [*sentences, "$Z_i(t)$ is the chance of not having left $i$:"]

    def _passage(self, quantity: Expr, kernel: Kernel) -> None:
        if quantity.args == (self.model.failure,):
            heading, event = "Reliability", "the system has not failed"
        else:
            heading, event = self.glossary.captions[quantity], "the condition has not held"
        self.document.heading(heading, level=2)
        self.document.explain(f"$R_i(t)$ is the chance that {event} up to $t$.")
        lines = RenewalEquations(kernel, self.printer).of_level("R", None)
        self.document.equations(lines or ["R(t) = 0"])

    def _is_unavailability(self, quantity: Expr) -> bool:
        if quantity.op != "mean":
            return False
        level = quantity.args[0]
        return level.op == "not" and level.args[0] is self.model.up

    def _level_or_count(self, quantity: Expr) -> None:
        document = self.document
        document.heading(self.glossary.captions[quantity], level=2)
        if quantity.op != "mean":
            document.explain("$V_i(t)$ is the mean count up to $t$.")
            lines = self.long_run.of_count("V", quantity)
        elif quantity.args == (self.model.up,):
            document.explain("$A_i(t)$ is the chance of being up at $t$.")
            lines = self.long_run.of_level("A", quantity)
        else:
            document.explain("$B_i(t)$ is its mean at $t$.")
            lines = self.long_run.of_level("B", quantity)
        document.equations(lines)
        if any("C_{" in line for line in lines):
            document.explain(
                "$C_i(t)$ is the mean count up to $t$ on those ways out of $i$ that "
                "several causes share."
            )
