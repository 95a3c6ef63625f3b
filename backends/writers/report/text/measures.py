"""The section that gives each measure as N/D."""

from __future__ import annotations

from sbm.backends.solvers.symbolic.naming import Namer, name_steps
from sbm.backends.solvers.symbolic.polynomials import ink
from sbm.backends.writers.report.text.document import Document
from sbm.backends.writers.report.text.glossary import Glossary
from sbm.backends.writers.report.text.symbols import LONGEST_IN_ONE_PIECE
from sbm.backends.writers.report.working.derivation import Derivation
from sbm.backends.writers.report.working.solution import Ratio, Solution
from sbm.dsl.expressions.expr import ONE, Expr, walk

_WORTH_A_NAME = 12  # the ink of a weight that is used more than once
_SHORTEST_STEP = 7  # symbols and operators


class MeasuresSection:
    def __init__(self, derivation: Derivation, document: Document, glossary: Glossary) -> None:
        self.derivation, self.model = derivation, derivation.model
        self.document, self.glossary, self.printer = document, glossary, glossary.printer

    def write(self) -> None:
        self.document.heading("Measures")
        if self.model.discrete:
            transform = "generating functions, solving, and letting $z \\to 1$"
        else:
            transform = "Laplace transforms, solving, and letting $s \\to 0$"
        self.document.explain(f"Taking {transform} gives each measure as a ratio.")
        for quantity, passage in self.derivation.passages.items():
            with self.printer.local_names():
                self._mean_time(quantity, passage.solution)
        if self.derivation.long_run.ratios:
            with self.printer.local_names():
                self._long_run(self.derivation.long_run)
        self._composed_measures()

    def _mean_time(self, quantity: Expr, solution: Solution) -> None:
        self.document.heading(self.glossary.captions[quantity], level=2)
        self._visits(solution, shares_weights=False)
        lines = self._ratio_lines(quantity, solution.ratios[quantity], shares_denominator=False)
        self.document.equations(lines)

    def _long_run(self, solution: Solution) -> None:
        document = self.document
        document.heading("The long run", level=2)
        if any(len(ratios) > 1 for ratios in solution.ratios.values()):
            document.say(
                "The system ends in one of several closed classes. Each has its own ratio, "
                "weighted by the chance of ending there."
            )
        self._visits(solution, shares_weights=True)
        distinct_lengths = dict.fromkeys(ratio.denominator for ratio in _all_ratios(solution))
        for length in distinct_lengths:
            if length is not ONE:
                document.say("The mean length of a cycle is in proportion to")
                document.equations([self.glossary.abbreviate("D", length)])
        for quantity, ratios in solution.ratios.items():
            document.say(f"{self.glossary.captions[quantity]}:")
            document.equations(self._ratio_lines(quantity, ratios, shares_denominator=True))

    def _composed_measures(self) -> None:
        document, glossary, printer = self.document, self.glossary, self.printer
        for quantity, name in glossary.names.items():
            printer.remember(quantity, name)
        not_given_as_ratios = [
            measure
            for measure in self.derivation.measures
            if glossary.captions.get(measure.expr) != glossary.caption_of(measure)
        ]
        if not_given_as_ratios:
            document.heading("Measures made of these", level=2)
        for measure in not_given_as_ratios:
            caption = glossary.caption_of(measure)
            lines = []
            if ink(measure.expr) > LONGEST_IN_ONE_PIECE:
                lines = self._steps([measure.expr], weights={})
            lines.append(f"{printer.name(measure.name)} = {printer(measure.expr)}")
            if caption != measure.name:
                document.say(f"{caption}:")
            document.equations(lines)

    def _visits(self, solution: Solution, shares_weights: bool) -> None:
        """Names the long weights, if several ratios share them or they must be given in steps."""
        weights = {
            weight: place
            for visits in solution.weights
            for place, weight in visits.items()
            if ink(weight) >= _WORTH_A_NAME
        }
        # A division shows that the weights are the elimination itself, and no polynomials.
        if any(expr.op == "/" for expr in walk(weights)):
            steps = self._steps(_distinct_expressions(solution), weights)
        elif shares_weights:
            steps = self._steps([], weights)
        else:
            return
        if steps:
            self.document.explain("The visits to state $i$ are in proportion to $U_i$, where")
            self.document.equations(steps)

    def _ratio_lines(
        self, quantity: Expr, ratios: list[Ratio], shares_denominator: bool
    ) -> list[str]:
        glossary, printer = self.glossary, self.printer
        terms, definitions = [], []
        for ratio in ratios:
            if ratio.denominator is ONE:
                terms.append(printer(ratio.share * ratio.numerator))
                continue
            share = printer.coefficient(ratio.share)
            top = glossary.numbered("N")
            definitions.append(f"{top} = {printer(ratio.numerator)}")
            if not shares_denominator:
                definitions.append(glossary.abbreviate("D", ratio.denominator))
            terms.append(f"{share}{top}/{printer(ratio.denominator)}")
        head = f"{glossary.names[quantity]} = {' + '.join(terms)}"
        if len(ratios) == 1 and definitions:
            numerator, *others = definitions
            return [f"{head},\\qquad {numerator}", *others]
        return [head, *definitions]

    def _steps(self, roots: list[Expr], weights: dict[Expr, int]) -> list[str]:
        """Names the weights and, within `roots`, whatever is long or shared."""
        glossary, printer = self.glossary, self.printer
        steps = name_steps(roots, Namer(()), hints={}, given=printer.names, shortest=_SHORTEST_STEP)
        lines = []
        for expr in walk([*weights, *roots], lambda e: e not in printer.names):
            if expr in weights:
                lines.append(glossary.define(f"U_{{{printer.index(weights[expr])}}}", expr))
            elif expr in steps and expr not in roots:
                lines.append(glossary.abbreviate("x", expr))
        return lines


def _all_ratios(solution: Solution) -> list[Ratio]:
    return [ratio for ratios in solution.ratios.values() for ratio in ratios]


def _distinct_expressions(solution: Solution) -> list[Expr]:
    expressions = []
    for ratio in _all_ratios(solution):
        expressions += [ratio.numerator, ratio.denominator, ratio.share]
    return list(dict.fromkeys(expressions))
