"""Writes the module: public functions first, then formulas, the structure and the runtime."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from sbm.backends.solvers.symbolic.naming import Namer
from sbm.backends.solvers.symbolic.reduction import Stage
from sbm.backends.writers.python.bundle import bundle
from sbm.backends.writers.python.carried import Carried
from sbm.backends.writers.python.carried_ages import CarriedAges
from sbm.backends.writers.python.code import (
    INDENT,
    PythonNames,
    PythonPrinter,
    docstring,
    for_code,
    function,
    listed,
    statement,
)
from sbm.backends.writers.python.program import Program
from sbm.dsl.expressions.evaluation import number_text, to_float
from sbm.dsl.expressions.expr import Expr, params_in, quantities_in, substitute, walk
from sbm.dsl.expressions.printing import brief
from sbm.dsl.expressions.ranges import SLACK, Range, Requirement

_MOST_STATES_OVER_TIME = 3000
_QUOTED_LINE_LIMIT = 400  # characters
_TESTS = {
    Range.ANY: "{np}.isfinite({x})",
    Range.NOT_NEGATIVE: "({x} >= 0) & ({x} < {np}.inf)",
    Range.POSITIVE: "({x} > 0) & ({x} < {np}.inf)",
    Range.CHANCE: "({x} >= 0) & ({x} <= 1)",
    Range.WHOLE: "({x} >= 1) & ({x} % 1 == 0)",
    Range.ONE: f"{{np}}.abs({{x}} - 1) <= {float(SLACK)}",
    Range.AT_MOST_ONE: f"{{x}} <= 1 + {float(SLACK)}",
}


def write_module(program: Program) -> str:
    return _ModuleWriter(program).source()


class _StageFunction(NamedTuple):
    """The function that computes a stage, and returns its guard and its `exports`."""

    stage: Stage
    name: str
    exports: list[Expr]


class _ModuleWriter:
    def __init__(self, program: Program) -> None:
        self.program, self.model = program, program.model
        self.names = PythonNames(self.model)
        self.namer = Namer(self.names.taken)
        self.arguments = list(self.names.params.values())
        self.uses = {"over_points"}
        self.public = ["measures", *(self.names.measures[name] for name in program.measures)]
        self.stages = [
            _StageFunction(stage, self._stage_name(stage), _exports(stage))
            for stage in program.stages or ()
        ]
        self.unfailed = self.namer.fresh("_unfailed") if self.model.failed_when else "_up"
        self.formulas = {
            name: self.namer.fresh(f"_{self.names.measures[name]}_formula")
            for name in program.measures
        }

    def source(self) -> str:
        names = list(self.program.measures)
        public = [*(self._measure(name) for name in names), self._all_measures(), *self._curves()]
        private = [self._conditions()]
        if self.program.stages is not None:
            private += [self._formula(self.formulas[name], [name]) for name in names]
            private.append(self._formula("_measures", names))
            private += [self._stage(stage) for stage in self.stages]
        carried = Carried if self.program.graph.ages is None else CarriedAges
        private += carried(self.program, self.names, self._printer).source(self.unfailed)
        private.append("_model = (_conditions, _solve)")
        imports, runtime = bundle(self.uses, self.names.numpy, self.public)
        exported = listed("__all__ = [", map(repr, self.public), "]")
        head = "\n\n".join([self._heading(), "\n".join(imports), exported])
        rule = "# What follows is the same for every model."
        return "\n\n\n".join([head, *public, *private, rule, runtime]) + "\n"

    def _printer(self) -> PythonPrinter:
        return PythonPrinter(self.names, self.uses)

    def _stage_name(self, stage: Stage) -> str:
        is_passage = next(iter(stage.values)).op == "time_to"
        return self.namer.numbered("_passage") if is_passage else "_long_run"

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

    def _signature(self, name: str, first: Sequence[str] = ()) -> str:
        entries = [
            python if p.value is None else f"{python}={to_float(p.value)!r}"
            for python, p in zip(self.arguments, self.model.params.values(), strict=True)
        ]
        by_keyword = ["*", *entries] if entries else []
        return listed(f"def {name}(", [*first, *by_keyword], "):")

    def _over_points(self, formula: str, names: Sequence[str], closing: str) -> str:
        wanted = f"[{', '.join(map(repr, names))}]"
        if self.program.stages is None and self.program.is_vectorised:
            self.uses.add("in_batches")
            formula = f"_in_batches(_batch, {wanted})"
        elif self.program.stages is None:
            formula = "None"
        entries = ["_model", formula, wanted, *self.arguments]
        return listed("return _over_points(", entries, closing, INDENT)

    def _measure(self, name: str) -> str:
        measure = self.model.measures[name]
        summary = measure.description or f"The measure {name}"
        span = measure.span
        line = span.source.lines[span.line - 1].strip() if span else ""
        quote = f"In the model: {line}" if 0 < len(line) < _QUOTED_LINE_LIMIT else ""
        text = docstring(f"{summary[0].upper()}{summary[1:]}.", quote)
        body = self._over_points(self.formulas[name], [name], f")[{name!r}]")
        return "\n".join([self._signature(self.names.measures[name]), text, body])

    def _all_measures(self) -> str:
        text = docstring("Every measure, in a dict keyed by its name in the model.")
        body = self._over_points("_measures", list(self.program.measures), ")")
        return "\n".join([self._signature("measures"), text, body])

    def _curves(self) -> list[str]:
        graph = self.program.graph
        if graph.has_general_clocks or graph.ages or graph.size > _MOST_STATES_OVER_TIME:
            return []
        self.uses |= {"over_times", "chance_over_time"}
        survival = "not having failed in" if self.model.failed_when else "having been up throughout"
        return [
            self._curve("reliability", f"The chance of {survival} [0, t].", throughout=True),
            self._curve("point_availability", "The chance of being up at t.", throughout=False),
        ]

    def _curve(self, wish: str, summary: str, throughout: bool) -> str:
        name = Namer(self.public).fresh(wish)
        self.public.append(name)
        namer = Namer(self.arguments)
        time, times, point = namer.fresh("t"), namer.fresh("times"), namer.fresh("point")
        inside = self.unfailed if throughout else "_up"
        inner_arguments = (
            f"_chain(*{point}), {inside}, {times}, {self.model.discrete}, {throughout}"
        )
        outer_arguments = ["_curve", "_conditions", time, *self.arguments]
        lines = [
            self._signature(name, [time]),
            docstring(summary),
            "",
            f"{INDENT}def _curve({times}, *{point}):",
            f"{2 * INDENT}return _chance_over_time({inner_arguments})",
            "",
            listed("return _over_times(", outer_arguments, ")", INDENT),
        ]
        return "\n".join(lines)

    def _conditions(self) -> str:
        printer = self._printer()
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

    def _stage(self, written: _StageFunction) -> str:
        printer = self._printer()
        results = [written.stage.guard, *written.exports]
        lines = printer.assignments(results, self.program.hints)
        lines.append(statement("return [", map(printer, results), "]"))
        if written.name == "_long_run":
            summary = "Visits to each state, by elimination."
        else:
            summary = "A mean passage time, by elimination."
        return function(written.name, self.arguments, summary, lines)

    def _formula(self, name: str, measures: Sequence[str]) -> str:
        printer, namer = self._printer(), Namer(self.namer.taken)
        exprs = [self.program.measures[measure] for measure in measures]
        needed = set(quantities_in(exprs))
        lines, guards = [], []
        values: dict[Expr, Expr] = {}
        for stage, stage_name, exports in self.stages:
            if needed & stage.values.keys():
                guard = namer.numbered("guard")
                guards.append(guard)
                targets = [self._export_name(expr, namer) for expr in exports]
                for expr, target in zip(exports, targets, strict=True):
                    printer.remember(expr, target)
                call = statement(f"] = {stage_name}(", self.arguments, ")")
                lines.append(statement("[", [guard, *targets], call))
                values |= stage.values
        roots = [for_code(substitute(expr, values)) for expr in exprs]
        lines += printer.assignments(roots)
        guard_sum = " + ".join(guards) if guards else "0"
        lines.append(statement("return [", map(printer, roots), f"], {guard_sum}"))
        summary = "The values, and a guard that is finite where they hold."
        return function(name, self.arguments, summary, lines)

    def _export_name(self, expr: Expr, namer: Namer) -> str:
        hints = self.program.hints
        return namer.fresh(hints[expr]) if expr in hints else namer.numbered("y")


def _condition_row(test: str, complaint: str) -> str:
    # `function` gives the first line one of its two indents.
    return listed("(", [test, repr(complaint)], "),", 2 * INDENT).removeprefix(INDENT)


def _exports(stage: Stage) -> list[Expr]:
    """What a stage hands on: its results, and the integrals, which are dear."""
    integrals = (expr for expr in walk(stage.shared) if expr.op == "convolved")
    return [expr for expr in dict.fromkeys([*stage.shared, *integrals]) if expr.args]
