"""What an average or a count adds up to until a goal, or for ever at a discount."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

from sbm.backends.solvers.symbolic.embedded import (
    HUB,
    EmbeddedChain,
    Stage,
    merged,
    sum_over,
    without_return,
)
from sbm.backends.solvers.symbolic.structure import no_formula
from sbm.dsl.expressions.expr import (
    INFINITY,
    ONE,
    ZERO,
    Expr,
    number,
    quantities_in,
    substitute,
    total,
    walk,
)
from sbm.dsl.expressions.missions import is_linear

TOTALS = ("until", "discounted")
_GOAL = -2  # as a closed class of its own


def totals_stage(chain: EmbeddedChain, quantities: Sequence[Expr]) -> Stage:
    """A goal may never come. A total is finite all the same if it then stops growing."""
    lasting = _Lasting(chain) if without_return(chain.rows) else None
    ends = set(lasting.states) if lasting else set()
    rows = {i: merged(row, ends) for i, row in chain.rows.items() if i not in ends}
    elimination = chain.eliminated(rows)
    passing = [entry for entry in rows if entry != HUB]
    time = elimination.earned({entry: chain.stay[entry] for entry in passing})
    stage = Stage({}, guard=time)
    for quantity in quantities:
        counted = quantity.args[0]
        if lasting and (levels := lasting.levels(counted)):
            stage.growth[quantity] = growth = lasting.growth(counted)
            stage.values[quantity] = infinite_like(
                levels.pop() if _has_one_sign(levels) else growth
            )
            stage.guard += 1 / growth
        else:
            earn = chain.reward(counted)
            stage.values[quantity] = elimination.earned({entry: earn(entry) for entry in passing})
            stage.shared.append(stage.values[quantity])
    return stage


def growing_sums(measures: Iterable[Expr], growth: Mapping[Expr, Expr]) -> dict[Expr, Expr]:
    """The slope of each sum of totals in which several are infinite: the faster decides."""

    def is_sum_of_totals(part: Expr) -> bool:
        return is_linear(part) and all(q.op in TOTALS for q in quantities_in([part]))

    slopes = {}
    for part in walk(measures if growth else (), lambda e: not is_sum_of_totals(e)):
        totals = quantities_in([part])
        if len(growth.keys() & totals) > 1 and is_sum_of_totals(part):
            constant = substitute(part, dict.fromkeys(totals, ZERO))
            slopes[part] = substitute(part, {q: growth.get(q, ZERO) for q in totals}) - constant
    return slopes


def infinite_like(slope: Expr) -> Expr:
    if slope is ZERO:
        raise no_formula("the gains and losses of a total balance, and go on for ever", None)
    if slope.op == "number":
        return INFINITY if slope.value > 0 else -INFINITY
    return slope * INFINITY


def _has_one_sign(levels: set[Expr]) -> bool:
    are_numbers = all(level.op == "number" for level in levels)
    return are_numbers and len({level.value > 0 for level in levels}) == 1


class _Lasting:
    """The closed classes in which the system may stay for ever, short of the goal."""

    def __init__(self, chain: EmbeddedChain) -> None:
        self.chain = chain
        rows = {
            entry: {_GOAL if target == HUB else target: weight for target, weight in row.items()}
            for entry, row in chain.rows.items()
        }
        classes = chain.classes(rows | {_GOAL: {}})
        self.classes = [
            (chance / total(classes.chances), visits)
            for chance, visits in zip(classes.chances, classes.visits, strict=True)
            if _GOAL not in visits
        ]
        self.states = [entry for _, visits in self.classes for entry in visits]

    def levels(self, counted: Expr) -> set[Expr]:
        """Those other than 0 that an average has there, or the counts of the edges there."""
        chain, graph = self.chain, self.chain.graph
        periods = [chain.period_from[entry] for entry in self.states]
        if counted.op == "mean":
            values = graph.values(counted.args[0])
            amounts = [(values[s], time) for period in periods for s, time in period.time.items()]
        else:
            counts = graph.counts(counted)
            flows = [item for period in periods for item in period.flow.items()]
            amounts = [(number(int(counts[edge])), flow) for edge, flow in flows]
        levels = {level for level, amount in amounts if level is not ZERO and amount is not ZERO}
        if levels == {ONE} and self.growth(counted) is ZERO:  # a clock never wins, say
            return set()
        return set(map(chain.polish, levels)) - {ZERO}

    def growth(self, counted: Expr) -> Expr:
        """The slope of the total at late times."""
        chain, earn = self.chain, self.chain.reward(counted)
        slopes = (
            chance * (sum_over(visits, earn) / sum_over(visits, lambda i: chain.stay[i]))
            for chance, visits in self.classes
        )
        return chain.polish(total(slopes))
