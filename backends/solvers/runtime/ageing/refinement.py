"""Panels are cut where they are rough, and the order is raised, until two resolutions agree."""

from typing import Any

import numpy as np

from sbm.backends.solvers.runtime.ageing.averages import SignedAverages, StepSolver
from sbm.backends.solvers.runtime.ageing.grid.meshes import IN_A_PLANE, MOST_AGE_PANELS, AgeMeshes
from sbm.backends.solvers.runtime.ageing.grid.quadrature import AgeResolution
from sbm.backends.solvers.runtime.ageing.grid.steps import SignedSteps
from sbm.backends.solvers.runtime.ageing.plan.deadlines import exact_ages
from sbm.backends.solvers.runtime.ageing.plan.stretches import AgeingPlan
from sbm.backends.solvers.runtime.basics import AccuracyError
from sbm.backends.solvers.runtime.nested.solver import BEYOND_FLOATS

AGEING_TOLERANCE = 4e-7  # so that a ratio of two results is within 1e-6
AGEING_ROUNDING = 1e-10  # the least error that is claimed
AGE_RESOLUTIONS = (
    AgeResolution(order=7, neglect=1e-9),
    AgeResolution(order=9, neglect=1e-12),
    AgeResolution(order=11, neglect=1e-18),
    AgeResolution(order=13, neglect=1e-40),
)
MOST_ROUNDS = 16
MANY_PANELS = 70


def settled_averages(plan: AgeingPlan) -> tuple[np.ndarray, np.ndarray]:
    """The mean of each column per unit time, and an estimate of its absolute error."""
    meshes, exact = AgeMeshes(plan), exact_ages(plan)
    level = 0
    history: list[SignedAverages] = []
    for _ in range(MOST_ROUNDS):
        found = StepSolver(SignedSteps(meshes, exact, AGE_RESOLUTIONS[level])).averages()
        history.append(found)
        doubt = total_doubt(history, is_first_order=level == 0)
        if not np.isfinite(found.values + doubt).all() or is_going_nowhere(found):
            break
        is_zero = found.sizes < BEYOND_FLOATS
        allowed = np.where(is_zero, BEYOND_FLOATS, AGEING_TOLERANCE * found.sizes)
        if level > 0:
            change = np.abs(found.values - history[-2].values)
            errors = change + doubt + AGEING_ROUNDING * found.sizes
            if np.all(errors <= allowed):
                return np.where(is_zero, 0, found.values), np.where(is_zero, 0, errors)
        # The next order is dearer, and should be the last.
        room = 5 if level == 0 and not plan.wandering else 0.5
        if np.all(doubt <= room * allowed) or not refine_meshes(meshes, found, allowed):
            level += 1
        is_at_limit = found.most_panels() >= MOST_AGE_PANELS and level > 2
        if is_at_limit or level == len(AGE_RESOLUTIONS):
            break
    raise AccuracyError("the integrals over the clocks' ages did not settle to 1e-6")


def total_doubt(history: list[SignedAverages], is_first_order: bool) -> Any:
    """Of the last results. In a plane, or over many panels, errors mostly cancel.

    There the changes that the last refinements made tell more.
    """
    by_place, on_lines = history[-1].doubts_by_place(), history[-1].doubt_on_lines()
    errors_cancel = by_place[IN_A_PLANE].any() or history[-1].most_panels() > MANY_PANELS
    if not errors_cancel or len(history) < 2:
        return by_place.sum(axis=0)
    changes = np.abs(np.diff([found.values for found in history[-3:]], axis=0))
    recent = changes[-1] / 3 if is_first_order else changes[-1] + changes[0] / 2
    return np.minimum(by_place.sum(axis=0), recent + on_lines / 8)


def is_going_nowhere(found: SignedAverages) -> bool:
    """Whether hardly a digit is sure, though most of the panels are spent."""
    is_unsure = np.any(found.doubt_on_lines() > found.sizes / 10)
    return bool(is_unsure) and found.most_panels() > MOST_AGE_PANELS * 0.7


def refine_meshes(meshes: AgeMeshes, found: SignedAverages, allowed: np.ndarray) -> bool:
    """Whether any panel was cut."""
    if not found.doubts:
        return False
    excess = {lineage: (4 * own / allowed).max(axis=2) for lineage, own in found.doubts.items()}
    worst = np.max([own.max(axis=1) for own in excess.values()], axis=0)
    # While some panels are far too coarse, they make the others look rough too.
    on_lines = worst[:IN_A_PLANE].max()
    bars = np.full((IN_A_PLANE + 1, 1), max(min(1.0, on_lines / 10), on_lines / 1e4, 0.01))
    bars[IN_A_PLANE] = max(worst[IN_A_PLANE] / 30, 0.1)
    cut = [
        meshes.split(lineage, np.where(own > bars, np.clip(own, 1, 1e30), 0))
        for lineage, own in excess.items()
    ]
    return any(cut)
