"""Reads `point`, `cumulative`, `within` and the other measures of a mission."""

from __future__ import annotations

from typing import Protocol

from sbm.dsl.diagnostics import ModelError, Span, error
from sbm.dsl.expressions import missions
from sbm.dsl.expressions.expr import (
    MEASURE,
    MISSIONS,
    STATE,
    Expr,
    holds_quantities,
    node,
    truth,
    walk,
)
from sbm.dsl.expressions.ranges import Range, Requirement
from sbm.dsl.reading.syntax import Node


class ArgumentReader(Protocol):
    """What the resolver offers."""

    discrete: bool
    requirements: list[Requirement]
    places: dict[Expr, Span]

    def measure(self, tree: Node) -> Expr: ...
    def condition(self, tree: Node, unit: int | None = None) -> Expr: ...
    def in_state(self, tree: Node, unit: int | None = None) -> Expr: ...
    def anything(self, tree: Node) -> Expr: ...
    def built_in_measure(self, name: str) -> Expr: ...


class MissionCall:
    def __init__(self, reader: ArgumentReader, function: str, span: Span) -> None:
        self.reader, self.function, self.span = reader, function, span

    def read(self, trees: list[Node]) -> Expr:
        expr = self._expression(trees[0], trees[-1])
        for quantity in missions.missions_in([expr]):
            for part in (quantity, *missions.followed(quantity)):
                self.reader.places.setdefault(part, self.span)
        return expr

    def _expression(self, first: Node, last: Node) -> Expr:
        reader, function = self.reader, self.function
        match function:
            case "point":
                return missions.point_of(self._over_time(first), self._time(last))
            case "cumulative":
                return missions.total_of(self._summable(first), function, self._time(last))
            case "until":
                return missions.total_of(self._summable(first), function, self._ending(last))
            case "discounted":
                rate = self._fixed(last, "the rate", Range.NOT_NEGATIVE)
                return missions.total_of(self._summable(first), function, rate)
            case "within":
                return node("within", (reader.condition(first), self._time(last)))
            case "unreliability" | "reliability":
                [failure] = reader.built_in_measure("mtsf").args
                op = "within" if function == "unreliability" else "not_within"
                return node(op, (failure, self._time(last)))
            case "quantile":
                return node("quantile", (self._goal(first), self._fixed(last, "p", Range.CHANCE)))
        return node("sd", (self._goal(first),))

    def _time(self, tree: Node) -> Expr:
        allowed = Range.STEPS if self.reader.discrete else Range.NOT_NEGATIVE
        return self._fixed(tree, "the time", allowed)

    def _fixed(self, tree: Node, role: str, allowed: Range) -> Expr:
        expr, what = self.reader.anything(tree), f"{role} in {self.function}(…)"
        hint = "give a number, or an expression in the parameters"
        if expr.reads & MEASURE:
            raise error("wrong-kind", f"{what} cannot use a measure", tree.span, hint)
        if expr.reads & STATE:
            if self.function == "cumulative":
                hint += "; for a total until a condition holds, there is until(m, cond)"
            raise error("reads-state", f"{what} cannot read the state", tree.span, hint)
        self.reader.requirements.append(Requirement(expr, allowed, what, tree.span))
        return expr

    def _ending(self, tree: Node) -> Expr:
        """Any number but 0 is true, so a time in the place of the condition would give 0."""
        written = self.reader.in_state(tree)
        if not written.reads & STATE and truth(written) is not written:
            message = "until(…) ends at a condition on the state, not at a time"
            hint = "for the total up to a time t, write cumulative(m, t)"
            raise error("wrong-kind", message, tree.span, hint)
        return self.reader.condition(tree)

    def _goal(self, tree: Node) -> Expr:
        time = self.reader.anything(tree)
        if time.op == "time_to":
            return time.args[0]
        rest = ", p" if self.function == "quantile" else ""
        hint = f"write {self.function}(mtsf{rest}) or {self.function}(time_to(cond){rest})"
        raise error("wrong-kind", f"{self.function} takes mtsf or a time_to(…)", tree.span, hint)

    def _over_time(self, tree: Node) -> Expr:
        """A measure that has a value at each time."""
        measure = self.reader.measure(tree)
        spells = [self.reader.built_in_measure(name) for name in ("mut", "mdt")]
        for part in walk([measure], holds_quantities):
            if part.op == "time_to" or part in spells:
                raise self._unsuitable(tree, "holds a mean time, which has no value at one instant")
            if part.op in MISSIONS:
                raise self._unsuitable(tree, "is about a whole mission already")
        return measure

    def _summable(self, tree: Node) -> Expr:
        measure = self._over_time(tree)
        if not missions.is_linear(measure):
            message = f"{self.function} needs a sum of averages and rates, with constant factors"
            hint = f"take {self.function}(…) of each term, and combine those"
            raise error("wrong-kind", message, tree.span, hint)
        return measure

    def _unsuitable(self, tree: Node, why: str) -> ModelError:
        hint = (
            f"{self.function} takes what is made of prob, mean, busy, rate and entries, "
            "such as availability or a profit"
        )
        return error("wrong-kind", f"this measure {why}", tree.span, hint)
