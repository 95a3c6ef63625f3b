"""Batches of runs: each is a pure function of its seed, wherever it is carried out."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from sbm.backends.simulation import kernel
from sbm.compiler.graph import Array
from sbm.compiler.lowering import NONE, Lowered
from sbm.compiler.native.primitives import Blueprint, blueprint
from sbm.dsl.distributions import family_of
from sbm.dsl.evaluation import Evaluator, to_float
from sbm.dsl.expr import Expr


class Engine(NamedTuple):
    """The model as the kernel takes it."""

    machine: Blueprint
    laws: Array
    watched_slots: Array
    most_arrows: int
    discrete: bool


class Listed(NamedTuple):
    """A set of states, told by a weighted sum of the counts in their modes."""

    weights: Array
    signatures: Array


@dataclass(frozen=True)
class Batch:
    """Runs to `times`, each moved by a random part of `shift`; or until the `goal` holds."""

    engine: Engine
    listed: Listed
    most_events: int
    times: Array = field(default_factory=lambda: np.zeros(0))
    shift: float = 0.0
    goal: int = NONE
    runs: int = 1
    seed: int = 0


class Outcome(NamedTuple):
    runs: int
    events: int
    elapsed: float
    cut_short: int
    hopeless: int
    sums: Array
    at_fixed_instants: Array
    fault: int
    census: Array


def engine_for(lowered: Lowered) -> Engine:
    laws = np.zeros(len(lowered.arrows), kernel.LAW)
    for arrow in () if lowered.in_phases else lowered.remembered:
        laws[arrow] = _law(lowered.dists[arrow])
    return Engine(
        blueprint(lowered, is_random=True, stride=2 * lowered.width),
        laws,
        np.array(lowered.watched_slots, np.int64),
        max(mode.end_arrow - mode.first_arrow for mode in lowered.modes),
        lowered.model.discrete,
    )


def _law(dist: Expr) -> tuple[Any, ...]:
    family, args = family_of(dist), [to_float(Evaluator()(arg)) for arg in dist.args]
    if family == "rayleigh":
        family, args = "weibull", [2, args[0] * math.sqrt(2)]
    return kernel.FAMILIES.index("gamma" if family == "erlang" else family or ""), *[*args, 0, 0][
        :3
    ]


def carry_out(batch: Batch) -> Outcome:
    engine = batch.engine
    machine = engine.machine.build()
    task: Any = np.zeros(1, kernel.TASK)[0]
    for name in ("seed", "runs", "most_events", "goal", "shift"):
        task[name] = getattr(batch, name)
    task["discrete"] = engine.discrete
    columns = 3 * len(engine.watched_slots) + engine.machine.counters + 2
    clocks = engine.machine.capacity * engine.most_arrows + 1
    simulation = kernel.Simulation(
        task,
        # Copies: arrays that came over the network may be read-only, another type to Numba.
        laws=engine.laws.copy(),
        watched_slots=engine.watched_slots.copy(),
        times=batch.times.astype(float),
        signature_weights=batch.listed.weights.copy(),
        signatures=batch.listed.signatures.copy(),
        ways=np.zeros(clocks, kernel.WAY),
        ticking=np.zeros(clocks, np.int64),
        totals=np.zeros(columns),
        at_fixed_instants=np.zeros(columns, np.int64),
        sums=np.zeros((len(batch.times), columns)),
    )
    kernel.simulate(machine, simulation)
    return Outcome(
        batch.runs,
        int(task["events"]),
        float(task["elapsed"]),
        int(task["cut_short"]),
        int(task["hopeless"]),
        simulation.sums,
        simulation.at_fixed_instants != 0,
        int(machine.now["fault"]),
        machine.at_fault,
    )


def column_of(lowered: Lowered, quantity: Expr, now: bool = False) -> int:
    """The kernel's column for a quantity's total; with `now`, for its present value."""
    watched = len(lowered.watched)
    if not quantity.args:
        return 3 * watched + lowered.counters.index(quantity)
    return lowered.watched.index(quantity.args[0]) + watched * (
        0 if now else 1 if quantity.op == "mean" else 2
    )
