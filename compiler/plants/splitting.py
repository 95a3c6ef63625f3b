"""Cuts a model into parts that have nothing to do with each other."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from sbm.compiler.plants.links import Link, followed_unit, links_of
from sbm.dsl.meaning.checked_model import CheckedModel, Transition


@dataclass(eq=False)
class Part:
    """Units that are linked. A unit without a link is one part, with a copy for each member.

    Such a unit has a part for each mode in which members `start`. `calendars` are the events
    outside the part that it follows.
    """

    units: list[int] = field(default_factory=list)
    copies: int = 1
    start: int | None = None
    links: list[Link] = field(default_factory=list)
    calendars: list[int] = field(default_factory=list)
    transitions: list[Transition] = field(default_factory=list)


def split(model: CheckedModel, more_links: Sequence[Link] = ()) -> list[Part]:
    """In the order of their first units. A calendar is a part of its own."""
    links = [*links_of(model), *more_links]
    leaders = _leaders(len(model.units), links)
    parts: dict[int, Part] = defaultdict(Part)
    for unit, leader in enumerate(leaders):
        parts[leader].units.append(unit)
    for link in links:
        if len(set(link.units)) > 1 or model.units[link.units[0]].size > 1:
            parts[leaders[link.units[0]]].links.append(link)
    for transition in model.transitions:
        part = parts[leaders[transition.unit]]
        part.transitions.append(transition)
        followed = followed_unit(model, transition)
        is_outside = followed is not None and leaders[followed] != leaders[transition.unit]
        if followed is not None and is_outside and followed not in part.calendars:
            part.calendars.append(followed)
    return [piece for part in parts.values() for piece in _by_members(model, part)]


def is_plant(model: CheckedModel) -> bool:
    """Whether it has several independent parts, events aside."""
    with_units = [p for p in split(model) if not all(model.units[u].is_event for u in p.units)]
    return sum(part.copies for part in with_units) > 1


def _by_members(model: CheckedModel, part: Part) -> list[Part]:
    unit = model.units[part.units[0]]
    if part.links or unit.size <= 1:
        return [part]
    starts = [model.modes[mode] for mode in unit.modes if model.modes[mode].start]
    return [replace(part, copies=mode.start, start=mode.index) for mode in starts]


def _leaders(count: int, links: list[Link]) -> list[int]:
    """One unit for each connected set. Loading networkx would take longer than most plants do."""
    leaders = list(range(count))

    def leader_of(unit: int) -> int:
        while leaders[unit] != unit:
            leaders[unit] = leaders[leaders[unit]]
            unit = leaders[unit]
        return unit

    for link in links:
        for unit in link.units[1:]:
            leaders[leader_of(unit)] = leader_of(link.units[0])
    return [leader_of(unit) for unit in range(count)]
