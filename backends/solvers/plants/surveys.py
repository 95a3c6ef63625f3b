"""The outcomes of a part: the sets of its states that the measures cannot tell apart."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sbm.backends.solvers.plants.logic.staging import Motion
from sbm.backends.solvers.plants.logic.variables import too_tangled
from sbm.backends.solvers.plants.single_units import LoneMember
from sbm.compiler.arrays import Array
from sbm.compiler.graphs.state_graph import StateGraph
from sbm.compiler.lowering.lowered import MATCHES
from sbm.compiler.plants.links import modes_read
from sbm.compiler.rules.machine import IDLE, SERVED, WAITING
from sbm.compiler.rules.states import FrozenGroup, State
from sbm.dsl import limits
from sbm.dsl.expressions.evaluation import Evaluator
from sbm.dsl.expressions.expr import STATE, Exact, Expr, node, walk
from sbm.dsl.meaning.checked_model import CheckedModel

Row = tuple[Exact, ...]


@dataclass(frozen=True)
class PartSurvey:
    """`rows` holds the values of the `readings` for each outcome, and `moves` (from, to) pairs.

    `outcome_of` goes by the states of the `graph`, or without one by the modes of a lone member.
    """

    readings: list[Expr]
    rows: list[Row]
    moves: Array
    outcome_of: dict[int, int] | Array
    graph: StateGraph | None = None

    def quantities(self, motion: Motion, local: Callable[[Expr], Expr]) -> list[Expr]:
        """Those of the part alone that are the rows of its law."""
        readings = tuple(map(local, self.readings))
        where = [node(MATCHES, readings, row) for row in self.rows]
        if motion is Motion.STEP:
            first = [node("entries", (outcome, outcome)) for outcome in where]
        else:
            first = [node("mean", (outcome,)) for outcome in where]
        moves = [] if motion is Motion.STILL else self.moves.tolist()
        return first + [node("entries", (where[to], where[origin])) for origin, to in moves]


def survey_of_member(model: CheckedModel, member: LoneMember, readings: list[Expr]) -> PartSurvey:
    read = reader_of(readings)
    places: dict[Row, int] = {}
    outcome_of = {}
    for mode in member.modes:
        status = IDLE if model.modes[mode].crew is None else SERVED
        row = read((FrozenGroup(mode, 1, status, 0, ()),))
        outcome_of[mode] = places.setdefault(row, len(places))
    pairs = {(outcome_of[hop.transition.source], outcome_of[hop.target]) for hop in member.hops}
    moves = np.array(sorted((a, b) for a, b in pairs if a != b), np.int64).reshape(-1, 2)
    return PartSurvey(readings, list(places), moves, outcome_of)


def survey_of_graph(graph: StateGraph, readings: list[Expr], local: Sequence[Expr]) -> PartSurvey:
    """The graph watches the `local` forms of the readings."""
    label, examples = np.zeros(graph.size, np.int64), np.zeros(1, np.int64)
    for reading in local:
        values = graph.values(reading)
        if values.dtype == object:
            values = np.array([float(value.value) for value in values])
        own = np.unique(values, return_inverse=True)[1]
        _, examples, label = np.unique(
            label * graph.size + own, return_index=True, return_inverse=True
        )
    if len(examples) > limits.OUTCOMES_OF_A_PART:
        most = limits.OUTCOMES_OF_A_PART
        raise too_tangled(f"the measures tell over {most:,} cases of one part apart")
    read = reader_of(local)
    rows = [read(graph.states[state]) for state in examples.tolist()]
    places = {row: place for place, row in enumerate(dict.fromkeys(rows))}
    outcome_of = np.array([places[row] for row in rows])[label]
    keys = np.unique(outcome_of[graph.source] * len(places) + outcome_of[graph.target])
    moves = np.column_stack(np.divmod(keys, len(places)))
    return PartSurvey(readings, list(places), moves[moves[:, 0] != moves[:, 1]], outcome_of, graph)


def reader_of(readings: Sequence[Expr]) -> Callable[[State], Row]:
    """It gives their exact values in a state."""
    parts = walk(readings, lambda expr: expr.reads & STATE)
    leaves = [expr for expr in parts if expr.reads & STATE and not expr.args]

    def read(state: State) -> Row:
        census: Counter[tuple[str, int]] = Counter()
        for group in state:
            census["count", group.mode] += group.units
            if group.status in (SERVED, WAITING):
                census["busy" if group.status == SERVED else "waiting", group.mode] += group.units
        counts = {leaf: sum(census[leaf.op, m] for m in modes_read(leaf)) for leaf in leaves}
        evaluate = Evaluator(counts)
        values = [evaluate(reading) for reading in readings]
        exact = tuple(value for value in values if not isinstance(value, float))
        if len(exact) < len(values):
            raise too_tangled("a measure is undefined in a state of one")
        return exact

    return read
