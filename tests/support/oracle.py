"""A naive second solver, which shares no code with sbm: the whole chain, in dense matrices."""

import math
import re
from collections import defaultdict
from dataclasses import replace
from fractions import Fraction

import numpy as np
from scipy.linalg import expm
from scipy.sparse.csgraph import connected_components

from support.oracle_rules import Rules, as_python

QUANTITY = re.compile(r"(prob|mean|busy|waiting|rate|entries|visits|time_to)\((.*)\)")


class TooLarge(Exception):
    pass


class Oracle:
    """The answers for a spec. `generator` is Q in continuous time and P - I in discrete time."""

    def __init__(self, spec, params=None, most_states=400):
        self.spec = spec = replace(spec, params=spec.params | (params or {}))
        self.rules = Rules(spec)
        self.failure = spec.failed or "not up"
        self.definitions = {
            "availability": "prob(up)",
            "unavailability": "prob(not up)",
            "mtsf": f"time_to({self.failure})",
            "failure_frequency": f"entries({self.failure})",
        } | spec.measures
        self.states, index = [], {}

        def number(state):
            if state not in index:
                if len(index) == most_states:
                    raise TooLarge
                index[state] = len(index)
                self.states.append(state)
            return index[state]

        starts = [(number(state), chance) for chance, state, _ in self.rules.starts()]
        arrows = []
        self.jumps = defaultdict(list)  # the arrows of each calendar, in continuous time
        for source, state in enumerate(self.states):
            arrows += [(source, number(s), float(w), c) for w, s, c in self.rules.successors(state)]
            for event in [] if spec.discrete else self.rules.calendars.values():
                firings = self.rules.successors_on(event, state)
                self.jumps[event.name] += [(source, number(s), float(w), c) for w, s, c in firings]
            if len(arrows) > 50 * most_states:
                raise TooLarge
        size = len(self.states)
        self.start, self.flow = np.zeros(size), np.zeros((size, size))
        self.firing_rates = defaultdict(lambda: np.zeros(size))
        for state, chance in starts:
            self.start[state] += float(chance)
        for source, target, weight, counted in arrows:
            self.flow[source, target] += weight * (source != target)
            for label in counted:
                self.firing_rates[label][source] += weight
        self.generator = self.flow - np.diag(self.flow.sum(axis=1))

    def state_count(self):
        return len(
            {
                tuple(
                    tuple(order(state.modes[unit] for unit in units))
                    for order, units in (
                        (sorted, range(len(state.modes))),
                        (sorted, state.served),
                        (list, state.line),
                    )
                )
                for state in self.states
            }
        )

    def measures(self):
        long_run = self.long_run()
        values = {name: long_run @ reward for name, reward in self.rewards().items()}
        for name, expr in self.definitions.items():
            if expr.startswith("time_to("):
                values[name] = self.time_to(self.holds(expr.removeprefix("time_to")))
        with np.errstate(divide="ignore", invalid="ignore"):
            values["mut"] = values["availability"] / values["failure_frequency"]
            values["mdt"] = long_run @ self.holds(self.failure) / values["failure_frequency"]
        return values

    def over_time(self, time):
        """The reliability, and the point and cumulative values by name."""
        rewards, size = self.rewards(), len(self.states)
        columns = np.column_stack(list(rewards.values()))
        # The added columns gather each reward as the chain runs.
        gathering = np.zeros((size + len(rewards),) * 2)
        gathering[:size] = np.hstack([self.generator, columns])
        reached = self.start @ self.advance(gathering, time)[:size]
        alive = ~self.holds(self.failure)
        surviving = self.start[alive] @ self.advance(self.generator[np.ix_(alive, alive)], time)
        point = dict(zip(rewards, reached[:size] @ columns, strict=True))
        return surviving.sum(), point, dict(zip(rewards, reached[size:], strict=True))

    def advance(self, generator, time):
        if self.spec.discrete:
            return np.linalg.matrix_power(np.eye(len(generator)) + generator, int(time))
        return expm(generator * time)

    def in_each_state(self, expr):
        return np.array([float(self.rules.value(expr, state)) for state in self.states])

    def holds(self, condition):
        return self.in_each_state(condition) != 0

    def rewards(self):
        """What each state earns per unit time, for all measures but the mean times."""
        rewards = {}
        for name, expr in self.definitions.items():
            quantity = QUANTITY.fullmatch(expr)
            if not quantity:
                params = {param: Fraction(value) for param, value in self.spec.params.items()}
                scope = params | rewards | {"Fraction": float}
                rewards[name] = eval(as_python(expr), scope).astype(float)
            elif quantity[1] != "time_to":
                rewards[name] = self.reward(*quantity.groups())
        return rewards

    def reward(self, kind, argument):
        match kind:
            case "prob":
                return self.holds(argument).astype(float)
            case "mean":
                return self.in_each_state(argument)
            case "busy" | "waiting":
                return self.in_each_state(f"{kind}({argument})")
            case "rate":
                return self.firing_rates[argument]
        inside = self.holds(f"busy({argument}) > 0" if kind == "visits" else argument)
        return (self.flow @ inside) * ~inside

    def long_run(self):
        count, labels = connected_components(self.flow > 0, connection="strong")
        classes = [labels == label for label in range(count)]
        closed = [inside for inside in classes if not self.flow[np.ix_(inside, ~inside)].any()]
        passing = ~np.any(closed, axis=0)
        entered = self.start + self.time_spent(passing, self.start) @ self.flow[passing]
        shares = np.zeros(len(self.states))
        for inside in closed:
            first, others = np.argmax(inside), inside.copy()
            others[first] = False
            shares[first], shares[others] = 1, self.time_spent(others, self.flow[first])
            shares[inside] *= entered[inside].sum() / shares[inside].sum()
        return shares

    def time_spent(self, inside, start):
        """In each of these states before they are left. Never subtracts: some chains are stiff."""
        flow, inflow = self.flow[np.ix_(inside, inside)], start[inside]
        leak, outflow = self.flow[np.ix_(inside, ~inside)].sum(axis=1), np.zeros(len(flow))
        for k in reversed(range(len(flow))):
            outflow[k] = flow[k, :k].sum() + leak[k]
            flow[:k, :k] += np.outer(flow[:k, k], flow[k, :k] / outflow[k])
            leak[:k] += flow[:k, k] * leak[k] / outflow[k]
            inflow[:k] += inflow[k] * flow[k, :k] / outflow[k]
        times = np.zeros(len(flow))
        for k in range(len(flow)):
            times[k] = (inflow[k] + times[:k] @ flow[:k, k]) / outflow[k]
        return times

    def time_to(self, goal, stay=None):
        """`stay` is what a unit of time in each state counts for."""
        arrows = (self.flow > 0) & ~goal[:, None]
        before = reachable(self.start > 0, arrows) & ~goal
        if (before & ~reachable(goal, arrows.T)).any():
            return math.inf
        spent = self.time_spent(before, self.start)
        return spent.sum() if stay is None else spent @ stay[before]


def reachable(found, arrows):
    while (more := arrows[found].any(axis=0) & ~found).any():
        found = found | more
    return found
