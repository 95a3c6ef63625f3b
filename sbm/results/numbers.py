"""What `solve` and `simulate` return."""

from __future__ import annotations

import html
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from sbm.backends.solvers.questions.overtime import Curves
from sbm.compiler.arrays import Floats
from sbm.dsl.diagnostics import counted, listing
from sbm.outputs.files import PathLike
from sbm.outputs.tables import Table, cell_text
from sbm.results.wording import error_texts, estimate_texts

T = TypeVar("T")
_APPROXIMATE = ("ageing",)  # the methods whose error shows within the printed digits


@dataclass(frozen=True, eq=False)
class Transient:
    """Values over time. Where the result has intervals, `low` and `high` hold their ends.

    `error` is the estimated relative error of the exact values, if their method gives one.
    `methods` names the method of each column of the table.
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

    def table(self) -> Table:
        return self._table(with_intervals=_columns(self))

    def plot(self, path: PathLike | None = None) -> Any:
        """A matplotlib figure; with a path also a `.png`, `.svg` or `.pdf` file."""
        from sbm.plots.over_time import plot_over_time

        shown = self if self._simulated() else replace(self, low=None, high=None)
        return plot_over_time(self.times, _curves(shown), path)

    def _repr_html_(self) -> str:
        captions = (f"<p>{html.escape(text)}</p>" for text in self._captions())
        return "".join([*captions, self._readable()._repr_html_()])

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"methods": {}} | state)

    def _table(self, with_intervals: Collection[str]) -> Table:
        table = Table(t=self.times)
        for name, values in _columns(self).items():
            table[name] = values
            if self.low and self.high and name in with_intervals:
                table[f"{name} low"] = _columns(self.low)[name]
                table[f"{name} high"] = _columns(self.high)[name]
        return table

    def _readable(self) -> Table:
        """The intervals of exact values are too narrow to see."""
        return self._table(with_intervals=self._simulated())

    def _simulated(self) -> list[str]:
        methods = {name: self.methods.get(name, self.method) for name in _columns(self)}
        return [name for name, method in methods.items() if method in (None, "simulation")]

    def _captions(self) -> list[str]:
        """Which method gave which columns, if there were several."""
        last = [name for name, method in self.methods.items() if method == self.method]
        others = dict.fromkeys(method for method in self.methods.values() if method != self.method)
        if not others:
            return []
        return [f"over time: {listing(last)} by {self.method}, the rest by {listing(others)}"]


def _curves(transient: Transient) -> Curves:
    low = _curves(transient.low) if transient.low else None
    high = _curves(transient.high) if transient.high else None
    return Curves(transient.reliability, transient.point, transient.cumulative, low, high)


def _columns(transient: Transient) -> dict[str, Floats]:
    return by_column(transient.reliability, transient.point, transient.cumulative)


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
            if len(simulated) == len(_columns(self.transient)) > 1:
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
