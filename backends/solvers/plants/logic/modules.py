"""Finds the modules: the gates whose inputs, all the way down, serve nothing else.

It goes by the dates of one depth-first walk (Dutuit and Rauzy, 1996), and so takes linear time.
"""

from __future__ import annotations

from itertools import count
from typing import NamedTuple

from sbm.backends.solvers.plants.logic.gates import Gate

_REGROUPED = ("and", "or", "sum")


class _Dates(NamedTuple):
    first: int
    last: int

    def is_within(self, other: _Dates) -> bool:
        return other.first < self.first and self.last < other.last


def find_modules(root: Gate) -> set[Gate]:
    """Inputs of one gate that together could be a module are put under a new gate, which is."""
    inside, last_met = _walk(root)
    reach: dict[Gate, _Dates] = {}  # all the dates of a gate and of what lies below it
    modules = set()
    for gate, dates in inside.items():
        below = [reach[child] for child in gate.inputs if child.op != "constant"]
        first = min((span.first for span in below), default=dates.last)
        last = max((span.last for span in below), default=dates.first)
        reach[gate] = _Dates(min(first, dates.first), max(last, last_met[gate]))
        if _Dates(first, last).is_within(dates):
            modules.add(gate)
    private = {gate for gate in modules if last_met[gate] == inside[gate].last}
    for gate, dates in inside.items():
        if gate.op in _REGROUPED and len(gate.inputs) > 2:
            modules.update(_regroup(gate, dates, reach, private))
    return modules


def _walk(root: Gate) -> tuple[dict[Gate, _Dates], dict[Gate, int]]:
    """When each gate is entered and left, in the order of leaving; and when it is last met."""
    clock = count(1)
    inside, last_met = {}, {root: 0}
    stack = [(root, 0, iter(root.inputs))]
    while stack:
        for gate in stack[-1][2]:
            is_new, last_met[gate] = gate not in last_met, next(clock)
            if is_new:
                stack.append((gate, last_met[gate], iter(gate.inputs)))
                break
        else:
            gate, entered, _ = stack.pop()
            last_met[gate] = next(clock)
            inside[gate] = _Dates(entered, last_met[gate])
    return inside, last_met


def _regroup(
    gate: Gate, dates: _Dates, reach: dict[Gate, _Dates], private: set[Gate]
) -> list[Gate]:
    """Gives the new gates."""
    spans = [reach[child] for child in gate.inputs]
    alone = [place for place, child in enumerate(gate.inputs) if child in private]
    others = [place for place, child in enumerate(gate.inputs) if child not in private]
    clusters: list[tuple[_Dates, list[int]]] = []
    for place in sorted(others, key=spans.__getitem__):
        span = spans[place]
        places: list[int] = []
        if clusters and span.first <= clusters[-1][0].last:
            earlier, places = clusters.pop()
            span = _Dates(earlier.first, max(earlier.last, span.last))
        places.append(place)
        clusters.append((span, places))
    closed = [sorted(places) for span, places in clusters if span.is_within(dates)]
    shared = sorted(p for span, places in clusters if not span.is_within(dates) for p in places)
    if not others or len(closed) + len(alone) <= (1 if not shared else 0):
        return []
    new = [_of_some(gate, places) for places in closed]
    own = _with_more(_of_some(gate, alone), new)
    kept = _with_more(_of_some(gate, shared), [own]) if shared else own
    gate.inputs, gate.weights = kept.inputs, kept.weights
    return [*new, own]


def _of_some(gate: Gate, places: list[int]) -> Gate:
    weights = [gate.weights[place] for place in places] if gate.op == "sum" else []
    return Gate(gate.op, [gate.inputs[place] for place in places], 0, weights)


def _with_more(gate: Gate, inputs: list[Gate]) -> Gate:
    gate.inputs += inputs
    if gate.op == "sum":
        gate.weights += [1] * len(inputs)
    return gate
