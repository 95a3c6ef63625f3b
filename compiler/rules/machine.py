"""The workspace of a step, and the few primitives that depend on the kind of number.

`step`, `crews` and `groups` are written against these primitives alone. Here they work on
exact expressions, in plain Python; `native.primitives` gives them again on floats, for Numba.
"""

from __future__ import annotations

import math
import operator
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from sbm.compiler.lowering.lowered import Lowered
from sbm.compiler.lowering.rows import NONE
from sbm.dsl.diagnostics import ModelError, error
from sbm.dsl.expressions.evaluation import Evaluator, Value
from sbm.dsl.expressions.expr import (
    ARBITRARY,
    BROKEN,
    ONE,
    PARAM,
    STATE,
    ZERO,
    Expr,
    fold,
    number,
    param,
    rebuild,
    walk,
)
from sbm.dsl.expressions.ranges import Range, Requirement
from sbm.dsl.meaning.checked_model import OnMove
from sbm.dsl.meaning.values import up_and_failed, violation

# The status of a group. The last two last only until the crews are assigned: the group was
# served until this instant, and is now in a mode without a crew, or in line again.
IDLE, SERVED, WAITING, RELEASED, NEXT_JOB = range(5)


@dataclass(slots=True)
class Group:
    """Units that cannot be told apart. Their clocks are in the machine's `memory`."""

    mode: int = 0
    units: int = 0
    status: int = IDLE
    ticket: int = 0  # place in line; among equal tickets the order is random
    plan: int = NONE  # the arrow and the branch that it is about to take
    branch: int = NONE
    moved: int = 0


@dataclass(slots=True)
class Registers:
    groups: int = 0
    epoch: int = 1  # rises with each step, so that later tickets come later
    modes: int = 0
    width: int = 0  # cells that tell groups apart
    stride: int = 0  # cells in all
    first_triggered: int = 0
    first_immediate: int = 0
    arrows: int = 0
    crews: int = 0
    clocks_restart: int = 0
    follows_moves: int = 0  # whether some arrow is `on (a -> b)`
    choices: int = 0  # counts the draws that had several outcomes
    branched: int = NONE  # the arrow that drew a branch last


@dataclass(slots=True)
class _TapedDraw:
    options: int
    chosen: int = 0


class Machine:
    """Takes steps exactly. A step is run once for each way that its draws can fall."""

    def __init__(self, lowered: Lowered) -> None:
        self.lowered = lowered
        self.modes, self.arrows = lowered.modes, lowered.arrows
        self.branches, self.crews = lowered.branches, lowered.crews
        self.now = registers(lowered, lowered.width)
        self.groups: dict[int, Group] = defaultdict(Group)
        self.memory: dict[int, float] = defaultdict(int)
        self.odds: dict[int, Expr] = {}
        self.census = [0] * (2 * len(self.modes))  # units in each mode, then those served
        self.checkpoint = [0] * len(self.modes)
        self.open = [0] * len(self.arrows)
        self.stopped = [0] * len(self.arrows)
        self.taken = [0] * len(self.branches)
        self.fired = [0] * len(lowered.triggers)
        self.tallies = [0] * len(lowered.counters)
        self.weight = ONE
        self.requirements: dict[tuple[Expr, Range], Requirement] = {}
        self._readers = [_Reader(slot.expr, len(self.modes)) for slot in lowered.slots]
        self._tape: list[_TapedDraw] = []
        self._position = 0

    def paths(self) -> Iterator[None]:
        """Yields until every way through the draws made between yields has been gone."""
        tape: list[_TapedDraw] = []
        while True:
            self._tape, self._position = tape, 0
            yield
            while tape and tape[-1].chosen + 1 == tape[-1].options:
                tape.pop()
            if not tape:
                return
            tape[-1].chosen += 1

    def choose(self, options: int) -> int:
        if options == 1:
            return 0
        self.now.choices += 1
        if self._position == len(self._tape):
            self._tape.append(_TapedDraw(options))
        self._position += 1
        return self._tape[self._position - 1].chosen

    def read(self, slot: int) -> Expr:
        reader = self._readers[slot]
        key = reader.key(self.census)
        found = reader.seen.get(key)
        if found is None:
            found = reader.seen[key] = self._specialise(slot)
        return found

    def describe(self) -> str:
        model = self.lowered.model
        counts = []
        for mode in model.modes:
            units = self.census[mode.index]
            if units and not model.units[mode.unit].is_event:
                counts.append(f"{model.mode_name(mode.index)} = {units}")
        return ", ".join(counts)

    def _specialise(self, slot: int) -> Expr:
        expr, requirement = self.lowered.slots[slot].expr, self.lowered.slots[slot].requirement
        leaves = self._state_leaves(self._readers[slot].leaves)
        known = {leaf: number(count) for leaf, count in leaves.items()}
        expr = fold([expr], rebuild, known)[expr]
        if expr.reads & (PARAM | ARBITRARY):
            if expr.reads & BROKEN and not any(e.op == "if" for e in walk([expr])):
                message = f"division by zero in {requirement.what} in the state ({self.describe()})"
                raise error("undefined-value", message, requirement.span, "guard it with if(…)")
            self.requirements.setdefault((expr, requirement.range), replace(requirement, expr=expr))
            return expr
        value = expr.value if expr.op == "number" else Evaluator()(expr)
        if isinstance(value, float) or not requirement.range.admits(value):
            if slot == self.lowered.up_and_failed_slot:
                raise up_and_failed(self.lowered.model, f"the state ({self.describe()})")
            raise self._complaint(requirement, expr)
        return expr if value else ZERO

    def _complaint(self, requirement: Requirement, specialised: Expr) -> ModelError:
        model = self.lowered.model
        written = list(walk([requirement.expr]))
        known: dict[Expr, Value] = {param(name): value for name, value in model.values.items()}
        if any(e.op == "param" and e not in known for e in written):
            requirement = replace(requirement, expr=specialised)
        known |= self._state_leaves([e for e in written if not e.args and e.reads & STATE])
        found = violation(requirement, Evaluator(known), model.places, self.describe())
        assert found is not None
        return ModelError(found)

    def _state_leaves(self, leaves: list[Expr]) -> dict[Expr, int]:
        counts = {}
        for leaf in leaves:
            terms = census_terms(leaf, len(self.modes))
            counts[leaf] = sum(sign * self.census[place] for place, sign in terms)
        return counts


class _Reader:
    """Remembers a slot's value for each combination of the counts that it reads."""

    def __init__(self, expr: Expr, modes: int) -> None:
        self.leaves = [e for e in walk([expr]) if not e.args and e.reads & STATE]
        places = sorted({place for leaf in self.leaves for place, _ in census_terms(leaf, modes)})
        # With no counts to read any constant will do as the key, such as the census's length.
        self.key: Callable[[list[int]], Any] = operator.itemgetter(*places) if places else len
        self.seen: dict[Any, Expr] = {}


def census_terms(leaf: Expr, modes: int) -> list[tuple[int, int]]:
    """A count, `busy` or `waiting` as a signed sum of places in the census."""
    if leaf.op == "count":
        return [(leaf.value, 1)]
    if leaf.op == "busy":
        return [(modes + mode, 1) for mode in leaf.value]
    terms = []
    for mode in leaf.value:  # all in the mode, less those served
        terms += [(mode, 1), (modes + mode, -1)]
    return terms


def registers(lowered: Lowered, stride: int) -> Registers:
    return Registers(
        modes=len(lowered.modes),
        width=lowered.width,
        stride=stride,
        first_triggered=lowered.first_triggered,
        first_immediate=lowered.first_immediate,
        arrows=len(lowered.arrows),
        crews=len(lowered.crews),
        clocks_restart=int(lowered.model.clocks_restart),
        follows_moves=int(any(isinstance(trigger, OnMove) for trigger in lowered.triggers)),
    )


def amount(m: Machine, slot: int) -> Expr:
    """The value of a slot in the present state."""
    return m.read(slot)


def holds(m: Machine, slot: int) -> bool:
    return slot == NONE or m.read(slot) is not ZERO


def share(units: int, among: int) -> Expr:
    return number(Fraction(units, among)) if units else ZERO


def draw(m: Machine, count: int) -> int:
    """One of `count` options, with the chances in `m.odds`."""
    options = [i for i in range(count) if m.odds[i] is not ZERO]
    option = options[m.choose(len(options))]
    m.weight *= m.odds[option]
    return option


def draw_count(m: Machine, trials: int, hit: Expr, miss: Expr) -> int:
    """How many of the trials hit. The caller accounts for the others, with `weigh`."""
    if hit is ZERO:
        return 0
    hits = trials if miss is ZERO else m.choose(trials + 1)
    if hits:
        m.weight *= math.comb(trials, hits) * hit**hits
    return hits


def weigh(m: Machine, chance: Expr, times: int) -> None:
    if times:
        m.weight *= chance**times


def endless(m: Machine, arrow: int) -> None:
    transition = m.lowered.transitions[arrow]
    message = (
        f"immediate transitions can go round for ever: "
        f"'{m.lowered.model.transition_name(transition)}' leads back to the state ({m.describe()})"
    )
    hint = "give one transition of the cycle an 'after', or a 'when' that turns false"
    raise error("immediate-cycle", message, transition.span, hint)
