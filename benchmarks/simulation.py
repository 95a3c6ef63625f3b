"""The simulator against SimPy on wearing_standby.sbm. An event is a failure or a repair's end."""

import random

import simpy
from harness import Row, timed

import sbm


class Pumps:
    def __init__(self):
        self.env = simpy.Environment()
        self.duty, self.repairman = simpy.Resource(self.env), simpy.Resource(self.env)
        self.events, self.uptime = 0, 0.0
        for _ in range(2):
            self.env.process(self.pump())

    def pump(self):
        while True:
            with self.duty.request() as turn:
                yield turn
                life = random.weibullvariate(10, 2)
                yield self.env.timeout(life)
            self.uptime += life
            with self.repairman.request() as turn:
                yield turn
                yield self.env.timeout(random.lognormvariate(1.2, 0.8))
            self.events += 2


def with_simpy(horizon=1_000_000):
    random.seed(0)
    pumps = Pumps()
    pumps.env.run(horizon)
    return pumps.events, pumps.uptime / horizon


def rows():
    model = sbm.load("wearing_standby")
    model.simulate(precision=0.1)
    seconds, result = timed(lambda: model.simulate(workers=1))
    peer_seconds, (events, availability) = timed(with_simpy)
    assert abs(availability - result["availability"]) < 0.005
    ours, theirs = result.events / seconds, events / peer_seconds
    work = "wearing_standby: events a second, on one core"
    yield Row(
        work,
        f"{ours:,.0f}",
        f"SimPy: {theirs:,.0f}",
        ours / theirs,
        "50 or more",
        ours >= 50 * theirs,
    )
