"""How much each panel may have spoilt the results: what lands in it, times its roughness."""

import numpy as np

from sbm.backends.solvers.runtime.ageing.grid.meshes import (
    AT_LEFT,
    AT_RIGHT,
    IN_A_PLANE,
    THROUGHOUT,
)
from sbm.backends.solvers.runtime.ageing.grid.steps import SignedSteps
from sbm.backends.solvers.runtime.ageing.skips import sharp_steps, skipped_by

SLOW_DECAY = 0.15  # of Legendre terms over two degrees: slower, and the trouble lies at one end


def doubts_of(
    steps: SignedSteps, visits: np.ndarray, values: np.ndarray, gains: np.ndarray
) -> dict[int, np.ndarray]:
    """By lineage, and then by place, panel and column.

    `values` are by row: the mean sums of the yields to come, each times the matrix `gains`.
    """
    weights, by_outset = steps.parts(np.abs(visits)), steps.parts(values)
    doubts = {
        lineage: np.zeros((IN_A_PLANE + 1, len(edges) - 1, values.shape[1]))
        for lineage, edges in steps.meshes.edges.items()
    }
    landed = [np.zeros(own.panels.count) for own in steps.layout]
    probed = [
        yields[own.probes] @ gains for own, yields in zip(steps.layout, steps.yields, strict=True)
    ]
    for (source, target), block in steps.moves.items():
        landed[target] += weights[source] @ steps.blurs[source, target]
        probed[source] += block[steps.layout[source].probes] @ by_outset[target]
    for outset, own in enumerate(steps.layout):
        if own.nodes == 0:
            continue
        rule, doubt = own.panels.rule, doubts[own.lineage][:, : own.panels.count]
        by_panel = by_outset[outset][: own.nodes].reshape(*own.panels.nodes.shape, -1)
        roughness, places = rule.roughness(by_panel), rough_places(rule.last_terms @ by_panel)
        for place in (AT_LEFT, AT_RIGHT, THROUGHOUT):
            doubt[place] += np.where(places == place, landed[outset][:, None] * roughness, 0)
        # Only a step from the left end shows what lies between it and the first node.
        unseen = np.abs(probed[outset] - rule.at_start @ by_panel) - 3 * roughness
        first_nodes = weights[outset][: own.nodes : own.panels.order]
        doubt[AT_LEFT] += first_nodes[:, None] * np.maximum(unseen, 0)
    for step in sharp_steps(steps, weights):
        skipped, ages = skipped_by(step, steps, by_outset[step.target])
        lineage = steps.layout[step.source].lineage
        doubt = doubts[lineage][:, : len(ages)]
        is_unseen = (skipped > doubt.sum(axis=0)).any(axis=1)
        steps.meshes.suspects[lineage] += ages[is_unseen].tolist()
        doubt[THROUGHOUT, is_unseen] += skipped[is_unseen]
    for plane in steps.planes:
        found = plane.doubts(np.abs(visits), by_outset, gains)
        for lineage, in_plane in zip(plane.lineages, found, strict=True):
            doubts[lineage][IN_A_PLANE, : len(in_plane)] += in_plane
    return doubts


def rough_places(terms: np.ndarray) -> np.ndarray:
    """Legendre polynomials are all 1 at the right end, and alternate at the left."""
    sizes = np.abs(terms)
    is_slow = sizes[:, 2:].sum(axis=1) > SLOW_DECAY * sizes[:, :2].sum(axis=1)
    turns = np.sign(terms[:, 1:]) * np.sign(terms[:, :-1])
    is_left, is_right = (is_slow & (turns == sign).all(axis=1) for sign in (-1, 1))
    return np.select([is_left, is_right], [AT_LEFT, AT_RIGHT], THROUGHOUT)
