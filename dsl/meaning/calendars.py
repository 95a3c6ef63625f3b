"""Events that fire at fixed times.

`event e every P` is a unit with one mode and a loop. With `first T` it has a mode before that one,
which it leaves at the first firing.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

from sbm.dsl.diagnostics import error
from sbm.dsl.expressions.distributions import ALIASES, CONTINUOUS, DISCRETE, distribution, family_of
from sbm.dsl.expressions.expr import ONE, STATE, ZERO, Expr
from sbm.dsl.expressions.ranges import Range, Requirement
from sbm.dsl.meaning.checked_model import Branch, Calendar, Cause, Transition, Unit
from sbm.dsl.meaning.resolver import Resolver
from sbm.dsl.reading import syntax
from sbm.dsl.reading.syntax import Node

_FAMILIES = frozenset({*CONTINUOUS, *DISCRETE, *ALIASES})


def calendar_transitions(resolver: Resolver, unit: int, first_index: int) -> Iterator[Transition]:
    """Those of an event that is written with `every`."""
    event = resolver.scope.file.units[unit]
    assert event.every is not None
    first_mode = resolver.scope.own_mode(event.name, unit)
    last_mode = first_mode + len(event.modes) - 1
    waits = [(event.every.period, Range.POSITIVE, f"the period of '{event.name}'")]
    if event.every.first is not None:
        what = f"the time of the first '{event.name}'"
        waits.insert(0, (event.every.first, Range.NOT_NEGATIVE, what))
    for place, (tree, allowed, what) in enumerate(waits):
        resolver.requirements = []
        time = _fixed_time(resolver, tree, what)
        needed = Requirement(time, Range.WHOLE if resolver.discrete else allowed, what, tree.span)
        yield Transition(
            index=first_index + place,
            unit=unit,
            name=event.name.name,
            source=first_mode + place,
            branches=(Branch(last_mode, ONE, event.name.span),),
            cause=Cause.TIMED,
            guard=ONE,
            span=event.name.span,
            guard_span=event.name.span,
            dist=distribution("deterministic", [time]),
            crew=None,
            once=False,
            policy=None,
            requirements=(*resolver.requirements, needed),
            keeps_time=True,
        )


def _fixed_time(resolver: Resolver, tree: Node, what: str) -> Expr:
    # `every exp(0.01)` would otherwise pass, as the number 1.01.
    is_law = isinstance(tree, syntax.Call) and tree.function.name.lower() in _FAMILIES
    is_named_law = isinstance(tree, syntax.Name) and resolver.scope.kind(str(tree)) == "dist"
    if is_law or is_named_law:
        hint = f"give a number, as in 'every 168', or write 'after {tree.span.text}'"
        raise error("wrong-kind", f"{what} is a fixed time, not a distribution", tree.span, hint)
    time = resolver.in_state(tree)
    if time.reads & STATE:
        hint = "a calendar is fixed in advance; put a 'when' on the transitions that follow it"
        raise error("reads-state", f"{what} cannot read the state", tree.span, hint)
    return time


def with_calendars(
    units: Sequence[Unit], transitions: Sequence[Transition], clocks_restart: bool
) -> tuple[Unit, ...]:
    """The units, with a `calendar` on each event whose firings nothing can move."""
    of_unit: dict[int, list[Transition]] = defaultdict(list)
    for transition in transitions:
        of_unit[transition.unit].append(transition)
    return tuple(
        replace(unit, calendar=_calendar(of_unit[index], clocks_restart)) if unit.is_event else unit
        for index, unit in enumerate(units)
    )


def _calendar(transitions: list[Transition], clocks_restart: bool) -> Calendar | None:
    opening, loop = transitions[0], transitions[-1]
    assert opening.dist is not None
    assert loop.dist is not None
    runs_freely = loop.keeps_time or (loop.guard is ONE and not clocks_restart)
    if not runs_freely or family_of(loop.dist) != "deterministic" or loop.dist.args[0] is ZERO:
        return None
    return Calendar(first=opening.dist.args[0], period=loop.dist.args[0])
