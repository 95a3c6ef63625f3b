"""The report as one LaTeX file for pdflatex. Graphviz places the diagram and TikZ draws it."""

from __future__ import annotations

import json
from collections.abc import Iterator
from typing import Any

from sbm.backends.writers.diagram.dot import state_diagram, wrapped_lines
from sbm.backends.writers.diagram.drawing import Place
from sbm.backends.writers.diagram.plant.sketch import POINTS_PER_INCH
from sbm.backends.writers.notation.latex import escape
from sbm.backends.writers.notation.scripts import Lettering
from sbm.backends.writers.report.formats.tikz import sketch_in_tikz
from sbm.backends.writers.report.text.document import (
    Document,
    Element,
    Equations,
    Figure,
    Grid,
    Heading,
    Illustration,
    Inline,
    Math,
    Paragraph,
)
from sbm.backends.writers.report.text.symbols import ReportPrinter, width
from sbm.compiler.graphs.state_graph import PLANNED_STOP

_PREAMBLE = r"""\documentclass[a4paper,11pt]{article}
\usepackage[T1]{fontenc}
\usepackage[utf8]{inputenc}
\IfFileExists{lmodern.sty}{\usepackage{lmodern}}{}
\usepackage[margin=22mm]{geometry}
\usepackage{amsmath,amssymb,array,longtable,tikz}
\setlength{\parindent}{0pt}
\setlength{\parskip}{5pt}
\setlength{\emergencystretch}{3em}
% Set as text, so that TeX itself breaks a long formula at its operators.
\newenvironment{formulas}{\par\nopagebreak\raggedright\setlength{\leftskip}{4em}%
  \medmuskip=4mu\thickmuskip=5mu\relpenalty=9000%
  \setlength{\parskip}{3pt}\setlength{\lineskiplimit}{4pt}\setlength{\lineskip}{5pt}}{\par}
\newcommand{\eq}[1]{$\displaystyle #1$}
"""
_WIDEST, _TALLEST = 465, 560  # points
_LARGEST_SCALE = 0.85
_WIDEST_BESIDE_OTHERS = 45  # letters
_LONGEST_UNWRAPPED_CELL = 45  # characters of LaTeX
_HEADINGS = {1: r"\section", 2: r"\subsection*", 3: r"\subsubsection*", 4: r"\textit"}
_BREAK_PENALTIES = {r"\qquad": 0, " / ": 100, r"\,": 5000}


def as_latex(document: Document) -> str:
    title = f"\\begin{{center}}\\Large {escape(document.title)}\\end{{center}}"
    blocks = map(_block, document.blocks)
    lettering = Lettering("\n\n".join([title, *blocks]))
    opening = [
        *lettering.packages(),
        r"\begin{document}",
        *lettering.definitions(),
        *lettering.apologies(),
    ]
    return "\n\n".join([_PREAMBLE + "\n".join(opening), lettering.text(), "\\end{document}\n"])


def _inline(content: Inline) -> str:
    pieces = [f"${item.latex}$" if isinstance(item, Math) else escape(item) for item in content]
    return "".join(pieces)


def _block(block: Element) -> str:
    match block:
        case Heading():
            return f"{_HEADINGS[block.level]}{{{escape(block.text)}}}"
        case Illustration():
            sketch = block.sketch
            scale = min(_LARGEST_SCALE, _WIDEST / sketch.width, _TALLEST / sketch.height)
            return _in_place(sketch_in_tikz(sketch, scale), block.caption)
        case Paragraph():
            return _inline(block.content)
        case Equations():
            return "\n".join([r"\begin{formulas}", *_equations(block), r"\end{formulas}"])
        case Grid():
            return "\n".join(_table(block))
    if not block.may_float:
        return _in_place(_tikz(block), block.caption)
    return "\n".join(
        [
            r"\begin{figure}[htbp]\centering",
            *_tikz(block),
            f"\\caption{{{escape(block.caption)}}}",
            r"\end{figure}",
        ]
    )


def _in_place(picture: Iterator[str], caption: str) -> str:
    return "\n".join(
        [
            r"\begin{center}\begin{minipage}{\linewidth}\centering",
            *picture,
            r"\expandafter\def\csname @captype\endcsname{figure}% a caption without a float",
            f"\\caption{{{escape(caption)}}}",
            r"\end{minipage}\end{center}",
        ]
    )


def _equations(block: Equations) -> Iterator[str]:
    boxes = []
    for line in block.lines:
        if block.side_by_side and width(line) <= _WIDEST_BESIDE_OTHERS:
            boxes.append(f"\\mbox{{\\eq{{{line}}}}}\\hspace{{2.5em}}")
        else:
            yield from _flushed(boxes)
            yield f"\\noindent\\hspace*{{-2.5em}}\\eq{{{_breakable(line)}}}\\par"
    yield from _flushed(boxes)


def _breakable(line: str) -> str:
    if width(line) > _WIDEST_BESIDE_OTHERS:
        for spot, penalty in _BREAK_PENALTIES.items():
            line = line.replace(spot, f"{spot}\\penalty{penalty} ")
    return line


def _flushed(boxes: list[str]) -> Iterator[str]:
    if boxes:
        yield r"\leftskip=1.5em\noindent " + "%\n".join(boxes) + r"\par\leftskip=4em"
        boxes.clear()


def _column_type(grid: Grid, column: int) -> str:
    cells = (_inline(row[column]) for row in grid.rows)
    if column == grid.wide and any(len(cell) > _LONGEST_UNWRAPPED_CELL for cell in cells):
        share = 0.5 if len(grid.head) <= 4 else 0.28
        return rf">{{\raggedright\arraybackslash}}p{{{share}\linewidth}}"
    return "l"


def _table(grid: Grid) -> Iterator[str]:
    columns = "".join(_column_type(grid, column) for column in range(len(grid.head)))
    yield f"{{\\small\\renewcommand{{\\arraystretch}}{{1.35}}\\begin{{longtable}}{{{columns}}}"
    # Not \hline, after which a page may end.
    rule = f"\\cline{{1-{len(grid.head)}}}\\noalign{{\\nobreak}}"
    head = " & ".join(map(escape, grid.head))
    # No repeated head: that would take a second run of pdflatex to line up.
    yield f"{rule} {head} \\\\* {rule}"
    yield from ("{}" + " & ".join(map(_inline, row)) + r" \\" for row in grid.rows)
    yield f"\\noalign{{\\nobreak}}{rule}\\end{{longtable}}}}"


def _tikz(figure: Figure) -> Iterator[str]:
    drawing = figure.drawing
    printer = ReportPrinter(drawing.model, drawing.places, for_tex=True)
    layout: Any = json.loads(state_diagram(drawing, with_words=False).draw("json0"))
    _, _, wide, tall = map(float, layout["bb"].split(","))
    scale = min(_LARGEST_SCALE, _WIDEST / wide, _TALLEST / tall)
    yield f"\\scalebox{{{scale:.3f}}}{{%"
    yield r"\begin{tikzpicture}[x=1pt,y=1pt,>=stealth,align=center,inner sep=0pt]"
    nodes = [item for item in layout["objects"] if "pos" in item]
    # A node's name is a letter and the index of its place; edges know it by Graphviz's own id.
    index_of = {node["_gvid"]: int(node["name"][1:]) for node in nodes}
    for node in nodes:
        index = index_of[node["_gvid"]]
        yield _tikz_node(node, drawing.places[index], printer.state(index))
    for edge in layout.get("edges", ()):
        labels = drawing.arrows[index_of[edge["tail"]], index_of[edge["head"]]]
        yield _tikz_edge(edge, [f"${printer(label)}$" for label in labels])
    yield r"\end{tikzpicture}}"


def _tikz_node(node: dict[str, Any], place: Place, name: str) -> str:
    x, y = map(float, node["pos"].split(","))
    half_width = POINTS_PER_INCH / 2 * float(node["width"])
    half_height = POINTS_PER_INCH / 2 * float(node["height"])
    if place.is_up:
        outline = f"({x},{y}) ellipse ({half_width:.1f} and {half_height:.1f})"
    elif place.sort == PLANNED_STOP:
        cut = min(half_width, half_height) / 2
        wide, tall = half_width - cut, half_height - cut
        right = [(wide, half_height), (half_width, tall), (half_width, -tall), (wide, -half_height)]
        corners = [*right, *((-dx, -dy) for dx, dy in right)]
        outline = " -- ".join([*(f"({x + dx:.1f},{y + dy:.1f})" for dx, dy in corners), "cycle"])
    else:
        lower_left = f"({x - half_width:.1f},{y - half_height:.1f})"
        upper_right = f"({x + half_width:.1f},{y + half_height:.1f})"
        outline = f"{lower_left} rectangle {upper_right}"
    pen = "very thick" if place.is_start else "thin"
    dot = r"\bullet\," if place.fresh else ""
    lines = [f"${dot}{name}$"]
    lines += [f"{{\\small {escape(line)}}}" for line in wrapped_lines(place)]
    return f"\\draw[{pen}] {outline}; \\node at ({x},{y}) {{{_stacked(lines)}}};"


def _tikz_edge(edge: dict[str, Any], labels: list[str]) -> str:
    """Graphviz gives the arrow's tip, the start, and then three points for each Bézier curve."""
    tip, start, *points = (f"({point.removeprefix('e,')})" for point in edge["pos"].split())
    curves = "".join(
        f" .. controls {points[i]} and {points[i + 1]} .. {points[i + 2]}"
        for i in range(0, len(points), 3)
    )
    label = f"\\node[font=\\small] at ({edge['lp']}) {{{_stacked(labels)}}};"
    return f"\\draw[->] {start}{curves} -- {tip}; {label}"


def _stacked(lines: list[str]) -> str:
    return r" \\ ".join(lines)
