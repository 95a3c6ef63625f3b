"""The section that gives the kernel as functions of time, where clocks overlap."""

from __future__ import annotations

from sbm.backends.writers.report.text.document import Document, Math
from sbm.backends.writers.report.text.symbols import ReportPrinter
from sbm.backends.writers.report.working.in_time import KernelInTime
from sbm.backends.writers.report.working.terms import Symbol
from sbm.dsl.expressions.expr import Expr


class KernelSection:
    def __init__(self, in_time: KernelInTime, document: Document, printer: ReportPrinter) -> None:
        self.in_time = in_time
        self.document, self.printer = document, printer
        self.t, _, self.s = map(printer, in_time.variables)
        needed = (in_time.needed_for(left) for left in in_time.functions.values())
        self.printed = [left.value for lefts in needed for left in lefts]
        self._given: set[Expr] = set()

    def write(self) -> None:
        self.document.heading("The kernel")
        self._explain_functions()
        self._explain_pauses()
        symbols = self.in_time.functions
        for origin in sorted({symbol.origin for symbol in symbols}):
            self.document.say("From ", Math(self.printer.state(origin)), ":")
            own = [symbol for symbol in symbols if symbol.origin == origin]
            self.document.equations(self._lines(own), side_by_side=True)

    def _explain_functions(self) -> None:
        t, symbols = self.t, self.in_time.functions
        sentences = [
            "A regeneration point is an instant at which all the clocks under way start anew. "
            f"From one in state $i$ at time 0, $Z_i({t})$ is the chance of not having left $i$ by "
            f"${t}$, and $q_{{ij}}({t})$ is the density of leaving it for $j$ at ${t}$."
        ]
        if any(symbol.kind == "later" for symbol in symbols):
            sentences.append(
                f"Before the next regeneration point, $Z_i^{{(k)}}({t})$ is the chance of being in "
                f"the non-regenerative state $k$, and $q_{{ij}}^{{(k)}}({t})$ the density of going "
                "on from $k$ to $j$; in a list of such states, the last is the one that leads to "
                "$j$."
            )
        if any(function.letter == "H" for function in self.printed):
            sentences.append(
                f"Each $H_n$ is the chance of being in a state at ${t}$, without the survival "
                "functions of the clocks that run there."
            )
        if any(symbol.branch for symbol in symbols):
            sentences.append(
                "A letter after $ij$ tells apart ways from $i$ to $j$ that the measures count "
                "differently."
            )
        if any(symbol.variant for symbol in symbols):
            sentences.append("An accent marks what is cut short for a mean time below.")
        self.document.explain(" ".join(sentences))

    def _explain_pauses(self) -> None:
        t, s, functions = self.t, self.s, self.printed
        if not any(function.is_transform for function in functions):
            return
        text = (
            "Where a clock can pause, its age falls behind the time, so the functions are given "
            f"by their Laplace transforms, which a star marks. There ${t}$ is the time for which "
            f"the clocks have run, and each pause has its own transform as a factor."
        )
        if any(f.history_of and f.history_of[0].has_pauses for f in functions):
            text += f" $H_n({t}, {s})$ is discounted at the rate ${s}$ over all the time gone by."
        if any(f.symbol and f.symbol not in self.in_time.functions for f in functions):
            text += (
                " A function from a state $m$ in which a clock is paused counts from the entry "
                f"into $m$ until that clock resumes; $r_{{mk}}^{{*}}({s})$ is the transform of "
                "that time, on the event that it resumes in $k$."
            )
        self.document.explain(text)

    def _lines(self, symbols: list[Symbol]) -> list[str]:
        in_time, lines = self.in_time, []
        for symbol in sorted(symbols, key=lambda symbol: symbol.variant):
            for left in in_time.needed_for(in_time.functions[symbol]):
                if left not in self._given:
                    self._given.add(left)
                    lines.append(
                        f"{self.printer(left)} = {self.printer(in_time.definitions[left])}"
                    )
        return lines
