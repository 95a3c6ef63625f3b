"""Narrow features that the nodes of a panel step over.

A fixed time, or one that hardly varies, takes each node to one age. What lies between those ages
never shows in the panel's own values, so it is looked for where the step lands.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sbm.backends.solvers.runtime.ageing.grid.panels import AgePanels
from sbm.backends.solvers.runtime.ageing.grid.steps import SignedSteps
from sbm.backends.solvers.runtime.ageing.plan.deadlines import is_ageing_in
from sbm.backends.solvers.runtime.ageing.plan.laws import deviation_of
from sbm.backends.solvers.runtime.clocks.lifetimes import typical_time

SKIPPABLE = 0.1  # of a panel's width: anything wider meets a node


class SharpStep(NamedTuple):
    """It takes the age x to `offset + sign*x`, give or take `deviation`."""

    source: int
    target: int
    offset: float
    sign: int
    deviation: float
    flow: np.ndarray  # by panel of the source


def sharp_steps(steps: SignedSteps, weights: list[np.ndarray]) -> Iterator[SharpStep]:
    """`weights` are the visits, by outset."""
    for source, firings in steps.firings.items():
        stretch, own = steps.plan.stretches[source], steps.layout[source]
        is_aged = stretch.outset.is_aged
        for way in stretch.ways_out:
            if own.nodes == 0 or not is_ageing_in(stretch, way.survivor):
                continue
            for cause, runner in enumerate(stretch.runners, start=1):
                if is_aged[runner.cohort] != is_aged[way.survivor] and way.weights[cause].any():
                    flow = weights[source] * (firings[cause] @ way.weights[cause])
                    yield SharpStep(
                        source=source,
                        target=way.target,
                        offset=typical_time(runner.life),
                        sign=1 if is_aged[way.survivor] else -1,
                        deviation=deviation_of(runner.life),
                        flow=flow[: own.nodes].reshape(own.panels.nodes.shape).sum(axis=1),
                    )


def skipped_by(step: SharpStep, steps: SignedSteps, values: np.ndarray) -> tuple[np.ndarray, ...]:
    """By panel of the source: its doubt, by column, and the age at which it misses most.

    `values` are those of the target.
    """
    here, there = steps.layout[step.source].panels, steps.layout[step.target].panels
    at_nodes = values[: there.nodes.size].reshape(*there.nodes.shape, -1)
    landed = np.clip(step.offset + step.sign * here.nodes.ravel(), 0, there.edges[-1])
    seen = values_between(there, at_nodes, landed, -step.sign, steps.plan.grain)
    # The ages from which the step would land on the target's nodes.
    ages = step.sign * (there.nodes.ravel() - step.offset)
    guessed = values_between(
        here, seen.reshape(*here.nodes.shape, -1), ages.clip(0), -step.sign, steps.plan.grain
    )
    panel = np.searchsorted(here.edges, ages).clip(1, here.count) - 1
    blurred = np.maximum(there.widths, step.deviation).repeat(there.order)
    from_the_ends = np.minimum(ages - here.edges[panel], here.edges[panel + 1] - ages)
    # A feature at an end of the panel meets its last node or its probe.
    can_hide = (blurred < SKIPPABLE * here.widths[panel]) & (
        from_the_ends > 0.02 * here.widths[panel]
    )
    shares = np.outer(there.widths, there.rule.widths).ravel() / here.widths[panel]
    missed = np.abs(values[: there.nodes.size] - guessed) * can_hide[:, None]
    doubts = np.zeros((here.count, values.shape[1]))
    np.add.at(doubts, panel, missed * (shares * step.flow[panel])[:, None])
    worst = np.zeros(here.count)
    ascending = np.argsort((missed / (np.abs(values).max(axis=0) + 1e-300)).max(axis=1))
    worst[panel[ascending]] = ages[ascending]
    return doubts, worst


def values_between(
    panels: AgePanels, at_nodes: np.ndarray, ages: np.ndarray, side: int, grain: float
) -> np.ndarray:
    shares = panels.shares_at(ages, np.zeros(len(ages)), np.full(len(ages), side), grain)
    return np.asarray(np.einsum("ni,inc->ic", shares.of_nodes[..., 0], at_nodes[shares.panel]))
