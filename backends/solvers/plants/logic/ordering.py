"""Orders for the variables of a decision diagram. Its size can differ a thousandfold by them.

Each is the order in which a depth-first walk meets the variables. No rule for the walk suits
every structure, so there are several.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property

from sbm.backends.solvers.plants.logic.gates import Gate, gates_in
from sbm.backends.solvers.plants.logic.variables import Valued, Variable

# Beyond these, weighing the inputs would take quadratic time.
_MOST_INPUTS_WEIGHED, _MOST_GATES_WEIGHED = 300, 20_000


class Orders:
    """Of the variables under a gate, down to the `known` gates."""

    def __init__(self, root: Gate, known: Mapping[Gate, Valued]) -> None:
        self.root, self.known = root, known
        self.gates = list(gates_in(root, lambda gate: gate not in known))
        self._placed = 0  # a bit for each variable that the walk has met

    @property
    def rules(self) -> list[Callable[[], list[Variable]]]:
        """The most promising first."""
        if len(self.gates) > _MOST_GATES_WEIGHED:
            return [self.as_written]
        return [self.fewest_new_first, self.as_written, self.most_shared_first]

    def fewest_new_first(self) -> list[Variable]:
        """Finishing what is begun leaves a diagram little to remember."""

        def new_variables(gate: Gate) -> int:
            return (self._below[gate] & ~self._placed).bit_count()

        def inputs(gate: Gate) -> Iterator[Gate]:
            left = list(gate.inputs)
            while 1 < len(left) <= _MOST_INPUTS_WEIGHED:
                best = min(left, key=new_variables)
                left.remove(best)
                yield best
                self._placed |= self._below[best]
            for last in left:
                yield last
                self._placed |= self._below[last]

        self._placed = 0
        return self._walk(inputs)

    def as_written(self) -> list[Variable]:
        return self._walk(lambda gate: iter(gate.inputs))

    def most_shared_first(self) -> list[Variable]:
        inner = (gate for gate in self.gates if gate not in self.known)
        uses = Counter(self._below[child] for gate in inner for child in gate.inputs)

        def rank(gate: Gate) -> tuple[int, int]:
            return -uses[self._below[gate]], -self._below[gate].bit_count()

        return self._walk(lambda gate: iter(sorted(gate.inputs, key=rank)))

    @cached_property
    def _below(self) -> dict[Gate, int]:
        """For each gate, a bit for each variable that it depends on."""
        bits: dict[Variable | None, int] = {None: 0}
        below = {}
        for gate in self.gates:
            if gate in self.known:
                below[gate] = bits.setdefault(self.known[gate].variable, 1 << len(bits))
            else:
                below[gate] = 0
                for child in gate.inputs:
                    below[gate] |= below[child]
        return below

    def _walk(self, inputs: Callable[[Gate], Iterator[Gate]]) -> list[Variable]:
        met: dict[Variable, None] = {}
        seen, stack = {self.root}, [inputs(self.root)]
        while stack:
            for gate in stack[-1]:
                if gate in self.known:
                    if (variable := self.known[gate].variable) is not None:
                        met[variable] = None
                elif gate not in seen:
                    seen.add(gate)
                    stack.append(inputs(gate))
                    break
            else:
                stack.pop()
        return list(met)
