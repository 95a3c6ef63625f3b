"""The working for members that depend on nothing: their mean times, and their shares of time."""

from __future__ import annotations

from collections import defaultdict
from fractions import Fraction
from typing import NamedTuple

from sbm.backends.solvers.plants.single_units import LoneMember
from sbm.backends.writers.report.plant.layout import add_table
from sbm.backends.writers.report.text.document import Document, Inline, Math
from sbm.backends.writers.report.text.numbers import figure
from sbm.backends.writers.report.text.symbols import ReportPrinter
from sbm.dsl.diagnostics import listing
from sbm.dsl.expressions.evaluation import Evaluator, to_float
from sbm.dsl.expressions.expr import Expr
from sbm.dsl.meaning.checked_model import CheckedModel

DIGITS = 6


class ModeFigures(NamedTuple):
    name: str
    mean_time: float
    share: float


def figures_of(model: CheckedModel, member: LoneMember) -> tuple[ModeFigures, ...] | None:
    """For each mode in which it lasts. None if a mean time is beyond the range of numbers."""
    evaluate = Evaluator()
    if any(isinstance(evaluate(hop.rate), float) for hop in member.hops):
        return None

    def exactly(expr: Expr) -> Fraction:
        return Fraction(evaluate(expr))

    figures = []
    for mode, share in member.shares(exactly).items():
        leaving = [h.rate for h in member.hops if h.transition.source == mode != h.target]
        mean_time = to_float(Fraction(1) / sum(map(exactly, leaving))) if leaving else float("inf")
        figures.append(ModeFigures(model.modes[mode].name, mean_time, to_float(share)))
    return tuple(figures)


def mean_times(
    document: Document,
    by_name: dict[str, tuple[ModeFigures, ...]],
    printer: ReportPrinter,
) -> None:
    """Of units with one design. Those with equal figures share a row."""
    alike: dict[tuple[ModeFigures, ...], list[str]] = defaultdict(list)
    for name, figures in by_name.items():
        alike[figures].append(name)
    rows = {listing(units, most=3): figures for figures, units in alike.items()}
    names = {tuple(mode.name for mode in figures) for figures in alike}
    if len(names) == 1 and len(next(iter(names))) == 2:
        _alternating(document, rows, printer)
    else:
        _wandering(document, rows)


def _alternating(
    document: Document, rows: dict[str, tuple[ModeFigures, ...]], printer: ReportPrinter
) -> None:
    first, second = (mode.name for mode in next(iter(rows.values())))
    one, other = (f"m_{{{printer.upright(name)}}}" for name in (first, second))
    document.say(
        f"A member alternates between ‘{first}’ and ‘{second}’. Whatever the distributions, its "
        "long run depends only on the mean times ",
        Math("m"),
        f" in the two. Its share of time in ‘{second}’ and its cycles per unit time are",
    )
    cycle = f"{one} + {other}"
    lines = [f"q = \\frac{{{other}}}{{{cycle}}}", f"w = \\frac{{1}}{{{cycle}}}"]
    document.equations(lines, side_by_side=True)
    table: list[list[Inline]] = []
    for units, (up, down) in rows.items():
        values = (up.mean_time, down.mean_time, down.share, down.share / down.mean_time)
        table.append([[units], *([figure(value, DIGITS)] for value in values)])
    head = ["Component", f"Mean time, {first}", f"Mean time, {second}", "Share q", "Cycles w"]
    add_table(document, head, table, wide=None)


def _wandering(document: Document, rows: dict[str, tuple[ModeFigures, ...]]) -> None:
    if any(len(figures) > 1 for figures in rows.values()):
        document.explain(
            "A member stays in the mode $i$ for a mean time $m_i$, and then goes to $j$ with the "
            "chance $p_{ij}$. Whatever the distributions, its shares of time $\\pi_i$ in the long "
            "run follow from"
        )
        balance = "\\frac{\\pi_j}{m_j} = \\sum_i \\frac{\\pi_i}{m_i}\\,p_{ij}"
        document.equations([balance, "\\sum_i \\pi_i = 1"], side_by_side=True)
    document.say("A mode that is not listed has no share of the long run.")
    table: list[list[Inline]] = []
    for units, figures in rows.items():
        for mode in figures:
            label = units if mode is figures[0] else ""
            numbers = [figure(mode.mean_time, DIGITS)], [figure(mode.share, DIGITS)]
            table.append([[label], [mode.name], *numbers])
    add_table(document, ["Component", "Mode", "Mean time", "Share of time"], table, wide=None)
