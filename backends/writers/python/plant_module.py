"""The module of a plant: the code of each different part, and the tables that combine them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sbm.backends.solvers.runtime.combining.circuits import Circuit
from sbm.backends.solvers.runtime.combining.members import member_law
from sbm.backends.solvers.runtime.combining.stages import MOST_CELLS_AT_ONCE
from sbm.backends.solvers.symbolic.blueprint import (
    AveragePlan,
    FiringPlan,
    FlowPlan,
    LevelPlan,
    LinkedPlan,
    LonePlan,
    Readout,
)
from sbm.backends.solvers.symbolic.naming import Namer
from sbm.backends.writers.python.chain_module import enclosed
from sbm.backends.writers.python.code import (
    INDENT,
    PythonPrinter,
    for_code,
    function,
    statement,
)
from sbm.backends.writers.python.facade import ModuleWriter
from sbm.backends.writers.python.program import PlantProgram
from sbm.backends.writers.python.tables import Tables
from sbm.dsl.expressions.evaluation import Evaluator, to_float
from sbm.dsl.expressions.expr import PARAM, Expr, quantities_in

_FEW_ROWS = 250  # of a law; with more, a whole block of points would take too much memory


class PlantWriter(ModuleWriter):
    def __init__(self, program: PlantProgram) -> None:
        super().__init__(program)
        self.plant = program
        self.tables = Tables(self.printer(), self.namer)
        self.parts = self.namer.fresh("_parts")

    def formula_for(self, function_name: str, measures: Sequence[str]) -> str:
        rows = max(map(_rows_of, self._readouts(measures).values()), default=0)
        if rows <= _FEW_ROWS:
            return function_name
        width = max(1, MOST_CELLS_AT_ONCE // rows)
        return f"{self.printer().runtime('in_narrow_blocks')}({function_name}, {width})"

    def private(self) -> list[str]:
        names = list(self.program.measures)
        formulas = [self._formula(self.formulas[name], [name]) for name in names]
        formulas.append(self._formula("_measures", names))
        parts = self._parts()
        return [*formulas, *parts, "_model = (_conditions, None)"]

    def closing(self) -> list[str]:
        return self.tables.closing()

    def _readouts(self, measures: Sequence[str]) -> dict[Expr, Readout]:
        needed = quantities_in(self.program.measures[name] for name in measures)
        return {quantity: self.plant.blueprint.readouts[quantity] for quantity in needed}

    def _formula(self, name: str, measures: Sequence[str]) -> str:
        body = ReadoutLines(self, self.tables, statement(f"{self.parts}(", self.arguments, ")"))
        for quantity, readout in self._readouts(measures).items():
            body.add(quantity, readout)
        roots = [for_code(self.program.measures[measure]) for measure in measures]
        lines = [*body.lines, *body.printer.assignments(roots)]
        lines.append(statement("return [", map(body.printer, roots), "], 0"))
        return function(name, self.arguments, "The values, from the laws of the parts.", lines)

    def _parts(self) -> list[str]:
        printer, plans = self.printer(), self.plant.blueprint.parts
        members = [plan for plan in plans if isinstance(plan, LonePlan) and _varies(plan)]
        exprs = [for_code(expr) for plan in members for expr in (*plan.weights, *plan.stays)]
        lines = [*printer.assignments([expr for expr in exprs if expr.reads]), "return ["]
        linked = []
        for place, plan in enumerate(plans):
            if isinstance(plan, LinkedPlan):
                name = self.namer.numbered("_part")
                linked.append(
                    enclosed(name, self.plant.linked[place], self, "How one part is solved")
                )
                arguments = [f"*{name}()", *(self.names.params[p] for p in plan.model.params)]
                law = f"{printer.runtime('linked_law')}({', '.join(arguments)})"
            else:
                law = self._member(plan, printer)
            lines.append(f"{INDENT}{law},  # {plan.name}")
        summary = "The law of each different part: the chances of its outcomes, then its rates."
        return [function(self.parts, self.arguments, summary, [*lines, "]"]), *linked]

    def _member(self, plan: LonePlan, printer: PythonPrinter) -> str:
        if not _varies(plan):
            evaluate = Evaluator(in_measure=True)
            weights, stays = (
                [to_float(evaluate(e)) for e in own] for own in (plan.weights, plan.stays)
            )
            with np.errstate(all="ignore"):
                return self.tables.array(member_law(plan.shape, weights, stays))
        lists = [", ".join(printer(for_code(e)) for e in own) for own in (plan.weights, plan.stays)]
        shape = self.tables.record(plan.shape, "_member")
        return f"{printer.runtime('member_law')}({shape}, [{lists[0]}], [{lists[1]}])"


class ReadoutLines:
    """The lines that give some quantities, which the `printer` then knows by name.

    `laws` is the code of the list of the parts' laws.
    """

    def __init__(self, writer: ModuleWriter, tables: Tables, laws: str) -> None:
        self.writer, self.tables, self.printer = writer, tables, writer.printer()
        self.namer = Namer(writer.namer.taken)
        self.parts = self.namer.fresh("parts")
        self.lines = [f"{self.parts} = {laws}"]
        self.laws: dict[str, str] = {}

    def add(self, quantity: Expr, readout: Readout) -> None:
        runtime, array, numpy = self.printer.runtime, self.tables.array, self.tables.numpy
        name = self.namer.numbered("q")
        match readout:
            case AveragePlan(constant, terms):
                pairs = [f"({self._law(circuit)}, {array(levels)})" for circuit, levels in terms]
                opening = f"{name} = {runtime('mean_of_terms')}({numpy}.float64({constant!r}), ["
                line = statement(opening, pairs, "])")
            case FlowPlan(circuit, rows):
                line = f"{name} = {self._law(circuit)}[{array(rows)}].sum(axis=0)"
            case FiringPlan(terms):
                rates = (f"{copies}*{self.parts}[{part}][{row}]" for copies, part, row in terms)
                line = f"{name} = {' + '.join(rates)}"
            case LevelPlan(circuit):
                levels = self._levels(readout)
                line = f"{name} = {runtime('mean_of_levels')}({self._law(circuit)}, {levels})"
        self.lines.append(line)
        self.printer.remember(quantity, name)

    def _law(self, circuit: Circuit) -> str:
        table = self.tables.circuit(circuit)
        if table not in self.laws:
            self.laws[table] = name = self.namer.numbered("law")
            self.lines.append(
                f"{name} = {self.printer.runtime('circuit_law')}({table}, {self.parts})"
            )
        return self.laws[table]

    def _levels(self, plan: LevelPlan) -> str:
        """With a row for each outcome. A piece may stand for other values in the next plan."""
        printer, name = self.writer.printer(), self.namer.numbered("levels")
        for piece, values in plan.pieces.items():
            printer.remember(piece, self.tables.array(values[:, None]))
        level = for_code(plan.level)
        self.lines += [*printer.assignments([level]), f"{name} = {printer(level)}"]
        return name


def _varies(plan: LonePlan) -> bool:
    return any(expr.reads & PARAM for expr in (*plan.weights, *plan.stays))


def _rows_of(readout: Readout) -> int:
    """Of the largest law that it needs."""
    if isinstance(readout, LevelPlan):
        return len(next(iter(readout.pieces.values())))
    if isinstance(readout, AveragePlan):
        return max((len(levels) for _, levels in readout.terms), default=0)
    return 0
