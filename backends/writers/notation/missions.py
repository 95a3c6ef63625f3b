"""The quantities of a mission in LaTeX, as a textbook writes them."""

from __future__ import annotations

from collections.abc import Iterable

from sbm.backends.solvers.symbolic.naming import Namer
from sbm.backends.writers.notation.latex import LatexPrinter
from sbm.dsl.expressions.expr import ONE, Expr
from sbm.dsl.expressions.missions import TIME_ITSELF, followed, goal_of
from sbm.dsl.expressions.printing import ATOM, PRODUCT, SUM, Piece


class MissionNotation:
    """Each condition in `goals` has a time τ. Each average or rate in `earned` has a letter.

    The small letter is its mean at a time, and the capital its random total up to then.
    """

    def __init__(
        self, printer: LatexPrinter, taken: Iterable[str], quantities: list[Expr], discrete: bool
    ) -> None:
        self.printer, self.discrete = printer, discrete
        self.t = printer(printer.variable)
        names = [name.replace("τ", "tau") for name in taken]
        times, letters = Namer(names), Namer([name.lower() for name in names])
        self.goals: dict[Expr, str] = {}
        self.earned: dict[Expr, str] = {}
        for plain in dict.fromkeys(q for quantity in quantities for q in followed(quantity)):
            if plain.op == "time_to":
                self.goals[plain.args[0]] = printer.name(times.numbered("tau"))
            elif plain is not TIME_ITSELF:
                self.earned[plain] = printer.name(letters.numbered("y"))

    def of(self, quantity: Expr) -> Piece:
        """Also of a mean time or a long-run average that stands beside a mission in a measure."""
        if (goal := goal_of(quantity)) is not None:
            return self._about_a_time(quantity, self.goals[goal])
        if not quantity.args or quantity.op in ("mean", "entries"):
            return f"\\overline{{{self._mean(quantity)}}}", ATOM
        earned, bound = quantity.args
        if quantity.op == "point":
            is_constant = earned is TIME_ITSELF
            return ("1" if is_constant else f"{self._mean(earned)}({self.printer(bound)})"), ATOM
        term = "" if earned is TIME_ITSELF else f"{self._mean(earned)}({self.t})"
        if quantity.op == "cumulative":
            last = self.printer(bound - 1 if self.discrete else bound)
            return self._added_up(term or "1", last)
        return self._added_up(f"{self._discount(bound)}\\,{term}", r"\infty")

    def _about_a_time(self, quantity: Expr, tau: str) -> Piece:
        first, last = quantity.args[0], quantity.args[-1]
        match quantity.op:
            case "within":
                return f"\\Pr({tau} \\le {self.printer(last)})", ATOM
            case "not_within":
                return f"\\Pr({tau} > {self.printer(last)})", ATOM
            case "quantile":
                reached = f"\\Pr({tau} \\le {self.t}) \\ge {self.printer(last)}"
                return f"\\min\\{{{self.t} : {reached}\\}}", ATOM
            case "sd":
                return f"\\sqrt{{\\mathrm{{Var}}[{tau}]}}", ATOM
            case "until" if first is not TIME_ITSELF:
                return f"\\mathrm{{E}}[{self.total(first)}({tau})]", ATOM
        return f"\\mathrm{{E}}[{tau}]", ATOM

    def total(self, earned: Expr) -> str:
        return self.earned[earned].upper()

    def _mean(self, earned: Expr) -> str:
        return self.earned.get(earned, "1")

    def _discount(self, rate: Expr) -> str:
        printer = self.printer
        if self.discrete:
            return f"{printer.bracket(printer(1 + rate))}^{{-{self.t}}}"
        factor = "" if rate is ONE else printer.within(printer.piece(rate), SUM + 1) + r"\,"
        return f"e^{{-{factor}{self.t}}}"

    def _added_up(self, term: str, last: str) -> Piece:
        if self.discrete:
            return f"\\sum_{{{self.t}=0}}^{{{last}}} {term}", SUM
        return f"\\int_{{0}}^{{{last}}} {term}\\,\\mathrm{{d}}{self.t}", PRODUCT
