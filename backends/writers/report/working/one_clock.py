"""Periods through which one clock runs: their formulas, and their values by quadrature."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sbm.backends.solvers.numeric.conversion import chain_with, clock_arrows, lifetime
from sbm.backends.solvers.runtime.chains.chain import absorbed_in
from sbm.backends.solvers.runtime.clocks.convolution import convolved
from sbm.backends.solvers.runtime.clocks.regeneration import (
    RegenerativeSolver,
    whole_block,
    without_idle_clocks,
)
from sbm.backends.solvers.symbolic.periods import Mixture, Periods
from sbm.backends.writers.report.working.kernel import Kernel, Stay, StayValues
from sbm.backends.writers.report.working.limits import times_without_a_firing
from sbm.backends.writers.report.working.terms import Placeholder
from sbm.compiler.lowering.rows import NONE
from sbm.dsl.expressions.expr import ONE, ZERO, Expr


class OneClockKernel(Kernel):
    periods: Periods

    def values(self, in_numbers: Callable[[Expr], Expr]) -> StayValues:
        return _ByQuadrature(self, in_numbers)

    def _stays(self, entry: int) -> tuple[Stay, dict[int, Stay]]:
        periods, whole = self.periods, self.periods.of(entry)
        [dist] = self._dists_in(entry)
        still_in_entry: Mixture = {(periods.leaving(entry),): ONE}
        first_time = periods.mean(dist, still_in_entry, before=(ZERO,))
        first_firing = periods.mean(dist, still_in_entry, before=())
        entered = {target for state in whole.time for target in periods.moves[state]}
        later = {}
        for state, time in whole.time.items():
            if state == entry and state in entered:
                later[state] = self._stay(
                    state, time - first_time, whole.fired[state] - first_firing
                )
            elif state in entered:
                later[state] = self._stay(state, time, whole.fired[state])
        return self._stay(entry, first_time, first_firing), later

    def _stay(self, state: int, time: Expr, fired: Expr) -> Stay:
        clocked = filter(self.periods.is_clocked, self.periods.edges(state))
        return Stay(time, {edge: self.graph.weight[edge] * fired for edge in clocked})


class _WholePeriods(NamedTuple):
    """By entry and state: the mean time there, and the chance that the clock fires there."""

    time: dict[tuple[int, int], float]
    fired: dict[tuple[int, int], float]


class _ByQuadrature(StayValues):
    kernel: OneClockKernel

    def of(self, placeholder: Placeholder) -> float:
        if placeholder.is_first:
            return self._in_first_stay(placeholder)
        whole = self._in_whole_period(placeholder)
        is_return = placeholder.state == placeholder.entry
        return whole - self._in_first_stay(placeholder) if is_return else whole

    def _in_first_stay(self, placeholder: Placeholder) -> float:
        arrow, _ = self.graph.clocks_in(placeholder.entry)[0]
        life = lifetime(self.in_numbers(self.graph.lowered.dists[arrow]))
        leaving = self.as_float(self.kernel.periods.leaving(placeholder.entry))
        is_time = placeholder.edge == NONE
        if life.never_ends:
            stay = 1 / leaving if leaving else math.inf
            return stay if is_time else 0.0
        # One more convolution, with the rate 0, turns a chance into a time.
        if is_time:
            return float(convolved(lambda: life, (), 0, leaving))
        return float(self.weights[placeholder.edge] * convolved(lambda: life, (), leaving))

    def _in_whole_period(self, placeholder: Placeholder) -> float:
        key = placeholder.entry, placeholder.state
        if placeholder.edge == NONE:
            return self._periods.time.get(key, 0.0)
        return float(self.weights[placeholder.edge] * self._periods.fired.get(key, 0.0))

    @cached_property
    def _periods(self) -> _WholePeriods:
        graph = self.graph
        dists = [self.in_numbers(graph.lowered.dists[arrow]) for arrow in clock_arrows(graph)]
        chain = chain_with(graph, np.ones(len(graph.start_states)), self.weights, dists)
        # Every regeneration point is made an entry, also one that only the goal leads to.
        chain = chain._replace(start=graph.regenerative.astype(float))
        chain = absorbed_in(chain, self.kernel.goal)
        live = without_idle_clocks(chain)
        begun, state, time, firings = RegenerativeSolver().periods(live)
        keys = list(zip(begun, state, strict=True))
        times = dict(zip(keys, time, strict=True))
        is_idle = np.asarray(chain.running.any(axis=1) & ~live.running.any(axis=1))
        for block in whole_block(chain).split(is_idle.astype(int)):
            if is_idle[block.states].any():
                times |= times_without_a_firing(block)
        return _WholePeriods(time=times, fired=dict(zip(keys, firings.sum(axis=1), strict=True)))
