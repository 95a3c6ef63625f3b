"""The identities among the forms for several times, and the shortest way to write a formula.

For instance chance(f < g) + chance(g < f) = 1, and min(f, g) + max(f, g) = f + g. They hold for
times that never tie.
"""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import NamedTuple

from sbm.backends.solvers.symbolic.ages.exponentials import in_few_exponentials
from sbm.backends.solvers.symbolic.ages.laws import LawOrder, Laws, mean_of, survival, without
from sbm.backends.solvers.symbolic.ages.timetable import is_fixed
from sbm.backends.solvers.symbolic.polynomials import Field, TooManyTermsError, ink, tidy
from sbm.dsl.expressions.contests import (
    before,
    earliest,
    is_contest,
    is_negated,
    latest,
    laws_in,
    moment_of,
)
from sbm.dsl.expressions.expr import ZERO, Expr, fold, make, rebuild, substitute, total, walk

_MOST_INK = 600  # a longer formula is left in the independent forms
_MOST_INK_REFINED = 60
_MOST_TERMS = 400
_MOST_IN_A_MAXIMUM = 4

Rewrite = Callable[[Expr], Expr]
_simplified: Rewrite = lru_cache(maxsize=4096)(tidy)


class _Family(NamedTuple):
    """The means of T^order exp(-sT), for the times T that can be made of these laws."""

    laws: Laws
    s: Expr
    order: int

    def mean(self, time: Expr) -> Expr:
        return mean_of(time, self.s, self.order)

    def win(self, winner: Expr) -> Expr:
        return self.mean(before(winner, earliest(*without(self.laws, winner))))

    @property
    def is_of_chances(self) -> bool:
        return self.s is ZERO and self.order == 0


class Wording:
    """`closed` puts in the closed forms of the declared laws."""

    def __init__(self, law_order: LawOrder, closed: Rewrite) -> None:
        self.law_order, self.closed = law_order, closed
        self._definitions: dict[_Family, dict[Expr, Expr]] = {}

    def independent(self, root: Expr) -> Expr:
        """In the forms of `laws`, between which no identity holds."""

        def combine(expr: Expr, args: list[Expr]) -> Expr:
            expr = rebuild(expr, args)
            family = self._family_of(expr)
            return expr if family is None else self._defined(family).get(expr, expr)

        return fold([root], combine)[root]

    def shortest(self, formula: Expr, write: Rewrite) -> Expr:
        """Of a formula in the independent forms, as `write` gives it."""
        if ink(formula) > _MOST_INK:
            return formula
        identities = self._identities(formula)
        # Writing is slow, so the number of terms leads the way, and only a short one is refined.
        traded, identities = _traded(formula, identities, _flat_ink)
        if traded is not formula:
            traded = write(traded)
        if ink(traded) <= _MOST_INK_REFINED:
            refined, _ = _traded(traded, identities, lambda expr: ink(write(expr)))
            traded = traded if refined is traded else write(refined)
        shortest = min(formula, traded, key=ink)
        [regrouped] = in_few_exponentials([shortest])
        if regrouped is not shortest:
            shortest = min(shortest, write(regrouped), key=ink)
        unsigned = _opposite(shortest.args[0]) if shortest.op == "neg" else None
        return unsigned or shortest

    def _identities(self, formula: Expr) -> list[Expr]:
        """Expressions that are 0."""
        families = dict.fromkeys(filter(None, map(self._family_of, _forms_in(formula))))
        defined = (pair for family in families for pair in self._defined(family).items())
        return [_simplified(self.closed(form) - definition) for form, definition in defined]

    def _family_of(self, expr: Expr) -> _Family | None:
        if not is_contest(expr):
            return None
        laws, known = laws_in(expr.args[0]), self.law_order.first_arrow
        others = [law for law in laws if law not in known]
        if len(others) > 1 or not all(map(is_fixed, others)):
            return None
        moment = moment_of(expr)
        return _Family(self.law_order.sorted(laws), moment.s, moment.order)

    def _defined(self, family: _Family) -> dict[Expr, Expr]:
        """Each form of the family that is not independent, in those that are."""
        if family not in self._definitions:
            self._definitions[family] = defined = {}
            for mean, value in _equations(family):
                value = self.closed(self.independent(value))
                form = mean.args[0] if mean.op == "neg" else mean
                defined[form] = -value if is_negated(form) else value
        return self._definitions[family]


def _equations(family: _Family) -> Iterator[tuple[Expr, Expr]]:
    """Each gives a mean from independent ones, those before it, and those of fewer laws."""
    laws, s, order = family
    first, last = laws[0], laws[-1]
    if is_fixed(last) and (len(laws) > 2 or not family.is_of_chances):
        (time,) = last.args
        yield family.win(last), time**order * make("exp", -(s * time)) * survival(laws[:-1], time)
    numbers = Counter(laws)
    count = numbers.pop(first)
    if numbers:
        others = total(n * family.win(law) for law, n in numbers.items())
        yield family.win(first), (family.mean(earliest(*laws)) - others) / count
    if len(laws) > _MOST_IN_A_MAXIMUM:
        return
    if not family.is_of_chances:
        yield family.mean(latest(*laws)), _by_the_earliest(laws, family.mean)
    for winner in dict.fromkeys(laws if len(laws) > 2 else ()):
        yield from _against_the_latest(family, winner)


def _against_the_latest(family: _Family, winner: Expr) -> Iterator[tuple[Expr, Expr]]:
    rivals = without(family.laws, winner)
    value = _by_the_earliest(rivals, lambda rival: family.mean(before(winner, rival)))
    yield family.mean(before(winner, latest(*rivals))), value
    if family.is_of_chances:
        yield family.mean(before(latest(*rivals), winner)), 1 - value


def _by_the_earliest(laws: Laws, mean: Rewrite) -> Expr:
    """A mean for the latest time, by inclusion and exclusion."""
    value = ZERO
    for size in range(1, len(laws) + 1):
        means = total(mean(earliest(*some)) for some in itertools.combinations(laws, size))
        value = value + means if size % 2 else value - means
    return value


def _opposite(formula: Expr) -> Expr | None:
    """With one of its differences turned round, if it has one as a factor."""
    if formula.op == "-":
        first, second = formula.args
        return second - first
    for place, factor in enumerate(formula.args if formula.op in ("*", "/") else ()):
        if turned := _opposite(factor):
            return rebuild(formula, [*formula.args[:place], turned, *formula.args[place + 1 :]])
    return None


def _forms_in(formula: Expr) -> list[Expr]:
    """Not those within the point of a transform."""
    parts = walk([formula], lambda part: part.op not in ("lst", "expected"))
    return [part for part in parts if is_contest(part)]


def _traded(
    formula: Expr, identities: list[Expr], cost: Callable[[Expr], float]
) -> tuple[Expr, list[Expr]]:
    """Trades one form for another while that lowers the cost. The identities follow suit."""
    least = cost(formula)
    while True:
        trades = [trade for identity in identities for trade in _trades(identity, formula)]
        costs = [cost(substitute(formula, trade)) for trade in trades]
        if min(costs, default=least) >= least:
            return formula, identities
        least = min(costs)
        trade = trades[costs.index(least)]
        formula = substitute(formula, trade)
        identities = [_simplified(substitute(identity, trade)) for identity in identities]


def _flat_ink(formula: Expr) -> float:
    """As one fraction, with all its brackets multiplied out."""
    try:
        field = Field([formula], _MOST_TERMS)
        top, bottom = field.ratio(formula)
    except (TooManyTermsError, ZeroDivisionError):
        return math.inf
    inks = [ink(variable) for variable in field.variables]
    terms = [*top.monoms(), *bottom.monoms()]
    return sum(1 + sum(itertools.compress(inks, powers)) for powers in terms)


def _trades(identity: Expr, formula: Expr) -> Iterator[dict[Expr, Expr]]:
    """The identity solved for each form of the formula that it holds as a plain multiple."""
    present = _forms_in(formula)
    for form in _forms_in(identity):
        if form in present and (value := _solved(identity, form)):
            yield {form: value}


@lru_cache(maxsize=4096)
def _solved(identity: Expr, form: Expr) -> Expr | None:
    rest = substitute(identity, {form: ZERO})
    factor = tidy((identity - rest) / form)
    return -rest / factor if factor.op == "number" and factor is not ZERO else None
