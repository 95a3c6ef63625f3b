"""A fault tree in the customary symbols, from the top event down."""

from __future__ import annotations

from dataclasses import dataclass

from sbm.backends.writers.diagram.plant.clauses import Clause, Rule
from sbm.backends.writers.diagram.plant.sheets import Sheets
from sbm.backends.writers.diagram.plant.sketch import (
    SMALL_SIZE,
    Outline,
    Outlined,
    Point,
    Sketch,
    Stroke,
    alone,
    boxed,
    side_by_side,
    stacked,
    text_size,
    words,
)
from sbm.backends.writers.diagram.plant.structure import figure_text

_STEM, _GAP, _SIGN = 9, 9, 15  # the last is the size of a circle, a triangle or a diamond
_GATE_WIDTH, _GATE_HEIGHT = 28, 26
_MOST_IN_A_ROW, _MOST_IN_A_COLUMN = 4, 12
_SIGNS = {
    "leaf": "circle: a component is down, or as its box says",
    "and": "gate with a flat foot: and",
    "or": "gate with a curved foot: or",
    "vote": "k/n: at least k of the n inputs",
    "sum": "Σ: the sum of the weights, one for each member or input that counts",
    "repeated": "shaded: the same in several places",
    "reference": "triangle: drawn apart under that name",
    "folded": "diamond: not drawn, with the number of its units",
}


@dataclass
class _End(Sketch):
    """An input with nothing under it. It has a second form, to hang in a column."""

    sideways: Sketch | None = None


class FaultTree(Sheets):
    def leaf(self, clause: Clause) -> Sketch:
        self.signs.add("leaf")
        return _end(self._box(clause, self.structure.leaf_lines(clause)), "ellipse")

    def folded(self, lines: list[str]) -> Sketch:
        self.signs.add("folded")
        return _end(boxed(lines), "diamond")

    def reference(self, gate: Clause, label: str) -> Sketch:
        self.signs.add("reference")
        return _end(self._box(gate, [label, *self.structure.description(gate)]), "triangle")

    def gate(self, gate: Clause, inputs: list[Sketch], heads_a_sheet: bool) -> Sketch:
        structure, inputs = self.structure, list(inputs)
        for place, clause in enumerate(gate.inputs[: structure.shown[gate]]):
            if structure.upright(clause) is not clause:
                inputs[place] = _above(_lettered("not"), inputs[place])
            if gate.weights:
                inputs[place] = _weighted(inputs[place], figure_text(gate.weights[place]))
        drawn = _above(self._symbol(gate), _fanned(inputs))
        lines = [*filter(None, [structure.name(gate)]), *structure.description(gate)]
        if gate is structure.top:
            lines.insert(0, self._top_event())
        return _above(_centred(boxed(lines)), drawn) if lines else drawn

    def sheet(self, clause: Clause, drawn: Sketch) -> Sketch:
        if clause is not self.structure.top:
            return _above(_centred(alone(Outlined("triangle", 0, 0, _SIGN, _SIGN))), drawn)
        return drawn if clause.inputs else _above(_centred(boxed([self._top_event()])), drawn)

    def legend(self) -> list[str]:
        return [text for sign, text in _SIGNS.items() if sign in self.signs]

    def _top_event(self) -> str:
        return "The system has failed" if self.structure.model.failed_when else "The system is down"

    def _box(self, clause: Clause, lines: list[str]) -> Sketch:
        is_repeated = self.structure.is_repeated(clause)
        if is_repeated:
            self.signs.add("repeated")
        return boxed(lines, is_shaded=is_repeated)

    def _symbol(self, gate: Clause) -> Sketch:
        if gate.rule in (Rule.VOTE, Rule.SUM):
            self.signs.add("vote" if gate.rule is Rule.VOTE else "sum")
            return _lettered(self.structure.threshold(gate))
        self.signs.add("and" if gate.rule is Rule.ALL else "or")
        wide, tall, middle = _GATE_WIDTH, _GATE_HEIGHT, _GATE_WIDTH / 2
        symbol = Sketch(wide, tall, port=middle)
        if gate.rule is Rule.ALL:
            left = [(0, middle), (0, 6), (6, 0), (middle, 0)]
            symbol.line((0, middle), (0, tall), (wide, tall), (wide, middle))
        else:
            left = [(0, tall), (0, 12), (4, 5), (middle, 0)]
            foot = [(0, tall), (8, tall - 8), (wide - 8, tall - 8), (wide, tall)]
            symbol.strokes.append(Stroke([Point(x, y) for x, y in foot]))
            symbol.line((middle, tall - 6), (middle, tall))
        symbol.strokes.append(Stroke([Point(x, y) for x, y in left]))
        symbol.strokes.append(Stroke([Point(wide - x, y) for x, y in left]))
        return symbol


def _centred(sketch: Sketch) -> Sketch:
    sketch.port = sketch.width / 2
    return sketch


def _lettered(text: str) -> Sketch:
    width = max(text_size([text]).x + 14, 32)
    return _centred(alone(Outlined("ellipse", 0, 0, width, _GATE_HEIGHT, [text])))


def _end(box: Sketch, outline: Outline) -> Sketch:
    sign = alone(Outlined(outline, 0, 0, _SIGN, _SIGN))
    upright = stacked([box, sign], gap=0, is_centred=True)
    sideways = Sketch(port=box.height / 2)
    sideways.put(box, 0, 0)
    sideways.put(sign, box.width, (box.height - _SIGN) / 2)
    middle = upright.width / 2
    return _End(upright.width, upright.height, middle, upright.shapes, [], sideways)


def _above(upper: Sketch, lower: Sketch) -> Sketch:
    whole = Sketch(port=max(upper.port, lower.port))
    whole.put(upper, whole.port - upper.port, 0)
    whole.put(lower, whole.port - lower.port, upper.height + _STEM)
    whole.line((whole.port, upper.height), (whole.port, upper.height + _STEM))
    return whole


def _weighted(below: Sketch, weight: str) -> Sketch:
    label = words([weight], SMALL_SIZE)
    stem = Sketch(height=label.height)
    stem.put(label, 3, 0)
    stem.line((0, 0), (0, stem.height))
    upright = _above(stem, below)
    if not isinstance(below, _End) or below.sideways is None:
        return upright
    sideways = Sketch(port=below.sideways.port)
    room = max(label.width + 4, 24)
    sideways.put(label, 0, max(0, sideways.port - label.height))
    sideways.put(below.sideways, room, 0)
    sideways.line((0, sideways.port), (room, sideways.port))
    shapes, strokes = upright.shapes, upright.strokes
    return _End(upright.width, upright.height, upright.port, shapes, strokes, sideways)


def _fanned(inputs: list[Sketch]) -> Sketch:
    """Under one bar. Where they are many, those with nothing under them hang in columns."""
    ends = [each.sideways for each in inputs if isinstance(each, _End) and each.sideways]
    if len(inputs) > _MOST_IN_A_ROW and len(ends) > 1:
        count = min(-(-len(ends) // _MOST_IN_A_COLUMN), _MOST_IN_A_ROW)
        length = -(-len(ends) // count)
        columns = [_column(ends[at : at + length]) for at in range(0, len(ends), length)]
        inputs = [*(each for each in inputs if not isinstance(each, _End)), *columns]
    whole, stems, x = Sketch(), [], 0.0
    whole.put(side_by_side(inputs, _GAP), 0, _STEM)
    for each in inputs:
        stems.append(x + each.port)
        whole.line((stems[-1], 0), (stems[-1], _STEM))
        x += each.width + _GAP
    whole.line((stems[0], 0), (stems[-1], 0))
    is_odd = len(stems) % 2 == 1
    whole.port = stems[len(stems) // 2] if is_odd else (stems[0] + stems[-1]) / 2
    return whole


def _column(ends: list[Sketch]) -> Sketch:
    whole, y, level = Sketch(), 0.0, 0.0
    for end in ends:
        level = y + end.port
        whole.put(end, _STEM, y)
        whole.line((0, level), (_STEM, level))
        y += end.height + 4
    whole.line((0, 0), (0, level))
    return whole
