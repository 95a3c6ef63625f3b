"""A panel for each curve over time."""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from sbm.backends.solvers.questions.overtime import Curves
from sbm.backends.writers.notation.labels import GreekPrinter
from sbm.compiler.arrays import Floats
from sbm.outputs.files import PathLike
from sbm.plots.canvas import choose_scales, logarithmic, panels_for

_MOST_MARKED = 14  # times
_ROUNDING = 1e-11  # of a curve's size: no method's values are finer
_NARROW = 1e-6  # relative: the interval of an exact value
_WIDE = 100  # a ratio of values that a linear axis hides
_CROWDED = 0.2  # the share of such values that calls for a logarithmic one
_RISK = "unreliability F(t)"


class _Mark(NamedTuple):
    """Stands at the edge of a panel, for a value that the curve cannot show."""

    label: str
    marker: str
    height: float  # 0 is the bottom of the panel, and 1 its top


_INFINITE = _Mark("infinite", marker="^", height=1)
_MINUS_INFINITE = _Mark("minus infinity", marker="v", height=0)
_UNDEFINED = _Mark("undefined", marker="x", height=0)
_ZERO = _Mark("0", marker="_", height=0)
_OPEN_ABOVE = _Mark("no upper bound", marker="d", height=1)
_OPEN_BELOW = _Mark("no lower bound", marker="s", height=0)


def plot_over_time(times: Floats, curves: Curves, path: PathLike | None) -> Figure:
    order = np.argsort(times)
    marker = "o" if len(times) <= _MOST_MARKED else ""
    labelled = _by_label(curves)
    with panels_for(len(labelled), path) as (figure, panels):
        for panel, (label, values) in zip(panels, labelled.items(), strict=True):
            panel.plot(times[order], values[order], color="black", lw=1.1, marker=marker, ms=4)
            low, high = (_by_label(ends or curves)[label] for ends in (curves.low, curves.high))
            if np.allclose(low, high, rtol=_NARROW, atol=0, equal_nan=True):
                _hide_rounding(panel, values)
            else:
                panel.fill_between(times[order], low[order], high[order], color="0.8", lw=0)
                _mark(panel, times[np.isfinite(values) & (high == np.inf)], _OPEN_ABOVE)
                _mark(panel, times[np.isfinite(values) & (low == -np.inf)], _OPEN_BELOW)
            _mark(panel, times[values == np.inf], _INFINITE)
            _mark(panel, times[values == -np.inf], _MINUS_INFINITE)
            _mark(panel, times[np.isnan(values)], _UNDEFINED)
            if _spans_decades(values, is_risk=label == _RISK):
                logarithmic(panel.yaxis, partial(panel.set_yscale, nonpositive="mask"))
                _mark(panel, times[values == 0], _ZERO)
            if panel.get_legend_handles_labels()[0]:
                panel.legend(fontsize="small")
            choose_scales(panel, times[order], np.zeros(0))
            panel.set(xlabel="t", ylabel=label)
    return figure


def _spans_decades(values: Floats, is_risk: bool) -> bool:
    """Whether a linear axis would flatten much of a curve against 0."""
    sizes = values[np.isfinite(values) & (values != 0)]
    if len(sizes) < 2 or sizes.min() < 0 or sizes.max() < _WIDE * sizes.min():
        return False
    return bool(is_risk or np.mean(sizes < sizes.max() / _WIDE) >= _CROWDED)


def _mark(panel: Any, times: Floats, mark: _Mark) -> None:
    if len(times) > 0:
        panel.plot(
            times,
            np.full(len(times), mark.height),
            transform=panel.get_xaxis_transform(),
            label=mark.label,
            marker=mark.marker,
            color="black",
            ls="",
            clip_on=False,
        )


def _hide_rounding(panel: Any, values: Floats) -> None:
    """A constant curve is drawn as one, not with its last digits blown up to fill the panel."""
    level = float(values[0])
    if np.isfinite(values).all() and np.ptp(values) < _ROUNDING * abs(level):
        panel.set_ylim(level - abs(level) / 20, level + abs(level) / 20)


def _by_label(curves: Curves) -> dict[str, Floats]:
    names = dict.fromkeys([*curves.point, *curves.cumulative])
    shown = GreekPrinter(names).name
    labelled = {"reliability R(t)": curves.reliability}
    if curves.unreliability is not None:
        labelled[_RISK] = curves.unreliability
    for name in names:
        if name in curves.point:
            labelled[f"{shown(name)} at t"] = curves.point[name]
        if name in curves.cumulative:
            labelled[f"{shown(name)} over (0, t)"] = curves.cumulative[name]
    return labelled
