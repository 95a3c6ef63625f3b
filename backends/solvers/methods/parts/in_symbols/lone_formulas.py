"""The long run of a lone member, as a textbook writes it."""

from __future__ import annotations

from fractions import Fraction
from typing import NamedTuple

from sbm.backends.solvers.plants.single_units import Hop, LoneMember
from sbm.backends.solvers.symbolic.algebra import in_closed_forms
from sbm.compiler.arrays import Array
from sbm.dsl.expressions.expr import ONE, ZERO, Expr, node, number, total
from sbm.dsl.expressions.printing import decimal_text


class _StayAsQuotient(NamedTuple):
    """As a quotient: that of a rate is 1 over it."""

    top: Expr
    bottom: Expr


class MemberFormulas:
    """With two lasting modes the formulas are `mttf/(mttf + mttr)` or `mu/(lambda + mu)`."""

    def __init__(self, member: LoneMember) -> None:
        self.member = member
        self._cycles: Expr | None = None  # per unit time, where it alternates
        if len(member.lasting) != 2:
            self.shares: dict[int, Expr] = member.shares(in_closed_forms)
            return
        first, second = (_mean_time(self._rate_out_of(mode)) for mode in member.lasting)
        times = [second.bottom * first.top, first.bottom * second.top]
        # Not folded, so that a reader sees where the numbers come from.
        whole = node("+", tuple(times))
        shares = (node("/", (time, whole)) for time in times)
        self.shares = dict(zip(member.lasting, shares, strict=True))
        self._cycles = node("/", (first.bottom * second.bottom, whole))

    def amount(self, outcome_of: dict[int, int] | Array, origin: int, end: int) -> Expr:
        """The chance of an outcome, if `origin` is `end`; else the flow from one to the other."""
        if origin == end:
            inside = [share for mode, share in self.shares.items() if outcome_of[mode] == end]
            return ONE if len(inside) == len(self.shares) else total(inside)
        hops = [
            hop
            for hop in self._lasting_hops
            if (outcome_of[hop.transition.source], outcome_of[hop.target]) == (origin, end)
        ]
        return self._flow(hops)

    def rate(self, counter: Expr) -> Expr:
        return self._flow([hop for hop in self._lasting_hops if hop.is_counted_by(counter)])

    @property
    def _lasting_hops(self) -> list[Hop]:
        return [hop for hop in self.member.hops if hop.transition.source in self.member.lasting]

    def _hops_out_of(self, mode: int) -> list[Hop]:
        return [h for h in self.member.hops if h.transition.source == mode and h.target != mode]

    def _rate_out_of(self, mode: int) -> Expr:
        return total(in_closed_forms(hop.rate) for hop in self._hops_out_of(mode))

    def _flow(self, hops: list[Hop]) -> Expr:
        if not hops:
            return ZERO
        if self._cycles is not None and hops == self._hops_out_of(hops[0].transition.source):
            return self._cycles
        return total(self.shares[h.transition.source] * in_closed_forms(h.rate) for h in hops)


def _mean_time(rate: Expr) -> _StayAsQuotient:
    """In whichever way it was most likely typed."""
    if rate.op == "/":
        top, bottom = rate.args
        return _StayAsQuotient(bottom, top)
    if rate.op == "number":
        time = 1 / Fraction(rate.value)
        is_short = decimal_text(time) and (time >= 1 or not decimal_text(rate.value))
        return _StayAsQuotient(number(time), ONE) if is_short else _StayAsQuotient(ONE, rate)
    return _StayAsQuotient(ONE, rate)
