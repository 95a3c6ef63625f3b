"""Totals of curves from time 0, on panels that are cut until the curves are smooth on them."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from sbm.backends.solvers.runtime.basics import AccuracyError, Array, Valuation
from sbm.backends.solvers.runtime.calendar.pieces import PieceRule

NODES = 16
RULE = PieceRule(NODES)
MOST_PANELS = 400_000
SAME_INSTANT = 1e-14  # relative: times may differ so much by rounding alone
_TO_LEGENDRE = np.linalg.inv(legendre.legvander(2 * RULE.shares - 1, NODES - 1))
_AIM = 1e-10
_LEAST_ACCURACY = 1e-6
_FINEST = 1e-13  # of its end: floats cannot place the nodes of a narrower panel
_PANELS_AT_ONCE = 512
_MOST_ROUNDS = 60
_OCTAVES_AT_ONCE = 12
_FEWEST_STEPS = 4 * NODES  # in a panel that is summed from some of them


class Spans(NamedTuple):
    """Stretches of time that ascend and do not overlap. Each holds its end, but no start but 0."""

    lows: Array
    highs: Array

    @classmethod
    def up_to(cls, end: float) -> Spans:
        return cls(np.zeros(1), np.array([end], float))

    @property
    def end(self) -> float:
        return float(self.highs[-1])

    @property
    def length(self) -> float:
        return float((self.highs - self.lows).sum())

    def holding(self, instants: Array) -> Array:
        """The span of each, or -1."""
        places = np.searchsorted(self.highs * (1 + SAME_INSTANT), instants)
        lows = np.append(self.lows, np.inf)[places]
        return np.where((instants > lows * (1 + SAME_INSTANT)) | (lows == 0), places, -1)


Integrand = Callable[[Array], Valuation]  # by curve and time


class _Sums(NamedTuple):
    """By curve and panel."""

    value: Array
    size: Array  # of the absolute value
    roughness: Array
    doubt: Array  # from the errors of the curve itself


def in_legendre(values: Array) -> Array:
    """The terms of the polynomials through values at the nodes, on the last axis."""
    return np.asarray(values @ _TO_LEGENDRE.T)


def roughness_of(terms: Array) -> Array:
    return np.asarray(np.abs(terms[..., -2:]).max(axis=-1))


def polynomials_at(terms: Array, cuts: Array, panels: Array, times: Array) -> Array:
    """By row and time, from the terms by panel, row and degree."""
    places = 2 * (times - cuts[panels]) / (cuts[panels + 1] - cuts[panels]) - 1
    return np.asarray(np.einsum("trd,td->rt", terms[panels], legendre.legvander(places, NODES - 1)))


def octaves(low: float, high: float) -> Array:
    """Powers of 2, so that the cuts of different parts coincide. The first is at most `low`."""
    return np.asarray(2.0 ** np.arange(math.floor(math.log2(low)), math.log2(high)))


def halves(lows: Array, highs: Array, depth: int) -> tuple[Array, Array]:
    """The panels cut in two. One that begins at 0 is halved `depth` times towards it."""
    is_later = lows > 0
    middles = (lows[is_later] + highs[is_later]) / 2
    new_lows, new_highs = [lows[is_later], middles], [middles, highs[is_later]]
    for high in highs[~is_later]:
        cuts = np.append(0, high * 2.0 ** np.arange(-depth, 1))
        new_lows.append(cuts[:-1])
        new_highs.append(cuts[1:])
    return np.concatenate(new_lows), np.concatenate(new_highs)


def totals_up_to(integrand: Integrand, kinks: Array, times: Array, discrete: bool) -> Valuation:
    """Integrals up to ascending times above 0. In discrete time, sums over the steps before."""
    found, _, _ = _refined(integrand, kinks, times, discrete)
    return found


def totals_in(integrand: Integrand, kinks: Array, spans: Spans, discrete: bool) -> Valuation:
    """The integral or the sum over each span, with the digits of its own size."""
    kinks = np.floor(kinks) if discrete else kinks
    cuts = np.unique(np.concatenate([spans.lows, spans.highs, kinks[kinks < spans.end]]))
    lows, highs = cuts[:-1], cuts[1:]
    is_inside = lows >= spans.lows[np.searchsorted(spans.highs, highs)]
    panels = lows[is_inside], highs[is_inside]
    tally = _SeparateTotals(integrand, spans.highs, discrete)
    found, _, _ = _smoothed(tally, *(_summable(*panels) if discrete else panels))
    return found


def nodes_for(integrand: Integrand, kinks: Array, end: float) -> tuple[Array, Array]:
    """The times and weights that integrate the curves from 0 to `end`."""
    found, lows, highs = _refined(integrand, kinks, np.array([end]), discrete=False)
    if not (found.errors <= _LEAST_ACCURACY * np.abs(found.values)).all():
        raise AccuracyError(f"an integral over time does not come within {_LEAST_ACCURACY:g}")
    rule = _rule_for_integrals(highs - lows)
    return (lows[:, None] + rule.offsets).ravel(), rule.weights.ravel()


def _refined(
    integrand: Integrand, kinks: Array, times: Array, discrete: bool
) -> tuple[Valuation, Array, Array]:
    """The totals, and the ends of the panels that gave them."""
    cuts = np.concatenate([[0, times[-1]], kinks[kinks < times[-1]]])
    cuts = np.unique(np.append(np.floor(cuts), times) if discrete else cuts)
    tally = _RunningTotals(integrand, times, discrete)
    lows, highs = _summable(cuts[:-1], cuts[1:]) if discrete else (cuts[:-1], cuts[1:])
    return _smoothed(tally, lows, highs)


def _smoothed(tally: _RunningTotals, lows: Array, highs: Array) -> tuple[Valuation, Array, Array]:
    discrete = tally.discrete
    for _ in range(_MOST_ROUNDS):
        tally.add(lows, highs)
        is_rough = tally.rough()
        found = tally.found(), tally.lows, tally.highs
        if not is_rough.any() or len(tally.lows) > 2 * MOST_PANELS:
            break
        lows, highs = halves(*tally.take_out(is_rough), 1 if discrete else _OCTAVES_AT_ONCE)
        if discrete:
            lows, highs = _summable(np.floor(lows), np.floor(highs))
    return found


class _RunningTotals:
    """The panels so far, in order, and for each time the share of its panel that lies before it."""

    def __init__(self, integrand: Integrand, times: Array, discrete: bool) -> None:
        self.integrand, self.times, self.discrete = integrand, times, discrete
        self.lows, self.highs = np.zeros((2, 0))
        self.sums: Array | None = None
        self.begun = np.zeros(0)

    def add(self, lows: Array, highs: Array) -> None:
        order = np.argsort(lows)
        lows, highs = lows[order], highs[order]
        batches = [slice(at, at + _PANELS_AT_ONCE) for at in range(0, len(lows), _PANELS_AT_ONCE)]
        sums = [np.array(self._measured(lows[batch], highs[batch])) for batch in batches]
        if self.sums is not None:
            sums.append(self.sums)
        lows, highs = np.append(lows, self.lows), np.append(highs, self.highs)
        order = np.argsort(lows)
        self.lows, self.highs = lows[order], highs[order]
        self.sums = np.concatenate(sums, axis=-1)[..., order]

    def take_out(self, is_taken: Array) -> tuple[Array, Array]:
        assert self.sums is not None
        taken = self.lows[is_taken], self.highs[is_taken]
        self.lows, self.highs = self.lows[~is_taken], self.highs[~is_taken]
        self.sums = self.sums[..., ~is_taken]
        return taken

    def rough(self) -> Array:
        """A panel is judged against the first total that it is part of."""
        sums = self._sums()
        sizes = self._before(sums.size) + np.abs(self.begun)
        size = sizes[:, np.searchsorted(self.times, self.lows, "right")]
        allowed = _AIM * np.maximum(np.minimum(sums.size, size), size / len(self.lows))
        rounding = _FINEST * self.highs / (self.highs - self.lows) * sums.size  # of the nodes
        is_rough = (sums.roughness > allowed + sums.doubt + rounding).any(axis=0)
        can_be_cut = self.highs - self.lows > np.maximum(_FINEST * self.highs, 1e-290)
        return np.asarray(is_rough & can_be_cut)

    def found(self) -> Valuation:
        sums, last = self._sums(), np.searchsorted(self.highs, self.times)
        share = (self.times - self.lows[last]) / (self.highs - self.lows)[last]
        errors = self._before(sums.roughness + sums.doubt)
        errors += share * (sums.roughness + sums.doubt)[:, last]
        return Valuation(self._before(sums.value) + self.begun, errors)

    def _sums(self) -> _Sums:
        assert self.sums is not None
        return _Sums(*self.sums)

    def _before(self, amounts: Array) -> Array:
        """By time: the sum over the panels before its own."""
        so_far = np.pad(amounts.cumsum(axis=1), ((0, 0), (1, 0)))
        return np.asarray(so_far[:, np.searchsorted(self.highs, self.times)])

    def _measured(self, lows: Array, highs: Array) -> _Sums:
        widths = highs - lows
        rule = _rule_for_steps(widths) if self.discrete else _rule_for_integrals(widths)
        found = self.integrand((lows[:, None] + rule.offsets).ravel())
        values, errors = (own.reshape(len(own), -1, NODES) for own in found)
        sums = _Sums(
            value=(values * rule.weights).sum(axis=-1),
            size=np.abs(values * rule.weights).sum(axis=-1),
            roughness=np.abs(rule.last_terms @ values[..., None]).max(axis=(-2, -1)),
            doubt=np.abs(errors * rule.weights).sum(axis=-1),
        )
        if not self.begun.size:
            self.begun = np.zeros((len(values), len(self.times)))
        panels = np.minimum(np.searchsorted(highs, self.times), len(lows) - 1)
        inside = np.flatnonzero((lows[panels] < self.times) & (self.times <= highs[panels]))
        panels = panels[inside]
        shares = (self.times[inside] - lows[panels]) / widths[panels]
        weights = np.broadcast_to(rule.weights, rule.offsets.shape)[panels]
        if not self.discrete:
            lengths = shares * widths[panels]
            weights = lengths[:, None] * (RULE.weights @ RULE.basis(shares[:, None] * RULE.shares))
        self.begun[:, inside] = (values[:, panels] * weights).sum(axis=-1)
        return sums


class _SeparateTotals(_RunningTotals):
    """Each total begins anew after the time before. The times are ends of panels."""

    def _before(self, amounts: Array) -> Array:
        lasts = np.searchsorted(self.highs, self.times)
        others = amounts.copy()
        others[:, lasts] = 0
        return np.add.reduceat(others, np.append(0, lasts[:-1] + 1), axis=1)


class _PanelRule(NamedTuple):
    """By panel and node. `last_terms` gives the two highest of the polynomial, times the width."""

    offsets: Array
    weights: Array
    last_terms: Array


def _rule_for_integrals(widths: Array) -> _PanelRule:
    widths = widths[:, None]
    return _PanelRule(
        widths * RULE.shares, widths * RULE.weights, widths[..., None] * _TO_LEGENDRE[-2:]
    )


def _rule_for_steps(widths: Array) -> _PanelRule:
    """Every step of a short panel. A long one is fitted with a polynomial."""
    steps = np.arange(NODES)
    is_long = widths > NODES
    offsets = np.minimum(steps, widths[:, None] - 1)
    weights = np.where(steps < widths[:, None], 1.0, 0.0)
    last_terms = np.zeros((len(widths), 2, NODES))
    counts = widths[is_long, None]
    offsets[is_long] = np.floor(counts * RULE.shares)
    terms = gram_terms(offsets[is_long], counts)
    weights[is_long], last_terms[is_long] = terms[:, 0], terms[:, -2:]
    return _PanelRule(offsets, weights, last_terms)


def gram_terms(offsets: Array, counts: Array) -> Array:
    """By panel, degree and node: from the values at some of its steps to terms, times the count.

    Gram's polynomials sum to 0 over the steps, so the first term is the sum.
    """
    places = (2 * offsets + 1) / counts - 1
    gram = [np.ones_like(places), places]
    for k in range(1, offsets.shape[1] - 1):
        lower = k * (1 - (k / counts) ** 2) * gram[-2]
        gram.append(((2 * k + 1) * places * gram[-1] - lower) / (k + 1))
    return np.asarray(counts[..., None] * np.linalg.inv(np.stack(gram, axis=-1)))


def _summable(lows: Array, highs: Array) -> tuple[Array, Array]:
    """Each has no more steps than nodes, or so many that the nodes fall on different ones."""
    is_long = highs - lows >= _FEWEST_STEPS
    starts = lows[~is_long, None] + np.arange(0, _FEWEST_STEPS, NODES)
    ends = np.minimum(starts + NODES, highs[~is_long, None])
    is_used = starts < ends
    return np.append(lows[is_long], starts[is_used]), np.append(highs[is_long], ends[is_used])
