"""A reliability block diagram: the system works while a path leads from left to right."""

from __future__ import annotations

from dataclasses import replace

from sbm.backends.writers.diagram.plant.clauses import Clause, Rule
from sbm.backends.writers.diagram.plant.sheets import Sheets
from sbm.backends.writers.diagram.plant.sketch import (
    PAGE_WIDTH,
    SMALL_SIZE,
    Outlined,
    Sketch,
    alone,
    boxed,
    in_rows,
    stacked,
    text_size,
    words,
)
from sbm.backends.writers.diagram.plant.structure import figure_text

_WIRE, _GAP, _OFFSET = 11, 8, 3  # between blocks in series, in parallel, and in a pile
_SIGNS = {
    "group": "pile: a group of like members",
    "repeated": "shaded: the same in several places",
    "reference": "double sides: drawn apart under that name",
    "vote": "k/n: at least k of the n inputs must work",
    "sum": "Σ: the sum of the weights, one for each member that works",
    "folded": "dashed box: not drawn, with the number of its units",
}


class BlockDiagram(Sheets):
    def leaf(self, clause: Clause) -> Sketch:
        box = self._box(clause, self.structure.leaf_lines(clause))
        if not self.structure.is_group(clause):
            return box
        self.signs.add("group")
        pile = Sketch(port=box.port + _OFFSET)
        pile.put(alone(replace(box.shapes[0], lines=())), _OFFSET, 0)
        pile.put(box, 0, _OFFSET)
        return pile

    def folded(self, lines: list[str]) -> Sketch:
        self.signs.add("folded")
        box = alone(replace(boxed(lines).shapes[0], outline="none"))
        box.frame("dashed")
        box.port = box.height / 2
        return box

    def reference(self, gate: Clause, label: str) -> Sketch:
        self.signs.add("reference")
        box = self._box(gate, [label, *self.structure.description(gate)])
        outer = alone(replace(box.shapes[0], lines=(), width=box.width + 2 * _OFFSET))
        outer.put(box, _OFFSET, 0)
        outer.port = box.port
        return outer

    def gate(self, gate: Clause, inputs: list[Sketch], heads_a_sheet: bool) -> Sketch:
        if gate.rule is Rule.ALL:
            if heads_a_sheet:
                return _with_ends(inputs)
            drawn = _series(inputs)
        elif gate.rule is Rule.ANY:
            drawn = _parallel(inputs)
        else:
            self.signs.add("vote" if gate.rule is Rule.VOTE else "sum")
            branches = list(inputs)
            if weights := gate.weights[: self.structure.shown[gate]]:
                branches[: len(weights)] = _weighted(inputs, list(map(figure_text, weights)))
            drawn = _series([_parallel(branches), _voter(self.structure.threshold(gate))])
        if heads_a_sheet:
            return _with_ends([drawn])
        return _framed(drawn, self._caption(gate)) if self._caption(gate) else drawn

    def sheet(self, clause: Clause, drawn: Sketch) -> Sketch:
        caption = self._caption(clause) if clause.inputs else ""
        if clause is self.structure.top:
            caption = f"The system: {caption}" if caption else "The system"
        body = drawn if clause.inputs else _with_ends([drawn])
        return stacked([words([caption], is_bold=True), body], gap=6)

    def legend(self) -> list[str]:
        return [text for sign, text in _SIGNS.items() if sign in self.signs]

    def _caption(self, gate: Clause) -> str:
        name, lines = self.structure.name(gate), self.structure.description(gate)
        return f"{name} ({' '.join(lines)})" if name and lines else name or " ".join(lines)

    def _box(self, clause: Clause, lines: list[str]) -> Sketch:
        is_repeated = self.structure.is_repeated(clause)
        if is_repeated:
            self.signs.add("repeated")
        box = boxed(lines, is_shaded=is_repeated)
        box.port = box.height / 2
        return box


def _series(blocks: list[Sketch]) -> Sketch:
    whole = Sketch(port=max(block.port for block in blocks))
    for block in blocks:
        x = whole.width + _WIRE if whole.width else 0
        if x:
            whole.line((whole.width, whole.port), (x, whole.port))
        whole.put(block, x, whole.port - block.port)
    return whole


def _parallel(branches: list[Sketch]) -> Sketch:
    right = max(branch.width for branch in branches) + 2 * _WIRE
    whole, levels, y = Sketch(width=right), [], 0.0
    for branch in branches:
        x, level = (right - branch.width) / 2, y + branch.port
        whole.put(branch, x, y)
        whole.line((0, level), (x, level))
        whole.line((x + branch.width, level), (right, level))
        levels.append(level)
        y += branch.height + _GAP
    for x in (0, right):
        whole.line((x, levels[0]), (x, levels[-1]))
    is_odd = len(levels) % 2 == 1
    whole.port = levels[len(levels) // 2] if is_odd else (levels[0] + levels[-1]) / 2
    return whole


def _weighted(blocks: list[Sketch], weights: list[str]) -> list[Sketch]:
    """Each weight stands on the wire that leaves its block."""
    widest, branches = max(block.width for block in blocks), []
    right = widest + text_size(weights, SMALL_SIZE).x + _GAP
    for block, weight in zip(blocks, weights, strict=False):
        label, x = words([weight], SMALL_SIZE), (widest - block.width) / 2
        branch = Sketch(width=right, port=max(block.port, label.height))
        branch.put(block, x, branch.port - block.port)
        branch.put(label, widest + _GAP, branch.port - label.height)
        branch.line((0, branch.port), (x, branch.port))
        branch.line((x + block.width, branch.port), (right, branch.port))
        branches.append(branch)
    return branches


def _voter(threshold: str) -> Sketch:
    width = max(text_size([threshold]).x + 14, 32)
    voter = alone(Outlined("ellipse", 0, 0, width, 32, [threshold]))
    voter.port = voter.height / 2
    return voter


def _framed(inner: Sketch, caption: str) -> Sketch:
    label = words([caption], SMALL_SIZE)
    top = label.height + 5
    whole = Sketch(max(inner.width, label.width) + 2 * _GAP, top + inner.height + _GAP)
    whole.port = top + inner.port
    x = (whole.width - inner.width) / 2
    whole.put(label, 4, 2)
    whole.put(inner, x, top)
    whole.line((0, whole.port), (x, whole.port))
    whole.line((x + inner.width, whole.port), (whole.width, whole.port))
    whole.frame("dotted")
    return whole


def _with_ends(blocks: list[Sketch]) -> Sketch:
    """In series between two terminals, on as many lines as it takes."""
    end = alone(Outlined("ellipse", 0, 0, 5, 5))
    end.port = end.height / 2
    margin = end.width + _WIRE
    rows = [_series(row) for row in in_rows(blocks, _WIRE, PAGE_WIDTH - 2 * margin)]
    whole = Sketch()
    whole.put(end, 0, rows[0].port - end.port)
    wire, y = [(end.width, rows[0].port)], 0.0
    for row in rows:
        level, right = y + row.port, margin + row.width
        whole.put(row, margin, y)
        whole.line(*wire, (end.width, level), (margin, level))
        y += row.height + 2 * _WIRE
        turn = right + _WIRE
        wire = [(right, level), (turn, level), (turn, y - _WIRE), (end.width, y - _WIRE)]
    whole.line(*wire[:2])
    whole.put(end, turn, level - end.port)
    whole.width = max(row.width for row in rows) + 2 * margin
    return whole
