"""Batches of runs: each is a pure function of its seed, wherever it is carried out."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from sbm.backends.solvers.methods.simulation.engine import event_loop
from sbm.backends.solvers.methods.simulation.engine.clocks import laws_of
from sbm.backends.solvers.methods.simulation.engine.stepping import WAY
from sbm.backends.solvers.methods.simulation.engine.tabulation import tabulate
from sbm.backends.solvers.methods.simulation.engine.walking import StepTable
from sbm.compiler.arrays import Array
from sbm.compiler.lowering.lowered import Lowered
from sbm.compiler.lowering.rows import NONE
from sbm.compiler.native.primitives import Blueprint, blueprint
from sbm.dsl.expressions.expr import Expr


class Engine(NamedTuple):
    """The model as the native loop takes it."""

    mover: StepTable | Blueprint
    laws: Array
    watched_slots: Array
    counters: int
    most_clocks: int
    discrete: bool


class Listed(NamedTuple):
    """A set of states, told by a weighted sum of the counts in their modes."""

    weights: Array
    signatures: Array


@dataclass(frozen=True)
class Batch:
    """Runs to `times`, each moved by a random fraction of `shift`, and until the `goal` holds.

    Gains at a time t are weighted by exp(-`discount` t). The runs' times of arrival at the goal
    are too many to keep, so an outcome has only what `digest` makes of them.
    """

    engine: Engine
    listed: Listed
    most_events: int
    times: Array = field(default_factory=lambda: np.zeros(0))
    shift: float = 0.0
    goal: int = NONE
    runs: int = 1
    seed: int = 0
    discount: float = 0.0
    digest: Callable[[Array], Any] | None = None

    def carry_out(self) -> Outcome:
        return carry_out(self)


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
    at_rest: int = 0  # runs to which nothing more could happen, at the last of the times
    arrivals: Any = None  # digested


def engine_for(lowered: Lowered) -> Engine:
    mover = tabulate(lowered) or blueprint(lowered, is_random=True, stride=2 * lowered.width)
    most_arrows = max(mode.end_arrow - mode.first_arrow for mode in lowered.modes)
    return Engine(
        mover,
        laws=laws_of(lowered),
        watched_slots=np.array(lowered.watched_slots, np.int64),
        counters=len(lowered.counters),
        most_clocks=mover.capacity * most_arrows if isinstance(mover, Blueprint) else 0,
        discrete=lowered.model.discrete,
    )


def carry_out(batch: Batch) -> Outcome:
    # All is copied: threads must not share workspace, and to Numba an array that came
    # read-only over the network is of another type.
    engine, plan = batch.engine, batch.engine.mover
    mover = plan.build() if isinstance(plan, Blueprint) else StepTable._make(map(np.copy, plan))
    task: Any = np.zeros(1, event_loop.TASK)[0]
    for name in ("seed", "runs", "most_events", "goal", "shift", "discount"):
        task[name] = getattr(batch, name)
    task["discrete"], task["fault"] = engine.discrete, NONE
    columns = 3 * len(engine.watched_slots) + engine.counters + 2  # as `Simulation` lists them
    simulation = event_loop.RunArrays(
        task,
        laws=engine.laws.copy(),
        watched_slots=engine.watched_slots.copy(),
        times=batch.times.astype(float),
        signature_weights=batch.listed.weights.copy(),
        signatures=batch.listed.signatures.copy(),
        ways=np.zeros(engine.most_clocks, WAY),
        ticking=np.zeros(engine.most_clocks, np.int64),
        values=np.zeros(len(engine.watched_slots)),
        counts=np.zeros(engine.counters, np.int64),
        totals=np.zeros(columns),
        at_fixed_instants=np.zeros(columns, np.int64),
        sums=np.zeros((len(batch.times), columns)),
        arrivals=np.zeros(batch.runs if batch.digest else 0),
    )
    event_loop.simulate(mover, simulation)
    return Outcome(
        runs=batch.runs,
        events=int(task["events"]),
        elapsed=float(task["elapsed"]),
        cut_short=int(task["cut_short"]),
        hopeless=int(task["hopeless"]),
        sums=simulation.sums,
        at_fixed_instants=simulation.at_fixed_instants != 0,
        fault=int(task["fault"]),
        census=getattr(mover, "at_fault", np.zeros(0)),
        at_rest=int(task["at_rest"]),
        arrivals=batch.digest(simulation.arrivals) if batch.digest else None,
    )


def column_of(lowered: Lowered, quantity: Expr, now: bool = False) -> int:
    """The column of the sums for a quantity's total; with `now`, for its present value."""
    watched = len(lowered.watched)
    if not quantity.args:
        return 3 * watched + lowered.counters.index(quantity)
    place = lowered.watched.index(quantity.args[0])
    if now:
        return place
    if quantity.op == "mean":
        return watched + place
    return 2 * watched + place
