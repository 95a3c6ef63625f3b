"""Whether a condition, once it holds, holds for ever. Then reaching it is a matter of one time."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sbm.backends.solvers.plants.combinations import Frequency
from sbm.backends.solvers.plants.logic.staging import Motion, variables_in
from sbm.backends.solvers.plants.logic.variables import (
    Decision,
    OneCopy,
    Valued,
    Variable,
    WeightedSum,
)
from sbm.compiler.arrays import Array


def fatal_outcomes(unreached: Valued) -> dict[int, frozenset[int]]:
    """By part, those in which the goal holds whatever the others do, if it can get out of them.

    What such a part does next cannot change when the goal was first reached.
    """
    if unreached.variable is None:
        return {}
    harmless = {unreached.variable: np.array(unreached.values, bool)}
    by_part: dict[int, Array] = {}
    moves = {}
    for variable in reversed(variables_in(unreached.variable)):
        own = harmless[variable]
        if isinstance(variable, Decision):
            harmless |= zip(variable.inputs, _through_decision(variable, own), strict=True)
        elif isinstance(variable, WeightedSum):
            harmless |= zip(variable.inputs, _through_sum(variable, own), strict=True)
        elif isinstance(variable, OneCopy):
            by_part[variable.part] = own | by_part.get(variable.part, False)
            moves[variable.part] = variable.moves
    return {
        part: frozenset(np.flatnonzero(~own).tolist())
        for part, own in by_part.items()
        if (own[moves[part][:, 1]] & ~own[moves[part][:, 0]]).any()
    }


def can_return(unreached: Valued, frozen: dict[int, frozenset[int]]) -> bool:
    """Whether a move may lead out of the goal, where the parts stay in their `frozen` outcomes.

    If no single move does, then no step of several parts at once does.
    """
    if unreached.variable is None:
        return False
    stopped: dict[Variable, Variable] = {}
    for variable in variables_in(unreached.variable):
        if not isinstance(variable, OneCopy):
            inputs = tuple(stopped[own] for own in variable.inputs)
            stopped[variable] = replace(variable, inputs=inputs)
            continue
        moves = variable.moves[~np.isin(variable.moves[:, 0], list(frozen.get(variable.part, ())))]
        if variable.outcomes == len(moves) == 2:  # it fails and is repaired: no need to look on
            return True
        stopped[variable] = replace(variable, moves=moves)
    returns = Frequency.into(Valued(stopped[unreached.variable], unreached.values), Motion.FLOW)
    return len(returns.rows) > 0


def _through_decision(decision: Decision, harmless: Array) -> list[Array]:
    """For each input, the outcomes that lie on a way to a harmless one."""
    is_good = np.append(np.zeros(decision.inner_nodes, bool), harmless)
    ends = np.cumsum([len(level) for level in decision.levels]).tolist()
    for level, end in reversed(list(zip(decision.levels, ends, strict=True))):
        is_good[end - len(level) : end] = is_good[level].any(axis=1)
    found, deepest = [], 0
    for level, end in zip(decision.levels, ends, strict=True):
        can_be_skipped = deepest >= end
        found.append(is_good[level].any(axis=0) | can_be_skipped)
        deepest = level[is_good[level]].max(initial=deepest)
    return found


def _through_sum(total: WeightedSum, harmless: Array) -> list[Array]:
    """The others are taken to give any sum between their least and their most."""
    good = np.flatnonzero((total.outcome_of >= 0) & harmless[total.outcome_of])
    addends = list(zip(total.weights, total.repeats, strict=True))
    least = sum(repeats * int(weights.min()) for weights, repeats in addends)
    most = sum(repeats * int(weights.max()) for weights, repeats in addends)
    found = []
    for weights in total.weights:
        first = np.searchsorted(good, least - weights.min() + weights)
        found.append(first < np.searchsorted(good, most - weights.max() + weights, "right"))
    return found
