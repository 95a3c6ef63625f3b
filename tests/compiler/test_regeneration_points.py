"""The regeneration points of diagrams against those of the graph with ages, on random models."""

from contextlib import suppress

import numpy as np

import sbm
from sbm.compiler.exploring.age_explorer import explore_ages
from sbm.compiler.exploring.explore import explore_in_symbols
from sbm.compiler.exploring.pauses import with_paused_clocks
from sbm.compiler.lowering.binding import at_values
from sbm.compiler.lowering.lowered import Lowered
from sbm.compiler.rules.stepper import Stepper

from support.random_models import random_model, render


def with_pauses(seed):
    spec = random_model(seed, "general")
    for owner in spec.events + spec.transitions:
        if owner.dist and owner.dist.kind != "exp":
            owner.when, owner.policy = owner.when or f"{spec.units[0].modes[-1]} == 0", "resume"
    model = sbm.parse(render(spec))._checked
    return Lowered(model, at_values(model), [], in_phases=False)


def regeneration_points(graph):
    """As states that do not tell the clocks' ages."""
    stepper, points = Stepper(graph.lowered, most_paths=0), set()
    for state in np.flatnonzero(graph.regenerative):
        stepper.load(graph.states[state])
        points.add(stepper.snapshot(with_memory=False))
    return points


def test_paused_clocks_are_followed_as_in_the_graph_with_ages():
    corrected = 0
    for seed in range(80):
        lowered = with_pauses(seed)
        if graph := explore_in_symbols(lowered, 20):
            with suppress(sbm.ModelError):  # too many ages
                expected = regeneration_points(explore_ages(lowered, [], 100, in_floats=True))
                assert regeneration_points(with_paused_clocks(graph)) == expected, f"seed {seed}"
                if regeneration_points(graph) != expected:
                    corrected += 1
    assert corrected >= 2
