"""The commands that tell which units matter."""

from __future__ import annotations

from typing import Any

import click

import sbm
from sbm.cli import options as o
from sbm.cli.console import show, show_json
from sbm.cli.options import Words, command
from sbm.dsl import limits
from sbm.inputs.grids import grid
from sbm.outputs.tables import TABLE_KINDS

_TIME = click.option("--at", metavar="T", help="At this time, instead of in the long run.")
_LAST = (o.output(*TABLE_KINDS), o.plot, o.settings, o.as_json, *o.EFFORT)


@command(o.model_name, _TIME, *_LAST)
def importance(
    model: str,
    at: str | None,
    settings: Words,
    output: str | None,
    plot: str | None,
    as_json: bool,
    **how: Any,
) -> None:
    """How much one member of each unit matters, the most critical first."""
    found = o.load(model, settings).importance(at=_time(at), **how)
    data: dict[str, Any] = {"importance": found.importance}
    if found.intervals is not None:
        data["intervals"] = found.intervals
    _deliver(found, data if as_json else None, output, plot)


@command(
    o.model_name,
    _TIME,
    click.option("--order", type=int, metavar="K", help="Only the sets of up to K members."),
    click.option(
        "--top",
        default=limits.CUT_SETS_SHOWN,
        metavar="N",
        help="How many to list.",
        show_default=True,
    ),
    *_LAST,
)
def cutsets(
    model: str,
    at: str | None,
    settings: Words,
    output: str | None,
    plot: str | None,
    as_json: bool,
    **how: Any,
) -> None:
    """The minimal cut sets: how many there are of each order, and the likeliest."""
    found = o.load(model, settings).cutsets(at=_time(at), **how)
    data = {"count": found.count, "by_order": found.by_order, "cutsets": found.cutsets}
    _deliver(found, data if as_json else None, output, plot)


def _time(at: str | None) -> Any:
    return None if at is None else grid("--at", at)


def _deliver(
    found: sbm.Importance | sbm.CutSets,
    data: dict[str, Any] | None,
    output: str | None,
    plot: str | None,
) -> None:
    if output is not None:
        found.table().save(output)
    if plot is not None:
        found.plot(plot)
    if data is None:
        show(found)
    else:
        show_json(data | {"method": found.method, "notes": found.notes})


COMMANDS = (importance, cutsets)
