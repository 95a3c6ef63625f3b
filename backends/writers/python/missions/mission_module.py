"""The module of a model with measures of a mission, around that of its other measures."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from functools import partial

from sbm.backends.solvers.symbolic.blueprint import LinkedPlan
from sbm.backends.solvers.symbolic.naming import Namer
from sbm.backends.writers.python.chain_module import ChainWriter, enclosed
from sbm.backends.writers.python.code import for_code, function, statement
from sbm.backends.writers.python.facade import ModuleWriter
from sbm.backends.writers.python.missions.course_code import course_function, takings_of
from sbm.backends.writers.python.missions.totals import with_limits
from sbm.backends.writers.python.plant_module import PlantWriter, ReadoutLines
from sbm.backends.writers.python.program import (
    CoursePlan,
    MissionProgram,
    PlantCourses,
    Program,
    Source,
)
from sbm.backends.writers.python.tables import Tables
from sbm.dsl.expressions.expr import MISSIONS, Expr, quantities_in
from sbm.dsl.expressions.missions import OPPOSITES


class MissionWriter(ModuleWriter):
    """The `base` writer gives the measures that hold no mission, as if there were no others."""

    program: MissionProgram

    def __init__(self, program: MissionProgram) -> None:
        super().__init__(program)
        self.base: ModuleWriter | None = None
        if isinstance(program.base, Program):
            self.base = ChainWriter(program.base)
        elif program.base is not None:
            self.base = PlantWriter(program.base)
        self.steady = list(program.base.measures) if program.base else []
        if self.base is not None:
            self.base.public = self.public
            self.namer, self.uses = self.base.namer, self.base.uses
            own = [name for name in program.measures if name not in self.steady]
            self.formulas = self.base.formulas | {name: self.formula_name(name) for name in own}
        if isinstance(self.base, PlantWriter):
            self.tables = self.base.tables
        else:
            self.tables = Tables(self.printer(), self.namer)
        self.everything = self.namer.fresh("_with_missions")
        self._functions: dict[tuple[int, str], str] = {}
        self._definitions: list[str] = []

    def formula_for(self, function_name: str, measures: Sequence[str]) -> str:
        if function_name == "_measures":
            return self.everything
        if self.base is not None and measures[0] in self.steady:
            return self.base.formula_for(function_name, measures)
        return function_name

    def curves(self) -> list[str]:
        return self.base.curves() if self.base else []

    def private(self) -> list[str]:
        names = list(self.program.measures)
        own = [name for name in names if name not in self.steady]
        formulas = [self._formula(self.formulas[name], [name]) for name in own]
        formulas.append(self._formula(self.everything, names))
        steady = self.base.private() if self.base else ["_model = (_conditions, None)"]
        return [*formulas, *self._definitions, *steady]

    def closing(self) -> list[str]:
        return self.tables.closing()

    def arguments_among(self, params: Collection[str]) -> list[str]:
        return [python for name, python in self.names.params.items() if name in params]

    def course_of(self, plan: CoursePlan) -> str:
        """The code that makes it."""
        arguments = self.arguments_among(plan.params)

        def written(name: str) -> str:
            return course_function(name, arguments, plan.graph, self.printer(), self.tables)

        return f"{self._defined(plan, '_course', written)}({', '.join(arguments)})"

    def totals_of(self, program: Program) -> str:
        """The name of the function that gives its solvers."""
        subject = "How some totals are solved"
        return self._defined(
            program, "_totals", lambda name: enclosed(name, program, self, subject)
        )

    def curves_of(self, plant: PlantCourses) -> str:
        """The name of the function that gives its point values."""
        return self._defined(plant, "_plant", partial(self._plant_function, plant))

    def parts_of(self, plant: PlantCourses) -> str:
        """The name of the function that gives the courses of its parts."""
        arguments = self.arguments_among(plant.params)
        lines = [statement("return [", map(self.course_of, plant.parts), "]")]
        summary = "Each different part, to be followed over time."
        return self._defined(
            plant, "_courses", lambda name: function(name, arguments, summary, lines)
        )

    def _defined(self, source: Source, stem: str, written: Callable[[str], str]) -> str:
        if (id(source), stem) not in self._functions:
            self._functions[id(source), stem] = name = self.namer.numbered(stem)
            self._definitions.append(written(name))
        return self._functions[id(source), stem]

    def _plant_function(self, plant: PlantCourses, name: str) -> str:
        times, laws = self.namer.fresh("times"), []
        for part, plan in zip(plant.blueprint.parts, plant.parts, strict=True):
            assert isinstance(part, LinkedPlan)
            rows = [row.expr for row in part.model.measures.values()]
            takings, levels = takings_of(plan.graph, rows)
            table, numbers = self.tables.record(takings, "_takings"), map(self.printer(), levels)
            given = f"{table}, [{', '.join(numbers)}]"
            laws.append(f"{self.course_of(plan)}.earned({given}, {times})")
        body = ReadoutLines(self, self.tables, statement("[", laws, "]"))
        for quantity, readout in plant.blueprint.readouts.items():
            body.add(quantity, readout)
        roots = [for_code(expr) for expr in plant.blueprint.measures.values()]
        lines = [*body.lines, *body.printer.assignments(roots)]
        lines.append(statement("return [", map(body.printer, roots), "]"))
        summary = "The averages and rates at these times, from the laws of the parts."
        return function(name, [times, *self.arguments_among(plant.params)], summary, lines)

    def _formula(self, name: str, measures: Sequence[str]) -> str:
        body = _MissionBody(self)
        own = {n: self.program.measures[n] for n in measures if n not in self.steady}
        quantities = quantities_in(own.values())
        if len(own) < len(measures) or any(q.op not in MISSIONS for q in quantities):
            body.add_steady()
        body.add_missions([quantity for quantity in quantities if quantity.op in MISSIONS])
        roots = {n: for_code(with_limits(expr)) for n, expr in own.items()}
        lines = [*body.lines, *body.printer.assignments(list(roots.values()))]
        results = (body.printer(roots[n]) if n in roots else body.steady[n] for n in measures)
        lines.append(statement("return [", results, "], 0"))
        return function(name, self.arguments, "The values, from those of the mission.", lines)


class _MissionBody:
    """The lines that give some quantities, which the `printer` then knows by name."""

    def __init__(self, writer: MissionWriter) -> None:
        self.writer, self.tables, self.printer = writer, writer.tables, writer.printer()
        self.namer = Namer(writer.namer.taken)
        self.lines: list[str] = []
        self.steady: dict[str, str] = {}

    def add_steady(self) -> None:
        writer = self.writer
        assert writer.base is not None
        formula = writer.base.formula_for("_measures", writer.steady)
        self.steady = {name: self.namer.numbered("q") for name in writer.steady}
        names = f"[{', '.join(map(repr, writer.steady))}]"
        self._assign(list(self.steady.values()), ["_model[1]", formula, names, *writer.arguments])
        for quantity, name in writer.program.terms.items():
            self.printer.remember(quantity, self.steady[name])

    def add_missions(self, quantities: Sequence[Expr]) -> None:
        sources = self.writer.program.sources
        for source in {id(sources[q]): sources[q] for q in quantities}.values():
            own = [quantity for quantity in quantities if sources[quantity] is source]
            if isinstance(source, CoursePlan):
                self._add_course(source, own)
            elif isinstance(source, PlantCourses):
                self._add_plant(source, own)
            else:
                self._add_totals(source)

    def _add_totals(self, program: Program) -> None:
        params = (self.writer.names.params[name] for name in program.model.params)
        solvers = f"*{self.writer.totals_of(program)}()"
        self._assign(self._names_for(list(program.measures.values())), [solvers, *params])

    def _add_plant(self, plant: PlantCourses, quantities: Sequence[Expr]) -> None:
        writer, found = self.writer, {}
        curves, arguments = writer.curves_of(plant), writer.arguments_among(plant.params)
        for quantity in quantities:
            earned, time = quantity.args
            if (quantity.op, time) not in found:
                call, given = curves, [self._number(time), *arguments]
                if quantity.op == "cumulative":
                    call = self.printer.runtime("plant_totals")
                    given[:0] = [curves, writer.parts_of(plant), str(writer.model.discrete)]
                found[quantity.op, time] = self._value("earned", statement(f"{call}(", given, ")"))
            self._name(quantity, f"{found[quantity.op, time]}[{plant.earned.index(earned)}]")

    def _add_course(self, plan: CoursePlan, quantities: Sequence[Expr]) -> None:
        course = self._value("course", self.writer.course_of(plan))
        alike: dict[tuple[str, Expr], list[Expr]] = defaultdict(list)
        for quantity in quantities:
            about, bound = quantity.args
            if quantity.op in OPPOSITES:
                given = f"{self.tables.array(plan.graph.holds(about))}, {self._number(bound)}"
                has_held = quantity.op == "within"
                self._name(quantity, f"{course}.reached({given}, has_held={has_held})")
            elif quantity.op == "quantile":
                self._add_quantile(course, plan, quantity)
            else:
                alike[quantity.op, bound].append(quantity)
        for own in alike.values():
            self._add_earnings(course, plan, own)

    def _add_quantile(self, course: str, plan: CoursePlan, quantity: Expr) -> None:
        goal, chance = quantity.args
        mask = self.tables.array(plan.graph.holds(goal))
        sides = f"{self._number(chance)}, {self._number(1 - chance)}"
        self._name(
            quantity, f"{self.printer.runtime('quantiles_along')}({course}, {mask}, {sides})"
        )

    def _add_earnings(self, course: str, plan: CoursePlan, quantities: Sequence[Expr]) -> None:
        """Of point values, or of cumulative ones, at one time."""
        takings, levels = takings_of(plan.graph, [quantity.args[0] for quantity in quantities])
        self.lines += self.printer.assignments(levels)
        first, table = quantities[0], self.tables.record(takings, "_takings")
        closing = f"], {self._number(first.args[1])}, is_total={first.op == 'cumulative'})"
        call = statement(f"] = {course}.earned({table}, [", map(self.printer, levels), closing)
        self.lines.append(statement("[", self._names_for(quantities), call))

    def _number(self, expr: Expr) -> str:
        coded = for_code(expr)
        self.lines += self.printer.assignments([coded])
        return self.printer(coded)

    def _value(self, stem: str, code: str) -> str:
        name = self.namer.numbered(stem)
        self.lines.append(f"{name} = {code}")
        return name

    def _name(self, quantity: Expr, code: str) -> None:
        self.printer.remember(quantity, self._value("q", code))

    def _names_for(self, quantities: Sequence[Expr]) -> list[str]:
        names = [self.namer.numbered("q") for _ in quantities]
        for quantity, name in zip(quantities, names, strict=True):
            self.printer.remember(quantity, name)
        return names

    def _assign(self, names: Sequence[str], arguments: Sequence[str]) -> None:
        call = statement(f"] = {self.printer.runtime('linked_law')}(", arguments, ")")
        self.lines.append(statement("[", names, call))
