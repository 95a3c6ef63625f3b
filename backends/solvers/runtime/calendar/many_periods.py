"""The weights after any number of periods, and their limit."""

import math
from typing import Any

import numpy as np

from sbm.backends.solvers.runtime.basics import AccuracyError, row_starts
from sbm.backends.solvers.runtime.calendar.round_trip import RoundTrip
from sbm.backends.solvers.runtime.chains.components import strong_components

_FEW_WEIGHTS = 500  # for a matrix of the whole period
_MOST_WEIGHTS = 2500
_MOST_SQUARINGS = 900
_MOST_WORK = 2e11
_MOST_MARCHED = 100_000  # panels
_WORK_OF_A_PANEL = 3e5  # in multiplications, beside its own
_SHARE_OF_A_PRODUCT = 0.1  # large matrices are multiplied so much faster
_FEW_PERIODS = 8
_MOST_AGGREGATIONS = 60
_STILL = 1e-12
_SETTLED, _ROUNDING = 1e-13, 1e-16
_SELDOM = 1e-6
_NO_CHANCE = 1e-60


class Squarings:
    """The powers of a period's matrix. Each is scaled so that no chance is lost by rounding."""

    def __init__(self, matrix: np.ndarray, mass: np.ndarray) -> None:
        self.mass = mass
        self.most = min(_MOST_SQUARINGS, 40 + int(_MOST_WORK / len(mass) ** 3))
        self._powers = [self._conserving(matrix)]

    def power(self, doublings: int) -> np.ndarray:
        while len(self._powers) <= doublings:
            self._powers.append(self.squared(self._powers[-1]))
        return self._powers[doublings]

    def squared(self, matrix: np.ndarray) -> np.ndarray:
        return self._conserving(matrix @ matrix)

    def after(self, start: np.ndarray, periods: np.ndarray) -> np.ndarray:
        """Periods that share their leading binary digits share the work."""
        rows, known = start[None], np.zeros(1)
        for digit in reversed(range(int(periods.max()).bit_length())):
            leading = np.unique(np.floor(periods / 2.0**digit))
            rows, known = rows[np.searchsorted(known, np.floor(leading / 2))], leading
            is_odd = leading % 2 == 1
            rows[is_odd] = rows[is_odd] @ self.power(digit)
        return np.asarray(rows[np.searchsorted(known, periods)])

    def summed(self, start: np.ndarray, periods: np.ndarray) -> np.ndarray:
        """For each of the periods, the sum of the rows at the starts of those before it."""
        sums = np.zeros((len(periods), len(start)))
        block = start  # the sum over the first 2^digit periods
        for digit in range(int(periods.max()).bit_length()):
            power, is_set = self.power(digit), np.floor(periods / 2.0**digit) % 2 == 1
            sums[is_set] = block + sums[is_set] @ power
            block = block + block @ power
        return sums

    def limit(self, start: np.ndarray, state_of: np.ndarray, rounds: int) -> np.ndarray:
        """Over multiples of so many `rounds`. A rare move doubles each time, so it is seen."""
        by_state = np.eye(state_of.max() + 1)[state_of]
        matrix = np.linalg.matrix_power(self.power(0), rounds)
        before = np.full(1, np.inf)
        for _ in range(self.most):
            sources = by_state * np.abs(self.mass)[:, None]
            links = sources.T @ np.abs(matrix @ (by_state * self.mass[:, None]))
            if np.all(np.abs(links - before) <= _STILL * links):
                return np.asarray(start @ matrix)
            before, matrix = links, self.squared(matrix)
        raise AccuracyError("the chances do not settle into a period")

    def _conserving(self, matrix: np.ndarray) -> np.ndarray:
        kept = matrix @ self.mass
        # At an age that is seldom reached, rounding is large beside the chance.
        is_exact = (self.mass > _SELDOM) & (np.abs(kept - self.mass) < 1e-6 * self.mass)
        scales = np.divide(self.mass, kept, out=np.ones(len(kept)), where=is_exact)
        matrix = matrix * scales[:, None]
        matrix[np.abs(matrix) < 1e-290] = 0  # denormal numbers are slow
        return np.asarray(matrix)


class PeriodRun:
    """With few weights the period is a matrix. With many it is followed again and again.

    What rounding loses is made up with young clocks, unless a law's far tail is to be followed.
    """

    def __init__(self, trip: RoundTrip, has_matrix: bool | None = None) -> None:
        self.trip = trip
        span = np.array([_FEW_PERIODS * trip.agenda.period])
        laws = [law for law in trip.store.laws[1:] if law.reach > span[0]]
        are_long = any(law.kernels(span)[0, 0] > 1e-3 for law in laws)
        are_few = len(trip.mass) <= (0.8 * _MOST_WEIGHTS if are_long else _FEW_WEIGHTS)
        self.has_matrix = are_few if has_matrix is None else has_matrix
        self._by_state = np.eye(len(trip.agenda.start))[trip.state_of]
        self._squarings: Squarings | None = None
        self._marched, self._has_settled = [trip.start], False
        self._settling, self._settling_known = np.inf, 2.0 * _FEW_PERIODS

    @property
    def squarings(self) -> Squarings:
        if self._squarings is None:
            if len(self.trip.mass) > _MOST_WEIGHTS:
                raise AccuracyError("clocks run on through the calendar in too many states")
            units = np.array_split(np.eye(len(self.trip.mass)), 1 + len(self.trip.mass) // 200)
            matrix = np.vstack([self._next(rows) for rows in units])
            if any(law.is_smooth and law.depth.tail < _ROUNDING for law in self.trip.store.laws):
                self._squarings = Squarings(matrix, np.zeros(len(matrix)))
            else:
                self._squarings = Squarings(self._made_whole(matrix), self.trip.mass)
        return self._squarings

    def after(self, periods: np.ndarray) -> np.ndarray:
        if not self._marches_to(int(periods.max())):
            return self.squarings.after(self.trip.start, periods)
        places = np.minimum(periods, len(self._marched) - 1).astype(int)
        return np.array([self._marched[place] for place in places])

    def summed(self, periods: np.ndarray) -> np.ndarray:
        """For each of the periods, the sum of the weights at the starts of those before it."""
        if not self._marches_to(int(periods.max())):
            return self.squarings.summed(self.trip.start, periods)
        marched = np.array(self._marched)
        places = np.minimum(periods, len(marched)).astype(int)
        sums = np.vstack([np.zeros(marched.shape[1]), marched.cumsum(axis=0)])
        return np.asarray(sums[places] + np.outer(periods - places, marched[-1]))

    def rises(self, periods: np.ndarray, rounds: int) -> np.ndarray:
        """The most that the chance of any state grows in so many `rounds`, beside itself."""
        masses = self._by_state * self.trip.mass[:, None]
        return steepest_rises(
            *np.split(self.after(np.append(periods, periods + rounds)) @ masses, 2)
        )

    def settling(self, last: float) -> float:
        """A period from which the weights stay as they are up to the `last`, or else infinity."""
        if last > self._settling_known:
            probes = 2.0 ** np.arange(1, int(last).bit_length() + 1)
            rows = self.after(np.column_stack([probes, probes + 1]).ravel())
            is_final = [self._are_alike(row, rows[-1], _SETTLED, floor=0) for row in rows]
            stays = np.logical_and.accumulate(is_final[::-1])[::-1][::2]
            self._settling = float(probes[:-1][stays[:-1]].min(initial=np.inf))
            self._settling_known = probes[-1]
        return self._settling

    def rounds(self) -> int:
        """The periods after which its closed classes come round together."""
        links = self._by_state.T @ np.abs(self.squarings.power(0)) @ self._by_state
        return math.lcm(*class_periods(links, self.trip.agenda.start))

    def _marches_to(self, last: int) -> bool:
        """False once it has cost as much as the matrix will."""
        size, work = len(self.trip.mass), self.trip.work
        each = work + _WORK_OF_A_PANEL * len(self.trip.widths)
        matrix = size * work + size**3 * last.bit_length() * _SHARE_OF_A_PRODUCT
        most = matrix / each if size <= _MOST_WEIGHTS else _MOST_MARCHED / len(self.trip.widths)
        if last > 0 and self.has_matrix:
            return False
        while len(self._marched) <= last and not self._has_settled:
            if len(self._marched) > max(most, 2 * _FEW_PERIODS):
                return False
            row = self._next(self._marched[-1][None])[0]
            row /= row @ self.trip.mass
            self._has_settled = (
                self._are_alike(row, self._marched[-1], 4e-15, floor=0)
                and len(self._marched) > _FEW_PERIODS
            )
            self._marched.append(row)
        return True

    def regime(self) -> np.ndarray:
        """The limit at the start of each period, through as many as it takes to repeat."""
        trip = self.trip
        if not self.has_matrix and (row := self._by_aggregation()) is not None:
            return np.array([row])
        rounds = self.rounds()
        if rounds > 1000:
            raise AccuracyError(f"the chances repeat only after {rounds:,} periods")
        rows = [self.squarings.limit(trip.start, trip.state_of, rounds)]
        for _ in range(rounds):
            rows.append(rows[-1] @ self.squarings.power(0))
        if not self._are_alike(rows[0], rows[-1], 1e-9):
            raise AccuracyError("the chances do not settle into a period")
        return np.array(rows[:-1])

    def _by_aggregation(self) -> Any:
        """The ages within each state settle in a few periods, and the states form a small chain."""
        trip = self.trip
        by_state = self._by_state
        masses = by_state * trip.mass[:, None]
        youngest = by_state.T * trip.young
        row, states = self.after(np.array([3]))[0], np.arange(len(youngest))
        for _ in range(_MOST_AGGREGATIONS):
            shapes = np.where((row @ masses > 0)[:, None], by_state.T * row, youngest)
            later = self._next(shapes / (shapes @ trip.mass)[:, None])
            links = np.maximum(later @ masses, 0)
            if class_periods(links, trip.agenda.start) != [1]:
                return None
            chances = Squarings(links, np.ones(len(links))).limit(trip.agenda.start, states, 1)
            before, row = row, chances @ later
            if self._are_alike(row, before, _STILL):
                return row
        return None

    def _made_whole(self, matrix: np.ndarray) -> np.ndarray:
        """A single weight may be too rough for the panels, and gain or lose some chance.

        That cancels among smooth weights, so all those of a state make it up in the same way.
        """
        trip = self.trip
        young = self._by_state.T * trip.young
        later = young @ matrix
        masses = later @ trip.mass
        is_followed = masses > 0.1 * (young @ trip.mass)  # else the state is negligible
        shapes = later * np.divide(is_followed, masses, out=0 * masses, where=is_followed)[:, None]
        return np.asarray(
            matrix + (trip.mass - matrix @ trip.mass)[:, None] * shapes[trip.state_of]
        )

    def _next(self, rows: np.ndarray) -> np.ndarray:
        self.trip.store.spend(len(rows) * self.trip.work)
        return self.trip.follow(rows, is_logged=False)[0]

    def _are_alike(
        self, row: np.ndarray, other: np.ndarray, tolerance: float, floor: float = _NO_CHANCE
    ) -> bool:
        """In each state, beside that state's own chance."""
        state_of, mass = self.trip.state_of, np.abs(self.trip.mass)
        gaps = np.bincount(state_of, np.abs(row - other) * mass)
        return bool(np.all(gaps <= tolerance * np.bincount(state_of, np.abs(row) * mass) + floor))


def steepest_rises(now: np.ndarray, later: np.ndarray) -> np.ndarray:
    """By row, beside each chance. Under a map with no negative term, none is steeper later on."""
    return np.asarray(((later - now) / (np.abs(now) + _NO_CHANCE)).max(axis=1))


def class_periods(links: np.ndarray, start: np.ndarray) -> list[int]:
    """For each closed class that can be reached, the steps after which it comes round."""
    source, target = np.nonzero(links)
    label = strong_components(row_starts(source, len(links)), target, np.flatnonzero(start))
    is_left = np.isin(label, label[source[label[source] != label[target]]])
    periods = []
    for closed in sorted(set(label[~is_left].tolist()) - {-1}):
        depth = np.full(len(links), -1)
        depth[np.argmax(label == closed)] = 0
        while (is_new := (depth[source] >= 0) & (depth[target] < 0)).any():
            depth[target[is_new]] = depth.max() + 1
        slips = (depth[source] + 1 - depth[target])[label[source] == closed]
        periods.append(max(1, math.gcd(*slips.tolist())))
    return periods
