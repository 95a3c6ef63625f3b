"""Rankings: a row for each of the first units or cut sets, and a curve of them all."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from sbm.compiler.arrays import Floats
from sbm.dsl.diagnostics import UsageError
from sbm.outputs.files import PathLike
from sbm.outputs.tables import Table
from sbm.plots.canvas import logarithmic, panels_for

_MOST_ROWS = 30
_ROW_HEIGHT, _CURVE_HEIGHT, _MARGINS = 0.22, 2.0, 1.3  # inches
_LONGEST_LABEL = 70  # letters
_WIDEST_LINEAR = 30  # the ratio of the largest to the smallest
_TITLES = {
    "criticality": "criticality",
    "birnbaum": "Birnbaum",
    "raw": "risk achievement worth",
    "rrw": "risk reduction worth",
}


def plot_importance(table: Table, path: PathLike | None) -> Figure:
    count = len(table["unit"])
    title = f"The {_MOST_ROWS} most critical of {count:,} units" if count > _MOST_ROWS else ""
    columns = {heading: table[measure] for measure, heading in _TITLES.items()}
    return _plot(table["unit"], columns, title, "units", path)


def plot_cut_sets(table: Table, count: int, path: PathLike | None) -> Figure:
    shown = min(len(table["down"]), _MOST_ROWS)
    if not shown:
        raise UsageError("no cut set is listed, so there is nothing to plot")
    title = f"The {shown} likeliest of {count:,} minimal cut sets" if shown < count else ""
    return _plot(table["down"], {"probability": table["probability"]}, title, "cut sets", path)


def _plot(
    names: Sequence[str],
    columns: Mapping[str, Sequence[float]],
    title: str,
    things: str,
    path: PathLike | None,
) -> Figure:
    """The first column is the one that the rows are ranked by."""
    labels = [_shortened(name) for name in names[:_MOST_ROWS]]
    heights = [_ROW_HEIGHT * max(len(labels), 4)]
    if len(names) > _MOST_ROWS:
        heights.append(_CURVE_HEIGHT)
    with panels_for(1, path) as (figure, [unused]):
        unused.remove()
        width = 0.08 * max(map(len, labels)) + max(5.0, 2.3 * len(columns))
        figure.set_size_inches(width, sum(heights) + _MARGINS)
        grid = figure.add_gridspec(len(heights), len(columns), height_ratios=heights)
        for place, (heading, values) in enumerate(columns.items()):
            panel = figure.add_subplot(grid[0, place])
            _draw_rows(panel, np.array(values[:_MOST_ROWS], float))
            panel.set_yticks(range(len(labels)), labels)
            panel.tick_params(axis="y", labelleft=place == 0, length=0)
            panel.set_xlabel(heading + panel.get_xlabel())
        if len(heights) > 1:
            heading, values = next(iter(columns.items()))
            panel = figure.add_subplot(grid[1, :])
            _draw_all(panel, np.array(values, float))
            panel.set(xlabel=f"rank among the {len(names):,} {things} listed", ylabel=heading)
        figure.suptitle(title)
    return figure


def _draw_rows(panel: Any, values: Floats) -> None:
    """A dot for each. What has no place on the axis is only written."""
    places, is_wide = np.arange(len(values)), _spans_decades(values)
    is_drawn = np.isfinite(values)
    if is_wide:
        is_drawn &= values != 0
        logarithmic(panel.xaxis, panel.set_xscale)
        panel.xaxis.get_major_locator().set_params(numticks=5)
    else:
        panel.locator_params(axis="x", nbins=3)
    spots = np.abs(values) if is_wide else values
    for chosen, colour in ((is_drawn & (values >= 0), "black"), (is_drawn & (values < 0), "white")):
        look = {"ms": 5, "mfc": colour, "mec": "black", "clip_on": False, "in_layout": False}
        panel.plot(spots[chosen], places[chosen], "o", **look)
    if is_wide and (values < 0).any():
        panel.set_xlabel(" (hollow: below 0)")
    if is_wide:
        least, most = np.log10([spots[is_drawn].min(), spots[is_drawn].max()])
        panel.set_xlim(10.0 ** math.floor(least), 10.0 ** math.ceil(most))
    else:
        panel.update_datalim([(0, 0)])
        panel.autoscale_view()
    panel.set_ylim(len(values) - 0.4, -0.6)
    beside = panel.get_yaxis_transform()
    for place, value in enumerate(values.tolist()):
        text = "undefined" if math.isnan(value) else f"{value:.3g}"
        panel.text(1.04, place, text, transform=beside, va="center", fontsize=8)


def _draw_all(panel: Any, values: Floats) -> None:
    if _spans_decades(values):
        values = np.where(values > 0, values, np.nan)
        if np.isfinite(values).any():
            logarithmic(panel.yaxis, panel.set_yscale)
    panel.plot(np.arange(1, len(values) + 1), values, color="black", drawstyle="steps-mid")
    panel.axvspan(0.5, _MOST_ROWS + 0.5, color="0.92", zorder=0)
    panel.set_xlim(0.5, len(values) + 0.5)


def _spans_decades(values: Floats) -> bool:
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return bool(len(sizes)) and bool(sizes.max() > _WIDEST_LINEAR * sizes.min())


def _shortened(label: str) -> str:
    if " " in label:
        return textwrap.shorten(label, _LONGEST_LABEL, placeholder=" …")
    return label if len(label) <= _LONGEST_LABEL else f"{label[:_LONGEST_LABEL]}…"
