"""The renewal equations, in continuous and in discrete time."""

from __future__ import annotations

from sbm.backends.writers.report.text.symbols import ReportPrinter
from sbm.backends.writers.report.working.kernel import Kernel
from sbm.backends.writers.report.working.solution import count_on, rate_in
from sbm.backends.writers.report.working.terms import PeriodTerms, Symbol, Visit, WayOn
from sbm.dsl.expressions.distributions import name_of
from sbm.dsl.expressions.expr import INFINITY, ONE, ZERO, Expr
from sbm.dsl.expressions.printing import PRODUCT


class RenewalEquations:
    def __init__(self, kernel: Kernel, printer: ReportPrinter) -> None:
        self.kernel, self.printer = kernel, printer
        self.discrete = kernel.algebra.model.discrete
        self.before = "(t-1)" if self.discrete else "(t)"

    def of_level(self, letter: str, quantity: Expr | None) -> list[str]:
        """For a chance or a mean at t; without a quantity, for not having reached the goal."""
        lines = []
        for place, period in self.kernel.period_terms.items():
            terms = self._own_period(period, quantity)
            for target, symbols in self._by_target(period).items():
                density = " + ".join(self.printer.symbol(s, "q") + self.before for s in symbols)
                if len(symbols) > 1:
                    density = f"[{density}]"
                terms.append(f"{density} \\ast {self._unknown(letter, target, self.before)}")
            lines.append(self._equation(letter, place, terms))
        return lines

    def of_count(self, letter: str, quantity: Expr) -> list[str]:
        lines = []
        for place, period in self.kernel.period_terms.items():
            terms = self._counts_within(place, period, quantity)
            for visit in period.visits:
                exits = [way for way in visit.ways if way.symbol in period.exits]
                terms += [self._count_from(way, letter, quantity) for way in exits]
            lines.append(self._equation(letter, place, terms))
        return lines

    def stays(self) -> list[str]:
        """The chance of still being in the first state of each period."""
        return [
            f"{self._unknown('Z', place, '(t)')} = {self._survival(period)}"
            for place, period in self.kernel.period_terms.items()
        ]

    def _equation(self, letter: str, place: int, terms: list[str]) -> str:
        right_side = " + ".join(terms) if terms else "0"
        return f"{self._unknown(letter, place, '(t)')} = {right_side}"

    def _survival(self, period: PeriodTerms) -> str:
        printer = self.printer
        if self.discrete:
            staying = self.kernel.algebra.polish(1 - period.leaving)
            text, _ = printer.power(printer.piece(staying), ("t", PRODUCT))
            return text
        decay = "" if period.leaving is ZERO else f"e^{{-{printer.as_factor(period.leaving)} t}}"
        if period.dist is None:
            return decay or "1"
        law = printer(period.dist)
        if name_of(period.dist):
            return f"{decay}\\,\\overline{{F}}_{{{law}}}(t)"
        return f"{decay}\\,\\Pr[{law} > t]"

    def _unknown(self, letter: str, place: int, time: str) -> str:
        return f"{letter}_{{{self.printer.index(place)}}}{time}"

    def _by_target(self, period: PeriodTerms) -> dict[int, list[Symbol]]:
        targets: dict[int, list[Symbol]] = {}
        for symbol in sorted(period.exits, key=lambda s: s.target):
            if not self.kernel.ends(symbol.target):
                targets.setdefault(symbol.target, []).append(symbol)
        return targets

    def _presence(self, visit: Visit, factor: Expr) -> str:
        return f"{self.printer.coefficient(factor)}{self.printer.symbol(visit.time, 'Z')}(t)"

    def _own_period(self, period: PeriodTerms, quantity: Expr | None) -> list[str]:
        terms = []
        for visit in period.visits:
            level = ONE if quantity is None else rate_in(self.kernel, visit, quantity)
            if level is not ZERO:
                terms.append(self._presence(visit, level))
        return terms

    def _count_from(self, way: WayOn, letter: str, quantity: Expr) -> str:
        """What is counted on a way out of the period, and from then on."""
        count = count_on(self.kernel, way.edges, quantity)
        gained = self._unknown(letter, way.symbol.target, self.before)
        if count not in (ZERO, INFINITY):
            gained = f"[{self.printer(count)} + {gained}]"
        if self.discrete:
            return f"{self.printer.symbol(way.symbol, 'q')}{self.before} \\ast {gained}"
        return f"{self.printer.symbol(way.symbol, 'Q')}{self.before} \\circledast {gained}"

    def _counts_within(self, place: int, period: PeriodTerms, quantity: Expr) -> list[str]:
        """What is counted before the period ends, or on a way whose causes count differently."""
        kernel, printer = self.kernel, self.printer
        terms = []
        for visit in period.visits:
            for way in visit.ways:
                if way.symbol in period.exits:
                    continue
                count = count_on(kernel, way.edges, quantity)
                if count is not ZERO:
                    chance = printer.symbol(way.symbol, "Q")
                    terms.append(f"{printer.coefficient(count)}{chance}(t)")
            rate = kernel.algebra.polish(rate_in(kernel, visit, quantity))
            if rate is not ZERO:
                terms.append(self._accumulated(visit, rate))
        ways = [way for visit in period.visits for way in visit.ways]
        if any(count_on(kernel, way.edges, quantity) is INFINITY for way in ways):
            terms.append(self._unknown("C", place, "(t)"))
        return terms

    def _accumulated(self, visit: Visit, rate: Expr) -> str:
        presence = self._presence(visit, rate).replace("(t)", "(u)")
        return f"\\sum_{{u<t}} {presence}" if self.discrete else f"\\int_0^t {presence}\\,du"
