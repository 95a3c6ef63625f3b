"""Tells which quantities plain runs would see too seldom.

Its scouts have seeds of their own and count for nothing, so other results stay as they are.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from sbm.backends.solvers.methods.simulation.engine.batches import Batch
from sbm.backends.solvers.methods.simulation.experiments import Experiment, RunBatches
from sbm.backends.solvers.methods.simulation.intervals import Sample, norm, over
from sbm.compiler.arrays import Array

K = TypeVar("K")
E = TypeVar("E", bound=Experiment)

_COARSE = 0.02  # plain runs are kept if they reach this precision, or the one that is asked for
_COMMON = 1000  # what happens once in so many events is not rare, however small the budget
_ENOUGH = 10  # sightings
_SCOUTS = 16


class Scouted(NamedTuple):
    is_rare: bool
    pace: float  # about the time between two events


class Rarity:
    """What takes over `events` to see once is rare."""

    def __init__(self, scout: RunBatches, budget: int, precision: float) -> None:
        self.scout = scout
        sightings = (1.96 / max(precision, _COARSE)) ** 2
        self.events = max(_COMMON, math.ceil(budget / sightings))

    def of_goal(self, batch: Batch) -> Scouted:
        endless = replace(batch, times=np.zeros(0), digest=None, most_events=2 * self.events)
        [found] = self.scout(endless, 1, _SCOUTS)
        is_slow = found.events > self.events * (_SCOUTS - found.cut_short)
        return Scouted(is_slow and not found.hopeless, pace=found.elapsed / found.events)

    def among(self, experiment: E, read: Callable[[E], Mapping[K, Sample]]) -> dict[K, Sample]:
        """Those of the samples that stay all but at a level; a curve, at all of its times."""
        scouting = copy.copy(experiment)
        while True:
            samples = read(scouting)
            needed = min(_ENOUGH, scouting.events / self.events)
            is_decided = needed == _ENOUGH
            rare = {key: it for key, it in samples.items() if sightings(it) < _ENOUGH}
            if not rare or is_decided:
                seldom = scouting.events / self.events
                return {key: it for key, it in samples.items() if sightings(it) < seldom}
            growth = min(16, 1.1 * _ENOUGH / needed)
            runs = math.ceil(growth * scouting.runs.sum() / len(experiment.outcomes))
            scouting.outcomes = self.scout(experiment.batch, len(experiment.outcomes), runs)


def nearest_level(sample: Sample) -> Array:
    least, most = sample.levels
    return np.where(sample.mean - least <= most - sample.mean, least, most)


@np.errstate(all="ignore")
def sightings(sample: Sample) -> float:
    """About how often the runs have left the nearest level; infinite if that is of no interest."""
    distance, error = np.abs(sample.mean - nearest_level(sample)), norm(sample.residuals)
    distance = np.where(distance > 1e-11 * np.abs(sample.mean), distance, 0)
    count = np.where((error == 0) & (distance > 0), np.inf, over(distance, error) ** 2)
    is_open = np.asarray(sample.low < sample.high)
    return float(np.nan_to_num(count[is_open].max(), nan=np.inf)) if is_open.any() else math.inf
