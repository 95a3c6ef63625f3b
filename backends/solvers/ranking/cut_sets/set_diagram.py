"""All the minimal cut sets as one diagram: they are counted on it, and listed one by one."""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import Any, NamedTuple

from sbm.dsl import limits
from sbm.dsl.diagnostics import ModelError, error

Cut = tuple[tuple[int, int], ...]  # units in the order of the file, each with its members down
Tally = dict[int, int]  # by order

_NO_SET, _EMPTY_SET = 0, 1
_PAIRS_FOR_A_STEP = 20


class Element(NamedTuple):
    """A `unit` has not just `before` members down, but `down`. Or any one set of a `module`."""

    unit: int = -1
    before: int = 0
    down: int = 0
    module: int | None = None  # its node


class SetNode(NamedTuple):
    """The sets of `high` with the element added, and those of `low`."""

    element: int
    high: int
    low: int


class _Open(NamedTuple):
    """What a set still lacks: one of this order from the node, and then the `rest`."""

    node: int
    order: int
    rest: _Open | None


class _Taken(NamedTuple):
    element: Element
    earlier: _Taken | None


@dataclass
class SetDiagram:
    """Node 0 has no set, and node 1 the empty one. The `nodes` follow, each after its own."""

    elements: dict[int, Element]
    nodes: list[SetNode]
    root: int

    @cached_property
    def most_down(self) -> dict[int, int]:
        """Of each unit that may be in a set."""
        members = sorted(e for e in self.elements.values() if e.module is None)
        return {element.unit: element.down for element in members}

    def by_order(self, highest: int | None) -> Tally:
        def own(element: Element) -> Tally:
            return {element.down - element.before: 1}

        counts = self._tallies(own, 1, int.__add__, int.__mul__, highest)
        return dict(sorted(counts[self.root].items()))

    def cheapest_first(
        self, cost_of: Callable[[Element], int], highest: int | None
    ) -> Iterator[tuple[int, Cut]]:
        """Each set up to that order, with the sum of its elements' costs.

        The least cost at which a begun set can be finished is known, so no search is in vain.
        """

        def own(element: Element) -> Tally:
            return {0 if highest is None else element.down - element.before: cost_of(element)}

        least = self._tallies(own, 0, min, int.__add__, highest)
        of_element = {
            place: own(e) if e.module is None else least[e.module]
            for place, e in self.elements.items()
        }
        turn = count(0, -1)  # among equals the latest goes first, which finishes a set
        heap: list[tuple[int, int, _Open | None, _Taken | None]] = [
            (cost, next(turn), _Open(self.root, order, None), None)
            for order, cost in least[self.root].items()
        ]
        heapq.heapify(heap)
        while heap:
            cost, _, lacking, taken = heapq.heappop(heap)
            while lacking is not None and lacking.node == _EMPTY_SET:
                lacking = lacking.rest
            if lacking is None:
                yield cost, _cut_of(taken)
                continue
            number, order, rest = lacking
            place, high, low = self.nodes[number - 2]
            element, others = self.elements[place], cost - least[number][order]
            if order in least[low]:
                entry = others + least[low][order], next(turn), _Open(low, order, rest), taken
                heapq.heappush(heap, entry)
            for own_order, own_cost in of_element[place].items():
                if (onward := least[high].get(order - own_order)) is None:
                    continue
                lacking, more = _Open(high, order - own_order, rest), taken
                if element.module is None:
                    more = _Taken(element, taken)
                else:
                    lacking = _Open(element.module, own_order, lacking)
                heapq.heappush(heap, (others + own_cost + onward, next(turn), lacking, more))

    def _tallies(
        self,
        own: Callable[[Element], Tally],
        of_empty_set: int,
        either: Callable[[int, int], Any],
        both: Callable[[int, int], Any],
        highest: int | None,
    ) -> list[Tally]:
        """For each node: `both` joins the elements of one set, and `either` the sets."""
        tallies: list[Tally] = [{}, {0: of_empty_set}]
        of_members = {place: own(e) for place, e in self.elements.items() if e.module is None}
        pairs = 0
        for place, high, low in self.nodes:
            module = self.elements[place].module
            first = of_members[place] if module is None else tallies[module]
            tally = dict(tallies[low])
            pairs += len(tally) + len(first) * len(tallies[high])
            if pairs > _PAIRS_FOR_A_STEP * limits.CUT_SET_STEPS:
                raise too_many_sets()
            for own_order, own_value in first.items():
                for later_order, later_value in tallies[high].items():
                    order, value = own_order + later_order, both(own_value, later_value)
                    if highest is None or order <= highest:
                        tally[order] = either(tally[order], value) if order in tally else value
            tallies.append(tally)
        return tallies


def one_or_none(has_empty_set: bool) -> SetDiagram:
    """For a system that is always down, or never."""
    return SetDiagram({}, [], _EMPTY_SET if has_empty_set else _NO_SET)


def too_many_sets() -> ModelError:
    message = f"the cut sets take more than {limits.CUT_SET_STEPS:,} steps to count"
    hint = "a low --order may do; 'sbm importance' ranks the units without them"
    return error("too-large", message, None, hint)


def _cut_of(taken: _Taken | None) -> Cut:
    down: dict[int, int] = {}
    while taken is not None:
        element, taken = taken
        down[element.unit] = max(element.down, down.get(element.unit, 0))
    return tuple(sorted(down.items()))
