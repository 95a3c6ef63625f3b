"""The panels of time between the instants of a period."""

import itertools

import numpy as np

from sbm.backends.solvers.runtime.basics import AccuracyError
from sbm.backends.solvers.runtime.calendar.agenda import Agenda, AgendaItem, sector_sizes
from sbm.backends.solvers.runtime.calendar.joint_law import JointLaw
from sbm.backends.solvers.runtime.calendar.pieces import merged_cuts, pieces_holding
from sbm.backends.solvers.runtime.calendar.round_trip import RoundTrip

_MOST_PANELS = 40_000
_MOST_IN_A_STRETCH = 600
_SURE_GENERATIONS = 2  # of the kinks that bounded times pass on
_GENERATIONS = 12
_CLOSEST = 1e-10  # relative: a time that is closer to a border is taken to lie on it


class TimeMesh:
    """The `borders` of the panels in each stretch, as times since its start."""

    def __init__(self, agenda: Agenda, laws: list[JointLaw], soonest: float) -> None:
        self.agenda, self.laws = agenda, laws
        lengths = [item.length for item in agenda.items]
        self.fleeting = 1e-6 * min(soonest, *lengths, *(law.typical for law in laws))
        self._kinks = self._passed_on()
        self.borders = [self._first_borders(number, soonest) for number in range(len(lengths))]
        self._require_few()

    def cut(self, trip: RoundTrip, is_rough: np.ndarray) -> None:
        for number, panels in enumerate(trip.panels):
            borders = self.borders[number]
            pairs = itertools.compress(itertools.pairwise(borders.tolist()), is_rough[panels])
            cuts = [self._cuts_in(number, low, high) for low, high in pairs]
            self.borders[number] = merged_cuts(borders[-1], borders, *cuts)
        self._require_few()

    def lead_up_to(self, times: np.ndarray) -> None:
        """No such time of the period is to lie early in its panel, where a value may be tiny."""
        for number, item in enumerate(self.agenda.items):
            borders, offsets = self.borders[number], times - item.start
            offsets = offsets[(offsets > 0) & (offsets < item.length)]
            lows = borders[pieces_holding(borders, offsets)]
            cuts = []
            for low, high in itertools.pairwise(borders.tolist()):
                gaps = offsets[lows == low] - low
                gap = 2 * gaps[gaps > _CLOSEST * (item.start + low)].min(initial=np.inf)
                while gap < (high - low) / 2:
                    cuts.append(low + gap)
                    gap *= 4
            self.borders[number] = merged_cuts(item.length, borders, cuts)
        self._require_few()

    def _cuts_in(self, number: int, low: float, high: float) -> list[float]:
        margin = 1e-10 * self.agenda.items[number].length
        for generation in self._kinks[number]:
            if inside := [kink for kink in generation if low + margin < kink < high - margin]:
                return inside
        if low == 0:
            return [high / 4, high / 2]
        return [2 * low if high >= 4 * low else (low + high) / 2]

    def _require_few(self) -> None:
        if (
            sum(map(len, self.borders)) > _MOST_PANELS
            or max(map(len, self.borders)) > _MOST_IN_A_STRETCH
        ):
            raise AccuracyError("a period of the calendar takes too many panels")

    def _first_borders(self, number: int, soonest: float) -> np.ndarray:
        """They widen from the instant, so that no quick change hides before a first node."""
        item = self.agenda.items[number]
        sure = itertools.chain(*self._kinks[number][:_SURE_GENERATIONS])
        borders = [0.0, *sure]
        sizes = zip(self.laws, sector_sizes(item.sectors), strict=True)
        smooth = [law.typical for law, size in sizes if size and not law.is_bounded]
        first = min(4 * soonest, _time_to_move(item), *smooth)
        for law, begins in zip(self.laws, item.begins, strict=True):
            if begins and law.random:
                borders += law.cuts.tolist()
        borders = merged_cuts(item.length, borders).tolist()
        graded = [0.0]
        for border in borders[1:]:
            while border > 1.5 * (wider := max(4 * graded[-1], first)):
                graded.append(wider)
            if border - graded[-1] > 1e-10 * border:
                graded.append(border)
        graded[-1] = item.length
        return np.array(graded)

    def _passed_on(self) -> list[list[list[float]]]:
        """By stretch and generation, the times at which a bounded time repeats an instant."""
        items, period = self.agenda.items, self.agenda.period
        starts = np.array([item.start for item in items])
        lags = sorted({lag for law in self.laws for lag in (*law.corners, *law.sharp)})
        kinks: list[list[list[float]]] = [[] for _ in items]
        sums, seen = {0.0}, set()
        for _ in range(_GENERATIONS if lags else 0):
            seen |= sums
            sums = {float(f"{total + lag:.14g}") for total in sums for lag in lags} - seen
            if len(sums) > 60 and kinks[0]:
                break
            found: list[set[float]] = [set() for _ in items]
            for lag in sums:
                homes = np.searchsorted(starts, (starts + lag) % period, "right") - 1
                # Rounded, so that equal stretches get equal panels.
                offsets = (starts - starts[homes] + lag) % period
                for home, offset in zip(homes.tolist(), offsets.tolist(), strict=True):
                    if 1e-13 * period < offset < items[home].length - 1e-13 * period:
                        found[home].add(float(f"{offset:.14g}"))
            for own, offsets_found in zip(kinks, found, strict=True):
                own.append(sorted(offsets_found))
        return kinks


def _time_to_move(item: AgendaItem) -> float:
    pace = max(float(sector.rates.sum(axis=1).max()) for sector in item.sectors)
    return float(2.0 ** np.floor(np.log2(4 / pace))) if pace else np.inf
