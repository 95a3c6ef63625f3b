"""The module of a model with one chain: straight-line formulas, and the structure itself."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import NamedTuple

from sbm.backends.solvers.symbolic.embedded import Stage
from sbm.backends.solvers.symbolic.naming import Namer
from sbm.backends.writers.python.carried import Carried
from sbm.backends.writers.python.carried_ages import CarriedAges
from sbm.backends.writers.python.code import (
    INDENT,
    docstring,
    for_code,
    function,
    listed,
    statement,
)
from sbm.backends.writers.python.facade import ModuleWriter
from sbm.backends.writers.python.program import MOST_STATES_OVER_TIME, Program, growth_of
from sbm.dsl.expressions.expr import ZERO, Expr, quantities_in, substitute, walk
from sbm.dsl.expressions.missions import is_of_the_long_run

_SUBJECTS = {
    "time_to": "A mean passage time",
    "sd": "The standard deviation of a passage time",
    "until": "Totals until a goal",
    "discounted": "Discounted totals",
}


class _StageFunction(NamedTuple):
    """The function that computes a stage, and returns its guard and its `exports`."""

    stage: Stage
    name: str
    exports: list[Expr]


class ChainWriter(ModuleWriter):
    program: Program

    def __init__(self, program: Program, numpy: str | None = None) -> None:
        super().__init__(program, numpy)
        self.stages = [
            _StageFunction(stage, self._stage_name(stage), _exports(stage))
            for stage in program.stages or ()
        ]
        self.unfailed = self.namer.fresh("_unfailed") if self.model.failed_when else "_up"

    def formula_for(self, function_name: str, measures: Sequence[str]) -> str:
        if self.program.stages is not None:
            return function_name
        if not self.program.is_vectorised:
            return "None"
        self.uses.add("in_batches")
        return f"_in_batches(_batch, [{', '.join(map(repr, measures))}])"

    def private(self) -> list[str]:
        names = self.program.measures if self.program.stages is not None else ()
        formulas = [self._formula(self.formulas[name], [name]) for name in names]
        return [*formulas, *self.solvers(), "_model = (_conditions, _solve)"]

    def solvers(self) -> list[str]:
        """For all the measures: `_measures` where there is straight-line code, and `_solve`."""
        pieces = []
        if self.program.stages is not None:
            pieces.append(self._formula("_measures", list(self.program.measures)))
            pieces += [self._stage(stage) for stage in self.stages]
        carried = Carried if self.program.graph.ages is None else CarriedAges
        return pieces + carried(self.program, self.names, self.printer).source(self.unfailed)

    def _stage_name(self, stage: Stage) -> str:
        first = next(iter(stage.values))
        if is_of_the_long_run(first):
            return "_long_run"
        return self.namer.numbered("_passage" if first.op == "time_to" else f"_{first.op}")

    def curves(self) -> list[str]:
        graph = self.program.graph
        if graph.has_general_clocks or graph.ages or graph.size > MOST_STATES_OVER_TIME:
            return []
        self.uses |= {"over_times", "chance_over_time"}
        survival = "not having failed in" if self.model.failed_when else "having been up throughout"
        unfailed = self.unfailed
        return [
            self._curve("reliability", f"The chance of {survival} [0, t].", unfailed, unfailed),
            self._curve("point_availability", "The chance of being up at t.", "_up"),
            self._curve("unreliability", "The chance of a failure by t.", f"~{unfailed}", unfailed),
        ]

    def _curve(self, wish: str, summary: str, inside: str, moving: str = "None") -> str:
        name = Namer(self.public).fresh(wish)
        self.public.append(name)
        namer = Namer(self.arguments)
        time, times, point = namer.fresh("t"), namer.fresh("times"), namer.fresh("point")
        inner_arguments = f"_chain(*{point}), {inside}, {times}, {self.model.discrete}, {moving}"
        outer_arguments = ["_curve", "_conditions", time, *self.arguments]
        lines = [
            self.signature(name, [time]),
            docstring(summary),
            "",
            f"{INDENT}def _curve({times}, *{point}):",
            f"{2 * INDENT}return _chance_over_time({inner_arguments})",
            "",
            listed("return _over_times(", outer_arguments, ")", INDENT),
        ]
        return "\n".join(lines)

    def _stage(self, written: _StageFunction) -> str:
        printer = self.printer()
        results = [written.stage.guard, *written.exports]
        lines = printer.assignments(results, self.program.hints)
        lines.append(statement("return [", map(printer, results), "]"))
        subject = _SUBJECTS.get(next(iter(written.stage.values)).op, "Visits to each state")
        summary = f"{subject}, by elimination."
        return function(written.name, self.arguments, summary, lines)

    def _formula(self, name: str, measures: Sequence[str]) -> str:
        printer, namer = self.printer(), Namer(self.namer.taken)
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
                values |= {growth_of(q): stage.growth.get(q, ZERO) for q in stage.values}
        roots = [for_code(substitute(expr, values)) for expr in exprs]
        lines += printer.assignments(roots)
        guard_sum = " + ".join(guards) if guards else "0"
        lines.append(statement("return [", map(printer, roots), f"], {guard_sum}"))
        summary = "The values, and a guard that is finite where they hold."
        return function(name, self.arguments, summary, lines)

    def _export_name(self, expr: Expr, namer: Namer) -> str:
        hints = self.program.hints
        return namer.fresh(hints[expr]) if expr in hints else namer.numbered("y")


def enclosed(name: str, program: Program, outer: ModuleWriter, subject: str) -> str:
    """A function that gives the solvers of a program, whose code has the usual names to itself."""
    writer = ChainWriter(program, outer.names.numpy)
    names = list(program.measures)
    formula = writer.formula_for("_measures", names)
    pieces = [*writer.solvers(), listed(f"return _solve, {formula}, [", map(repr, names), "]")]
    outer.uses.update(writer.uses)
    summary = f"{subject}: at a point, at many points, and for which measures."
    body = textwrap.indent("\n\n".join(pieces), INDENT)
    return "\n\n".join([function(name, [], summary, []), body])


def _exports(stage: Stage) -> list[Expr]:
    """What a stage hands on: its results, and the integrals, which are dear."""
    integrals = (expr for expr in walk(stage.shared) if expr.op == "convolved")
    return [expr for expr in dict.fromkeys([*stage.shared, *integrals]) if expr.args]
