"""The kernel as functions of time: the density q of each transition, the chance Z of each stay.

With pauses these have no such form, and their Laplace transforms are given instead.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from sbm.backends.solvers.symbolic.polynomials import ink
from sbm.backends.writers.notation.integral_form import free_variable
from sbm.backends.writers.report.working.histories import (
    Histories,
    KernelFunction,
    RightSides,
    Variables,
)
from sbm.backends.writers.report.working.overlapping import OverlappingKernel
from sbm.backends.writers.report.working.spells import Spell
from sbm.backends.writers.report.working.terms import Symbol
from sbm.compiler.graphs.nesting import Turn
from sbm.dsl.expressions.expr import (
    INFINITY,
    ZERO,
    Expr,
    fold,
    make,
    node,
    param,
    rebuild,
    total,
    walk,
)

_LONGEST_TIDIED = 150  # ink


class _Occurrence(NamedTuple):
    """Taking one of the `edges`, or with None being in the `state`. `like` shows its notation.

    Without `like` it is that paused clocks resume in the state.
    """

    state: int
    edges: frozenset[int] | None
    like: Symbol | None


class KernelInTime:
    """`functions` has the left side for each symbol, and `definitions` all the right sides."""

    def __init__(self, kernels: list[OverlappingKernel]) -> None:
        self.variables = _variables(kernels[0].algebra.model.names)
        self.definitions = RightSides()
        self.functions: dict[Symbol, Expr] = {}
        for kernel in kernels:
            writer = _KernelWriter(kernel, self.variables, self.definitions)
            for symbol, outcome in _outcomes(kernel):
                if symbol not in self.functions:
                    self.functions[symbol] = writer.define(symbol, outcome)
        for left, right in self.definitions.items():
            self.definitions[left] = fold([right], self._with_s_apart)[right]

    def _with_s_apart(self, expr: Expr, args: list[Expr]) -> Expr:
        """s + 0.4 reads better than (5 s + 2)/5."""
        expr = rebuild(expr, args)
        if expr.op == "/" and args[1].op == "number" and self.variables.s in walk(args):
            return _term_by_term(*args)
        return expr

    def integral_of(self, symbol: Symbol) -> Expr:
        """The symbol from its function."""
        left = self.functions[symbol]
        if left.value.is_transform:
            return node("function", (ZERO,), left.value)
        return node("integral", (left, self.variables.t, INFINITY))

    def needed_for(self, left: Expr) -> list[Expr]:
        """The left sides of the auxiliary functions in its definition, and last its own."""
        left_of = {other.value: other for other in self.definitions}
        found: dict[Expr, None] = {}
        seen = {left}

        def add(current: Expr) -> None:
            for part in walk([self.definitions[current]]):
                if isinstance(part.value, KernelFunction) and left_of[part.value] not in seen:
                    seen.add(left_of[part.value])
                    add(left_of[part.value])
            found[current] = None

        add(left)
        return list(found)


def _term_by_term(top: Expr, divisor: Expr) -> Expr:
    if top.op in ("+", "-"):
        return make(top.op, *(_term_by_term(part, divisor) for part in top.args))
    if top.op == "*" and top.args[0].op == "number":
        coefficient, rest = top.args
        return coefficient / divisor * rest
    return top / divisor


def _variables(names: frozenset[str]) -> Variables:
    t = free_variable(names)
    u = free_variable({*names, t.value})
    s = next((param(letter) for letter in "szw" if letter not in names), None)
    return Variables(t, u, s or free_variable({*names, t.value, u.value}))


def _outcomes(kernel: OverlappingKernel) -> Iterator[tuple[Symbol, _Occurrence]]:
    for period in kernel.period_terms.values():
        for visit in period.visits:
            state = kernel.places[visit.place].state
            yield visit.time, _Occurrence(state, None, visit.time)
            for way in visit.ways:
                yield way.symbol, _Occurrence(state, frozenset(way.edges), way.symbol)


class _KernelWriter:
    def __init__(
        self, kernel: OverlappingKernel, variables: Variables, definitions: RightSides
    ) -> None:
        self.kernel, self.graph = kernel, kernel.graph
        self.variables, self.definitions = variables, definitions
        self._spells: dict[int, Histories] = {}

    def define(self, symbol: Symbol, outcome: _Occurrence) -> Expr:
        """Returns the left side."""
        histories = self._histories(self.kernel.places[symbol.origin].state)
        is_first = symbol.kind == "stay" or (symbol.kind == "p" and not symbol.via)
        is_transform = histories.is_discounted and not is_first
        letter = "q" if symbol.kind == "p" else "Z"
        function = KernelFunction(letter, symbol, self.variables.s if is_transform else None)
        if symbol.formula is ZERO:
            right = ZERO
        elif is_first:
            right = histories.in_first_stay(outcome.edges)
        elif is_transform:
            right = self._transform(histories, outcome)
        else:
            spots = [
                s for s in histories.spell.edges if s.state == outcome.state and not s.is_first
            ]
            right = total(histories.in_time(spot, outcome.edges) for spot in spots)
        left = function.at(self.variables.t)
        self.definitions[left] = right
        return left

    def _histories(self, entry: int) -> Histories:
        if entry not in self._spells:
            spell = Spell(self.kernel.periods, entry)
            self._spells[entry] = Histories(
                spell, self.variables, self.definitions, self._resumption
            )
        return self._spells[entry]

    def _transform(self, histories: Histories, outcome: _Occurrence) -> Expr:
        """In the spell itself, and in the pauses that it leads to."""
        spell, terms = histories.spell, []
        for spot in spell.edges:
            if not spot.is_first and self._can_occur(spell, spot.state, outcome):
                terms.append(histories.transformed(spot, outcome.edges))
        begun: dict[int, Expr] = {}  # by the first state of a pause: how often it begins
        for spot, edge in spell.departures:
            first = int(self.graph.target[edge])
            is_used_up = outcome.like is None and spell.resumes_own(edge, outcome.state)
            if not is_used_up and self._can_follow(first, outcome):
                begun[first] = begun.get(first, ZERO) + histories.transformed(spot, [edge])
        terms += [self._tidy(n) * self._in_pause(first, outcome) for first, n in begun.items()]
        return self._tidy(total(terms))

    def _tidy(self, expr: Expr) -> Expr:
        if any(part.op in ("integral", "function", "decay", "survival") for part in walk([expr])):
            return expr
        if ink(expr) > _LONGEST_TIDIED:
            return expr
        return min(self.kernel.algebra.polish(expr), expr, key=ink)

    def _can_occur(self, spell: Spell, state: int, outcome: _Occurrence) -> bool:
        if outcome.edges is None:
            return state == outcome.state
        return any(edge in outcome.edges for edge in spell.periods.edges(state))

    def _can_follow(self, first: int, outcome: _Occurrence) -> bool:
        entries = [first]
        for entry in entries:
            spell = self._histories(entry).spell
            if any(self._can_occur(spell, spot.state, outcome) for spot in spell.edges):
                return True
            targets = {int(self.graph.target[edge]) for _, edge in spell.departures}
            entries += sorted(targets - set(entries))
        return False

    def _resumption(self, first: int, state: int) -> Expr:
        spell = self._histories(first).spell
        arriving = [edge for edge, target in enumerate(self.graph.target) if target == state]
        edges = frozenset(edge for edge in arriving if spell.turn(edge) is Turn.RESUMES)
        return self._in_pause(first, _Occurrence(state, edges, like=None))

    def _in_pause(self, first: int, outcome: _Occurrence) -> Expr:
        """From that state, until a clock that is paused there resumes."""
        place_of, like = self.kernel.running_place, outcome.like
        origin, own = place_of[first], place_of[outcome.state]
        letter, symbol = "r", Symbol("p", (origin, own), (), self.kernel.variant, ZERO, ZERO)
        if like and like.kind == "p":
            letter = "q"
            symbol = replace(symbol, places=(origin, like.target), via=(own,), branch=like.branch)
        elif like:
            letter, symbol = "Z", replace(symbol, kind="later")
        left = KernelFunction(letter, symbol, self.variables.s).at()
        histories = self._histories(first)
        return self.definitions.written(left, lambda: self._transform(histories, outcome))
