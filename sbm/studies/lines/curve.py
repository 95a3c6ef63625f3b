"""One measure as a function of one variable. It remembers each point that it was asked for."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import partial

import numpy as np

from sbm.dsl.expressions.evaluation import Evaluator, from_float, to_float
from sbm.dsl.expressions.expr import PARAM, Expr
from sbm.dsl.meaning.checked_model import CheckedModel
from sbm.studies.lines.axis import Line, VariedRange
from sbm.studies.lines.gauge import Gauge, Gauged
from sbm.studies.lines.smooth_signs import SmoothSigns, lowest_of
from sbm.studies.terms import switches

_MOST_LANDMARKS = 50
_BESIDE_LANDMARK = 1e-12


class Curve:
    """The gauge's first measure, with its other variables `fixed`. It may not vary at all."""

    def __init__(
        self,
        gauge: Gauge,
        axis: VariedRange,
        varies: bool = True,
        fixed: Mapping[str, float] | None = None,
    ) -> None:
        self.gauge, self.axis, self.varies, self.fixed = gauge, axis, varies, fixed or {}
        self.known: dict[float, Gauged] = {}
        self.switches: list[dict[float, Gauged]] = [{} for _ in gauge.switch_names]
        self.reasons: dict[float, str] = {}

    def __call__(self, x: float) -> Gauged:
        key = self._key(x)
        if key not in self.known:
            self.learn([key])
        return self.known[key]

    def reason_near(self, x: float) -> str:
        """Why the known point nearest to x has no number, if it has none."""
        nearest = min(self.known, key=lambda known: abs(known - x))
        return self.reasons.get(nearest, "")

    def learn(self, points: Iterable[float]) -> None:
        """Many points at once cost less than one by one."""
        new = [x for x in dict.fromkeys(map(self._key, points)) if x not in self.known]
        if not new:
            return
        columns = {name: np.full(len(new), value) for name, value in self.fixed.items()}
        found = self.gauge.at(columns | {self.axis.name: np.array(new)} if self.varies else {})
        self.known |= zip(new, found.samples(0), strict=True)
        self.known |= {new[place]: bound for place, bound in found.bounds.items()}
        for row, switch in enumerate(self.switches, len(self.gauge.names)):
            switch.update(zip(new, found.samples(row), strict=True))
        self.reasons |= {new[place]: reason for place, reason in found.reasons.items()}

    def landmarks(self, scan: list[float]) -> list[float]:
        """Points at and beside the zeros of the measure's switches, which a scan may step over."""
        lines = [partial(self._switch, switch) for switch in self.switches if self.varies]
        return _around_zeros(lines, self.axis, scan)

    def extreme(self, sign: int, looks_closer: bool) -> float:
        """The least value for a `sign` of 1, the greatest for -1; infinite toward a pole."""
        defined = sorted(x for x, sample in self.known.items() if sample.sign is not None)
        if any(math.isinf(self(x).below if sign > 0 else self(x).above) for x in defined):
            return -sign * math.inf
        best = min(defined, key=lambda x: sign * self(x).value)
        if not looks_closer or not self.varies or best in (self.axis.low, self.axis.high):
            return self(best).value
        points = sorted(self.known)
        place = points.index(best)
        around = (points[place - 1], best, points[place + 1])
        if all(self(x).sign is not None for x in around):
            closer = lowest_of(self, self.axis, around, sign)
            best = best if self(closer).sign is None else closer
        limits = [self.axis.limit(self, best, side) for side in (-1, 1)]
        if any(limit and limit.value == -sign * math.inf for limit in limits):
            return -sign * math.inf
        return self(best).value

    def _switch(self, known: dict[float, Gauged], x: float) -> Gauged:
        if x not in known:
            self.learn([x])
        return known[x]

    def _key(self, x: float) -> float:
        return x if self.varies else self.axis.low


def plain_landmarks(
    model: CheckedModel, names: Sequence[str], axis: VariedRange, scan: list[float]
) -> list[float]:
    """The landmarks that the parameters alone decide, and that so need no simulation."""

    def line(switch: Expr, x: float) -> Gauged:
        evaluate = Evaluator.at(model.values | {axis.name: from_float(x)}, in_measure=True)
        return Gauged(to_float(evaluate(switch)))

    found = switches(model.measures[name].expr for name in names)
    return _around_zeros([partial(line, s) for s in found if s.reads == PARAM], axis, scan)


def _around_zeros(lines: Iterable[Line], axis: VariedRange, scan: list[float]) -> list[float]:
    findings = [finding for line in lines for finding in SmoothSigns(line, axis).findings(scan)]
    places = sorted({x for finding in findings for x in (finding.low, finding.high)})
    shares = (-_BESIDE_LANDMARK, 0, _BESIDE_LANDMARK)
    return sorted({axis.beside(x, share) for x in places[:_MOST_LANDMARKS] for share in shares})
