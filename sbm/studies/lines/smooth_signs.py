"""The roots of an exact measure in a continuous variable, told from its jumps, poles and gaps."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

from scipy.optimize import brentq

from sbm.studies.lines.axis import FINEST, Line, VariedRange, shortest_between
from sbm.studies.lines.crossings import Finding, Interlude, SignReader, SignRun
from sbm.studies.lines.gauge import Gauged

_MOST_DIPS = 10
_HUGE = 1e300  # stands for infinity, which the root finder cannot take
_OFF_BOUND = 1e-7  # of the range: a point this far inside shows a dip beside a bound

# Distances, as shares of the scale.
_ROOT = 1e-14
_EDGE = 1e-9  # to which the end of a stretch is found
_BESIDE = 1e-7  # where a root's neighbours should have a sign again
_POINT = 1e-5  # rounding widens a touch to less than this
_ROUGH = 0.1  # and the rough values around a pole to less than this
_OUTSIDE = 1e-4  # where a measure that really was equal has moved well away


class _UndefinedError(ArithmeticError):
    """Takes the root finder out of a place where there is no number."""


class SmoothSigns(SignReader):
    def __init__(self, line: Line, axis: VariedRange) -> None:
        super().__init__(line, axis)
        self.changes: set[float] = set()  # where the root finder ended

    def refined(self, scan: Iterable[float]) -> list[float]:
        hair = _OFF_BOUND * self.axis.width
        points = sorted({*scan, self.axis.low + hair, self.axis.high - hair})
        return super().refined({*points, *self._dips(points)})

    def between(self, left: float, right: float) -> Iterable[float]:
        signs = {self.sign(left), self.sign(right)}
        if signs == {-1, 1}:
            return self._around_change(left, right)
        if None in signs:
            return self._end_of_run(None, left, right, near=_ROOT, share=FINEST)
        return self._end_of_run(0, left, right, near=_BESIDE, share=_EDGE)

    def named(self, interlude: Interlude) -> Iterator[Finding]:
        gaps = [run for run in interlude.runs if run.sign is None]
        is_broken = any(not self.axis.is_hole(gap.first, gap.last) for gap in gaps)
        if interlude.changes_sign and not is_broken:
            yield from self._change_of_sign(interlude)
            return
        for run in interlude.runs:
            if run.sign is None:
                yield Finding("undefined", *self._ends(run), interlude.changes_sign)
            elif self._is_stretch(run):
                yield self._stretch(run)
            else:
                yield from self._lone_zero(run)

    def _dips(self, points: list[float]) -> list[float]:
        """The lowest points of dips toward zero, which may hide roots between neighbours."""
        samples = [self.line(x) for x in points]
        dips = []
        for place in range(1, len(points) - 1):
            if _is_dip(*samples[place - 1 : place + 2]):
                around = (points[place - 1], points[place], points[place + 1])
                dips.append((abs(samples[place].value), around))
        around_deepest = [around for _, around in sorted(dips)[:_MOST_DIPS]]
        return [lowest_of(self.line, self.axis, at, self.sign(at[1]) or 1) for at in around_deepest]

    def _around_change(self, left: float, right: float) -> list[float]:
        if self._change_in(left, right) is not None:
            return []
        try:
            x = self._raw_root(left, right)
        except _UndefinedError as place:
            return [place.args[0]]
        self.changes.add(x)
        around = (self.axis.beside(x, -_BESIDE), x, self.axis.beside(x, _BESIDE))
        return [point for point in around if left < point < right]

    def _change_in(self, left: float, right: float) -> float | None:
        """The one that was found there, if no other has room beside it."""
        if not self.axis.is_within(3 * _BESIDE, left, right):
            return None
        return next((x for x in self.changes if left <= x <= right), None)

    def _raw_root(self, left: float, right: float) -> float:
        def value(x: float) -> float:
            found = self.line(x).value
            if math.isnan(found):
                raise _UndefinedError(x)
            return min(max(found, -_HUGE), _HUGE)

        return float(brentq(value, left, right, xtol=1e-300, rtol=FINEST, maxiter=500, disp=False))

    def _end_of_run(
        self, sign: int | None, left: float, right: float, near: float, share: float
    ) -> Iterable[float]:
        if self.axis.is_within(2 * near, left, right):
            return []
        inside, outside = (left, right) if self.sign(left) == sign else (right, left)
        neighbour = self.axis.beside(inside, math.copysign(near, outside - inside))
        if self.sign(neighbour) != sign:  # most runs are one point, and this spares the halving
            return [neighbour]
        return self.axis.edge(lambda x: self.sign(x) == sign, neighbour, outside, share)

    def _change_of_sign(self, interlude: Interlude) -> Iterator[Finding]:
        before, after = interlude.sides
        points = [x for run in interlude.runs for x in run.points]
        holes = [x for x in points if self.sign(x) is None]
        if holes:
            x = shortest_between(holes[0], holes[-1])
        else:
            x = self._change_in(before, after) or self._zero_among(points or [before, after])
        stretch = None
        if points and self._is_stretch(SignRun(0, points)):
            stretch = self._stretch(SignRun(0, points))
        if stretch is not None and stretch.kind == "equal":
            x, kind = stretch.low, "crossing"
        else:
            kind = self._kind_of_change(x)
            room = _ROOT * (abs(x) if kind == "crossing" else self.axis.scale(x))
            x = self.axis.clip(shortest_between(x - room, x + room))
        yield Finding(kind, x, x, changes_sign=True)
        if stretch is not None and kind == "crossing":
            yield stretch._replace(changes_sign=True)

    def _zero_among(self, points: list[float]) -> float:
        first, last = self.line(points[0]).value, self.line(points[-1]).value
        if min(first, last) < 0 < max(first, last):
            try:
                return self._raw_root(points[0], points[-1])
            except _UndefinedError as place:
                return float(place.args[0])
        return min(points, key=lambda x: abs(self.line(x).value))

    def _kind_of_change(self, x: float) -> str:
        if 0 < abs(x) < self.axis.scale(x):  # a root this close to 0 needs shorter steps
            low, high = sorted((self.axis.clip(x / 2), self.axis.clip(2 * x)))
            if self._kind_on(VariedRange(self.axis.name, low, high), x) == "crossing":
                return "crossing"
        return self._kind_on(self.axis, x)

    def _kind_on(self, axis: VariedRange, x: float) -> str:
        limits = {side: axis.limit(self.line, x, side) for side in (-1, 1)}
        seen = {side: limit for side, limit in limits.items() if limit is not None}
        for side, limit in seen.items():
            beside = self.line(axis.beside(x, side * _BESIDE))
            if math.isinf(limit.value) and math.isfinite(beside.value):
                return "pole"
        if seen:
            return "jump" if any(limit.sign for limit in seen.values()) else "crossing"
        at_ends = max(abs(self.line(end).value) for end in (axis.low, axis.high))
        return "pole" if abs(self.line(x).value) > at_ends else "crossing"

    def _lone_zero(self, run: SignRun) -> Iterator[Finding]:
        """Beside a pole or a gap a value may have no sign only because it is so rough."""
        x = shortest_between(self.axis.beside(run.first, -_ROOT), self.axis.beside(run.last, _ROOT))
        if run.first == self.axis.low:
            x = run.first
        elif run.last == self.axis.high:
            x = run.last
        limits = [self.axis.limit(self.line, x, side) for side in (-1, 1)]
        signs = [None if limit is None else limit.sign for limit in limits]
        if self.line(x).value == 0 or (self.sign(x) == 0 and 0 in signs):
            yield Finding("crossing" if None in signs else "touch", x, x)

    def _is_stretch(self, run: SignRun) -> bool:
        """Not if it is a point, or the rough values around a pole or a jump."""
        if self.axis.is_narrow(_POINT, run.first, run.last):
            return False
        if not self.axis.is_narrow(_ROUGH, run.first, run.last):
            return True
        reach = 4 * (run.last - run.first)
        further = [x for x in (run.first - reach, run.last + reach) if x == self.axis.clip(x)]
        noise = max(self.line(x).noise for x in run.points)
        return not any(self.sign(x) and abs(self.line(x).value) < 2 * noise for x in further)

    def _stretch(self, run: SignRun) -> Finding:
        """A measure that fades into its noise, or is too rough to tell, is only near its target."""
        middle = self.line((run.first + run.last) / 2)
        outside = (self.axis.beside(run.first, -_OUTSIDE), self.axis.beside(run.last, _OUTSIDE))
        samples = [self.line(x) for x in outside if not run.first <= x <= run.last]
        fades = any(abs(s.value) < 100 * max(s.noise, middle.noise) for s in samples)
        is_equal = abs(middle.value) <= middle.noise / 10 and not fades
        return Finding("equal" if is_equal else "near", *self._ends(run))

    def _ends(self, run: SignRun) -> tuple[float, float]:
        if self.axis.is_hole(run.first, run.last):
            hole = shortest_between(run.first, run.last)
            return self.axis.plain(hole, _ROOT), self.axis.plain(hole, _ROOT)
        share = 2 * _EDGE if run.sign == 0 else 2 * _ROOT
        bounds = (self.axis.low, self.axis.high)
        low, high = (x if x in bounds else self.axis.plain(x, share) for x in (run.first, run.last))
        return low, high


def lowest_of(
    line: Line, axis: VariedRange, around: tuple[float, float, float], sign: int
) -> float:
    """Where the line, times `sign`, is least. An undefined point ends the search, to be seen."""

    def rank(x: float) -> float:
        value = line(x).value
        return -math.inf if math.isnan(value) else sign * value

    def is_same(first: float, second: float) -> bool:
        return math.isnan(line(second).value) or line(first).minus(line(second)).sign == 0

    return axis.lowest(rank, around, is_same)


def _is_dip(before: Gauged, here: Gauged, after: Gauged) -> bool:
    sign = here.sign
    if not sign or not before.sign == sign == after.sign:
        return False
    is_lowest = abs(here.value) < abs(before.value) and abs(here.value) <= abs(after.value)
    return is_lowest and sign in (before.minus(here).sign, after.minus(here).sign)
