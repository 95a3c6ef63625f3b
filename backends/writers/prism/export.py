"""Writes the model file and the file of properties."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sbm.backends.solvers.asking.in_symbols import method_for_export
from sbm.backends.solvers.questions.kinds import Export
from sbm.backends.solvers.questions.problem import Problem
from sbm.backends.writers.prism import commands
from sbm.backends.writers.prism.decisions import Decider
from sbm.backends.writers.prism.language import Command, Module, PrismPrinter, System, plain
from sbm.backends.writers.prism.listing import listed_system
from sbm.backends.writers.prism.names import Identifiers, comment
from sbm.backends.writers.prism.properties import Properties
from sbm.backends.writers.prism.soundness import bounds_for
from sbm.backends.writers.prism.tables import UndecidedError
from sbm.compiler.exploring.explore import explore, glimpse
from sbm.compiler.graphs.networks import closed_classes
from sbm.compiler.graphs.state_graph import StateGraph
from sbm.compiler.lowering.binding import at_values, in_symbols
from sbm.compiler.lowering.lowered import Lowered
from sbm.dsl.diagnostics import ModelError, UsageError, error, listing
from sbm.dsl.expressions.expr import Expr, number, params_in
from sbm.dsl.meaning.checked_model import CheckedModel

_UNDECIDED = "a condition or a value that floats and 32-bit integers would get wrong"
_MOST_STATES_SEARCHED = 1_000_000


class Exported(NamedTuple):
    program: str
    properties: str
    notes: list[str]


def export(model: CheckedModel, most_states: int) -> Exported:
    if not most_states >= 1:
        raise UsageError("'max_states' must be 1 or more")
    problem = Problem(model, {name: measure.expr for name, measure in model.measures.items()})
    method_for_export(problem)
    survey = _Survey(problem)
    reason = commands.needs_state_list(model) or _counts_entries_late(problem)
    if not reason:
        if model.discrete:
            system = commands.discrete_system(model, problem.watched)
        else:
            system = commands.continuous_system(model, problem.watched, survey.may_halt)
        survey.look_for_faults(system)
        try:
            return _PrismWriter(model, system, survey).files()
        except UndecidedError:
            reason = _UNDECIDED
    return _listed(problem, survey, most_states, reason)


def _counts_entries_late(problem: Problem) -> str:
    """In discrete time commands see an entry a step late, which only the long run forgives."""
    written = [q for q in problem.missions if q.op in ("point", "cumulative", "until")]
    if problem.model.discrete and any(q.args[0].op == "entries" for q in written):
        return "a mission that counts entries in discrete time"
    return ""


class _Survey:
    """The states at the model's values. Going through them finds values that are out of range."""

    def __init__(self, problem: Problem) -> None:
        model = problem.model
        self.may_halt = True  # whether some state may have no way out
        self._unfinished: Lowered | None = None
        self._whole: StateGraph | None = None
        if len(model.values) == len(model.params):
            lowered = Lowered(model, at_values(model), problem.watched, in_phases=True)
            graph = glimpse(lowered)
            _require_finite(graph)
            if graph is not None and graph.is_complete:
                can_leave = set(graph.source[graph.weight > 0].tolist())
                self.may_halt = len(can_leave) < graph.size
                self._whole = graph
            else:
                self._unfinished = lowered

    def is_certain(self, goal: Expr) -> bool:
        """Whether the condition is known to hold sooner or later."""
        graph = self._whole
        if graph is None:
            return False
        holds = graph.holds(goal)
        return all(holds[members].any() for members in closed_classes(graph))

    def look_for_faults(self, system: System) -> None:
        if system.may_hide_faults and self._unfinished is not None:
            _require_finite(explore(self._unfinished, _MOST_STATES_SEARCHED))
            self._unfinished = None


def _require_finite(graph: StateGraph | None) -> None:
    if graph is None:
        return
    if not (np.isfinite(graph.weight).all() and np.isfinite(graph.watched).all()):
        message = "in some state a rate or a measure is too large for the floats of PRISM and Storm"
        raise error("number-too-large", message, None, "choose another unit of time or money")


def _listed(problem: Problem, survey: _Survey, most_states: int, reason: str) -> Exported:
    model = problem.model
    try:
        found = method_for_export(problem).structure(Export(most_states))
    except ModelError as failure:
        if failure.code != "too-large":
            raise
        message = (
            f"the export must list the states, because the model has {reason}, "
            f"and they are too many for the limit of {most_states:,}"
        )
        raise error("too-large", message, None, "raise the limit with --max-states") from None
    system = listed_system(found.graph, problem.watched, reason)
    survey.look_for_faults(system)
    try:
        return _PrismWriter(model, system, survey, found.fixed).files()
    except UndecidedError as failure:
        message = "PRISM rounds to whole numbers of 32 bits, and this one is larger"
        hint = "declare its parameters with 'const', or choose a larger unit"
        raise error("too-large", message, model.places.get(failure.expr), hint) from None


class _PrismWriter:
    def __init__(
        self, model: CheckedModel, system: System, survey: _Survey, fixed: Sequence[str] = ()
    ) -> None:
        self.model, self.system = model, system
        self.names = Identifiers(model)
        self.printer = PrismPrinter(self.names, system.variables)
        self.properties = Properties(model, system, self.names, survey.is_certain)
        self._bind = in_symbols(model, fixed=fixed)
        self._decider = Decider(bounds_for(model, system.variables), model.values)
        self._written = {root: self._rewrite(root) for root in dict.fromkeys(self._expressions())}
        self._action = self.names.fresh("step") if model.discrete else ""

    def files(self) -> Exported:
        lines, notes = self.properties.lines, self.properties.notes
        return Exported(self._program(), "\n".join(lines) + "\n", notes)

    def _rewrite(self, expr: Expr) -> Expr:
        return self._decider(plain(self._bind(expr), self.model))

    def _program(self) -> str:
        model, system = self.model, self.system
        roots = list(self._written.values())
        used = set(params_in(roots))
        lets = {}
        for expr, let in system.lets.items():
            if rewritten := self._decider.written.get(expr):
                lets[rewritten] = let
        constants = [self._constant(name) for name in model.params if name in used]
        constants += [self._time(time, name) for time, name in self.properties.times.items()]
        labels = self.properties.labels.items()
        blocks = [
            ["dtmc" if model.discrete else "ctmc"],
            constants,
            self.printer.formulas(roots, lets),
            *(list(self._module(module)) for module in system.modules),
            [f'label "{name}" = {self._condition(condition)};' for name, condition in labels],
        ]
        for name, items in self.properties.rewards.items():
            lines = (
                f"  {self._condition(guard)} : {self._value(reward)};" for guard, reward in items
            )
            blocks.append([f'rewards "{name}"', *lines, "endrewards"])
        blocks.insert(0, list(self._heading()))
        return "\n\n".join("\n".join(block) for block in blocks if block) + "\n"

    def _heading(self) -> Iterator[str]:
        for text in (self.model.title, "Written by sbm.", self.system.remark):
            if text:
                yield comment(text)
        yield from self.names.renamings("param", "measure", "let", "mode", "unit")
        if rough := sorted(self.names.params[name] for name in self._decider.left_to_floats):
            yield comment(
                f"Conditions on {listing(rough)} are decided in floats: no value was set."
            )

    def _expressions(self) -> Iterator[Expr]:
        yield from self.properties.labels.values()
        yield from self.properties.times
        for items in self.properties.rewards.values():
            for guard, reward in items:
                yield from (guard, reward)
        for module in self.system.modules:
            for command in module.commands:
                yield command.guard
                for weight, changes in command.updates:
                    yield from (weight, *changes.values())

    def _condition(self, expr: Expr) -> str:
        return self.printer.condition(self._written[expr])

    def _value(self, expr: Expr) -> str:
        return self.printer.value(self._written[expr])

    def _constant(self, name: str) -> str:
        entry = self.model.params[name]
        value = "" if entry.value is None else f" = {self.printer(number(entry.value))}"
        return _remarked(f"const double {self.names.params[name]}{value};", entry.description)

    def _time(self, time: Expr, name: str) -> str:
        """Steps are counted in integers, while every parameter is a double."""
        if self.model.discrete:
            return f"const int {name} = floor({self._value(time)} + 0.5);"
        return f"const double {name} = {self._value(time)};"

    def _module(self, module: Module) -> Iterator[str]:
        yield f"module {self.names.fresh(module.name)}"
        for place in module.variables:
            declaration = f"{self.printer(place.expr)} : [0..{place.largest}] init {place.first};"
            yield _remarked(f"  {declaration}", place.comment)
        yield ""
        for command in module.commands:
            if command.comment:
                yield f"  {comment(command.comment)}"
            yield f"  {self._command(command)}"
        yield "endmodule"

    def _command(self, command: Command) -> str:
        updates = []
        for weight, changes in command.updates:
            assignments = [
                f"({self.printer(place)}' = {self._value(new)})" for place, new in changes.items()
            ]
            factor = self._value(weight)
            # Storm takes the start of a name such as true_rate for the empty update.
            if " " in factor or factor.startswith("true"):
                factor = f"({factor})"
            updates.append(f"{factor} : {' & '.join(assignments) or 'true'}")
        return f"[{self._action}] {self._condition(command.guard)} -> {' + '.join(updates)};"


def _remarked(line: str, remark: str) -> str:
    return f"{line}  {comment(remark)}" if remark else line
