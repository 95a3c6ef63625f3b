"""The errors of what is read in a period, beside the sizes by which they are judged."""

import numpy as np

from sbm.backends.solvers.runtime.calendar.pieces import PieceRule
from sbm.backends.solvers.runtime.calendar.round_trip import RoundTrip, TripLog

# A value has an absolute error below such shares of its mean in that period, and in any period.
_FLOORS = (1e-12, 1e-60)
_FLOORS_WITH_SMOOTH_LAWS = (1e-4, 1e-5)


class Yardstick:
    """From the log of some periods.

    A singular density is never smooth, so a `fleeting` panel counts only by its integral.
    The floors may be lowered to a `floor`.
    """

    def __init__(self, trip: RoundTrip, log: TripLog, fleeting: float, floor: float = 1) -> None:
        self.trip = trip
        self._dilution = np.where(trip.widths < fleeting, trip.agenda.period / trip.widths, 0)
        is_smooth = any(law.is_smooth for law in trip.store.laws)
        floors = _FLOORS_WITH_SMOOTH_LAWS if is_smooth else _FLOORS
        self._of_own, self._of_all = (min(own, floor) for own in floors)
        self._least = self._of_all * self._means(log.readings).max(axis=0) + 1e-280

    def scales(self, readings: np.ndarray) -> np.ndarray:
        """By case, panel and quantity."""
        shares = np.maximum(self._of_own, self._dilution)[:, None]
        least = np.maximum(
            shares * self._means(readings)[:, None], self._least * shares / self._of_own
        )
        return np.asarray(np.maximum(np.abs(readings[:, :, 1:]).max(axis=2), least))

    def roughness_of(self, readings: np.ndarray) -> np.ndarray:
        """By panel. A kink before the first node shows in the value at the panel's start."""
        rule, at_nodes = self.trip.rule, readings[:, :, 1:]
        slips = np.abs(rule.basis(np.zeros(1))[0] @ at_nodes - readings[:, :, 0])
        slips[:, self._dilution > 0] = 0
        relative = np.maximum(rule.roughness(at_nodes), slips / 4) / self.scales(readings)
        return np.asarray(relative.max(axis=(0, 2), initial=0))

    def roughness(self, log: TripLog) -> np.ndarray:
        """Of the inflows too, each beside what it brings in the whole stretch."""
        trip, totals, errors = self.trip, [], []
        for panels in trip.panels:
            inflows, widths = np.stack(log.inflows[panels], axis=1), trip.widths[panels, None]
            totals.append((widths * (trip.rule.weights @ np.abs(inflows))).sum(axis=1))
            errors.append(widths * trip.rule.roughness(inflows))
        # A far smaller one than the others shows in the quantities, if it matters.
        in_all = np.hstack(totals).sum(axis=1)
        least = np.maximum(self._of_own * in_all, self._of_all * in_all.max()) + 1e-280
        of_inflows = [
            (own / np.maximum(total, least[:, None])[:, None]).max(axis=(0, 2), initial=0)
            for own, total in zip(errors, totals, strict=True)
        ]
        return np.asarray(np.maximum(self.roughness_of(log.readings), np.concatenate(of_inflows)))

    def change(self, coarse_rule: PieceRule, coarse: TripLog, log: TripLog) -> float:
        """The largest that more nodes have made."""
        if len(coarse.readings) != len(log.readings):
            return np.inf
        scales = self.scales(log.readings)
        before = coarse_rule.basis(self.trip.rule.shares) @ coarse.readings[:, :, 1:]
        changes = np.abs(before - log.readings[:, :, 1:]).max(axis=2) / scales
        # A step is judged as the panel that ends at it.
        items = self.trip.agenda.items
        ends = [own.start - 1 for own in self.trip.panels]
        panels = np.repeat(ends, [len(item.handover.steps) for item in items])
        sizes = np.maximum(np.abs(log.steps), scales[:, panels])
        of_steps = np.abs(coarse.steps - log.steps) / sizes
        return float(np.maximum(changes.max(initial=0), of_steps.max(initial=0)))

    def _means(self, readings: np.ndarray) -> np.ndarray:
        trip = self.trip
        totals = trip.widths @ (trip.rule.weights @ np.abs(readings[:, :, 1:]))
        return np.asarray(totals / trip.agenda.period)
