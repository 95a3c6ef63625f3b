"""The standard deviation of the time to a goal, from its mean and its mean square.

The time from a state is that of its period, X, and the time from the next regeneration point J.
So the mean square adds up E[X²] + 2 E[X T_J] over the periods, where T_j is the mean time from j.
"""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction
from functools import cached_property

from sbm.backends.solvers.symbolic.ages.aged_periods import AgedPeriods
from sbm.backends.solvers.symbolic.ages.doubles import without_doubles
from sbm.backends.solvers.symbolic.embedded import HUB, EmbeddedChain, Stage
from sbm.backends.solvers.symbolic.missions.series import slope_at_zero
from sbm.backends.solvers.symbolic.periods import Periods, Transforms
from sbm.backends.solvers.symbolic.polynomials import tidy
from sbm.dsl.expressions.expr import ZERO, Expr, make, param, total

_S = param("the rate at which a period is discounted")
# Of the mean square. A smaller variance has lost too many digits in floats.
_LEAST_VARIANCE = Fraction(1, 10_000)


def spread_stage(chain: EmbeddedChain, quantity: Expr) -> Stage:
    """The goal must be certain."""
    elimination = chain.eliminated(chain.rows)
    mean = elimination.earned(chain.stay)
    squares = _Squares(chain, elimination.ahead(chain.stay))
    square = elimination.earned({entry: squares.added_by(entry) for entry in chain.stay})
    variance = square - mean**2
    for expr, name in ((mean, "T"), (square, "M2"), (variance, "V")):
        chain.hints.setdefault(expr, name)
    guard = make("sqrt", variance - _LEAST_VARIANCE * square)
    return Stage({quantity: make("sqrt", variance)}, guard, shared=[mean, square])


class _Squares:
    """`ahead` is the mean time to the goal from each regeneration point."""

    def __init__(self, chain: EmbeddedChain, ahead: Mapping[int, Expr]) -> None:
        self.chain, self.ahead = chain, ahead
        for entry in chain.stay:
            chain.hints.setdefault(ahead[entry], f"T{entry}")

    def added_by(self, entry: int) -> Expr:
        """Without a clock it is per unit of time, or per step, as the weights of the row are."""
        chain = self.chain
        if not chain.period_from[entry].has_clock:
            twice = 2 * self.ahead[entry]
            return twice - 1 if chain.graph.lowered.model.discrete else twice
        half_square, lengths = self._moments(entry)
        later = total(chain.polish(length) * self.ahead[j] for j, length in lengths.items())
        return 2 * (chain.polish(half_square) + later)

    def _moments(self, entry: int) -> tuple[Expr, dict[int, Expr]]:
        """E[X²]/2, and for each state the mean of X on the event that J is that state."""
        periods = self.chain.periods
        targets = [target for target in self.chain.rows[entry] if target != HUB]
        if isinstance(periods, Periods):
            weighed = periods.weighed_by_age(entry)
            return weighed.length, {j: weighed.exits[j] for j in targets}
        discounted = self._discounted.of(entry)
        lengths = {j: _moment(discounted.exits.get(j, ZERO)) for j in targets}
        return _moment(discounted.length), lengths

    @cached_property
    def _discounted(self) -> AgedPeriods:
        """They assume nothing beyond what the chain's own periods do, which is noted already."""
        return AgedPeriods(self.chain.graph, Transforms(tidy), self.chain.periods.goal, _S)


def _moment(transform: Expr) -> Expr:
    return -slope_at_zero(without_doubles(transform), _S)
