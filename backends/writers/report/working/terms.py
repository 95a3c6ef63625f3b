"""The symbols of the regenerative point technique: transition probabilities and sojourn times.

Each is defined through values of a period, kept as placeholders: the time in a state and how
often a clock's edge is taken from there, for the first stay in the entry and for all later ones.
Filled in with transforms they give the formulas; filled in with numbers, the check.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

from sbm.dsl.expressions.expr import Expr, node, walk


@dataclass(frozen=True)
class Placeholder:
    """The flow on an `edge`, or with NONE the time in the state.

    `variant` numbers the goal at which periods are cut short.
    """

    variant: int
    entry: int
    state: int
    is_first: bool
    edge: int

    @property
    def expr(self) -> Expr:
        return node("placeholder", (), self)


@dataclass(frozen=True)
class Symbol:
    """`places` are indices into the list of places: from, to, or where the time is spent."""

    kind: str  # "p", "stay" (the first), "later" (in a non-regenerative state) or "period"
    places: tuple[int, ...]
    via: tuple[int, ...]
    variant: int  # not 0 only if it differs from the symbol of the same name in the plain variant
    formula: Expr
    definition: Expr = field(compare=False)
    branch: str = ""  # tells apart ways between the same places that count differently

    @property
    def expr(self) -> Expr:
        return node("param", (), self)

    @property
    def is_closed(self) -> bool:
        """Else its formula holds a double integral, for which only the kernel has a notation."""
        return not any(part.op == "double" for part in walk([self.formula]))

    @property
    def label(self) -> tuple[str, tuple[int, ...], tuple[int, ...], str]:
        """How it is written, but for its accent."""
        return self.kind, self.places, self.via, self.branch

    @property
    def origin(self) -> int:
        return self.places[0]

    @property
    def target(self) -> int:
        """Where a transition leads, or where a later time is spent."""
        return self.places[-1]


class WayOn(NamedTuple):
    """A transition probability, and the edges that make it."""

    symbol: Symbol
    edges: list[int]


@dataclass
class Visit:
    """A place within a period: the time there, and the ways on."""

    place: int
    time: Symbol
    ways: list[WayOn]
    uncounted: list[int]  # exponential edges that no symbol stands for


@dataclass
class PeriodTerms:
    """The period that begins in a regenerative place."""

    dist: Expr | None
    leaving: Expr
    visits: list[Visit]
    length: Symbol
    exits: list[Symbol]  # they sum to 1

    @property
    def first(self) -> Visit:
        return self.visits[0]

    @property
    def first_transitions(self) -> list[Symbol]:
        """They sum to 1 as well."""
        return [way.symbol for way in self.first.ways]
