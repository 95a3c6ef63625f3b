"""The roots where points cannot be put as close as one likes: whole numbers, and simulations."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

from sbm.studies.lines.axis import shortest_between
from sbm.studies.lines.crossings import Finding, Interlude, SignReader, SignRun

_CLEARLY = 1e6  # times its noise: the neighbour of a value that really is equal
_HALVINGS, _MOST_HALVINGS = 3, 10
_GAP = 0.02  # the share of the range to which the edge of a gap is found
_SHRINKS = 0.8  # halving takes the rise of a continuous measure below this share


class WholeSigns(SignReader):
    """A root is the first value at or past the crossing."""

    def between(self, left: float, right: float) -> Iterable[float]:
        sign = self.sign(left)
        while left < (middle := (left + right) // 2):
            if self.sign(middle) == sign:
                left = middle
            else:
                right = middle
        return left, right

    def named(self, interlude: Interlude) -> Iterator[Finding]:
        is_broken = any(run.sign is None for run in interlude.runs)
        crosses = interlude.changes_sign and not is_broken
        if crosses:
            yield self._crossing(interlude)
        for run in interlude.runs:
            if run.sign is None:
                yield Finding("undefined", run.first, run.last, interlude.changes_sign)
            elif self._fades(run):
                yield Finding("near", run.first, run.last, crosses)
            elif run.first < run.last:
                yield Finding("equal", run.first, run.last, crosses)
            elif not crosses:
                is_enclosed = len(interlude.sides) == 2 and not is_broken
                yield Finding("touch" if is_enclosed else "crossing", run.first, run.first)

    def _crossing(self, interlude: Interlude) -> Finding:
        before, after = interlude.sides
        if not interlude.runs:
            poles = [x for x in interlude.sides if self._is_pole(x)]
            x = poles[0] if poles else after
            return Finding("pole" if poles else "crossing", x, x, changes_sign=True)
        (run,) = interlude.runs
        x = run.first
        if self._fades(run):
            start = self.line(before).value
            x = next((x for x in run.points if self.line(x).value / start <= 0), after)
        return Finding("crossing", x, x, changes_sign=True)

    def _is_pole(self, x: float) -> bool:
        if not math.isinf(self.line(x).value):
            return False
        neighbours = (self.axis.clip(x - 1), self.axis.clip(x + 1))
        return all(math.isfinite(self.line(other).value) for other in neighbours)

    def _fades(self, run: SignRun) -> bool:
        neighbours = [x for x in (run.first - 1, run.last + 1) if x == self.axis.clip(x)]
        if not neighbours:
            return any(self.line(x).value != 0 for x in run.points)
        return any(abs(s.value) < _CLEARLY * s.noise for s in map(self.line, neighbours))


class SimulatedSigns(SignReader):
    """A crossing counts only between intervals that lie on different sides."""

    def between(self, left: float, right: float) -> Iterable[float]:
        """Each point is dear. Only the edge of a gap is worth a few more, and later a crossing."""
        is_at_gap = None in (self.sign(left), self.sign(right))
        return [(left + right) / 2] if is_at_gap and right - left > _GAP * self.axis.width else []

    def named(self, interlude: Interlude) -> Iterator[Finding]:
        if interlude.changes_sign and all(run.sign == 0 for run in interlude.runs):
            yield from self._crossing(*interlude.sides)
            return
        for run in interlude.runs:
            if run.sign is None:
                yield Finding("undefined", run.first, run.last, interlude.changes_sign)
            else:
                yield Finding("near", run.first, run.last)

    def _crossing(self, before: float, after: float) -> Iterator[Finding]:
        """Halves until the rise between the ends shrinks, as it never does at a jump or a pole."""
        sign, low, high = self.sign(before) or 1, before, after
        rises = [self._rise(low, high)]
        for halvings in range(1, _MOST_HALVINGS + 1):
            middle = (low + high) / 2
            if self.sign(middle) is None:
                yield Finding("undefined", middle, middle, changes_sign=True)
                return
            if sign * self.line(middle).value > 0:
                low = middle
            else:
                high = middle
            if self.sign(middle) == sign:
                before = middle
            elif self.sign(middle) == -sign:
                after = middle
            rises.append(self._rise(low, high))
            is_noise = self.sign(low) == self.sign(high) == 0
            if halvings >= _HALVINGS and (is_noise or rises[-1] < _SHRINKS * rises[-2]):
                break
        middle = shortest_between(low, high)
        if 4 * rises[0] < rises[-1] < math.inf:
            yield Finding("pole", middle, middle, changes_sign=True)
        elif halvings == _MOST_HALVINGS:
            yield Finding("jump", middle, middle, changes_sign=True)
        else:
            x = low + (high - low) * abs(self.line(low).value) / rises[-1]
            yield Finding("crossing", x, x, changes_sign=True)
            if (before, after) != (low, high):
                yield Finding("near", before, after, changes_sign=True)

    def _rise(self, low: float, high: float) -> float:
        return abs(self.line(high).value - self.line(low).value)
