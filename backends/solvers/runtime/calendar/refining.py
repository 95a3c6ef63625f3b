"""Finds panels on which every quantity is smooth, and estimates the error that is left."""

import itertools
from typing import Any, NamedTuple

import numpy as np

from sbm.backends.solvers.runtime.basics import AccuracyError
from sbm.backends.solvers.runtime.calendar.agenda import Agenda, AgendaItem, sector_sizes
from sbm.backends.solvers.runtime.calendar.joint_law import JointLaw
from sbm.backends.solvers.runtime.calendar.many_periods import PeriodRun
from sbm.backends.solvers.runtime.calendar.pieces import PieceRule, merged_cuts
from sbm.backends.solvers.runtime.calendar.round_trip import PassStore, RoundTrip, TripLog

CALENDAR_ACCURACY = 1e-9
_ROUGHNESS = 1e-10
_NODES, _MORE_NODES = 16, 20
_OF_ITS_PERIOD, _OF_ALL_PERIODS = 1e-6, 1e-9  # of the mean: smaller values have an absolute error
_MOST_PANELS, _MOST_ROUNDS = 40_000, 30
_SURE_GENERATIONS, _GENERATIONS = 2, 12  # of the kinks that bounded times pass on


class SolvedAgenda(NamedTuple):
    """`regime` has the weights at the start of each period of the limit, if that was asked for."""

    run: PeriodRun
    regime: Any
    error: float


def solve_agenda(agenda: Agenda, is_regime: bool, soonest: float = np.inf) -> SolvedAgenda:
    """Values keep their relative accuracy from about `soonest` after an instant."""
    rule = PieceRule(_NODES)
    shortest = min(soonest, *(item.length for item in agenda.items))
    laws = [JointLaw(clocks, shortest, rule) for clocks in agenda.clocks]
    mesh, store = TimeMesh(agenda, laws, soonest), PassStore(laws, rule)
    # The first periods are cheap, and show most of what is rough.
    for sample in (_first_periods, PeriodRun.regime if is_regime else _many_periods):
        for _ in range(_MOST_ROUNDS):
            run = PeriodRun(RoundTrip(agenda, mesh.borders, store))
            rows = sample(run)
            later, log = run.trip.follow(rows)
            roughness = _roughness(run.trip, log) * mesh.importance(run.trip)
            if np.all(roughness <= _ROUGHNESS):
                break
            mesh.cut(run.trip, ~(roughness <= _ROUGHNESS))
        else:
            raise AccuracyError("the values between the firings of the calendar are not smooth")
    error = float(roughness.max())
    if len(laws) > 1:  # roughness says nothing of the ages
        run = PeriodRun(RoundTrip(agenda, mesh.borders, PassStore(laws, PieceRule(_MORE_NODES))))
        rows = sample(run)
        later, finer = run.trip.follow(rows)
        error = _change(rule, log, run.trip, finer, mesh.importance(run.trip))
    error = max(error, float(np.abs((later - rows) @ run.trip.mass).max()), 1e-13)
    if not error <= CALENDAR_ACCURACY:
        raise AccuracyError(f"the values between the calendar's firings are off by {error:.0e}")
    return SolvedAgenda(run, rows if is_regime else None, error)


def _first_periods(run: PeriodRun) -> np.ndarray:
    return run.after(np.arange(3))


def _many_periods(run: PeriodRun) -> np.ndarray:
    later = 2 ** np.arange(2, 18 if run.has_matrix else 4)
    return run.after(np.concatenate([np.arange(4), later, later + 1]))


def scales_of(trip: RoundTrip, readings: np.ndarray) -> np.ndarray:
    """By case, panel and quantity: the size beside which an error is judged."""
    sizes = np.abs(readings[:, :, 1:])
    means = trip.widths @ (trip.rule.weights @ sizes) / trip.agenda.period
    least = np.maximum(_OF_ITS_PERIOD * means, _OF_ALL_PERIODS * means.max(axis=0))
    return np.asarray(np.maximum(sizes.max(axis=2), least[:, None]) + 1e-280)


def _roughness(trip: RoundTrip, log: TripLog) -> np.ndarray:
    """By panel. A kink before the first node shows in the value at the panel's start."""
    rule, at_nodes = trip.rule, log.readings[:, :, 1:]
    slips = np.abs(rule.basis(np.zeros(1))[0] @ at_nodes - log.readings[:, :, 0])
    relative = np.maximum(rule.roughness(at_nodes), slips / 4) / scales_of(trip, log.readings)
    roughness = np.minimum(relative.max(axis=(0, 2), initial=0), 1)
    for panels in trip.panels:
        # An inflow matters by what it brings in all.
        inflows, widths = np.stack(log.inflows[panels], axis=1), trip.widths[panels, None]
        totals = (widths * (rule.weights @ np.abs(inflows))).sum(axis=1)
        totals = np.maximum(totals, _OF_ALL_PERIODS * totals.max(axis=0)) + 1e-280
        relative = widths * rule.roughness(inflows) / totals[:, None]
        roughness[panels] = np.maximum(roughness[panels], relative.max(axis=(0, 2), initial=0))
    return np.asarray(roughness)


def _change(
    rule: PieceRule, log: TripLog, trip: RoundTrip, finer: TripLog, importance: np.ndarray
) -> float:
    """The largest that more nodes have made."""
    if log.readings.shape[:2] != finer.readings.shape[:2]:
        return np.inf
    changes = np.abs(
        rule.basis(trip.rule.shares) @ log.readings[:, :, 1:] - finer.readings[:, :, 1:]
    )
    relative = changes.max(axis=2) / scales_of(trip, finer.readings)
    sizes = np.abs(finer.steps)
    scales = np.maximum(sizes, _OF_ITS_PERIOD * sizes.max(axis=(0, 1), initial=0)) + 1e-280
    of_steps = (np.abs(log.steps - finer.steps) / scales).max(initial=0)
    return float(np.maximum((relative * importance[:, None]).max(initial=0), of_steps))


class TimeMesh:
    """The `borders` of the panels in each stretch, as times since its start."""

    def __init__(self, agenda: Agenda, laws: list[JointLaw], soonest: float) -> None:
        self.agenda, self.laws = agenda, laws
        lengths = [item.length for item in agenda.items]
        self._fleeting = 1e-6 * min(soonest, *lengths, *(law.typical for law in laws))
        self._kinks = self._passed_on()
        self.borders = [self._first_borders(number, soonest) for number in range(len(lengths))]
        self._require_few()

    def importance(self, trip: RoundTrip) -> np.ndarray:
        """A singular density is never smooth, but little happens in a fleeting panel."""
        return np.asarray(np.minimum(trip.widths / self._fleeting, 1))

    def cut(self, trip: RoundTrip, is_rough: np.ndarray) -> None:
        for number, panels in enumerate(trip.panels):
            borders = self.borders[number]
            pairs = itertools.compress(itertools.pairwise(borders.tolist()), is_rough[panels])
            cuts = [self._cuts_in(number, low, high) for low, high in pairs]
            self.borders[number] = merged_cuts(borders[-1], borders, *cuts)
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
        if sum(map(len, self.borders)) > _MOST_PANELS or max(map(len, self.borders)) > 600:
            raise AccuracyError("a period of the calendar takes too many panels")

    def _first_borders(self, number: int, soonest: float) -> np.ndarray:
        """They widen from the instant, so that no quick change hides before a first node."""
        item = self.agenda.items[number]
        sure = itertools.chain(*self._kinks[number][:_SURE_GENERATIONS])
        borders = [0.0, *sure]
        under_way = [law for law, size in zip(self.laws, sector_sizes(item.sectors)) if size]  # noqa: B905
        smooth = [law.typical for law in under_way if not law.is_bounded]
        first = min(4 * soonest, _time_to_move(item), *smooth)
        for law, begins in zip(self.laws, item.begins, strict=True):
            if begins and law.random:
                borders += law.cuts.tolist()
        borders = merged_cuts(item.length, borders).tolist()
        graded = [0.0]
        for border in borders[1:]:
            while border > 1.5 * (wider := max(4 * graded[-1], first)) and (
                graded[-1] > 0 or np.isfinite(first)
            ):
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
