"""Each quantity as N/D in the transition probabilities and sojourn times."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import reduce

from sbm.backends.solvers.symbolic.cycles import least_common_multiple
from sbm.backends.solvers.symbolic.embedded import HUB, can_fail_to_return, closed_classes, merged
from sbm.backends.solvers.symbolic.polynomials import Field, Poly, TooManyTermsError, ink, value_at
from sbm.backends.solvers.symbolic.straight_line import Rows, eliminate
from sbm.backends.writers.report.working.kernel import Kernel
from sbm.backends.writers.report.working.terms import PeriodTerms, Symbol, Visit, WayOn
from sbm.dsl.expressions.expr import INFINITY, ONE, ZERO, Expr, number, total

_MOST_TERMS = 150  # of a polynomial that is printed
_MOST_TERMS_TO_SHORTEN = 4 * _MOST_TERMS
_MOST_TERMS_IN_WORKING = 20 * _MOST_TERMS
_MOST_OPERATIONS = 5000
_LONGEST_WEIGHT = 120  # ink


@dataclass(frozen=True)
class Ratio:
    """`share` is the chance of ending in the closed class that the ratio belongs to."""

    numerator: Expr
    denominator: Expr
    share: Expr = ONE


@dataclass
class Solution:
    """A quantity is the sum of its ratios. `weights` are the relative visits to each place."""

    ratios: dict[Expr, list[Ratio]] = field(default_factory=dict)
    weights: list[dict[int, Expr]] = field(default_factory=list)

    def value(self, quantity: Expr) -> Expr:
        return total(r.share * (r.numerator / r.denominator) for r in self.ratios[quantity])


def in_formulas(symbol: Symbol) -> Expr:
    return ONE if symbol.kind == "p" and symbol.formula is ONE else symbol.expr


def _rows(kernel: Kernel) -> dict[int, dict[int, Expr]]:
    rows = {HUB: dict(kernel.start)}
    for place, period in kernel.period_terms.items():
        chances: dict[int, Expr] = {}
        for symbol in period.exits:
            chances[symbol.target] = chances.get(symbol.target, ZERO) + in_formulas(symbol)
        rows[place] = chances
    ends = {target for row in rows.values() for target in row if kernel.ends(target)}
    return {place: merged(row, ends) for place, row in rows.items()}


def long_run(kernel: Kernel, quantities: Sequence[Expr]) -> Solution:
    if not quantities:
        return Solution()
    rows = _rows(kernel)
    solution = Solution({quantity: [] for quantity in quantities})
    classes = closed_classes(rows, _MOST_OPERATIONS)
    for visits, chance in zip(classes.visits, classes.chances, strict=True):
        share = ONE
        if len(classes.chances) > 1:
            share = kernel.algebra.polish(chance / total(classes.chances))
        places = sorted(visits)
        period = kernel.period_terms[places[0]]
        if period.length.formula is INFINITY:  # the class is one state that is never left
            for quantity in quantities:
                rate = rate_in(kernel, period.first, quantity)
                solution.ratios[quantity].append(Ratio(rate, ONE, share))
            continue
        weights = _weights(kernel, {place: rows[place] for place in places}, kept=places[0])
        solution.weights.append(weights)
        periods = {place: kernel.period_terms[place] for place in places}
        length = _cycle_length(weights, periods)
        for quantity in quantities:
            rewards = {place: reward(kernel, period, quantity) for place, period in periods.items()}
            earned = _weighted(weights, rewards)
            if quantity.op != "mean":
                earned = _shortened(kernel, earned)
            solution.ratios[quantity].append(Ratio(earned, length, share))
    return solution


def mean_time(kernel: Kernel, quantity: Expr) -> Solution:
    if not kernel.period_terms:  # the system starts in the goal
        return Solution({quantity: [Ratio(ZERO, ONE)]})
    rows = _rows(kernel)
    if can_fail_to_return(rows) or not all(rows.values()):
        return Solution({quantity: [Ratio(INFINITY, ONE)]})
    weights = _weights(kernel, rows, kept=HUB)
    cycles = weights.pop(HUB)
    time = _cycle_length(weights, kernel.period_terms)
    return Solution({quantity: [Ratio(time, cycles)]}, [weights])


def _cycle_length(weights: Mapping[int, Expr], periods: Mapping[int, PeriodTerms]) -> Expr:
    return _weighted(weights, {place: period.length.expr for place, period in periods.items()})


def rate_in(kernel: Kernel, visit: Visit, quantity: Expr) -> Expr:
    """What a quantity earns per unit time in a place, apart from the counts of its ways on."""
    graph = kernel.graph
    if quantity.op == "mean":
        level: Expr = graph.values(quantity.args[0])[kernel.places[visit.place].state]
        return level
    counts = graph.counts(quantity)
    return total(int(counts[edge]) * graph.weight[edge] for edge in visit.uncounted)


def count_on(kernel: Kernel, edges: list[int], quantity: Expr) -> Expr:
    """The mean count of one way on, given that it is taken.

    INFINITY stands for no single count: a clock and an exponential arrow count differently.
    """
    graph, periods = kernel.graph, kernel.periods
    counts = graph.counts(quantity)
    if len({int(counts[edge]) for edge in edges}) == 1:
        return number(int(counts[edges[0]]))
    if len({periods.is_clocked(edge) for edge in edges}) > 1:
        return INFINITY
    counted = total(int(counts[edge]) * graph.weight[edge] for edge in edges)
    return kernel.algebra.polish(counted / total(graph.weight[edge] for edge in edges))


def reward(kernel: Kernel, period: PeriodTerms, quantity: Expr) -> Expr:
    """What one period adds to an average or to a count."""
    if quantity.op == "mean":
        return _level_reward(kernel, period, quantity)
    return _count_reward(kernel, period, quantity)


def _level_reward(kernel: Kernel, period: PeriodTerms, quantity: Expr) -> Expr:
    levels = [rate_in(kernel, visit, quantity) for visit in period.visits]
    first_level, *later_levels = levels
    if len(set(later_levels)) == 1 and later_levels[0] is not ZERO:
        # The length of the period then serves in place of a symbol for each later time.
        later_level = later_levels[0]
        stay, length = period.first.time.expr, period.length.expr
        if first_level is later_level:
            return later_level * length
        return first_level * stay + later_level * (length - stay)
    times = [visit.time.expr for visit in period.visits]
    return total(level * time for level, time in zip(levels, times, strict=True))


def _count_reward(kernel: Kernel, period: PeriodTerms, quantity: Expr) -> Expr:
    earned = ZERO
    for visit in period.visits:
        earned += kernel.algebra.polish(rate_in(kernel, visit, quantity)) * visit.time.expr
        for way in visit.ways:
            count = count_on(kernel, way.edges, quantity)
            if count is INFINITY:
                earned += _by_cause(kernel, visit, way, quantity)
            else:
                earned += count * in_formulas(way.symbol)
    return earned


def _by_cause(kernel: Kernel, visit: Visit, way: WayOn, quantity: Expr) -> Expr:
    """Where the clock and an exponential arrow lead to one state, but count differently."""
    graph, counts = kernel.graph, kernel.graph.counts(quantity)
    clocked = [edge for edge in way.edges if kernel.periods.is_clocked(edge)]
    exponential = [edge for edge in way.edges if edge not in clocked]
    flows = {edge: graph.weight[edge] * visit.time.expr for edge in exponential}
    fired = in_formulas(way.symbol) - total(flows.values())
    by_rates = total(int(counts[edge]) * flow for edge, flow in flows.items())
    return by_rates + count_on(kernel, clocked, quantity) * fired


def _weighted(weights: Mapping[int, Expr], rewards: Mapping[int, Expr]) -> Expr:
    by_weight: dict[Expr, Expr] = {}
    for place, earned in rewards.items():
        if earned is not ZERO:
            by_weight[weights[place]] = by_weight.get(weights[place], ZERO) + earned
    return total(weight * earned for weight, earned in by_weight.items())


class _Relations:
    """Polynomials in the transition probabilities, up to the sums that equal 1."""

    def __init__(self, kernel: Kernel, roots: Sequence[Expr]) -> None:
        symbols = list(dict.fromkeys(kernel.symbols()))
        chances = [symbol.expr for symbol in symbols if symbol.kind == "p"]
        times = [symbol.expr for symbol in symbols if symbol.kind != "p"]
        order = chances + times
        self.field = Field([*order, *roots], _MOST_TERMS_IN_WORKING, order)
        # A place has two such sums: over the ends of its period, and over its first transitions.
        periods = kernel.period_terms.values()
        groups = [self._variables(period.exits) for period in periods]
        groups += [self._variables(period.first_transitions) for period in periods]
        self.sums = [group for group in dict.fromkeys(groups) if len(group) > 1]

    def _variables(self, symbols: list[Symbol]) -> tuple[int, ...]:
        uncertain = [symbol for symbol in symbols if in_formulas(symbol) is not ONE]
        return tuple(self.field.variables.index(symbol.expr) for symbol in uncertain)

    def without(self, poly: Poly, group: Sequence[int], variable: int) -> Poly:
        """With the variable written as 1 minus the others of its sum."""
        images = list(self.field.context.gens())
        images[variable] = 1 - sum(images[other] for other in group if other != variable)
        return poly.compose(*images)

    def canonical(self, poly: Poly) -> Poly:
        for group in self.sums:
            poly = self.without(poly, group, group[-1])
        return poly

    def shortest(self, *forms: Poly) -> Expr:
        polys = [self._rewritten(poly) for poly in forms]
        found = [self.field.expression(poly) for poly in polys if len(poly) <= _MOST_TERMS]
        if not found:
            raise TooManyTermsError
        return min(found, key=ink)

    def _rewritten(self, poly: Poly) -> Poly:
        """Greedy: write a probability as 1 minus its fellows while that shortens the polynomial."""
        while True:
            degrees = poly.degrees()
            others = (
                self.without(poly, group, variable)
                for group in self.sums
                for variable in group
                if degrees[variable] > 0
            )
            best = min(others, key=_bulk, default=poly)
            if _bulk(best) >= _bulk(poly):
                return poly
            poly = best


def _bulk(poly: Poly) -> int:
    return sum(max(1, sum(powers)) for powers in poly.monoms())


def _weights(kernel: Kernel, rows: Rows, kept: int) -> dict[int, Expr]:
    """Polynomials where they are short; else the elimination itself, to be printed in steps."""
    visits = eliminate(rows, kept, _MOST_OPERATIONS).visits()
    try:
        weights = _polynomial_weights(kernel, visits, kept)
    except TooManyTermsError:
        return dict(sorted(visits.items()))
    if max(map(ink, weights.values())) > _LONGEST_WEIGHT:
        return dict(sorted(visits.items()))
    return weights


def _polynomial_weights(kernel: Kernel, visits: Mapping[int, Expr], kept: int) -> dict[int, Expr]:
    relations = _Relations(kernel, list(visits.values()))
    cleared = _without_denominators(relations.field, visits)
    if any(len(poly) > _MOST_TERMS_TO_SHORTEN for poly in cleared.values()):
        raise TooManyTermsError
    canonical = {place: relations.canonical(poly) for place, poly in cleared.items()}
    divisor = _common_divisor(relations, canonical.values())
    sign = _sign_at_even_chances(relations, cleared[kept])
    weights = {}
    for place in sorted(visits):
        forms = [sign * canonical[place] / divisor]
        if divisor.is_one():
            forms.append(sign * cleared[place])
        weights[place] = relations.shortest(*forms)
    return weights


def _without_denominators(polynomials: Field, visits: Mapping[int, Expr]) -> dict[int, Poly]:
    ratios = {place: polynomials.ratio(expr) for place, expr in visits.items()}
    common = reduce(least_common_multiple, (bottom for _, bottom in ratios.values()))
    return {place: top * (common / bottom) for place, (top, bottom) in ratios.items()}


def _common_divisor(relations: _Relations, polys: Iterable[Poly]) -> Poly:
    divisor = reduce(lambda a, b: a.gcd(b), polys)
    if divisor.is_constant():
        return relations.field.one
    return -divisor if _sign_at_even_chances(relations, divisor) < 0 else divisor


def _sign_at_even_chances(relations: _Relations, poly: Poly) -> int:
    point = [Fraction(1, 5)] * len(relations.field.variables)  # arbitrary, for those in no sum
    for group in reversed(relations.sums):
        for variable in group:
            point[variable] = Fraction(1, len(group))
    return -1 if value_at(poly, point) < 0 else 1


def _shortened(kernel: Kernel, numerator: Expr) -> Expr:
    try:
        relations = _Relations(kernel, [numerator])
        top, bottom = relations.field.ratio(numerator)
        if not bottom.is_one() or len(top) > _MOST_TERMS:
            return numerator
        return min(numerator, relations.shortest(top, relations.canonical(top)), key=ink)
    except TooManyTermsError:
        return numerator
