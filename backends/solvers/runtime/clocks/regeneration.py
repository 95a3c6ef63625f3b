"""What happens between two regeneration points: the exponential chain under a general clock."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sbm.backends.solvers.runtime.basics import AccuracyError, row_starts
from sbm.backends.solvers.runtime.chains.chain import Chain, chosen
from sbm.backends.solvers.runtime.chains.long_run import Embedded, MarkovSolver
from sbm.backends.solvers.runtime.clocks.exponentials import Exponentials
from sbm.backends.solvers.runtime.clocks.races import Race, refined
from sbm.backends.solvers.runtime.clocks.uniformisation import Block, PeriodRows, uniformised

MOST_STATES_UNSPLIT = 16
MOST_DENSE_COST = 600  # beyond this, uniformisation is tried first
MOST_DENSE_STATES = 400
MOST_UNDER_A_CLOCK = 250  # states, for values over time
SAME_DEADLINE = 1e-13  # fixed times that differ by this fraction are equal but for rounding


class PeriodMeans(NamedTuple):
    """For a period begun in `begun`: the mean time in `state`, and the firings of a clock there."""

    begun: np.ndarray
    state: np.ndarray
    time: np.ndarray
    firings: np.ndarray


class RaceBlock(NamedTuple):
    """A race that is run, the kind in it of every clock, and the states where it runs."""

    race: Race
    kind_of: np.ndarray
    block: Block


class RegenerativeSolver(MarkovSolver):
    """`cutoff` is the chance below which a very large chain under a clock is not followed."""

    cutoff = 1e-300
    was_cut = False
    lost_states = False

    def embed(self, chain: Chain) -> Embedded:
        chain = without_idle_clocks(chain)
        size = len(chain.start)
        begun, state, time, firings = self.periods(chain)
        source, target, weight, clock = chosen(
            ~chain.runs_on, chain.source, chain.target, chain.weight, chain.clock
        )
        entry, edge = pair_with_edges(state, row_starts(source, size))
        exposure = np.where(clock[edge] < 0, time[entry], firings[entry, clock[edge]])

        def spread(visits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            fired = [np.bincount(state, visits[begun] * column, size) for column in firings.T]
            return np.bincount(state, visits[begun] * time, size), np.transpose(fired)

        return Embedded(
            source=begun[entry],
            target=target[edge],
            weight=exposure * weight[edge],
            stay=np.bincount(begun, time, size),
            spread=spread,
        )

    def periods(self, chain: Chain) -> PeriodMeans:
        # A state without such a clock is its own period. With a time of 1, its rates serve as
        # they are.
        plain = np.flatnonzero(~chain.running.any(axis=1))
        no_firings = np.zeros((len(plain), len(chain.lifetimes)))
        found = [PeriodMeans(plain, plain, time=np.ones(len(plain)), firings=no_firings)]
        for race, kind_of, block in blocks_of(chain):
            for begun, state, rows in self.integrate(race, block):
                firings = firings_by_clock(chain, race, kind_of, state, rows)
                found.append(PeriodMeans(begun, state, time=rows[0], firings=firings))
        joined = PeriodMeans(*map(np.concatenate, zip(*found, strict=True)))
        order = np.argsort(joined.begun, kind="stable")
        return PeriodMeans(
            begun=joined.begun[order].astype(chain.source.dtype),
            state=joined.state[order],
            time=joined.time[order],
            firings=joined.firings[order],
        )

    def pieces(self, block: Block) -> list[Block]:
        """The block, cut wherever no edge joins its states."""
        size = len(block.states)
        source = np.concatenate([block.source, block.target])
        order = np.argsort(source, kind="stable")
        target = np.concatenate([block.target, block.source])[order]
        label = self.components(row_starts(source[order], size), target, np.arange(size))
        return block.split(label)

    def integrate(self, race: Race, block: Block) -> Iterator[PeriodRows]:
        pieces = [block] if len(block.states) <= MOST_STATES_UNSPLIT else self.pieces(block)
        sizes = np.array([len(piece.states) for piece in pieces])
        dense_cost = (1 + (sizes / 12) ** 3).sum()
        if dense_cost > MOST_DENSE_COST:
            try:
                periods, was_cut = uniformised(race, block, self.cutoff)
            except AccuracyError:
                if sizes.max() > MOST_DENSE_STATES:
                    raise
            else:
                times_reached = np.bincount(periods.state, minlength=block.states[-1] + 1)
                self.was_cut |= was_cut
                self.lost_states |= not times_reached[block.states].all()
                yield periods
                return
        for piece in pieces:
            if piece.is_entry.any():
                yield dense_periods(race, piece)


def dense_periods(race: Race, block: Block) -> PeriodRows:
    exponentials = Exponentials(block.rates_with_exit())
    entries = np.flatnonzero(block.is_entry)

    def estimate(step: float) -> np.ndarray:
        times, weights = race.rule(step)
        return exponentials.weighted(times, weights)[:, entries, :-1]  # the last is the exit

    rows = refined(estimate, step=1 / 16)
    entry, state = np.nonzero(rows.any(axis=0))
    return PeriodRows(
        begun=block.states[entries[entry]], state=block.states[state], rows=rows[:, entry, state]
    )


def blocks_of(chain: Chain) -> Iterator[RaceBlock]:
    # Clocks with the same law are of one kind, and are counted under the first of them.
    identities = [(type(life), *life.args) for life in chain.lifetimes]
    same = np.array([identities.index(identity) for identity in identities], int)
    counts = chain.running @ np.eye(len(same), dtype=chain.running.dtype)[same]
    races, label = np.unique(counts, axis=0, return_inverse=True)
    for row, block in zip(races, whole_block(chain).split(label.ravel()), strict=True):
        if row.any():
            race = Race([(chain.lifetimes[i], int(row[i])) for i in np.flatnonzero(row)])
            race.check_total()
            place_in_race = np.cumsum(row > 0) - 1
            yield RaceBlock(race, place_in_race[same], block)


def whole_block(chain: Chain) -> Block:
    is_entry = chain.start > 0
    is_entry[chain.target[~chain.runs_on]] = True
    is_move = (chain.clock < 0) & ~(chain.runs_on & (chain.source == chain.target))
    is_exit = is_move & ~chain.runs_on
    exits = np.bincount(chain.source[is_exit], chain.weight[is_exit], len(is_entry))
    is_inner = is_move & chain.runs_on & (chain.weight > 0)
    source, target, weight = chosen(is_inner, chain.source, chain.target, chain.weight)
    return Block(
        states=np.arange(len(is_entry)),
        is_entry=is_entry,
        exits=exits,
        source=source,
        target=target,
        weight=weight,
    )


def firings_by_clock(
    chain: Chain, race: Race, kind_of: np.ndarray, state: np.ndarray, rows: np.ndarray
) -> np.ndarray:
    """The rows of a race by clock. Of fixed clocks due together, the first in the file fires."""
    firings = np.zeros((len(state), len(chain.lifetimes)), rows.dtype)
    is_open = np.ones(len(state), bool)
    for clock, life in enumerate(chain.lifetimes):
        count = chain.running[state, clock]
        if not life.is_fixed:
            firings[:, clock] = np.where(count > 0, rows[1 + kind_of[clock]], 0)
        elif life.high <= race.end * (1 + SAME_DEADLINE):
            fires = is_open & (count > 0)
            firings[fires, clock] = rows[-1, fires] / count[fires]
            is_open &= count == 0
    return firings


def without_idle_clocks(chain: Chain) -> Chain:
    """A gamma clock with a rate of 0 never fires, and is as good as absent."""
    is_live = np.array([not life.never_ends for life in chain.lifetimes], bool)
    running = np.where(is_live, chain.running, 0)
    has_clock = np.asarray(running.any(axis=1))
    runs_on = chain.runs_on & has_clock[chain.source]
    return chain._replace(running=running, runs_on=runs_on)


def pair_with_edges(state: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every pair of an index into `state` and an edge out of that state."""
    degree = np.diff(starts)[state]
    entry = np.repeat(np.arange(len(state)), degree)
    first_pair = np.cumsum(degree) - degree
    edge = np.arange(len(entry)) + (starts[state] - first_pair)[entry]
    return entry, edge
