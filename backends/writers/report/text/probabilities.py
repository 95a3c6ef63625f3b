"""The section on transition probabilities and mean sojourn times."""

from __future__ import annotations

from collections.abc import Iterator

from sbm.backends.solvers.symbolic.naming import Namer, name_steps
from sbm.backends.solvers.symbolic.polynomials import ink
from sbm.backends.writers.report.text.document import Document, Math
from sbm.backends.writers.report.text.glossary import Glossary
from sbm.backends.writers.report.text.integrals import in_integrals
from sbm.backends.writers.report.text.symbols import LONGEST_IN_ONE_PIECE
from sbm.backends.writers.report.working.derivation import Derivation
from sbm.backends.writers.report.working.terms import Symbol
from sbm.dsl.expressions.expr import Expr, total, walk

_SHORTEST_ABBREVIATED = 9  # symbols and operators


class ProbabilitiesSection:
    def __init__(
        self, derivation: Derivation, document: Document, glossary: Glossary, shown: list[Symbol]
    ) -> None:
        self.derivation, self.kernel, self.shown = derivation, derivation.kernel, shown
        self.document, self.glossary, self.printer = document, glossary, glossary.printer
        closed = [symbol for symbol in shown if symbol.is_closed]
        self.formulas = {symbol: in_integrals(symbol.formula, self.printer) for symbol in closed}

    def write(self) -> None:
        self.document.heading("Transition probabilities and mean sojourn times")
        self._explain_chances()
        with self.printer.local_names():
            self._chances()
            self._explain_times()
            self._times()
            self._assumptions()

    def _explain_chances(self) -> None:
        p, graph = self.printer.chance, self.derivation.graph
        text = (
            f"From a regeneration point in state $i$, ${p}_{{ij}}$ is the chance that the "
            "next state is $j$."
        )
        if self.kernel.has_later_visits:
            text += (
                f" Where non-regenerative states come between, ${p}_{{ij}}^{{(k)}}$ is the chance "
                "of going on to $j$ from $k$; in a list of such states, the last is the one that "
                "leads to $j$."
            )
        if self._counts_within_periods():
            text += (
                f" If $j$ is not regenerative either, ${p}_{{ij}}^{{(k)}}$ is the mean number of "
                "such moves before the next regeneration point."
            )
        if self.derivation.in_time:
            t = self.printer(self.derivation.in_time.variables.t)
            text += f" Each ${p}$ is the integral of its $q({t})$ over all ${t}$."
        self.document.explain(text)
        if not self.derivation.model.discrete and (graph.source == graph.target).any():
            self.document.say(
                "An arrow back to its own state is left out unless it restarts a clock, for "
                "it changes nothing."
            )

    def _counts_within_periods(self) -> bool:
        kernel = self.kernel
        onward = (s.target for s in self.shown if s.kind == "p" and s.via)
        is_plain = [kernel.places[place].fresh or self._ends_a_passage(place) for place in onward]
        return not all(is_plain)

    def _ends_a_passage(self, place: int) -> bool:
        return any(kernel.ends(place) for kernel in self.derivation.kernels)

    def _chances(self) -> None:
        document = self.document
        if abbreviations := self._abbreviations():
            document.say("With the abbreviations")
            document.equations(abbreviations, side_by_side=True)
            document.say("these chances are")
        document.equations(self._definitions("p"), side_by_side=True)
        if distinct_sums := list(dict.fromkeys(self._sums())):
            document.say("They satisfy")
            document.equations(distinct_sums, side_by_side=True)

    def _explain_times(self) -> None:
        mu = self.printer.stay
        text = f"The mean sojourn time in state $i$ is ${mu}_i$"
        if self.derivation.model.discrete:
            text += ", the step that leaves it included"
        if self.kernel.has_later_visits:
            text += f". The mean time until the next regeneration point is ${mu}_i^{{\\prime}}$"
        if any(symbol.kind == "later" for symbol in self.shown):
            text += f", of which ${mu}_i^{{(k)}}$ is spent in $k$"
        if self.derivation.in_time:
            text += f". Each ${mu}$ is the integral of its $Z$"
            if self.kernel.has_later_visits:
                text += f", and ${mu}_i^{{\\prime}}$ that of all those from $i$"
        self.document.explain(text + ".")

    def _times(self) -> None:
        lines = [line for kind in ("stay", "period", "later") for line in self._definitions(kind)]
        self.document.equations(lines, side_by_side=True)
        if any(symbol.variant for symbol in self.shown):
            self.document.say(
                "A symbol with an accent belongs to a mean time below: it counts only what "
                "happens before that time is up."
            )

    def _assumptions(self) -> None:
        has_clocks = any(period.dist for period in self.kernel.period_terms.values())
        gaps = [gap for gap in self.derivation.algebra.transforms.gaps.values() if gap.reads]
        if has_clocks and gaps:
            assumed = ", ".join(f"{self.printer(gap)} \\ne 0" for gap in gaps)
            self.document.say(
                "These forms assume ", Math(assumed), "; otherwise their limits apply."
            )
        if conditions := self.derivation.algebra.conditions_on_clocks():
            self.document.say(
                f"About the clocks, it is assumed that {' and that '.join(conditions)}."
            )

    def _abbreviations(self) -> list[str]:
        """Names for the roots of a cycle's rates, and for what long formulas have in common."""
        abbreviate = self.glossary.abbreviate
        formulas = list(self.formulas.values())
        roots = [rate for rate in _rates_in_transforms(formulas) if _radicals_in([rate])]
        radicals = _radicals_in(roots)
        lines = [abbreviate("d", radical) for radical in radicals]
        lines += [abbreviate("r", root) for root in roots if root not in radicals]
        lines += self.glossary.abbreviate_integrals("I", formulas, most=2)
        long = [formula for formula in formulas if ink(formula) > LONGEST_IN_ONE_PIECE]
        steps = name_steps(
            long, Namer(()), hints={}, given=self.printer.names, shortest=_SHORTEST_ABBREVIATED
        )
        lines += [abbreviate("y", step) for step in steps if step not in formulas]
        return lines

    def _definitions(self, kind: str) -> list[str]:
        symbols = [symbol for symbol in self.shown if symbol.kind == kind]
        symbols.sort(key=lambda s: (s.variant, s.origin, s.via, s.places))
        return [f"{self.printer.symbol(s)} = {self._right_side(s)}" for s in symbols]

    def _right_side(self, symbol: Symbol) -> str:
        in_time, printer = self.derivation.in_time, self.printer
        if symbol.is_closed or in_time is None:
            return printer(self.formulas[symbol])
        if symbol.kind != "period":
            return printer(in_time.integral_of(symbol))
        periods = (k.period_terms.get(symbol.origin) for k in self.derivation.kernels)
        visits = next(period.visits for period in periods if period and period.length == symbol)
        return printer(total(in_time.integral_of(visit.time) for visit in visits))

    def _sums(self) -> Iterator[str]:
        for period in self.kernel.period_terms.values():
            for group in (period.first_transitions, period.exits):
                if len(group) > 1:
                    yield " + ".join(map(self.printer.symbol, group)) + " = 1"


def _rates_in_transforms(formulas: list[Expr]) -> list[Expr]:
    """Each s of a transform g*(s), once."""
    rates = [expr.args[1] for expr in walk(formulas) if expr.op == "lst"]
    return list(dict.fromkeys(rates))


def _radicals_in(formulas: list[Expr]) -> list[Expr]:
    return [expr for expr in walk(formulas) if expr.op == "sqrt"]
