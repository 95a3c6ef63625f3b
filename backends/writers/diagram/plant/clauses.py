"""A condition as an engineer draws it: components, joined in series, in parallel and by votes.

Negations are pushed down to the components, so a condition and its opposite are drawn alike.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from enum import Enum
from fractions import Fraction
from functools import partial
from typing import NamedTuple

from sbm.backends.writers.diagram.plant.linear import LinearForm, linear_form
from sbm.compiler.plants.links import units_read
from sbm.dsl.expressions.expr import COMPARISONS, Expr, make, node, number, total, truth
from sbm.dsl.meaning.checked_model import CheckedModel, Named

_OPPOSITES = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "==": "!=", "!=": "=="}


class Rule(Enum):
    MEMBERS = "at least `least` members of a unit are in `modes`"
    COUNT = "the number of those members, as a term of a vote or a sum"
    ALL = "every input holds"
    ANY = "some input holds"
    VOTE = "the inputs add up to `least` or more"
    SUM = "the inputs times their `weights` add up to `least` or more, or with `is_strict` to more"
    OTHER = "a condition that can only be written out"


class Sense(NamedTuple):
    """A condition, or its opposite."""

    expr: Expr
    holds: bool

    @property
    def opposite(self) -> Sense:
        return Sense(self.expr, not self.holds)

    @property
    def sign(self) -> str:
        """Of a comparison."""
        return self.expr.op if self.holds else _OPPOSITES[self.expr.op]

    @property
    def condition(self) -> Expr:
        return self.expr if self.holds else make("not", self.expr)


@dataclass(eq=False, repr=False)
class Clause:
    """`units` are all that it reads, as bits.

    `leaning` is above 0 if it mostly asks that members work, and below 0 if that they be down.
    """

    rule: Rule
    sense: Sense
    units: int
    leaning: int = 0
    inputs: list[Clause] = field(default_factory=list)
    weights: list[Fraction] = field(default_factory=list)
    least: Fraction | int = 0
    is_strict: bool = False
    modes: tuple[int, ...] = ()


class _Pending(NamedTuple):
    needs: list[Sense]
    finish: Callable[[list[Clause]], Clause]


def sense_of(expr: Expr, holds: bool = True) -> Sense:
    while expr.op == "not":
        expr, holds = expr.args[0], not holds
    return Sense(truth(expr), holds)


class Clauses:
    """Those of one model. Equal conditions get the same clause."""

    def __init__(self, model: CheckedModel) -> None:
        self.model = model
        self._lets: dict[Sense, Named] = {}
        for let in model.lets.values():
            self._lets.setdefault(sense_of(let.expr), let)
        self._known: dict[Sense, Clause] = {}

    def of(self, top: Sense) -> Clause:
        waiting: dict[Sense, _Pending] = {}
        stack = [top]
        while stack:
            sense = stack[-1]
            if sense in self._known:
                stack.pop()
            elif sense in waiting:
                needs, finish = waiting[sense]
                self._known[sense] = finish([self._known[need] for need in needs])
            else:
                waiting[sense] = self._pending(sense)
                stack += waiting[sense].needs
        return self._known[top]

    def let_of(self, sense: Sense) -> Named | None:
        return self._lets.get(sense)

    def size_of(self, clause: Clause) -> int:
        """The most that it adds to a vote."""
        if clause.rule is not Rule.COUNT:
            return 1
        return self.model.units[self.model.modes[clause.modes[0]].unit].size

    def _pending(self, sense: Sense) -> _Pending:
        expr = sense.expr
        chain = Sense(_spread(expr), sense.holds)
        if (rule := _rule_of(chain)) is not None:
            return _Pending(self._operands(chain), partial(_joined, rule, sense))
        if expr.op in COMPARISONS and (pending := self._comparison(sense)) is not None:
            return pending
        units = sum(1 << unit for unit in units_read(self.model, [expr]))
        return _Pending([], lambda _: Clause(Rule.OTHER, sense, units))

    def _operands(self, sense: Sense) -> list[Sense]:
        """Of a chain of `and` or of `or`, as far as its links have no names."""
        found: dict[Sense, None] = {}
        stack, seen = [sense], set()
        while stack:
            current = stack.pop()
            is_named = current in self._lets or current.opposite in self._lets
            if current is not sense and (is_named or _rule_of(current) is not _rule_of(sense)):
                found[current] = None
            elif current not in seen:
                seen.add(current)
                stack += [sense_of(arg, current.holds) for arg in reversed(current.expr.args)]
        return list(found)

    def _comparison(self, sense: Sense) -> _Pending | None:
        left, right = sense.expr.args
        sign = sense.sign
        excess = linear_form(self.model, node("-", (left, right)))
        if excess is None:
            return None
        if sign in ("==", "!="):  # at either end of the range, these say "at most" or "at least"
            if excess.constant == 0:
                sign = "<=" if sign == "==" else ">"
            elif excess.constant + excess.span == 0:
                sign = ">=" if sign == "==" else "<"
            else:
                return None
        form = excess if sign in (">", ">=") else linear_form(self.model, node("-", (right, left)))
        assert form is not None
        is_strict = sign in ("<", ">")
        test = COMPARISONS[">" if is_strict else ">="]
        if test(form.constant, 0) == test(form.constant + form.span, 0):
            return None  # the state has no say
        needs = [sense_of(condition, holds) for condition, holds in form.conditions]
        return _Pending(needs, partial(self._threshold, sense, form, is_strict))

    def _threshold(
        self, sense: Sense, form: LinearForm, is_strict: bool, conditions: list[Clause]
    ) -> Clause:
        weights = [*form.members.values(), *form.conditions.values()]
        counts = [self._members(sense, modes) for modes in form.members]
        terms = [*counts, *conditions]
        if len(set(weights)) > 1:
            clause = _joined(Rule.SUM, sense, terms)
            clause.weights, clause.least, clause.is_strict = weights, -form.constant, is_strict
            return clause
        needed = -form.constant / weights[0]
        least = math.floor(needed) + 1 if is_strict else math.ceil(needed)
        if len(terms) == 1:
            return conditions[0] if conditions else self._members(sense, counts[0].modes, least)
        if least == 1:
            members = [self._members(sense, count.modes, 1) for count in counts]
            return _joined(Rule.ANY, sense, [*members, *conditions])
        if least == sum(map(self.size_of, terms)):
            members = [self._members(sense, count.modes, self.size_of(count)) for count in counts]
            return _joined(Rule.ALL, sense, [*members, *conditions])
        clause = _joined(Rule.VOTE, sense, terms)
        clause.least = least
        return clause

    def _members(self, within: Sense, modes: tuple[int, ...], least: int = 0) -> Clause:
        """Without `least`, their number, which has no sense of its own."""
        index = self.model.modes[modes[0]].unit
        unit = self.model.units[index]
        leaning = 0
        if unit.up_modes and set(modes) >= set(unit.up_modes):
            leaning = 1
        elif unit.up_modes and not set(modes) & set(unit.up_modes):
            leaning = -1
        if not least:
            return Clause(Rule.COUNT, within, 1 << index, leaning, modes=modes)
        count = total(node("count", (), mode) for mode in modes)
        sense = Sense(make(">=", count, number(least)), True)
        return Clause(Rule.MEMBERS, sense, 1 << index, leaning, least=least, modes=modes)


def _rule_of(sense: Sense) -> Rule | None:
    if sense.expr.op not in ("and", "or"):
        return None
    return Rule.ALL if (sense.expr.op == "and") == sense.holds else Rule.ANY


def _spread(comparison: Expr) -> Expr:
    """`min(a, b) >= c` as `a >= c and b >= c`, and the like. Anything else stays as it is."""
    if comparison.op not in ("<", "<=", ">", ">=") or comparison.args[0].op not in ("min", "max"):
        return comparison
    left, right = comparison.args
    needs_both = (left.op == "min") == (comparison.op in (">", ">="))
    first, second = (node(comparison.op, (arg, right)) for arg in left.args)
    return node("and" if needs_both else "or", (first, second))


def _joined(rule: Rule, sense: Sense, inputs: list[Clause]) -> Clause:
    units = 0
    for clause in inputs:
        units |= clause.units
    votes = sum(clause.leaning for clause in inputs)
    return Clause(rule, sense, units, leaning=max(-1, min(votes, 1)), inputs=inputs)


def below(top: Clause) -> Iterator[Clause]:
    """The clause and all under it, each once, level by level."""
    found, seen = [top], {top}
    for clause in found:  # grows as it goes
        yield clause
        for each in clause.inputs:
            if each not in seen:
                seen.add(each)
                found.append(each)
