"""What the command writes: text, strict JSON, warnings and progress."""

from __future__ import annotations

import codecs
import json
import math
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from sbm.cli.streams import Outlet
from sbm.compiler.progress import Interim, Report
from sbm.dsl.diagnostics import Diagnostic
from sbm.outputs.files import readable
from sbm.outputs.tables import Table

_QUIET_SECONDS = 0.7
_PATIENT_SECONDS = 5
_bars: list[str] = []


def show(*parts: Any, end: str = "\n") -> None:
    """A reader that has gone, as `head` does, is no error, but ends a long output."""
    if isinstance(sys.stdout, Outlet) and sys.stdout.is_abandoned:
        raise SystemExit(0)
    print(*parts, end=end)


def show_dot(source: str) -> None:
    """Graphviz reads UTF-8 or entities, whatever a terminal shows."""
    is_utf8 = codecs.lookup(sys.stdout.encoding or "utf-8").name == "utf-8"
    show(source if is_utf8 else source.encode("ascii", "xmlcharrefreplace").decode(), end="")


def show_json(data: Any) -> None:
    show(json.dumps(_strict(data), allow_nan=False))


def _strict(data: Any) -> Any:
    if isinstance(data, np.ndarray | np.generic):
        data = data.tolist()
    if isinstance(data, float):
        if math.isnan(data):
            return None
        return str(data) if math.isinf(data) else data
    if isinstance(data, str):
        return readable(data)
    if isinstance(data, Mapping):
        return {_strict(key): _strict(value) for key, value in data.items()}
    return [_strict(item) for item in data] if isinstance(data, list | tuple) else data


def show_warning(message: Any, *_: Any, **__: Any) -> None:
    cause = next(iter(getattr(message, "args", ())), message)
    print(cause if isinstance(cause, Diagnostic) else f"note: {cause}", file=sys.stderr)


@contextmanager
def progress_bar(what: str, total: float | None) -> Iterator[Report]:
    """Appears only once the work has taken a while, and only for the outermost work."""
    bar: Any = None
    began, is_outermost = time.monotonic(), not _bars

    def report(done: float) -> None:
        nonlocal bar
        if bar is None and is_outermost and time.monotonic() - began > _QUIET_SECONDS:
            bar = _new_bar(what, total)
        if bar is not None:
            bar.update(bar.task_ids[0], completed=done)

    _bars.append(what)
    try:
        yield report
    finally:
        _bars.pop()
        if bar is not None:
            bar.stop()


@contextmanager
def interim_values(interim: Interim) -> Iterator[None]:
    """Shows the measures that are known, if the others take a while."""

    def tell() -> None:
        if known := interim():
            table = Table({"known so far": list(known), "value": list(known.values())})
            waiting = "Working on the rest; the first time, compiling adds up to half a minute."
            print(f"{table}\n{waiting} Ctrl-C ends with what there is.\n", file=sys.stderr)

    timer = threading.Timer(_PATIENT_SECONDS, tell)
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


def _new_bar(what: str, total: float | None) -> Any:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TimeElapsedColumn

    count = "{task.completed:,.0f}" + (" of {task.total:,.0f}" if total else "")
    bar = Progress(
        what, BarColumn(), count, TimeElapsedColumn(), console=Console(stderr=True), transient=True
    )
    bar.add_task(what, total=total)
    bar.start()
    return bar
