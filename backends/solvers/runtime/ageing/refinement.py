"""The long run and mean times, on meshes that are refined until two resolutions agree."""

import math
from typing import NamedTuple

import numpy as np

from sbm.backends.solvers.runtime.aged_chain import ABSENT, STARTS, AgedChain
from sbm.backends.solvers.runtime.ageing.averages import SignedAverages, StepSolver
from sbm.backends.solvers.runtime.ageing.deadlines import exact_ages
from sbm.backends.solvers.runtime.ageing.meshes import IN_A_PLANE, AgeMeshes
from sbm.backends.solvers.runtime.ageing.quadrature import Resolution
from sbm.backends.solvers.runtime.ageing.steps import SignedSteps
from sbm.backends.solvers.runtime.ageing.stretches import AgeingPlan
from sbm.backends.solvers.runtime.basics import AccuracyError

AGEING_TOLERANCE = 4e-7  # so that a ratio of two results is within 1e-6
AGEING_ROUNDING = 1e-10  # the least error that is claimed
RESOLUTIONS = (
    Resolution(order=7, neglect=1e-9),
    Resolution(order=9, neglect=1e-12),
    Resolution(order=11, neglect=1e-18),
    Resolution(order=13, neglect=1e-40),
)
MOST_ROUNDS = 16
MOST_PANELS = 160  # of one lineage


class WithErrors(NamedTuple):
    values: np.ndarray
    errors: np.ndarray  # absolute, and estimated


def ageing_long_run(chain: AgedChain, rewards: np.ndarray, counts: np.ndarray) -> WithErrors:
    """For each column, the mean per unit time of the `rewards` of states and `counts` of edges."""
    plan = AgeingPlan(chain, rewards, counts)
    meshes, exact = AgeMeshes(plan), exact_ages(plan)
    level, history = 0, []
    for _ in range(MOST_ROUNDS):
        found = StepSolver(SignedSteps(meshes, exact, RESOLUTIONS[level])).averages()
        history.append(found.values)
        changes = np.abs(np.diff(history, axis=0))
        by_place = sum(own.sum(axis=1) for own in found.doubts.values())
        by_place += np.zeros((IN_A_PLANE + 1, len(found.values)))
        doubt, allowed = by_place.sum(axis=0), AGEING_TOLERANCE * found.sizes
        if not np.isfinite(found.values + doubt).all():
            break
        if plan.wandering and len(changes):
            # A plane's errors mostly cancel, so there the last refinements tell more.
            lines = by_place[:IN_A_PLANE].sum(axis=0)
            recent = changes[-1] + changes[-2:][0] / 2 if level > 0 else changes[-1] / 3
            doubt = np.minimum(doubt, recent + lines / 30)
        if level > 0:
            errors = changes[-1] + doubt + AGEING_ROUNDING * found.sizes
            if np.all(errors <= allowed):
                return WithErrors(found.values, errors)
        is_smooth = np.all(doubt <= (5 if level == 0 and not plan.wandering else 0.5) * allowed)
        if is_smooth or not refine_meshes(meshes, found):
            level += 1
        if level == len(RESOLUTIONS):
            break
    raise AccuracyError("the integrals over the clocks' ages did not settle to 1e-6")


def refine_meshes(meshes: AgeMeshes, found: SignedAverages) -> bool:
    """Whether any panel was cut."""
    allowed = np.maximum(AGEING_TOLERANCE * found.sizes / 4, 1e-300)
    excess = {lineage: (own / allowed).max(axis=2) for lineage, own in found.doubts.items()}
    worst = np.max([own.max(axis=1) for own in excess.values()], axis=0)
    # While some panels are far too coarse, they make the others look rough too.
    on_lines = worst[:IN_A_PLANE].max()
    bars = np.full((IN_A_PLANE + 1, 1), max(min(1.0, on_lines / 10), on_lines / 1e4, 0.01))
    bars[IN_A_PLANE] = max(worst[IN_A_PLANE] / 30, 0.1)
    cut = [
        meshes.split(lineage, np.where(own > bars, np.clip(own, 1, 1e30), 0))
        for lineage, own in excess.items()
        if own.shape[1] < MOST_PANELS
    ]
    return any(cut)


def ageing_mean_time(chain: AgedChain, goal: np.ndarray) -> tuple[float, float]:
    """With its error. It is a cycle of the chain that starts again at each arrival."""
    if not chain.start[~goal].any():
        return 0.0, 0.0
    rewards = np.column_stack([~goal, goal]).astype(float)
    again = leaving_the_goal(chain, goal, chain.start)
    (before, within), errors = ageing_long_run(again, rewards, np.zeros((len(again.source), 2)))
    if within > 1e-280:
        return before / within, (errors[0] + errors[1] * before / within) / within
    # Interpolation could invent a way that misses the goal, but its chance would not settle.
    ended = leaving_the_goal(chain, goal, np.zeros(len(goal)))
    ageing_long_run(ended, rewards[:, :1], np.zeros((len(ended.source), 1)))
    return math.inf, 0.0


def leaving_the_goal(chain: AgedChain, goal: np.ndarray, rates: np.ndarray) -> AgedChain:
    """The goal has no clocks, and leads only to each state at its rate, with all clocks new."""
    is_kept = ~goal[chain.source]
    members = np.where(goal[:, None, None], 0, chain.members)
    source, target = np.nonzero(goal[:, None] & (rates > 0))
    origins = np.where(goal[chain.target, None], ABSENT, chain.origins)
    new_origins = np.where(members[target].any(axis=2), STARTS, ABSENT)
    no_clock = np.full(len(source), -1)
    order = np.argsort(np.append(chain.source[is_kept], source), kind="stable")

    def joined(old: np.ndarray, new: np.ndarray) -> np.ndarray:
        return np.asarray(np.concatenate([old[is_kept], new])[order])

    return chain._replace(
        source=joined(chain.source, source),
        target=joined(chain.target, target),
        weight=joined(chain.weight, rates[target]),
        clock=joined(chain.clock, no_clock),
        fired=joined(chain.fired, no_clock),
        origins=joined(origins, new_origins),
        members=members,
        is_running=chain.is_running & ~goal[:, None],
    )
