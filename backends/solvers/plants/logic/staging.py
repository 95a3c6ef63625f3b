"""A variable as the stages that compute its law, and the flows between its outcomes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from enum import Enum
from typing import NamedTuple

import numpy as np

from sbm.backends.solvers.plants.logic.sums import possible_sums
from sbm.backends.solvers.plants.logic.variables import (
    Decision,
    OneCopy,
    Variable,
    WeightedSum,
    too_tangled,
)
from sbm.backends.solvers.runtime.combining.lattices import Addend, SumLattice
from sbm.backends.solvers.runtime.combining.stages import Funnel, Sieve, combined_law
from sbm.compiler.arrays import Array
from sbm.dsl import limits

_NO_MOVES = np.zeros((0, 2), np.int64)
_MOST_FLOWS = 5 * limits.DECISION_NODES


class Motion(Enum):
    """What the rows of every law are."""

    STILL = "the chance of each outcome"
    FLOW = "those chances, then the rate of each move; no two parts move at once"
    STEP = "in one step of all parts, the chance of staying in each outcome, then of each move"


class Network(NamedTuple):
    """The stages take the laws of one copy of each of the `parts`. `moves` are the result's."""

    parts: list[int]
    stages: list[Funnel | SumLattice]
    moves: Array

    def law(self, law_of_part: Callable[[int], Array]) -> Array:
        return combined_law(self.stages, [law_of_part(part) for part in self.parts])


class _Input(NamedTuple):
    law: int
    outcomes: int
    moves: Array

    @property
    def steps(self) -> Array:
        """From and to, for each row of its law: an outcome stays as it is."""
        same = np.arange(self.outcomes)
        return np.vstack([np.column_stack([same, same]), self.moves])


def variables_in(root: Variable) -> list[Variable]:
    """Inputs first."""
    found = [root]
    for variable in found:  # grows as it goes
        found += variable.inputs
    return found[::-1]


def network_of(root: Variable, motion: Motion) -> Network:
    variables = variables_in(root)
    copies = [variable for variable in variables if isinstance(variable, OneCopy)]
    done: dict[Variable, _Input] = {
        copy: _Input(law, copy.outcomes, _NO_MOVES if motion is Motion.STILL else copy.moves)
        for law, copy in enumerate(copies)
    }
    stages: list[Funnel | SumLattice] = []
    for variable in variables:
        inputs = [done[own] for own in variable.inputs]
        stage: Funnel | SumLattice
        if isinstance(variable, Decision) and motion is Motion.STILL:
            stage, moves = _funnel(variable, inputs), _NO_MOVES
        elif isinstance(variable, Decision):
            stage, moves = _funnel_of_pairs(variable, inputs, motion)
        elif isinstance(variable, WeightedSum):
            make = _lattice_of_pairs if motion is Motion.STEP else _lattice
            stage, moves = make(variable, inputs)
        else:
            continue
        done[variable] = _Input(len(done), variable.outcomes, moves)
        stages.append(stage)
    return Network([copy.part for copy in copies], stages, done[root].moves)


def _funnel(decision: Decision, inputs: Sequence[_Input]) -> Funnel:
    sieves, first = [], 0
    for level, own in zip(decision.levels, inputs, strict=True):
        source, row = np.divmod(np.arange(level.size), own.outcomes)
        sieves.append(Sieve(own.law, first + source, row, level.ravel()))
        first += len(level)
    return Funnel(sieves, first + decision.outcomes, first + np.arange(decision.outcomes))


def _funnel_of_pairs(
    decision: Decision, inputs: Sequence[_Input], motion: Motion
) -> tuple[Funnel, Array]:
    """Follows the diagram before and after a move at once, so that no flow is a difference.

    The pair of the nodes a and b has the key a*size + b.
    """
    inner = decision.inner_nodes
    size = inner + decision.outcomes
    waiting, waiting_at = np.zeros(1, np.int64), np.zeros(1, np.int64)
    met, sieves, first, flows = [], [], 0, 0
    for level, own in zip(decision.levels, inputs, strict=True):
        is_due = waiting_at < first + len(level)
        keys = np.unique(waiting[is_due])
        before, after = np.divmod(keys, size)
        may_move = (before == after) | (motion is Motion.STEP)
        counts = np.where(may_move, own.outcomes + len(own.moves), own.outcomes)
        flows += int(counts.sum())
        if flows > _MOST_FLOWS:
            raise too_tangled(f"a frequency is made of over {_MOST_FLOWS:,} flows")
        pair = np.repeat(np.arange(len(keys)), counts)
        row = np.arange(len(pair)) - np.repeat(np.cumsum(counts) - counts, counts)
        steps = own.steps[row]
        to_before = _descended(level, first, before[pair], steps[:, 0])
        to_after = _descended(level, first, after[pair], steps[:, 1])
        if motion is Motion.FLOW:  # a move that the diagram forgets changes nothing
            has_moved = (before != after)[pair] | (row >= own.outcomes)
            kept = ~has_moved | (to_before != to_after)
            pair, row, to_before, to_after = (a[kept] for a in (pair, row, to_before, to_after))
        target = to_before * size + to_after
        sieves.append(Sieve(own.law, keys[pair], row, target))
        met.append(keys)
        waiting = np.concatenate([waiting[~is_due], target])
        waiting_at = np.concatenate([waiting_at[~is_due], np.minimum(to_before, to_after)])
        first += len(level)
    moves = np.column_stack(np.divmod(np.unique(waiting), size)) - inner
    moves = moves[moves[:, 0] != moves[:, 1]]
    ends = (inner + _Input(0, decision.outcomes, moves).steps) @ np.array([size, 1])
    keys = np.sort(np.concatenate([*met, ends]))
    sieves = [
        Sieve(law, np.searchsorted(keys, source), row, np.searchsorted(keys, target))
        for law, source, row, target in sieves
    ]
    return Funnel(sieves, len(keys), np.searchsorted(keys, ends)), moves


def _descended(level: Array, first: int, nodes: Array, outcomes: Array) -> Array:
    """A node of a lower level waits."""
    is_here = nodes < first + len(level)
    return np.where(is_here, level[np.where(is_here, nodes - first, 0), outcomes], nodes)


def _lattice(total: WeightedSum, inputs: Sequence[_Input]) -> tuple[SumLattice, Array]:
    addends = [
        Addend(own.law, weights, repeats, own.moves)
        for own, weights, repeats in zip(inputs, total.weights, total.repeats, strict=True)
    ]
    steps = {step for a in addends for step in np.diff(a.weights[a.moves]).ravel().tolist()} - {0}
    outcome_of, changes, flows = total.outcome_of, {}, 0
    if not steps:
        return SumLattice(addends, outcome_of, {}, total.outcomes), _NO_MOVES
    sums = np.flatnonzero(outcome_of >= 0)
    for step in sorted(steps):
        starts = sums[(sums + step >= 0) & (sums + step < len(outcome_of))]
        before, after = outcome_of[starts], outcome_of[starts + step]
        crosses = (after >= 0) & (after != before)
        changes[step] = starts[crosses], (before * total.outcomes + after)[crosses]
        flows += int(crosses.sum())
        if flows > _MOST_FLOWS:
            raise too_tangled(f"a frequency is made of over {_MOST_FLOWS:,} flows")
    keys = np.unique(np.concatenate([own for _, own in changes.values()]))
    crossings = {
        step: (starts, total.outcomes + np.searchsorted(keys, own))
        for step, (starts, own) in changes.items()
        if len(starts)
    }
    moves = np.column_stack(np.divmod(keys, total.outcomes))
    return SumLattice(addends, outcome_of, crossings, total.outcomes + len(moves)), moves


def _lattice_of_pairs(total: WeightedSum, inputs: Sequence[_Input]) -> tuple[SumLattice, Array]:
    """The sums before and after a step are the two digits of one number."""
    base = len(total.outcome_of)
    addends = [
        Addend(own.law, weights[own.steps] @ np.array([base, 1]), repeats, _NO_MOVES)
        for own, weights, repeats in zip(inputs, total.weights, total.repeats, strict=True)
    ]
    is_possible = possible_sums([addend.weights for addend in addends], total.repeats)
    before, after = total.outcome_of[np.array(np.divmod(np.flatnonzero(is_possible), base))]
    pairs = before * total.outcomes + after
    keys = np.unique(pairs[before != after])
    outcome_of = np.full(len(is_possible), -1)
    moved = total.outcomes + np.searchsorted(keys, pairs)
    outcome_of[is_possible] = np.where(before == after, before, moved)
    moves = np.column_stack(np.divmod(keys, total.outcomes))
    return SumLattice(addends, outcome_of, {}, total.outcomes + len(moves)), moves
