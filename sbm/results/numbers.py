"""What `solve` and `simulate` return."""

from __future__ import annotations

import base64
import html
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from sbm.backends.solvers.questions.overtime import Curves
from sbm.compiler.arrays import Floats
from sbm.dsl.diagnostics import UsageError, counted, listing
from sbm.outputs.files import PathLike
from sbm.outputs.tables import Table, cell_text
from sbm.results.wording import error_texts, estimate_texts

T = TypeVar("T")
_APPROXIMATE = ("ageing",)  # the methods whose error shows within the printed digits
_SMALL_RISK = 1e-5  # below this the reliability's ten digits hold five of the risk's at most


@dataclass(frozen=True, eq=False)
class Transient:
    """Values over time. Where the result has intervals, `low` and `high` hold their ends.

    `error` is the estimated relative error of the exact values, if their method gives one.
    `methods` names the method of each column of the table. The `unreliability` is computed
    directly, by the method of the reliability; tables and plots show it where it is small.
    """

    times: Floats
    reliability: Floats
    point: dict[str, Floats]
    cumulative: dict[str, Floats]
    low: Transient | None = None
    high: Transient | None = None
    error: float | None = None
    method: str | None = None
    methods: dict[str, str] = field(default_factory=dict)
    unreliability: Floats = field(default_factory=lambda: np.zeros(0))

    def __post_init__(self) -> None:
        if len(self.unreliability) != len(self.times):
            vars(self)["unreliability"] = 1 - np.asarray(self.reliability)

    def table(self) -> Table:
        # The unreliability comes last, so the other columns are always in the same places.
        return self._table(_columns(self), with_intervals=_columns(self))

    def plot(self, path: PathLike | None = None) -> Any:
        """A matplotlib figure; with a path also a `.png`, `.svg` or `.pdf` file."""
        from sbm.plots.over_time import plot_over_time

        shown = self if self._simulated() else replace(self, low=None, high=None)
        return plot_over_time(self.times, _curves(shown, self._has_small_risk()), path)

    def _repr_html_(self) -> str:
        captions = (f"<p>{html.escape(text)}</p>" for text in self._captions())
        return "".join([*captions, self._picture(), self._readable()._repr_html_()])

    def _picture(self) -> str:
        """The curves for a notebook; nothing for a single time, or for too many to draw."""
        if len(np.unique(self.times)) < 2:
            return ""
        try:
            png = self.plot()._repr_png_()
        except UsageError:
            return ""
        source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
        return f'<img src="{source}" alt="the values over time" style="max-width: 100%">'

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"methods": {}, "unreliability": np.zeros(0)} | state)
        self.__post_init__()

    def _has_small_risk(self) -> bool:
        """Whether the reliability is anywhere so near 1 that most of its digits say nothing."""
        risks = self.unreliability
        if self.high is not None and "reliability" in self._simulated():
            risks = np.where(risks == 0, self.high.unreliability, risks)
        return bool(np.any((risks > 0) & (risks < _SMALL_RISK)))

    def _table(self, names: Iterable[str], with_intervals: Collection[str]) -> Table:
        table = Table(t=self.times)
        risk = _risk_heading(self)
        for name in names:
            if name == risk and not self._has_small_risk():
                continue
            table[name] = _columns(self)[name]
            if self.low and self.high and name in with_intervals:
                table[f"{name} low"] = _columns(self.low)[name]
                table[f"{name} high"] = _columns(self.high)[name]
        return table

    def _readable(self) -> Table:
        """The intervals of exact values are too narrow to see."""
        reliability, *others, risk = _columns(self)
        simulated = self._simulated()
        if reliability in simulated:
            simulated.append(risk)
        return self._table([reliability, risk, *others], with_intervals=simulated)

    def _simulated(self) -> list[str]:
        names = by_column(self.reliability, self.point, self.cumulative)
        methods = {name: self.methods.get(name, self.method) for name in names}
        return [name for name, method in methods.items() if method in (None, "simulation")]

    def _captions(self) -> list[str]:
        """Which method gave which columns, if there were several."""
        last = [name for name, method in self.methods.items() if method == self.method]
        others = dict.fromkeys(method for method in self.methods.values() if method != self.method)
        if not others:
            return []
        return [f"over time: {listing(last)} by {self.method}, the rest by {listing(others)}"]


def _curves(transient: Transient, with_risk: bool) -> Curves:
    return Curves(
        transient.reliability,
        transient.point,
        transient.cumulative,
        low=_curves(transient.low, with_risk) if transient.low else None,
        high=_curves(transient.high, with_risk) if transient.high else None,
        unreliability=transient.unreliability if with_risk else None,
    )


def _columns(transient: Transient) -> dict[str, Floats]:
    columns = by_column(transient.reliability, transient.point, transient.cumulative)
    return columns | {_risk_heading(transient): transient.unreliability}


def _risk_heading(transient: Transient) -> str:
    """A measure may have that name, and keeps it."""
    return "system unreliability" if "unreliability" in transient.point else "unreliability"


def by_column(reliability: T, point: Mapping[str, T], cumulative: Mapping[str, T]) -> dict[str, T]:
    """Under the headings of a table of values over time."""
    columns = {"reliability": reliability}
    for name, values in point.items():
        columns[f"point {name}" if name in ("t", "reliability") else name] = values
    for name, values in cumulative.items():
        columns[f"cumulative {name}"] = values
    return columns


@dataclass(frozen=True, eq=False)
class Result(Mapping[str, float]):
    """The measures by name. Infinite values are `inf`, undefined ones `nan`.

    `methods` names the method of each. `states` is None if they were never built. `intervals`
    is None unless something was simulated or clocks overlap; an exact measure's interval is its
    value within the estimated error.
    """

    measures: dict[str, float]
    method: str
    states: int | None
    intervals: dict[str, tuple[float, float]] | None = None
    transient: Transient | None = None
    events: int | None = None
    notes: list[str] = field(default_factory=list)
    methods: dict[str, str] = field(default_factory=dict)
    _rough: tuple[str, ...] = field(default=(), repr=False)  # as one of their parts is approximate

    def __getitem__(self, name: str) -> float:
        return self.measures[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.measures)

    def __len__(self) -> int:
        return len(self.measures)

    def table(self) -> Table:
        table = Table(measure=list(self.measures), value=list(self.measures.values()))
        if self.intervals is not None:
            table["low"] = [low for low, _ in self.intervals.values()]
            table["high"] = [high for _, high in self.intervals.values()]
        return table

    def __str__(self) -> str:
        paragraphs = [self._summary(), str(self._readable())]
        if self.transient:
            paragraphs += [*self.transient._captions(), str(self.transient._readable())]
        return "\n\n".join(paragraphs)

    def _repr_html_(self) -> str:
        parts = [f"<p>{html.escape(text)}</p>" for text in (self._summary(), *self.notes)]
        parts.append(self._readable()._repr_html_())
        if self.transient:
            parts.append(self.transient._repr_html_())
        return "".join(parts)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle that is older than `methods` had one method for all its measures."""
        vars(self).update({"methods": dict.fromkeys(state["measures"], state["method"])} | state)

    def _summary(self) -> str:
        methods = dict.fromkeys([*self.methods.values(), self.method])
        facts = [" and ".join(map(_in_a_heading, methods))]
        if not methods.keys() & {"simulation", *_APPROXIMATE} and not self._rough:
            facts[0] += ", exact"
        elif "simulation" in methods and len(methods) > 1:
            facts[0] = self._simulated_beside(name for name in methods if name != "simulation")
        if self.states:
            facts.append(counted(self.states, "state"))
        if self.events:
            facts.append(f"{self.events:,} events")
        return "; ".join(facts)

    def _simulated_beside(self, others: Iterable[str]) -> str:
        """Such as "parts, exact; mtsf by simulation"."""
        names = list(others)
        heading = " and ".join(map(_in_a_heading, names))
        if not (self._rough or set(names) & set(_APPROXIMATE)):
            heading += ", exact"
        simulated = [name for name, method in self.methods.items() if method == "simulation"]
        if self.transient and not simulated:
            simulated = self.transient._simulated()
            if len(simulated) == len(_columns(self.transient)) - 1 > 1:
                simulated = []
        return f"{heading}; {listing(simulated, most=4) or 'values over time'} by simulation"

    def _texts(self, name: str, low: float, high: float) -> tuple[str, str]:
        """A measure's value, and how far it may be off."""
        method = self.methods.get(name, self.method)
        if method == "simulation":
            return estimate_texts(self[name], low, high)
        if method not in _APPROXIMATE and name not in self._rough:
            return cell_text(self[name]), "exact"
        value, error = error_texts(self[name], low, high)
        is_beside_intervals = "simulation" in self.methods.values() and error != "exact"
        return value, f"estimated error {error}" if is_beside_intervals else error

    def _readable(self) -> Table:
        methods = {self.methods.get(name, self.method) for name in self}
        table = Table(measure=list(self), value=list(self.values()))
        if self.intervals is not None and (self._rough or methods & {"simulation", *_APPROXIMATE}):
            texts = [self._texts(name, *self.intervals[name]) for name in self]
            values, doubts = [value for value, _ in texts], [doubt for _, doubt in texts]
            if "simulation" in methods:
                title = "estimate" if len(methods) == 1 else "value"
                table = Table({"measure": list(self), title: values, "95% interval": doubts})
            else:
                table = Table({"measure": list(self), "value": values, "estimated error": doubts})
        if len(set(self.methods.values())) > 1:
            table["method"] = list(self.methods.values())
        return table


def _in_a_heading(method: str) -> str:
    return "Markov" if method == "markov" else method
