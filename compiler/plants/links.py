"""What makes units depend on each other. A link that is missed gives a wrong number."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from sbm.dsl.diagnostics import Span
from sbm.dsl.expressions.distributions import is_memoryless
from sbm.dsl.expressions.expr import STATE, Expr, walk
from sbm.dsl.meaning.checked_model import CheckedModel, OnMove, Transition


class Link(NamedTuple):
    """It joins all the members of its units, also where it has only one unit."""

    units: tuple[int, ...]
    reason: str
    span: Span | None


def links_of(model: CheckedModel) -> list[Link]:
    links = [*_by_crews(model), *_by_restarts(model)]
    for transition in model.transitions:
        links += _by_trigger(model, transition)
        links += _by_reading(model, transition)
    return links


def followed_unit(model: CheckedModel, transition: Transition) -> int | None:
    """The unit or event that sets the transition off."""
    if isinstance(transition.follows, OnMove):
        return model.modes[transition.follows.source].unit
    return transition.follows.unit if transition.follows else None


def modes_read(leaf: Expr) -> tuple[int, ...]:
    """By a `count`, a `busy` or a `waiting`."""
    if leaf.op == "count":
        return (leaf.value,)
    return leaf.value if leaf.op in ("busy", "waiting") else ()


def units_read(model: CheckedModel, exprs: Iterable[Expr]) -> set[int]:
    reading = [expr for expr in exprs if expr.reads & STATE]
    if not reading:
        return set()
    leaves = walk(reading, lambda expr: expr.reads & STATE)
    return {model.modes[mode].unit for leaf in leaves for mode in modes_read(leaf)}


def unit_counted(model: CheckedModel, counter: Expr) -> int:
    """The unit whose firings or moves a `rate(…)` counts."""
    first: int = counter.value[0]
    return model.modes[first].unit if counter.op == "moves" else first


def _by_crews(model: CheckedModel) -> Iterator[Link]:
    """A crew with a member for everyone keeps nobody waiting."""
    served: dict[int, dict[int, Span]] = defaultdict(dict)
    for transition in model.transitions:
        if transition.crew is not None:
            served[transition.crew].setdefault(transition.unit, transition.span)
    for index, units in served.items():
        crew = model.crews[index]
        if 0 < crew.size < sum(model.units[unit].size for unit in units):
            yield Link(tuple(units), f"the crew '{crew.name}'", next(iter(units.values())))


def _by_restarts(model: CheckedModel) -> Iterator[Link]:
    """Any firing restarts the clocks of the others, which matters if one has a memory."""
    if not model.clocks_restart:
        return
    for transition in model.transitions:
        is_calendar = model.units[transition.unit].calendar is not None
        if transition.dist and not is_memoryless(transition.dist) and not is_calendar:
            yield Link(tuple(range(len(model.units))), "'clocks restart'", transition.span)
            return


def _by_trigger(model: CheckedModel, transition: Transition) -> Iterator[Link]:
    """Given the time, a calendar is known. So it links only members of which it picks one."""
    leader = followed_unit(model, transition)
    if leader is None:
        return
    name = model.transition_name(transition)
    if model.units[leader].calendar is None:
        unit = model.units[leader]
        what = f"the event '{unit.name}'" if unit.is_event else f"a move of '{unit.name}'"
        yield Link((transition.unit, leader), f"{what}, which sets off '{name}'", transition.span)
    elif transition.once:
        yield Link((transition.unit,), f"the 'once' of '{name}'", transition.span)


def _by_reading(model: CheckedModel, transition: Transition) -> Iterator[Link]:
    readers = {
        "the 'when'": [transition.guard],
        "the rate": [transition.dist] if transition.dist else [],
        "a weight": [branch.weight for branch in transition.branches],
    }
    for what, exprs in readers.items():
        if read := units_read(model, exprs):
            reason = f"{what} of '{model.transition_name(transition)}'"
            yield Link(tuple(sorted({transition.unit, *read})), reason, transition.span)
