"""The oracle in continuous time with `every`: a chain that also jumps at fixed instants."""

import math
from copy import copy
from fractions import Fraction

import numpy as np

from support.oracle import QUANTITY, Oracle


class CalendarOracle(Oracle):
    """Its measures are single quantities. Added columns gather them as the chain runs."""

    def __init__(self, spec, params=None, most_states=400):
        super().__init__(spec, params, most_states)
        self.dates = {}
        for event in self.rules.calendars.values():
            period = self.rules.value(event.dist.arguments[0], self.states[0])
            first = self.rules.value(event.first, self.states[0]) if event.first else period
            self.dates[event.name] = first, period
        self.settled = max(first for first, _ in self.dates.values())
        self.period = _common_multiple([period for _, period in self.dates.values()])
        self.names = list(self.rewards())

    def measures(self):
        size = len(self.states)
        lead_in, cycle = self.lead_in_and_cycle(*self.gathering())
        shares = self.once_a_period(lead_in, cycle).long_run()
        values = dict(
            zip(self.names, shares @ cycle[:size, size:] / float(self.period), strict=True)
        )
        for name, expr in self.definitions.items():
            if expr.startswith("time_to("):
                values[name] = self.mean_time(self.holds(expr.removeprefix("time_to")))
        return values

    def over_time(self, time):
        """The point values are those of averages alone: a rate at fixed instants has none."""
        size, time = len(self.states), Fraction(str(time))
        reached = self.start @ self.between(None, time, *self.gathering())[:size]
        failed = self.holds(self.failure)
        stopped = self.start @ self.between(None, time, *self.stopping_at(failed))[:size, :size]
        point = {
            name: reached[:size] @ reward
            for name, reward in self.rewards().items()
            if self.definitions[name].startswith(("prob", "mean", "busy", "waiting"))
        }
        return stopped[~failed].sum(), point, dict(zip(self.names, reached[size:], strict=True))

    def mean_time(self, goal):
        size = len(self.states)
        lead_in, cycle = self.lead_in_and_cycle(*self.stopping_at(goal))
        later = self.once_a_period(lead_in, cycle).time_to(goal, stay=cycle[:size, size])
        return self.start @ lead_in[:size, size] + later

    def lead_in_and_cycle(self, generator, jumps):
        end = self.settled + self.period
        lead_in = self.between(None, self.settled, generator, jumps)
        return lead_in, self.between(self.settled, end, generator, jumps)

    def once_a_period(self, lead_in, cycle):
        size, embedded = len(self.states), copy(self)
        embedded.start = self.start @ lead_in[:size, :size]
        embedded.flow = cycle[:size, :size] * (1 - np.eye(size))
        return embedded

    def between(self, begin, end, generator, jumps):
        """From after the firings at `begin`, or from the very start, to after those at `end`."""
        firings = [
            (first + turn * period, order, name)
            for order, (name, (first, period)) in enumerate(self.dates.items())
            for turn in range(math.floor((end - first) / period) + 1)
        ]
        matrix, now = np.eye(len(generator)), begin or 0
        for date, _, name in sorted(firings):
            if begin is None or date > begin:
                matrix = matrix @ _exponential(generator * float(date - now)) @ jumps[name]
                now = date
        return matrix @ _exponential(generator * float(end - now))

    def gathering(self):
        generator = _with_columns(self.generator, list(self.rewards().values()), diagonal=0)
        jumps = {}
        for event in self.dates:
            columns = [self.gain_on(event, name) for name in self.names]
            jumps[event] = _with_columns(self.jump(event), columns, diagonal=1)
        return generator, jumps

    def stopping_at(self, goal):
        """Gathers the time before the goal."""
        generator = _with_columns(self.generator * ~goal[:, None], [~goal], diagonal=0)
        jumps = {}
        for event in self.dates:
            jump = np.where(goal[:, None], np.eye(len(goal)), self.jump(event))
            jumps[event] = _with_columns(jump, [np.zeros(len(goal))], diagonal=1)
        return generator, jumps

    def jump(self, event):
        matrix = np.zeros_like(self.flow)
        for source, target, chance, _ in self.jumps[event]:
            matrix[source, target] += chance
        return matrix

    def gain_on(self, event, name):
        """What one firing adds to a measure, from each state."""
        kind, argument = QUANTITY.fullmatch(self.definitions[name]).groups()
        gain = np.zeros(len(self.states))
        if kind == "rate":
            for source, _, chance, counted in self.jumps[event]:
                gain[source] += chance * counted.count(argument)
        elif kind in ("entries", "visits"):
            inside = self.holds(f"busy({argument}) > 0" if kind == "visits" else argument)
            gain = (self.jump(event) @ inside) * ~inside
        return gain


def _with_columns(matrix, columns, diagonal):
    size = len(matrix)
    larger = diagonal * np.eye(size + len(columns))
    larger[:size] = np.column_stack([matrix, *columns])
    return larger


def _exponential(matrix):
    """Shifted so that no term is negative: zeros stay exact, and tiny chances keep their digits."""
    shift = -matrix.diagonal().min()
    squarings = math.ceil(math.log2(1 + 2 * shift))
    step = (matrix + shift * np.eye(len(matrix))) / 2**squarings
    total = term = np.eye(len(matrix))
    for order in range(1, 25):
        term = term @ step / order
        total = total + term
    return np.linalg.matrix_power(total * math.exp(-shift / 2**squarings), 2**squarings)


def _common_multiple(periods):
    numerators = [period.numerator for period in periods]
    return Fraction(math.lcm(*numerators), math.gcd(*(period.denominator for period in periods)))
