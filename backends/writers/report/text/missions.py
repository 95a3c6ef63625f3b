"""The measures of a mission: what each means, and the formulas of those that have one."""

from __future__ import annotations

import math
from collections.abc import Mapping

from sbm.backends.solvers.symbolic.algebra import Derived
from sbm.backends.solvers.symbolic.naming import Namer
from sbm.backends.writers.diagram.dot import StatePrinter
from sbm.backends.writers.notation.labels import typeset
from sbm.backends.writers.notation.missions import MissionNotation
from sbm.backends.writers.report.text.document import Document, Grid, Inline, Math
from sbm.backends.writers.report.text.integrals import in_integrals
from sbm.backends.writers.report.text.numbers import Solved, measures_compared
from sbm.backends.writers.report.text.symbols import ReportPrinter
from sbm.backends.writers.report.working.limits import limits_at
from sbm.dsl.diagnostics import listing
from sbm.dsl.expressions.evaluation import Evaluator, to_float
from sbm.dsl.expressions.expr import CONDITIONS, Expr, fold, quantities_in, walk
from sbm.dsl.expressions.missions import is_of_the_long_run, missions_in
from sbm.dsl.meaning.checked_model import CheckedModel, Named

_LARGEST_IN_WORDS = 200  # nodes of a condition or a level
_MEANINGS = {
    "point": "a value at one time",
    "cumulative": "a mean total from the start up to a time",
    "within": "the chance that {goal} has come by a time",
    "not_within": "the chance that {goal} has not come by a time",
    "quantile": "the least time by which {goal} has come with a given chance",
    "sd": "the standard deviation of the time to {goal}",
    "until": "a mean total until {goal}, with the firing that brings it about",
    "discounted": "a mean total for ever, discounted to the start",
}
_WORKING = {
    "sd": (
        "The variance of a time is its mean square less its squared mean. If the period from the "
        "regeneration point $i$ lasts $X$ and ends in $J$, then "
        "$T_i = \\mathrm{E}[X] + \\mathrm{E}[T_J]$ is the mean time from $i$ and "
        "$M_i = \\mathrm{E}[X^2] + 2\\,\\mathrm{E}[X\\,T_J] + \\mathrm{E}[M_J]$ its mean square, "
        "where a period is cut short at the goal, and both are 0 there."
    ),
    "until": (
        "A total until a goal solves $W_i = c_i + \\sum_j p_{ij}\\,W_j$ over the regeneration "
        "points, where $c_i$ is what the period from $i$ adds, a period is cut short at the goal, "
        "and $W_j$ is 0 there."
    ),
    "discounted": (
        "A discounted total solves $W_i = c_i + \\sum_j d_{ij}\\,W_j$ over the regeneration "
        "points, where $c_i$ is the discounted gain of the period from $i$, and $d_{ij}$ the mean "
        "of the discount at its end, on the event that it ends in $j$."
    ),
}


class MissionText:
    """For a model that has only such measures."""

    def __init__(self, document: Document, model: CheckedModel, for_tex: bool) -> None:
        self.document, self.model, self.for_tex = document, model, for_tex
        self.printer = ReportPrinter(model, [], for_tex)
        self._namer = Namer(model.names)

    def definitions(self) -> None:
        model, printer = self.model, ReportPrinter(self.model, [], self.for_tex)
        quantities = quantities_in(measure.expr for measure in model.measures.values())
        notation = MissionNotation(printer, model.names, quantities, model.discrete)
        self._symbols(notation, quantities)
        printer.names |= {quantity: notation.of(quantity) for quantity in quantities}
        for measure in model.measures.values():
            self.document.say(f"{self._caption(measure)}:")
            self.document.equations([f"{printer.name(measure.name)} = {printer(measure.expr)}"])

    def working(self, measures: Mapping[str, Expr]) -> None:
        sorts = {quantity.op for quantity in missions_in(measures.values())}
        for sort, text in _WORKING.items():
            if sort in sorts:
                self.document.explain(text)

    def formula(self, derived: Derived) -> None:
        """Its steps get names that mean nothing elsewhere in the report."""
        printer, lines = self.printer, []
        with printer.local_names():
            for expr in derived.steps:
                if expr not in derived.results.values():
                    name = printer.name(self._namer.numbered("w"))
                    lines.append(f"{name} = {printer(expr)}")
                    printer.remember(expr, name)
            for name, expr in derived.results.items():
                shown = expr if derived.steps else in_integrals(expr, printer)
                lines.append(f"{printer.name(name)} = {printer(shown)}")
        self.document.equations(lines, side_by_side=bool(derived.steps))
        if derived.conditions:
            self.document.say(f"This assumes: {typeset('; '.join(derived.conditions))}.")

    def check(self, formulas: Mapping[str, Expr], solved: Mapping[str, Solved]) -> None:
        """The formulas have the declared distributions in them."""
        values = self.model.values
        evaluate = Evaluator.at(values, in_measure=True)
        undefined = [f for f in formulas.values() if math.isnan(to_float(evaluate(f)))]
        evaluate.values |= limits_at(values, undefined)
        found = {name: to_float(evaluate(formula)) for name, formula in formulas.items()}
        self.document.say("The formulas at the model’s values, beside the numerical solver:")
        checks = measures_compared(self.document, found, solved, self.printer)
        if not all(check.agrees for check in checks):
            self.document.say(
                "Some values differ. The formulas assume that no rate or weight is 0, and what is "
                "said beside them; where these values break that, the solver’s column is the "
                "right one."
            )

    def _symbols(self, notation: MissionNotation, quantities: list[Expr]) -> None:
        t, rows = notation.t, list[list[Inline]]()
        for goal, tau in notation.goals.items():
            rows.append([[Math(tau)], [f"the time from the start to {self._goal(goal)}"]])
        for earned, letter in notation.earned.items():
            rows.append([[Math(f"{letter}({t})")], self._mean_at(earned, Math(t))])
        if rows:
            self.document.blocks.append(Grid(["Symbol", "Meaning"], rows, wide=1))
        if any(q.op == "until" and q.args[0] in notation.earned for q in quantities):
            self.document.explain(
                f"$Y_k({t})$ is the random total up to ${t}$ of what $y_k$ is the mean of."
            )
        if any(map(is_of_the_long_run, quantities)):
            self.document.explain("$\\overline{y_k}$ is the average of $y_k$ in the long run.")

    def _caption(self, measure: Named) -> str:
        if measure.description:
            return f"{measure.name}, {measure.description}"
        missions = missions_in([measure.expr])
        meanings = list(dict.fromkeys(map(self._meaning, missions)))
        is_whole = len(meanings) == 1 and missions == quantities_in([measure.expr])
        if measure.expr in missions or (is_whole and self._is_one_call(measure)):
            return f"{measure.name}, {meanings[0]}"
        return f"{measure.name}, which is made of {listing(meanings, most=len(meanings))}"

    def _is_one_call(self, measure: Named) -> bool:
        """Whether it is a total of a profit, say, which has been taken term by term."""
        places = self.model.places
        calls = {places.get(quantity) for quantity in missions_in([measure.expr])}
        return places.get(measure.expr) in calls - {None}

    def _meaning(self, mission: Expr) -> str:
        condition = mission.args[-1] if mission.op == "until" else mission.args[0]
        has_goal = "{goal}" in _MEANINGS[mission.op]
        return _MEANINGS[mission.op].format(goal=self._goal(condition) if has_goal else "")

    def _goal(self, condition: Expr) -> str:
        if condition is self.model.failure:
            return "the first system failure"
        return f"the first state with {self._in_words(condition)}"

    def _mean_at(self, earned: Expr, t: Math) -> Inline:
        if earned.op != "mean":
            per = "in the step from " if self.model.discrete else "per unit of time, at "
            return [f"the mean number of {self._counted(earned)} {per}", t]
        level = earned.args[0]
        if level.op in CONDITIONS or level is self.model.up:
            return [f"the chance of {self._in_words(level)} at ", t]
        return [f"the mean of {self._in_words(level)} at ", t]

    def _counted(self, rate: Expr) -> str:
        model = self.model
        if rate.op == "moves":
            source, target = map(model.mode_name, rate.value)
            return f"moves from {source} to {target}"
        if rate.op == "firings":
            _, name = rate.value
            return f"firings of {name}"
        if rate.args[0] is model.failure:
            return "system failures"
        return f"entries into {self._in_words(rate.args[0])}"

    def _in_words(self, expr: Expr) -> str:
        """In the model's own names, which may stand for very long expressions."""
        printer = StatePrinter(self.model)
        printer.remember(self.model.up, "up")
        for part in walk([expr]):
            if part.op in ("busy", "waiting") and part in self.model.places:
                printer.remember(part, self.model.places[part].text)
        sizes = fold([expr], lambda _, inner: 1 + sum(inner), dict.fromkeys(printer.names, 1))
        return f"‘{typeset(printer(expr))}’" if sizes[expr] <= _LARGEST_IN_WORDS else "‘…’"
