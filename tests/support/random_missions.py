"""Measures of a mission for the random models, and the oracle's values of them."""

import math
import random
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from support.oracle import reachable

_LATEST = 1e4  # the oracle seeks no quantile beyond this


class Call(NamedTuple):
    """`subject` is a measure's name or a condition; `bound` is a number or a condition."""

    function: str
    subject: str
    bound: float | str | None = None

    def __str__(self):
        subject = self.subject
        if self.function in ("sd", "quantile"):
            subject = f"time_to({subject})"
        bound = "" if self.bound is None else f", {self.bound}"
        return f"{self.function}({subject}{bound})"


def random_missions(spec, seed):
    """Calls of each function, on the measures and the goals that the model has."""
    rng = random.Random(f"missions {seed}")
    goals = [spec.failed or "not up", spec.measures["passage"].removeprefix("time_to")]
    linear = ["availability", "failure_frequency", *(n for n in spec.measures if n != "passage")]
    times = [0, 1, 2, 5, 12] if spec.discrete else [0, 0.3, 1.1, 2.9, 7.3]
    calls = []
    for goal in goals:
        calls += [
            Call("point", rng.choice(["availability", "share", "level"]), rng.choice(times)),
            Call("cumulative", rng.choice(linear), rng.choice(times)),
            Call("within", goal, rng.choice(times)),
            Call("quantile", goal, rng.choice([0.013, 0.11, 0.53, 0.93])),
            Call("sd", goal),
            Call("until", rng.choice(linear), goal),
            Call("discounted", rng.choice(linear), rng.choice([0, 1e-6, 0.05, 0.4, 3])),
        ]
    return list(dict.fromkeys(calls))


def mission_value(oracle, call):
    function, subject, bound = call
    if function in ("point", "cumulative"):
        _, point, cumulative = oracle.over_time(bound)
        return (point if function == "point" else cumulative)[subject]
    if function == "until":
        return _total(oracle, oracle.rewards()[subject], oracle.holds(bound))
    if function == "discounted":
        return _discounted(oracle, oracle.rewards()[subject], bound)
    goal = oracle.holds(subject)
    if function == "within":
        return _within(oracle, goal, bound)
    return _quantile(oracle, goal, bound) if function == "quantile" else _spread(oracle, goal)


def _within(oracle, goal, time):
    stopped = oracle.generator * ~goal[:, None]
    return oracle.start @ oracle.advance(stopped, time) @ goal


def _quantile(oracle, goal, chance):
    def excess(time):
        return _within(oracle, goal, time) - chance

    if excess(0) >= 0:
        return 0
    if excess(_LATEST) < 0:
        return math.inf
    if oracle.spec.discrete:
        return next(step for step in range(int(_LATEST) + 1) if excess(step) >= 0)
    return brentq(excess, 0, _LATEST, xtol=1e-14)


def _before(oracle, goal):
    return reachable(oracle.start > 0, (oracle.flow > 0) & ~goal[:, None]) & ~goal


def _spread(oracle, goal):
    mean = oracle.time_to(goal)
    if mean in (0, math.inf):
        return mean
    before = _before(oracle, goal)
    left = np.linalg.solve(-oracle.generator[np.ix_(before, before)], np.ones(before.sum()))
    square = 2 * oracle.time_spent(before, oracle.start) @ left
    if oracle.spec.discrete:
        square -= mean
    return math.sqrt(max(square - mean**2, 0))


def _total(oracle, reward, goal):
    """NaN where gains and losses both go on for ever: the oracle does not weigh them."""
    arrows = (oracle.flow > 0) & ~goal[:, None]
    before = _before(oracle, goal)
    lasting = np.zeros_like(before)
    for state in np.flatnonzero(before):
        alone = np.arange(len(before)) == state
        lasting[state] = not (reachable(alone, arrows) & ~reachable(alone, arrows.T)).any()
    signs = set(np.sign(reward[lasting])) - {0}
    if signs:
        return signs.pop() * math.inf if len(signs) == 1 else math.nan
    passing = before & ~lasting
    return oracle.time_spent(passing, oracle.start) @ reward[passing]


def _discounted(oracle, reward, rate):
    if rate == 0:
        return _total(oracle, reward, np.zeros(len(reward), bool))
    worth = np.linalg.solve(rate * np.eye(len(reward)) - oracle.generator, reward)
    return oracle.start @ worth * (1 + rate if oracle.spec.discrete else 1)
