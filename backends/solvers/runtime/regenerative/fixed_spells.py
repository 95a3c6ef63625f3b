"""The periods of a chain whose clocks start only at fixed instants, as functions of their age.

What leaves such a period at a random time must be done with clocks for good. Those states are a
Markov chain, and every spell follows them beside its own. No term is negative.
"""

from __future__ import annotations

import math

import numpy as np

from sbm.backends.solvers.runtime.basics import Array
from sbm.backends.solvers.runtime.chains.chain import Chain
from sbm.backends.solvers.runtime.chains.components import reached_from
from sbm.backends.solvers.runtime.chains.evolution import evolve_rows
from sbm.backends.solvers.runtime.clocks.lifetimes import Deterministic
from sbm.backends.solvers.runtime.clocks.races import Race, refined
from sbm.backends.solvers.runtime.clocks.regeneration import (
    RegenerativeSolver,
    blocks_of,
    firings_by_clock,
    whole_block,
    without_idle_clocks,
)

_MOST_UNSPLIT, _MOST_STATES, _MOST_IN_A_RACE = 24, 400, 60


class ChainSpell:
    """`states` are those under its clocks, then the plain ones. It begins in its `entries`."""

    def __init__(self, chain: Chain, rewards: Array, states: Array, entries: Array) -> None:
        self.chain, self.rewards, self.states, self.entries = chain, rewards, states, entries
        self.place = np.full(len(chain.start), -1)
        self.place[states] = np.arange(len(states))
        self.rates = self._moves(chain.clock < 0)
        self.length = math.inf
        self.has_random_clocks = False

    def after(self, rows: Array, ages: Array) -> tuple[Array, Array]:
        """From rows of entries, each with its age: the states' chances, and the time in them."""
        return evolve_rows(self.rates, self._by_state(rows), ages, discrete=False)

    def ending(self, length: float) -> tuple[Array, Array]:
        """By entry: the chances of all the chain's states after it, and what it has earned."""
        count = len(self.entries)
        chances, spent = self.after(np.eye(count), np.full(count, length))
        arrivals = np.zeros((count, len(self.chain.start)))
        is_plain = ~self.chain.running[self.states].any(axis=1)
        arrivals[:, self.states[is_plain]] = chances[:, is_plain]
        earned = spent @ self.rewards[0, self.states]
        for clock, shares in enumerate(self._deadlines().T):
            edges = np.flatnonzero(
                (self.chain.clock == clock) & (self.place[self.chain.source] >= 0)
            )
            flows = (chances * shares)[:, self.place[self.chain.source[edges]]]
            np.add.at(arrivals.T, self.chain.target[edges], (flows * self.chain.weight[edges]).T)
            earned += (chances * shares) @ self.rewards[1 + clock, self.states]
        return arrivals, earned

    def _deadlines(self) -> Array:
        """By state and clock: its firings at the end."""
        return np.zeros((len(self.states), 0))

    def _by_state(self, rows: Array) -> Array:
        chances = np.zeros((len(rows), len(self.states)))
        chances[:, self.place[self.entries]] = rows
        return chances

    def _moves(self, is_taken: Array) -> Array:
        source, target = self.place[self.chain.source], self.place[self.chain.target]
        edges = np.flatnonzero(is_taken & (source >= 0) & (target >= 0))
        matrix = np.zeros((len(self.states), len(self.states)))
        np.add.at(matrix, (source[edges], target[edges]), self.chain.weight[edges])
        return matrix


class ClockedSpell(ChainSpell):
    def __init__(
        self, plain: ChainSpell, race: Race, kind_of: Array, states: Array, entries: Array
    ) -> None:
        super().__init__(plain.chain, plain.rewards, np.append(states, plain.states), entries)
        self.race, self.kind_of, self.length = race, kind_of, race.end
        self.has_random_clocks = bool(race.random)
        # By kind: where the firing of one random clock leads. It changes no plain state.
        self.firings = {}
        is_plain = np.arange(len(self.states)) >= len(states)
        for kind, (life, count) in enumerate(race.clocks):
            if not life.is_fixed:
                is_own = np.isin(self.chain.clock, np.flatnonzero(kind_of == kind))
                self.firings[kind] = self._moves(is_own) + count * np.diag(is_plain)

    def after(self, rows: Array, ages: Array) -> tuple[Array, Array]:
        chances, spent = super().after(rows, ages)
        if self.has_random_clocks:
            for row in np.flatnonzero(ages > 0):
                lasts = self.race.lasts_until(ages[row])
                fired = self._once_fired(rows[row], ages[row])
                chances[row], spent[row] = lasts * np.array([chances[row], spent[row]]) + fired
        return chances, spent

    def _once_fired(self, row: Array, age: float) -> Array:
        """The part of both results in which a random clock has fired."""
        until_then = Race([*self.race.clocks, (Deterministic(age), 1)])
        start, counts = self._by_state(row[None]), [count for _, count in self.race.clocks]

        def estimate(step: float) -> Array:
            times, weights = until_then.rule(step)
            chances, before = evolve_rows(self.rates, start, times, discrete=False)
            fired, density = np.zeros_like(chances), np.zeros(len(times))
            for kind, matrix in self.firings.items():
                fired += weights[1 + kind, :, None] * (chances @ matrix)
                density += counts[kind] * weights[1 + kind]
            later, since = evolve_rows(self.rates, fired, np.maximum(age - times, 0), False)
            return np.array([later.sum(axis=0), density @ before + since.sum(axis=0)])

        return refined(estimate, step=1 / 16)

    def _deadlines(self) -> Array:
        rows = np.zeros((len(self.race.clocks) + 2, len(self.states)))
        rows[-1] = 1
        return firings_by_clock(self.chain, self.race, self.kind_of, self.states, rows)


def spells_of(chain: Chain, rewards: Array) -> list[ChainSpell] | None:
    """The plain one is first. None if a clock can start at random, or a random one earns."""
    chain, size = without_idle_clocks(chain), len(chain.start)
    is_fixed = np.array([False, *(life.is_fixed for life in chain.lifetimes)])  # by earner
    if rewards[1:][~is_fixed[1:]].any():
        return None
    has_clock = np.asarray(chain.running.any(axis=1))
    is_random_start = has_clock[chain.target] & ~chain.runs_on & ~is_fixed[chain.clock + 1]
    if is_random_start[chain.start[chain.source] > 0].any():
        return None
    is_reached = reached_from(size, chain.source, chain.target, np.flatnonzero(chain.start))
    plain = np.flatnonzero(is_reached & ~has_clock)
    if is_random_start[is_reached[chain.source]].any() or len(plain) > _MOST_STATES:
        return None
    spells = [ChainSpell(chain, rewards, plain, plain)]
    is_entry = whole_block(chain).is_entry & is_reached
    for race, kind_of, block in blocks_of(chain):
        is_small = len(block.states) <= _MOST_UNSPLIT
        for piece in [block] if is_small else RegenerativeSolver().pieces(block):
            states = piece.states[is_reached[piece.states]]
            if len(states) + len(plain) > (_MOST_IN_A_RACE if race.random else _MOST_STATES):
                return None
            if len(states):
                spells.append(
                    ClockedSpell(spells[0], race, kind_of, states, states[is_entry[states]])
                )
    return spells
