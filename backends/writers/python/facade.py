"""What every module has: its heading, its public functions and the ranges of its parameters."""

from __future__ import annotations

from collections.abc import Sequence

from sbm.backends.solvers.symbolic.naming import Namer
from sbm.backends.writers.python.bundle import bundle
from sbm.backends.writers.python.code import (
    INDENT,
    PythonNames,
    PythonPrinter,
    docstring,
    for_code,
    function,
    listed,
)
from sbm.backends.writers.python.program import AnyProgram
from sbm.dsl.expressions.evaluation import number_text, to_float
from sbm.dsl.expressions.expr import params_in
from sbm.dsl.expressions.printing import brief
from sbm.dsl.expressions.ranges import SLACK, Range, Requirement

_QUOTED_LINE_LIMIT = 400  # characters
_TESTS = {
    Range.ANY: "{np}.isfinite({x})",
    Range.NOT_NEGATIVE: "({x} >= 0) & ({x} < {np}.inf)",
    Range.POSITIVE: "({x} > 0) & ({x} < {np}.inf)",
    Range.CHANCE: "({x} >= 0) & ({x} <= 1)",
    Range.WHOLE: "({x} >= 1) & ({x} % 1 == 0)",
    Range.STEPS: "({x} >= 0) & ({x} % 1 == 0)",
    Range.ONE: f"{{np}}.abs({{x}} - 1) <= {float(SLACK)}",
    Range.AT_MOST_ONE: f"{{x}} <= 1 + {float(SLACK)}",
}


class ModuleWriter:
    """`numpy` is the name that NumPy must have, where the code is part of another module."""

    def __init__(self, program: AnyProgram, numpy: str | None = None) -> None:
        self.program, self.model = program, program.model
        self.names = PythonNames(self.model, numpy)
        self.namer = Namer(self.names.taken)
        self.arguments = list(self.names.params.values())
        self.uses = {"over_points"}
        self.public = ["measures", *(self.names.measures[name] for name in program.measures)]
        self.formulas = {name: self.formula_name(name) for name in program.measures}

    def formula_name(self, measure: str) -> str:
        return self.namer.fresh(f"_{self.names.measures[measure]}_formula")

    def formula_for(self, function_name: str, measures: Sequence[str]) -> str:
        """What `over_points` is given as its formula."""
        raise NotImplementedError

    def private(self) -> list[str]:
        """The definitions of the `formulas`, of `_measures` and of `_model`."""
        raise NotImplementedError

    def curves(self) -> list[str]:
        return []

    def closing(self) -> list[str]:
        """What follows the runtime."""
        return []

    def source(self) -> str:
        names = list(self.program.measures)
        public = [*(self._measure(name) for name in names), self._all_measures(), *self.curves()]
        private = [self._conditions(), *self.private()]
        imports, runtime = bundle(self.uses, self.names.numpy, self.public)
        exported = listed("__all__ = [", map(repr, self.public), "]")
        head = "\n\n".join([self._heading(), "\n".join(imports), exported])
        rule = "# What follows is the same for every model."
        return "\n\n\n".join([head, *public, *private, rule, runtime, *self.closing()]) + "\n"

    def printer(self) -> PythonPrinter:
        return PythonPrinter(self.names, self.uses)

    def _heading(self) -> str:
        model = self.model
        defaults = {name: f" = {number_text(value)}" for name, value in model.values.items()}
        rows = [
            f"{INDENT}{self.names.params[name]}{defaults.get(name, '')}  {p.description}".rstrip()
            for name, p in model.params.items()
        ]
        settled = [f"{name} = {brief(const.expr)}" for name, const in model.consts.items()]
        settled += [f"{name} = {number_text(model.values[name])}" for name in self.program.fixed]
        return docstring(
            model.title or "A stochastic model of a repairable system.",
            "Written by sbm. Each function takes the parameters by keyword, as numbers or as NumPy "
            "arrays that broadcast, and raises ValueError for a value out of range.",
            "\n".join(["Parameters:", *rows]) if rows else "",
            f"Fixed when it was compiled: {', '.join(settled)}." if settled else "",
            indent="",
        )

    def signature(self, name: str, first: Sequence[str] = ()) -> str:
        entries = [
            python if p.value is None else f"{python}={to_float(p.value)!r}"
            for python, p in zip(self.arguments, self.model.params.values(), strict=True)
        ]
        by_keyword = ["*", *entries] if entries else []
        return listed(f"def {name}(", [*first, *by_keyword], "):")

    def _over_points(self, formula: str, names: Sequence[str], closing: str) -> str:
        wanted = f"[{', '.join(map(repr, names))}]"
        entries = ["_model", self.formula_for(formula, names), wanted, *self.arguments]
        return listed("return _over_points(", entries, closing, INDENT)

    def _measure(self, name: str) -> str:
        measure = self.model.measures[name]
        summary = measure.description or f"The measure {name}"
        span = measure.span
        line = span.source.lines[span.line - 1].strip() if span else ""
        quote = f"In the model: {line}" if 0 < len(line) < _QUOTED_LINE_LIMIT else ""
        text = docstring(f"{summary[0].upper()}{summary[1:]}.", quote)
        body = self._over_points(self.formulas[name], [name], f")[{name!r}]")
        return "\n".join([self.signature(self.names.measures[name]), text, body])

    def _all_measures(self) -> str:
        text = docstring("Every measure, in a dict keyed by its name in the model.")
        body = self._over_points("_measures", list(self.program.measures), ")")
        return "\n".join([self.signature("measures"), text, body])

    def _conditions(self) -> str:
        printer = self.printer()
        requirements = self.program.requirements
        coded = [for_code(requirement.expr) for requirement in requirements]
        lines = printer.assignments(coded, {expr: f"value{i + 1}" for i, expr in enumerate(coded)})
        lines.append("return [")
        for requirement, expr in zip(requirements, coded, strict=True):
            test = _TESTS[requirement.range].format(np=self.names.numpy, x=printer(expr))
            lines.append(_condition_row(test, self._complaint(requirement)))
        for name in self.program.fixed:
            python = self.names.params[name]
            value = to_float(self.model.values[name])
            reason = "which shapes the states; for another value, compile again with --set"
            complaint = f"{python} must be {number_text(value)}, {reason}"
            lines.append(_condition_row(f"{python} == {value!r}", complaint))
        lines.append("]")
        summary = "What the model asks of the parameters."
        return function("_conditions", self.arguments, summary, lines)

    def _complaint(self, requirement: Requirement) -> str:
        blamed = ", ".join(self.names.params[name] for name in params_in([requirement.expr]))
        return f"{blamed}: {requirement.what} must {requirement.range.value}"


def _condition_row(test: str, complaint: str) -> str:
    # `function` gives the first line one of its two indents.
    return listed("(", [test, repr(complaint)], "),", 2 * INDENT).removeprefix(INDENT)
