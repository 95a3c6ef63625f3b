"""What `importance` and `cutsets` return."""

from __future__ import annotations

import html
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from sbm.backends.solvers.ranking.members import MEASURES, cut_text
from sbm.dsl.diagnostics import counted
from sbm.outputs.files import PathLike
from sbm.outputs.tables import Table, cell_text
from sbm.results.wording import estimate_texts

_DIGITS = 6  # in the text


@dataclass(frozen=True, eq=False)
class Importance(Mapping[str, dict[str, float]]):
    """By unit, the most critical first: `birnbaum`, `criticality`, `raw` and `rrw` of one member.

    Infinite values are `inf`, undefined ones `nan`. `at` is None for the long run. A simulation
    gives 95% `intervals`, by unit and measure.
    """

    importance: dict[str, dict[str, float]]
    method: str
    at: float | None = None
    intervals: dict[str, dict[str, tuple[float, float]]] | None = None
    notes: list[str] = field(default_factory=list)

    def __getitem__(self, unit: str) -> dict[str, float]:
        return self.importance[unit]

    def __iter__(self) -> Iterator[str]:
        return iter(self.importance)

    def __len__(self) -> int:
        return len(self.importance)

    def table(self) -> Table:
        table = Table(unit=list(self))
        for measure in MEASURES:
            table[measure] = [row[measure] for row in self.values()]
            if self.intervals is not None:
                ends = [self._interval(unit, measure) for unit in self]
                table[f"{measure} low"] = [low for low, _ in ends]
                table[f"{measure} high"] = [high for _, high in ends]
        return table

    def plot(self, path: PathLike | None = None) -> Any:
        """The ranking, as a matplotlib figure; with a path also a `.png`, `.svg` or `.pdf` file."""
        from sbm.plots.rankings import plot_importance

        return plot_importance(self.table(), path)

    def __str__(self) -> str:
        return f"{_origin(self.method, self.at)}\n\n{self._readable()}"

    def _repr_html_(self) -> str:
        return (
            _paragraphs(_origin(self.method, self.at), *self.notes) + self._readable()._repr_html_()
        )

    def _interval(self, unit: str, measure: str) -> tuple[float, float]:
        value = self[unit][measure]
        return (self.intervals or {}).get(unit, {}).get(measure, (value, value))

    def _readable(self) -> Table:
        table = Table(unit=list(self))
        for measure in MEASURES:
            table[measure] = [
                _text(self[unit][measure], self._interval(unit, measure)) for unit in self
            ]
        return table


@dataclass(frozen=True, eq=False)
class CutSets:
    """`count` and `by_order` cover all minimal cut sets up to the `order`, listed or not.

    `cutsets` are the likeliest. Each is a dict of `units` (how many members of each must be down),
    its `probability`, and the 95% `interval` if that was simulated. `method` gave the
    probabilities, in the long run or `at` a time.
    """

    count: int
    by_order: dict[int, int]
    cutsets: list[dict[str, Any]]
    method: str | None = None
    at: float | None = None
    order: int | None = None
    notes: list[str] = field(default_factory=list)

    def table(self) -> Table:
        table = Table(
            probability=[cut["probability"] for cut in self.cutsets],
            order=[sum(cut["units"].values()) for cut in self.cutsets],
            down=[cut_text(cut["units"]) or "nobody" for cut in self.cutsets],
        )
        if any("interval" in cut for cut in self.cutsets):
            table["low"] = [cut["interval"][0] for cut in self.cutsets]
            table["high"] = [cut["interval"][1] for cut in self.cutsets]
        return table

    def plot(self, path: PathLike | None = None) -> Any:
        """The ranking, as a matplotlib figure; with a path also a `.png`, `.svg` or `.pdf` file."""
        from sbm.plots.rankings import plot_cut_sets

        return plot_cut_sets(self.table(), self.count, path)

    def __str__(self) -> str:
        return "\n\n".join(map(str, self._pieces()))

    def _repr_html_(self) -> str:
        first, *others = self._pieces()
        shown = [p._repr_html_() if isinstance(p, Table) else _paragraphs(p) for p in others]
        return _paragraphs(str(first), *self.notes) + "".join(shown)

    def _pieces(self) -> list[str | Table]:
        limit = "" if self.order is None else f" up to order {self.order}"
        pieces: list[str | Table] = [counted(self.count, "minimal cut set") + limit]
        if self.count:
            counts = [f"{count:,}" for count in self.by_order.values()]
            pieces.append(Table(order=list(self.by_order), count=counts))
        if self.cutsets and self.method:
            listed = len(self.cutsets)
            which = "the likeliest first" if listed == self.count else f"the likeliest {listed:,}"
            table = self.table()
            chances = [_text(cut["probability"], cut.get("interval")) for cut in self.cutsets]
            pieces.append(f"{which}: {_origin(self.method, self.at)}")
            pieces.append(Table(probability=chances, order=table["order"], down=table["down"]))
        return pieces


def _origin(method: str, at: float | None) -> str:
    others = {"simulation": "simulation, with 95% intervals", "ageing": "ageing"}
    how = others.get(method, f"{'Markov' if method == 'markov' else method}, exact")
    return f"{how}; in the long run" if at is None else f"{how}; at t = {at:g}"


def _text(value: float, interval: tuple[float, float] | None) -> str:
    if interval is None or not interval[0] < interval[1]:
        return cell_text(value, _DIGITS)
    estimate, ends = estimate_texts(value, *interval)
    return f"{estimate} ({ends})"


def _paragraphs(*texts: str) -> str:
    return "".join(f"<p>{html.escape(text)}</p>" for text in texts)
