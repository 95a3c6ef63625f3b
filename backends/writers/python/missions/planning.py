"""Which measures of a mission a module can have, and by what chains."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from sbm.backends.solvers.asking.of_plants import Noted, left_out
from sbm.backends.solvers.questions.kinds import (
    AtTimes,
    Mission,
    Reaching,
    questions_for,
)
from sbm.backends.solvers.questions.method import REFUSALS
from sbm.backends.solvers.questions.problem import Problem
from sbm.backends.writers.python.missions.plans import CoursePlanner
from sbm.backends.writers.python.missions.totals import totals_program
from sbm.backends.writers.python.program import (
    MOST_STATES_OVER_TIME,
    AnyProgram,
    MissionProgram,
    Source,
    SteadyProgram,
    any_program_for,
    distinct,
    require_definitions,
    requirements_of,
)
from sbm.dsl.diagnostics import ModelError, error, listing
from sbm.dsl.expressions.expr import MISSIONS, Expr, quantities_in
from sbm.dsl.expressions.missions import missions_in
from sbm.dsl.meaning.checked_model import CheckedModel, Named

_STILL_NUMBERS = "'sbm solve' and 'sbm sweep' still give numbers"


class Allowance(NamedTuple):
    """As for `any_program_for`. A study, which has `solve` to turn to, takes `only_quick` code."""

    most_states: int
    may_leave_out: bool = False
    few_states: int = MOST_STATES_OVER_TIME
    steady: Collection[str] = ()
    only_quick: bool = False


def whole_program_for(
    model: CheckedModel, names: list[str], allowance: Allowance
) -> Noted[AnyProgram]:
    """For any measures. The notes say which were left out."""
    problem = Problem(model, {name: model.measures[name].expr for name in names})
    if not problem.missions:
        program, notes = _steady_program(model, names, allowance)
        return Noted(program, notes)
    require_definitions(problem)
    return _MissionPlanner(problem, allowance).planned()


def _steady_program(
    model: CheckedModel, names: list[str], allowance: Allowance
) -> Noted[SteadyProgram]:
    most, may_leave_out, few, steady, _ = allowance
    return any_program_for(model, names, most, may_leave_out, few, steady)


class _MissionPlanner:
    def __init__(self, problem: Problem, allowance: Allowance) -> None:
        self.problem, self.allowance = problem, allowance
        self.measures = dict(problem.measures)
        self.notes: list[str] = []

    def planned(self) -> Noted[AnyProgram]:
        sources = self._sources()
        model, terms = self._with_terms()
        base = self._base(model, terms)
        lost = [q for q, name in terms.items() if base is None or name not in base.measures]
        self._leave_out(lost, "a mean time or a frequency in it cannot be compiled")
        has = set() if base is None else base.measures.keys()
        measures = {
            name: expr
            for name, expr in self.measures.items()
            if name in has or not self._is_steady(expr)
        }
        needed = missions_in(measures.values())
        sources = {quantity: sources[quantity] for quantity in needed}
        pieces = [*sources.values(), *([base] if base else [])]
        fixed = {name for piece in pieces for name in piece.fixed}
        ranged = [r for piece in pieces for r in piece.requirements]
        program = MissionProgram(
            model=model,
            fixed=tuple(name for name in model.params if name in fixed),
            measures=measures,
            base=base,
            terms={quantity: name for quantity, name in terms.items() if quantity not in lost},
            sources=sources,
            requirements=distinct([*ranged, *requirements_of(list(model.requirements), [])]),
        )
        return Noted(program, self.notes)

    def _is_steady(self, measure: Expr) -> bool:
        return bool(quantities_in([measure])) and not missions_in([measure])

    def _sources(self) -> dict[Expr, Source]:
        problem, allowance = self.problem, self.allowance
        courses = CoursePlanner(problem, allowance.most_states, allowance.only_quick)
        sources: dict[Expr, Source] = {}
        for question in questions_for(problem.missions):
            assert isinstance(question, Mission)
            if isinstance(question, AtTimes):
                pieces = [[q] for q in question.quantities]
                self._add(sources, courses.at_times, question.quantities, pieces)
            elif isinstance(question, Reaching):
                self._add(sources, courses.reaching, question.quantities)
            else:
                work = partial(totals_program, problem.model, most_states=allowance.most_states)
                self._add(sources, work, question.quantities)
        return sources

    def _add(
        self,
        sources: dict[Expr, Source],
        work: Callable[[Sequence[Expr]], Source],
        quantities: Sequence[Expr],
        pieces: Sequence[Sequence[Expr]] = (),
    ) -> None:
        """Of `quantities` that cannot be had together, some `pieces` may be."""
        try:
            sources |= dict.fromkeys(quantities, work(quantities))
        except ModelError as refusal:
            if refusal.code not in REFUSALS:
                raise
            if len(pieces) > 1 and self.allowance.may_leave_out:
                for piece in pieces:
                    self._add(sources, work, piece)
            else:
                self._leave_out(quantities, refusal.reason, refusal)

    def _leave_out(
        self, quantities: Sequence[Expr], reason: str, refusal: ModelError | None = None
    ) -> None:
        names = [
            name
            for name in self.problem.measures_with(quantities)
            if name in self.measures and not self._is_steady(self.measures[name])
        ]
        if not names:
            return
        if not self.allowance.may_leave_out:
            code = refusal.code if refusal and refusal.code != "no-formula" else "not-solvable"
            span = refusal.diagnostics[0].span if refusal else None
            message = f"{listing(names)} cannot be compiled: {reason}"
            raise error(code, message, span, _STILL_NUMBERS)
        self.notes.append(left_out(names, reason))
        for name in names:
            del self.measures[name]

    def _with_terms(self) -> tuple[CheckedModel, dict[Expr, str]]:
        """Each plain quantity beside a mission is a measure, under a new name if it has none."""
        model, terms = self.problem.model, {}
        named = {expr: name for name, expr in self.measures.items()}
        added: dict[str, Named] = {}
        for name, expr in self.measures.items():
            for quantity in quantities_in([expr]) if missions_in([expr]) else ():
                if quantity.op not in MISSIONS and quantity not in terms:
                    title = named.get(quantity, f"term {len(added) + 1} of {name}")
                    terms[quantity] = title
                    if quantity not in named:
                        added[title] = Named(title, quantity, "", None)
        return replace(model, measures=model.measures | added), terms

    def _base(self, model: CheckedModel, terms: Mapping[Expr, str]) -> SteadyProgram | None:
        """Even without a measure it may give the module its functions over time."""
        steady = [name for name, expr in self.measures.items() if self._is_steady(expr)]
        names = list(dict.fromkeys([*steady, *terms.values()]))
        if not names and self.allowance.only_quick:
            return None
        try:
            base, notes = _steady_program(model, names, self.allowance)
        except ModelError as refusal:
            if names or refusal.code not in REFUSALS:
                raise
            return None
        self.notes[:0] = notes
        return base
