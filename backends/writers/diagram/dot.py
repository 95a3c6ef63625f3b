"""Diagrams in Graphviz's language, in black on white."""

from __future__ import annotations

import html
import itertools
import textwrap
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import graphviz

from sbm.backends.writers.diagram.drawing import Drawing, Place
from sbm.backends.writers.diagram.rendering import Diagram
from sbm.backends.writers.notation.labels import GreekPrinter, arrow_label
from sbm.compiler.graphs.networks import mode_graph
from sbm.compiler.graphs.state_graph import PLANNED_STOP, UP
from sbm.dsl.diagnostics import Source, Span, error
from sbm.dsl.expressions.distributions import distribution, family_of, name_of
from sbm.dsl.expressions.expr import ONE, STATE, Expr, params_in, walk
from sbm.dsl.expressions.printing import ATOM, Piece
from sbm.dsl.meaning.checked_model import (
    Branch,
    Cause,
    CheckedModel,
    OnName,
    Transition,
    Trigger,
    Unit,
)
from sbm.dsl.reading.parse_tables import grammar
from sbm.dsl.reading.tokens import Word, logical_lines

FRESH_MARK, BOTH_MARK = "●", "○"
FONT = "Times"
_BOLD_PEN, _PLAIN_PEN = "2.2", "1"
ARROW_STYLES = {Cause.TIMED: "solid", Cause.IMMEDIATE: "dashed", Cause.TRIGGERED: "dotted"}
_LEGEND_WIDTH = 90
# The sizes, in nodes, from which an expression is not written out.
_TOO_LONG_FOR_LEGEND, _TOO_LONG_FOR_ARROW = 100, 400


def escaped(line: str) -> str:
    """Whatever the line holds stays text: DOT reads backslashes and entities."""
    printable = "".join(c if c.isprintable() else " " for c in line)
    return html.escape(printable, quote=False).replace("\\", "\\\\").replace('"', "&quot;")


def centred(lines: Iterable[str]) -> Any:
    return graphviz.nohtml("\\n".join(map(escaped, lines)))


def flush_left(lines: Iterable[str]) -> Any:
    # In DOT, \l aligns the line before it, so the last line needs one too.
    return graphviz.nohtml("\\l".join(map(escaped, lines)) + "\\l")


def padded(lines: Iterable[str]) -> Any:
    """The spaces keep a label off its arrow."""
    return centred(f" {line} " for line in lines)


def _canvas(legend: list[str]) -> Diagram:
    look = {"fontname": FONT, "fontsize": "12"}
    return Diagram(
        graph_attr={
            **look,
            "nodesep": "0.45",
            "ranksep": "0.45",
            "pad": "0.15",
            "labeljust": "l",
            "label": flush_left(legend),
        },
        node_attr=look,
        edge_attr={**look, "arrowsize": "0.8"},
    )


def _framed(title: str) -> Any:
    """A graph has one label, which is the legend, so the title goes on a frame without a line."""
    label = centred(textwrap.wrap(title, width=70))
    return graphviz.Digraph(
        "cluster_title",
        graph_attr={"label": label, "labeljust": "c", "fontsize": "15", "peripheries": "0"},
    )


def mark_of(place: Place) -> str:
    if not place.fresh:
        return ""
    return BOTH_MARK if place.running else FRESH_MARK


def wrapped_lines(place: Place) -> list[str]:
    return wrapped(place.lines, width=34)


def wrapped(lines: Iterable[str], width: int, break_long_words: bool = True) -> list[str]:
    rows = []
    for line in lines:
        rows += textwrap.wrap(line, width, break_long_words=break_long_words)
    return rows


def state_diagram(drawing: Drawing, with_words: bool = True) -> Diagram:
    """Without words it has no title and no legend, for a page that supplies them."""
    model = drawing.model
    printer = GreekPrinter(model.names)
    diagram = _canvas(_legend(drawing, printer) if with_words else [])
    frame = _framed(model.title if with_words else "")
    for index, place in enumerate(drawing.places):
        heading = f"{mark_of(place)} {printer.name(place.name)}".strip()
        lines = wrapped_lines(place)
        frame.node(
            f"n{index}",
            centred([heading, *lines]),
            shape=_shape(place, has_lines=bool(lines)),
            penwidth=_BOLD_PEN if place.is_start else _PLAIN_PEN,
            margin="0.04" if place.sort in (UP, PLANNED_STOP) else "0.1",
        )
    for (source, target), labels in drawing.arrows.items():
        lines = wrapped(map(printer, labels), width=36, break_long_words=False)
        frame.edge(f"n{source}", f"n{target}", padded(lines))
    diagram.subgraph(frame)
    return diagram


def _shape(place: Place, has_lines: bool) -> str:
    if place.is_up:
        return "ellipse" if has_lines else "circle"
    if place.sort == PLANNED_STOP:
        return "octagon"
    return "box" if has_lines else "square"


def _legend(drawing: Drawing, printer: GreekPrinter) -> list[str]:
    model = drawing.model
    down = "octagon: planned stop     square: failed" if model.failed_when else "square: down state"
    lines = ["", f"round: up state     {down}     bold: start"]
    lines.append(f"{FRESH_MARK} regeneration point")
    if any(mark_of(place) == BOTH_MARK for place in drawing.places):
        lines[-1] += f"     {BOTH_MARK} regeneration point, unless a clock is still under way"
    if model.clocks_restart:
        lines.append(clocks_restart_note(model))
    if model.discrete:
        lines.append("Arrows carry the chance per step; the rest is the chance of staying.")
    labels = [label for on_arrow in drawing.arrows.values() for label in on_arrow]
    return lines + symbols_explained(model, labels, printer)


def clocks_restart_note(model: CheckedModel) -> str:
    if model.has_every:
        return "Every clock starts anew after every firing, but for those of events with ‘every’."
    return "Every clock starts anew after every firing."


def symbols_explained(model: CheckedModel, labels: list[Expr], printer: GreekPrinter) -> list[str]:
    used = set(params_in(labels))
    lines = [
        f"{printer.name(p.name)}: {p.description}"
        for p in model.params.values()
        if p.name in used and p.description
    ]
    for expr in walk(labels):
        if expr.op == "dist" and (name := name_of(expr)):
            description = model.dists[name].description
            law = _law(expr, printer)
            meaning = f"{description}, {law}" if description else law
            lines.append(f"{printer.name(name)}(t): {meaning}")
    return wrapped(lines, _LEGEND_WIDTH)


def _law(dist: Expr, printer: GreekPrinter) -> str:
    """What a named distribution stands for."""
    family = family_of(dist)
    if family and dist.size < _TOO_LONG_FOR_LEGEND:
        return printer(distribution(family, dist.args))
    return "any distribution"


class StatePrinter(GreekPrinter):
    def __init__(self, model: CheckedModel) -> None:
        super().__init__(model.names)
        self.model = model
        for name, let in model.lets.items():
            if let.expr.args and let.expr.reads & STATE:
                self.remember(let.expr, name)

    def combine(self, expr: Expr, args: list[Piece]) -> Piece:
        if expr.op == "count":
            return self.model.mode_name(expr.value), ATOM
        if expr.op in ("busy", "waiting"):
            modes = " + ".join(map(self.model.mode_name, expr.value))
            return f"{expr.op}({modes})", ATOM
        return super().combine(expr, args)


def mode_diagram(model: CheckedModel, most_modes: int) -> Diagram:
    if len(model.modes) > most_modes:
        message = f"the model has more than {most_modes:,} modes, too many to draw"
        raise error("too-large", message, hint="raise the limit with --max-states")
    printer = StatePrinter(model)
    diagram = _canvas(_mode_legend(model, printer))
    frame = _framed(model.title)
    for index, unit in enumerate(model.units):
        if not unit.is_event:
            frame.subgraph(_unit_box(model, unit, f"cluster_{index}"))
    for source, target, data in mode_graph(model).edges(data=True):
        transition = data["transition"]
        if not model.units[transition.unit].is_event:
            lines = transition_lines(model, transition, data["branch"], printer)
            style = ARROW_STYLES[transition.cause]
            frame.edge(f"n{source}", f"n{target}", padded(lines), style=style)
    diagram.subgraph(frame)
    return diagram


def _mode_legend(model: CheckedModel, printer: StatePrinter) -> list[str]:
    legend = ["", "solid: after a time     dashed: at once     dotted: on an event     bold: start"]
    legend += textwrap.wrap(f"up when {as_written(model.up_span)}", _LEGEND_WIDTH)
    if model.failed_when:
        legend += textwrap.wrap(f"failed when {as_written(model.failure_span)}", _LEGEND_WIDTH)
    if model.clocks_restart:
        legend.append(clocks_restart_note(model))
    dists = [t.dist for t in model.transitions if t.dist]
    return legend + event_lines(model, printer) + symbols_explained(model, dists, printer)


def event_lines(model: CheckedModel, printer: StatePrinter) -> list[str]:
    found = []
    for transition in model.transitions:
        unit = model.units[transition.unit]
        if transition.keeps_time:
            if transition.source == unit.modes[-1]:
                found.append(f"event {unit.name}: {model.schedule(transition.unit, printer)}")
        elif unit.is_event:
            lines = transition_lines(model, transition, transition.branches[0], printer)
            found.append(" ".join(["event", *lines]))
    return found


def _unit_box(model: CheckedModel, unit: Unit, box_name: str) -> Any:
    heading = unit.name if unit.size == 1 else f"{unit.name} × {unit.size}"
    look = {"label": centred([heading]), "peripheries": "1", "fontsize": "13"}
    box = graphviz.Digraph(box_name, graph_attr=look)
    for index in unit.modes:
        mode = model.modes[index]
        box.node(
            f"n{mode.index}",
            centred([mode.name, *textwrap.wrap(mode.description, width=28)]),
            shape="box",
            style="rounded",
            penwidth=_BOLD_PEN if mode.start else _PLAIN_PEN,
        )
    return box


def as_written(condition: Span) -> str:
    """From its `when` to the end of the statement, on one line and without comments."""
    words = _statements(condition.source)[condition.line, condition.column]
    keywords = [word.text.lower() for word in words]
    after_when = words[keywords.index("when") + 1 :]
    pieces = []
    for _, on_line in itertools.groupby(after_when, key=lambda word: word.span.line):
        spans = [word.span for word in on_line]
        pieces.append(spans[0].through(spans[-1]).text)
    return " ".join(pieces)


@lru_cache(maxsize=1)
def _statements(source: Source) -> dict[tuple[int, int], list[Word]]:
    """The words of each statement, by the line and column of any of them."""
    return {
        (word.span.line, word.span.column): statement.words
        for statement in logical_lines(source, grammar())
        for word in statement.words
    }


def _followed(model: CheckedModel, trigger: Trigger) -> str:
    if isinstance(trigger, OnName):
        return trigger.name
    return f"({model.mode_name(trigger.source)} → {model.modes[trigger.target].name})"


def transition_lines(
    model: CheckedModel, transition: Transition, branch: Branch, printer: StatePrinter
) -> list[str]:
    def written(expr: Expr) -> str:
        fits = expr.size < _TOO_LONG_FOR_ARROW or expr in printer.names
        return printer(expr) if fits else "…"

    lines = []
    if transition.name:
        lines.append(f"{transition.name}:")
    dist = transition.dist
    if dist is not None:
        is_plain_rate = family_of(dist) == "exp" and not name_of(dist)
        lines.append(written(dist.args[0] if is_plain_rate else arrow_label(model, ONE, dist)))
    if transition.follows:
        followed = _followed(model, transition.follows)
        lines.append(f"on {followed} once" if transition.once else f"on {followed}")
    if transition.crew is not None:
        lines.append(f"by {model.crews[transition.crew].name}")
    if branch.weight is not ONE:
        lines.append(f"chance {written(branch.weight)}")
    if transition.guard is not ONE:
        span = transition.guard_span
        # The text of a kind would show its arguments' names, not what this unit gives for them.
        guard = written(transition.guard) if span.origin else as_written(span)
        lines += textwrap.wrap(f"when {guard}", width=30)
    return lines
