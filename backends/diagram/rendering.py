"""Turns DOT into a picture, with the system's Graphviz or the one inside pygraphviz."""

from __future__ import annotations

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import graphviz

from sbm.dsl.diagnostics import error

_DOTS_PER_INCH = "150"


class Diagram(graphviz.Digraph):  # type: ignore[misc]
    """A `graphviz.Digraph` whose `pipe` also works where no Graphviz is installed."""

    def pipe(
        self, format: str | None = None, *more: Any, encoding: str | None = None, **options: Any
    ) -> Any:
        if shutil.which("dot"):
            return super().pipe(format, *more, encoding=encoding, **options)
        import pygraphviz

        with _hushed():
            picture = pygraphviz.AGraph(string=self.source).draw(
                format=format or self.format, prog="dot"
            )
        return picture.decode(encoding) if encoding else picture

    def draw(self, kind: str) -> bytes:
        drawn = self.copy()
        drawn.graph_attr.update({"dpi": _DOTS_PER_INCH} if kind == "png" else {})
        try:
            return bytes(drawn.pipe(kind, quiet=True))
        except (OSError, ValueError, graphviz.CalledProcessError) as failure:
            hint = "write a .dot file, or draw each unit's modes with --modes"
            raise error(
                "too-large", f"Graphviz could not draw this diagram: {failure}", None, hint
            ) from None


@contextmanager
def _hushed() -> Iterator[None]:
    """The font library inside pygraphviz complains on stderr of the system's font settings."""
    saved = os.dup(2)
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), 2)
    try:
        yield
    finally:
        os.dup2(saved, 2)
        os.close(saved)
