"""A regenerative chain over time: what it earns, and whether it has reached a goal."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sbm.backends.solvers.runtime.basics import AccuracyError, Array, Growth
from sbm.backends.solvers.runtime.chains.chain import Chain, absorbed_in
from sbm.backends.solvers.runtime.renewal.fixed_spells import Spell, spells_of
from sbm.backends.solvers.runtime.renewal.inversion import invert
from sbm.backends.solvers.runtime.renewal.renewal import Renewal, fixed_instants
from sbm.backends.solvers.runtime.renewal.small_values import with_small_values
from sbm.backends.solvers.runtime.renewal.stepping import stepped_curves
from sbm.backends.solvers.runtime.renewal.supports import has_no_past, is_in_a_lull
from sbm.backends.solvers.runtime.renewal.tilting import Doubted

_STEPPING_ERROR, _RACING_ERROR = 1e-11, 1e-8  # relative; the second with quadratures
_FEW_TIMES = 12  # where each needs a quadrature
_MANY_PERIODS = 100


class EarnedCurves(NamedTuple):
    """By time and column. `doubts` are absolute: of the point values, then of the totals.

    A rate of firings at fixed instants has no point value. The relative `errors` are by time.
    """

    point: Array
    cumulative: Array
    has_point: Array
    growth: Growth
    doubts: Array
    errors: Array


class GoalCurves(NamedTuple):
    """By time. Each chance keeps its digits where it is small, and `errors` are relative."""

    reached: Array
    unreached: Array
    doubts: Array
    errors: Array


def earned_over_time(chain: Chain, rewards: Array, times: Array) -> EarnedCurves:
    """`rewards` is by earner (time, then each clock's firing), state and column."""
    has_point = ~np.asarray(rewards[1:][fixed_instants(chain).T].any(axis=0))
    # Gains and losses are followed apart, for a small value is judged by the size of its parts.
    columns, losing = rewards.shape[2], np.flatnonzero((rewards < 0).any(axis=(0, 1)))
    apart = np.concatenate([np.maximum(rewards, 0), np.maximum(-rewards[..., losing], 0)], axis=2)
    is_judged = np.concatenate([has_point, has_point[losing], np.ones(apart.shape[2], bool)])
    found, errors, growth = _followed(chain, apart, times, is_judged)

    def joined(table: Array, sign: int) -> Array:
        whole = table[:, :columns].copy()
        whole[:, losing] += sign * table[:, columns:]
        return whole

    point, cumulative = (joined(half, -1) for half in np.hsplit(found.values, 2))
    doubts = np.hstack([joined(half, 1) for half in np.hsplit(found.doubts, 2)])
    growth = Growth(growth.power[:, :columns], growth.coefficient[:, :columns])
    point[growth.power > 0] = np.inf
    return EarnedCurves(point, cumulative, has_point, growth, doubts, errors)


def reached_over_time(chain: Chain, goal: Array, times: Array) -> GoalCurves:
    if not goal.any():
        never = np.zeros(len(times))
        return GoalCurves(never, np.ones(len(times)), never.copy(), never.copy())
    sides = np.zeros((1 + len(chain.lifetimes), len(goal), 2))
    sides[0] = np.column_stack([goal, ~goal])
    is_judged = np.array([True, True, False, False])
    found, errors, _ = _followed(absorbed_in(chain, goal), sides, times, is_judged)
    reached, unreached = np.clip(found.values[:, :2], 0, 1).T
    is_early = reached < unreached
    return GoalCurves(
        reached=np.where(is_early, reached, 1 - unreached),
        unreached=np.where(is_early, 1 - reached, unreached),
        doubts=np.where(is_early, found.doubts[:, 0], found.doubts[:, 1]),
        errors=errors,
    )


def _followed(
    chain: Chain, rewards: Array, times: Array, is_judged: Array
) -> tuple[Doubted, Array, Growth]:
    """The point values and then the totals, for rewards that are not negative."""
    spells = spells_of(chain, rewards)
    if spells and _is_quicker_in_steps(spells, times) and (stepped := _stepped(spells, times)):
        no_growth = Growth(*np.zeros((2, len(times), rewards.shape[2])))
        return stepped, np.full(len(times), _error_of(spells)), no_growth
    renewal = Renewal(chain, rewards)
    onsets = renewal.onsets(times)
    first = invert(renewal, onsets, times, quiet=np.where(is_judged, 0, np.inf))
    growth, columns = onsets.growth(times), rewards.shape[2]
    is_exact = np.tile(has_no_past(chain, rewards, times), 2)
    is_exact[:, :columns] |= growth.power > 0
    is_vague = is_judged & ~is_exact & Doubted(first.values, first.doubts).is_vague
    is_stepped = is_vague.any(axis=1)
    if spells and is_stepped.any() and (stepped := _stepped(spells, times[is_stepped])):
        first.values[is_stepped], first.doubts[is_stepped] = stepped
        first.errors[is_stepped], is_vague[:] = 0, False
    exact = onsets.jumps(times)
    if is_vague[:, :columns].any() and renewal.delays:
        is_lull = is_vague[:, :columns] & is_in_a_lull(chain, rewards, times)
        is_exact[:, :columns] |= is_lull
        exact[:, :columns][is_lull] = onsets.beginnings(times)[is_lull]
    values, errors, doubts = with_small_values(renewal, onsets, times, first, is_judged & ~is_exact)
    found = Doubted(np.where(is_exact, exact, values), np.where(is_exact, 0, doubts))
    return found, errors, growth


def _is_quicker_in_steps(spells: list[Spell], times: Array) -> bool:
    if len(times) <= _FEW_TIMES or not any(spell.has_random_clocks for spell in spells):
        return True
    return bool(times.max() > _MANY_PERIODS * min(spell.length for spell in spells))


def _stepped(spells: list[Spell], times: Array) -> Doubted | None:
    try:
        values = stepped_curves(spells, times)
    except AccuracyError:
        return None
    return None if values is None else Doubted(values, _error_of(spells) * values)


def _error_of(spells: list[Spell]) -> float:
    return _RACING_ERROR if any(spell.has_random_clocks for spell in spells) else _STEPPING_ERROR
