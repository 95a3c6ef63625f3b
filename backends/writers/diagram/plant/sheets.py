"""Cuts a structure into sheets that fit a page. A block diagram and a fault tree are cut alike."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import partial

from sbm.backends.writers.diagram.plant.clauses import Clause
from sbm.backends.writers.diagram.plant.sketch import PAGE_WIDTH, Sketch
from sbm.backends.writers.diagram.plant.structure import PlantStructure

_MOST_LEVELS = 7  # on one sheet
_WIDTH_OF_A_REFERENCE = 70


class Sheets(ABC):
    """`signs` are the sorts of mark that were used, for the legend."""

    def __init__(self, structure: PlantStructure) -> None:
        self.structure = structure
        self.signs: set[str] = set()
        self._apart: set[Clause] = set()
        self._queue = [structure.top]
        self._trials: dict[tuple[Clause, int], Sketch] = {}

    def sketches(self) -> list[Sketch]:
        sheets = []
        for clause in self._queue:  # grows as it goes
            self._cut(clause)
            sheets.append(self.sheet(clause, self._drawn(clause, level=0, is_final=True)))
        return sheets

    @abstractmethod
    def leaf(self, clause: Clause) -> Sketch: ...

    @abstractmethod
    def folded(self, lines: list[str]) -> Sketch:
        """What is not drawn."""

    @abstractmethod
    def reference(self, gate: Clause, label: str) -> Sketch:
        """To another sheet."""

    @abstractmethod
    def gate(self, gate: Clause, inputs: list[Sketch], heads_a_sheet: bool) -> Sketch: ...

    @abstractmethod
    def sheet(self, clause: Clause, drawn: Sketch) -> Sketch: ...

    @abstractmethod
    def legend(self) -> list[str]: ...

    def _cut(self, head: Clause) -> None:
        """Sets gates apart until the sheet fits: a small one with a name, if that will do."""
        signs = set(self.signs)
        while (excess := self._trial(head, 0).width - PAGE_WIDTH) > 0:
            widths = self._widest_path(head)
            if not widths:
                break
            named = [gate for gate in widths if self.structure.name(gate)]
            enough = [gate for gate in named if widths[gate] > excess + _WIDTH_OF_A_REFERENCE]
            self._apart.add(enough[-1] if enough else (named or list(widths))[0])
            for level, gate in enumerate([head, *widths]):
                del self._trials[gate, level]
        self.signs = signs

    def _widest_path(self, gate: Clause) -> dict[Clause, float]:
        """Its widest input that is a gate, the widest of that one, and so on."""
        path: dict[Clause, float] = {}
        for level in range(1, _MOST_LEVELS):
            inner = [each for each in self._inputs(gate) if self._is_inline(each, level)]
            if not inner:
                break
            widths = {each: self._trial(each, level).width for each in inner}
            gate = max(widths, key=widths.__getitem__)
            path[gate] = widths[gate]
        return path

    def _inputs(self, gate: Clause) -> list[Clause]:
        shown = gate.inputs[: self.structure.shown.get(gate, 0)]
        return [self.structure.upright(clause) for clause in shown]

    def _is_inline(self, gate: Clause, level: int) -> bool:
        is_apart = gate in self._apart or self.structure.is_shared(gate) or level >= _MOST_LEVELS
        return gate in self.structure.shown and not is_apart

    def _trial(self, clause: Clause, level: int) -> Sketch:
        """Only its size and port count, so it keeps no marks."""
        if (clause, level) not in self._trials:
            drawn = self._drawn(clause, level, is_final=False)
            self._trials[clause, level] = replace(drawn, shapes=[], strokes=[])
        return self._trials[clause, level]

    def _drawn(self, clause: Clause, level: int, is_final: bool) -> Sketch:
        structure = self.structure
        if not clause.inputs:
            return self.leaf(clause)
        if clause not in structure.shown:
            return self.folded(structure.folded_lines(clause))
        if level and not self._is_inline(clause, level):
            if not is_final:  # a trial uses up no number
                return self.reference(clause, structure.name(clause) or "G00")
            if clause not in self._queue:
                self._queue.append(clause)
            return self.reference(clause, structure.label(clause))
        draw = partial(self._drawn, is_final=True) if is_final else self._trial
        inputs = [draw(each, level + 1) for each in self._inputs(clause)]
        if left_out := len(clause.inputs) - len(inputs):
            inputs.append(self.folded([f"{left_out:,} more"]))
        return self.gate(clause, inputs, heads_a_sheet=level == 0)
