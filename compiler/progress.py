"""How long work tells of its progress. It is silent unless a display has been set."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar

Report = Callable[[float], None]
Display = Callable[[str, float | None], AbstractContextManager[Report]]


@contextmanager
def _silent(what: str, total: float | None) -> Iterator[Report]:
    yield lambda done: None


display: ContextVar[Display] = ContextVar("display", default=_silent)


def progress(what: str, total: float | None = None) -> AbstractContextManager[Report]:
    """Gives a function to call with how many of `what` are done."""
    return display.get()(what, total)


Interim = Callable[[], Mapping[str, float]]
Herald = Callable[[Interim], AbstractContextManager[None]]

herald: ContextVar[Herald] = ContextVar("herald", default=lambda interim: nullcontext())


def meanwhile(interim: Interim) -> AbstractContextManager[None]:
    """Around work that may keep the user waiting for measures that are already known."""
    return herald.get()(interim)
