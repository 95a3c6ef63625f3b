"""The law of a variable from those of the parts, in symbols or in numbers of many digits.

Every value is a sum of products, so a small one keeps its digits wherever it is computed.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from itertools import combinations, pairwise
from typing import Any

import numpy as np

from sbm.backends.solvers.plants.logic.staging import Motion, variables_in
from sbm.backends.solvers.plants.logic.variables import Decision, OneCopy, Variable, WeightedSum
from sbm.backends.solvers.symbolic.polynomials import TooManyTermsError
from sbm.compiler.arrays import Array

Pair = tuple[int, int]
Law = dict[Pair, Any]  # by the outcome before and after; a pair of equals is a chance, or a stay

_MOST_TERMS_OF_A_MULTINOMIAL = 300
_FEW_OUTCOMES = 4  # with more, few partial sums have the same future


class Combiner:
    """`one` is 1 in the sort of number to work in. `laws` keeps that of each variable."""

    def __init__(
        self, law_of_part: Callable[[int, Motion], Law], one: Any, most_terms: int
    ) -> None:
        self.law_of_part, self.one, self.terms_left = law_of_part, one, most_terms
        self.laws: dict[tuple[Variable, Motion], Law] = {}

    def law(self, root: Variable, motion: Motion) -> Law:
        for variable in variables_in(root):
            if (variable, motion) not in self.laws:
                inputs = [self.laws[own, motion] for own in variable.inputs]
                self.laws[variable, motion] = self._law(variable, inputs, motion)
        return self.laws[root, motion]

    def spend(self, terms: int) -> None:
        self.terms_left -= terms
        if self.terms_left < 0:
            raise TooManyTermsError

    def _law(self, variable: Variable, inputs: list[Law], motion: Motion) -> Law:
        if isinstance(variable, OneCopy):
            return self.law_of_part(variable.part, motion)
        if isinstance(variable, Decision):
            return self._through(variable.levels, inputs, motion)
        assert isinstance(variable, WeightedSum)
        groups = [
            self._of_copies(_relabelled(law, weights.tolist(), motion), copies, motion)
            for law, weights, copies in zip(inputs, variable.weights, variable.repeats, strict=True)
        ]
        if len(groups) == 1 or (motion is Motion.STILL and variable.outcomes > _FEW_OUTCOMES):
            return _relabelled(reduce(self._product, groups), variable.outcome_of.tolist(), motion)
        totals = [sorted({total for pair in group for total in pair}) for group in groups]
        numbered = [
            _relabelled(group, {total: place for place, total in enumerate(own)}, motion)
            for group, own in zip(groups, totals, strict=True)
        ]
        return self._through(self._as_levels(totals, variable), numbered, motion)

    def _through(self, levels: Sequence[Array], inputs: list[Law], motion: Motion) -> Law:
        """Follows a decision diagram before and after a move at once, and sums from the bottom."""
        ends = np.cumsum([len(level) for level in levels])
        inner, level_of = int(ends[-1]), np.repeat(np.arange(len(levels)), np.diff([0, *ends]))
        due: list[dict[Pair, None]] = [{} for _ in levels]
        due[level_of[0]][0, 0] = None
        branches: dict[Pair, Law] = {}
        for level, end, law, pairs in zip(levels, ends.tolist(), inputs, due, strict=True):
            rows = dict(enumerate(level.tolist(), end - len(level)))
            self.spend(len(pairs) * len(law))
            for pair in pairs:
                branches[pair] = _branches(pair, rows, law, motion)
                for following in branches[pair]:
                    if min(following) < inner:
                        due[level_of[min(following)]][following] = None
        below: dict[Pair, Law] = {}
        for pair, own in reversed(branches.items()):
            below[pair] = law = {}
            for (before, after), amount in own.items():
                is_end = min(before, after) >= inner
                onward = (
                    {(before - inner, after - inner): self.one} if is_end else below[before, after]
                )
                self.spend(len(onward) - 1)
                for outcomes, rest in onward.items():
                    add_term(law, outcomes, amount * rest)
        return below[0, 0]

    def _as_levels(self, totals: list[list[int]], whole: WeightedSum) -> list[Array]:
        """The decision diagram of a sum. Partial sums with the same future are one node."""
        partial = [np.zeros(1, np.int64)]
        for own in totals:
            if len(partial[-1]) * len(own) > 10 * self.terms_left:
                raise TooManyTermsError
            partial.append(np.unique(partial[-1][:, None] + own))
        # Nodes are counted from the end, where the outcomes are, until their number is known.
        count, levels = whole.outcomes, []
        from_end = count - 1 - whole.outcome_of[partial[-1]]
        for turn in reversed(range(len(totals))):
            table = from_end[
                np.searchsorted(partial[turn + 1], partial[turn][:, None] + totals[turn])
            ]
            decides = (table != table[:, :1]).any(axis=1) | (turn == 0)
            rows, place = np.unique(table[decides], axis=0, return_inverse=True)
            from_end = table[:, 0].copy()
            from_end[decides] = count + place.ravel()
            count += len(rows)
            levels.append(rows[::-1])
        return [count - 1 - level for level in reversed(levels)]

    def _of_copies(self, one: Law, copies: int, motion: Motion) -> Law:
        """By the sum of their outcomes. In continuous time only one copy moves at once."""
        if motion is not Motion.FLOW:
            return self._power(one, copies)
        still = {pair: amount for pair, amount in one.items() if pair[0] == pair[1]}
        moves = {pair: copies * amount for pair, amount in one.items() if pair[0] != pair[1]}
        return self._power(still, copies) | self._product(moves, self._power(still, copies - 1))

    def _power(self, law: Law, copies: int) -> Law:
        terms = math.comb(copies + len(law) - 1, copies)
        if len(law) > 2 and copies > 1 and terms > _MOST_TERMS_OF_A_MULTINOMIAL:
            half = copies // 2
            lower = self._power(law, half)
            return self._product(lower, self._product(lower, law) if copies % 2 else lower)
        self.spend(terms * (1 + (copies // 100) ** 2))  # the coefficients grow long
        result: Law = {}
        for counts in _shares(copies, len(law)):
            term, before, after, left = self.one, 0, 0, copies
            for count in counts:
                term, left = term * math.comb(left, count), left - count
            for ((origin, end), amount), count in zip(law.items(), counts, strict=True):
                if count:
                    term = term * amount**count
                    before, after = before + count * origin, after + count * end
            add_term(result, (before, after), term)
        return result

    def _product(self, one: Law, other: Law) -> Law:
        self.spend(len(one) * len(other))
        result: Law = {}
        for (a, b), first in one.items():
            for (c, d), second in other.items():
                add_term(result, (a + c, b + d), first * second)
        return result


def add_term(law: Law, pair: Pair, amount: Any) -> None:
    law[pair] = law[pair] + amount if pair in law else amount


def _branches(pair: Pair, rows: dict[int, list[int]], law: Law, motion: Motion) -> Law:
    """The pairs of nodes that come next. A node of a lower level waits."""
    before, after = pair
    has_moved = motion is Motion.FLOW and before != after
    found: Law = {}
    for (origin, end), amount in law.items():
        is_flow = motion is Motion.FLOW and origin != end
        if has_moved and is_flow:
            continue
        to_before = rows[before][origin] if before in rows else before
        to_after = rows[after][end] if after in rows else after
        is_forgotten = (has_moved or is_flow) and to_before == to_after
        if not is_forgotten:
            add_term(found, (to_before, to_after), amount)
    return found


def _relabelled(law: Law, label: Any, motion: Motion) -> Law:
    """Outcomes with one label become one. A flow within it changes nothing; a step is a stay."""
    found: Law = {}
    for (origin, end), amount in law.items():
        if origin == end or motion is Motion.STEP or label[origin] != label[end]:
            add_term(found, (label[origin], label[end]), amount)
    return found


def _shares(whole: int, count: int) -> Iterator[list[int]]:
    """Every way to write it as a sum of so many whole numbers."""
    for bars in combinations(range(whole + count - 1), count - 1):
        edges = [-1, *bars, whole + count - 1]
        yield [high - low - 1 for low, high in pairwise(edges)][::-1]
