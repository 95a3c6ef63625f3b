"""Reads the signs of a difference along a range: its roots, and its stretches without a sign."""

from __future__ import annotations

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from sbm.studies.lines.axis import Line, VariedRange

ROOTS = ("crossing", "jump", "touch")
_MOST_ROUNDS = 12
_BARELY = 3  # a value within so many times its noise may owe its sign to that


class Finding(NamedTuple):
    """`kind` is one of ROOTS, or "pole", "undefined", "equal" or "near"."""

    kind: str
    low: float
    high: float
    changes_sign: bool = False


class SignRun(NamedTuple):
    """Neighbouring points with one `Gauged.sign`."""

    sign: int | None
    points: list[float]

    @property
    def first(self) -> float:
        return self.points[0]

    @property
    def last(self) -> float:
        return self.points[-1]


class Interlude(NamedTuple):
    """The runs without a sign between two points that have one; None is an end of the range."""

    before: float | None
    runs: list[SignRun]
    after: float | None
    changes_sign: bool

    @property
    def sides(self) -> list[float]:
        return [x for x in (self.before, self.after) if x is not None]


class SignReader(ABC):
    """Each kind of variable has its way to close in on a change of sign, and to name it."""

    def __init__(self, line: Line, axis: VariedRange) -> None:
        self.line, self.axis = line, axis

    def findings(self, scan: Iterable[float]) -> list[Finding]:
        runs = self._steadied(self._runs(self.refined(scan)))
        return [finding for interlude in _interludes(runs) for finding in self.named(interlude)]

    def sign(self, x: float) -> int | None:
        return self.line(x).sign

    def refined(self, scan: Iterable[float]) -> list[float]:
        """With points on both sides of each change. Closing in on one may bring up others."""
        points = sorted(scan)
        for _ in range(_MOST_ROUNDS):
            new: set[float] = set()
            for left, right in itertools.pairwise(self._runs(points)):
                new.update(self.between(left.last, right.first))
            if new <= set(points):
                break
            points = sorted(new.union(points))
        return points

    @abstractmethod
    def between(self, left: float, right: float) -> Iterable[float]:
        """Points that narrow down the change between these two; none if it is narrow enough."""

    @abstractmethod
    def named(self, interlude: Interlude) -> Iterator[Finding]: ...

    def _runs(self, points: list[float]) -> list[SignRun]:
        return [SignRun(sign, list(run)) for sign, run in itertools.groupby(points, self.sign)]

    def _steadied(self, runs: list[SignRun]) -> list[SignRun]:
        """Where a value sinks into its noise, its sign may come and go."""
        steady: list[SignRun] = []
        for run in runs:
            is_enclosed = run.sign == 0 and len(steady) > 1 and steady[-2].sign == 0
            if is_enclosed and self._is_faint(steady[-1]):
                faint, earlier = steady.pop(), steady.pop()
                run = SignRun(0, earlier.points + faint.points + run.points)
            steady.append(run)
        return steady

    def _is_faint(self, run: SignRun) -> bool:
        return all(abs(s.value) < _BARELY * s.noise for s in map(self.line, run.points))


def _interludes(runs: list[SignRun]) -> Iterator[Interlude]:
    signed: SignRun | None = None
    unsigned: list[SignRun] = []
    for run in runs:
        if not run.sign:
            unsigned.append(run)
            continue
        if signed is not None:
            yield Interlude(signed.last, unsigned, run.first, signed.sign != run.sign)
        elif unsigned:
            yield Interlude(None, unsigned, run.first, False)
        signed, unsigned = run, []
    if unsigned:
        yield Interlude(signed.last if signed else None, unsigned, None, False)
