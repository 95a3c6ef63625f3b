"""One random time as a function of t, with all the digits of both its tails."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from sbm.backends.solvers.runtime.clocks import lifetimes as laws
from sbm.backends.solvers.runtime.clocks.lifetimes import Lifetime
from sbm.compiler.arrays import Array

_NARROW = 0.1  # of log time: a lesser spread could fall between the nodes of a panel


class LifeValues(NamedTuple):
    survival: Array
    failure: Array
    density: Array


def can_be_followed(life: Lifetime) -> bool:
    return isinstance(life, (*_FAILURE, laws.Deterministic))


def values_of(life: Lifetime, times: Array) -> LifeValues:
    """From the right."""
    if life.is_fixed:
        is_over = times >= life.high
        return LifeValues(np.where(is_over, 0.0, 1.0), np.where(is_over, 1.0, 0.0), 0 * times)
    chance_by = next(form for family, form in _FAILURE.items() if isinstance(life, family))
    if isinstance(life, laws.Uniform):
        width, is_within = life.high - life.low, (life.low <= times) & (times < life.high)
        survival = np.clip((life.high - times) / width, 0, 1)
        return LifeValues(survival, chance_by(life, times), np.where(is_within, 1 / width, 0))
    has_begun = times > 0
    later = np.where(has_begun, times, 1)
    return LifeValues(
        survival=np.where(has_begun, life.survival(np.log(later)), 1),
        failure=np.where(has_begun, chance_by(life, later), 0),
        density=np.where(has_begun, life.density(np.log(later)) / later, _first_density(life)),
    )


def steepness_of(life: Lifetime) -> float:
    return max(0, 1 - life.args[0]) if isinstance(life, laws.Weibull | laws.Gamma) else 0


def typical_time(life: Lifetime) -> float:
    return float(life.high if life.is_fixed else np.exp(life.centre))


def kinks_of(life: Lifetime) -> Array:
    """Where its density jumps, and cuts through a narrow peak."""
    if np.isfinite(life.high):
        return np.array([life.low, life.high], float)
    if life.spread > _NARROW:
        return np.zeros(0)
    return np.asarray(np.exp(life.centre + life.spread * np.arange(-40, 41, 4)))


def _first_density(life: Lifetime) -> float:
    if not isinstance(life, laws.Weibull | laws.Gamma) or life.args[0] > 1:
        return 0
    return np.inf if life.args[0] < 1 else float(np.exp(-life.centre))


def _weibull(life: Any, times: Array) -> Any:
    return -np.expm1(-laws.to_time((np.log(times) - life.centre) / life.spread))


def _lognormal(life: Any, times: Array) -> Any:
    return life.survival(2 * life.centre - np.log(times))


def _gamma(life: Any, times: Array) -> Any:
    shape, rate = life.args
    if shape == 1:
        return -np.expm1(-rate * times)
    from scipy.special import gammainc

    return gammainc(shape, rate * times)


def _uniform(life: Any, times: Array) -> Any:
    return np.clip((times - life.low) / (life.high - life.low), 0, 1)


def _inverse_gaussian(life: Any, times: Array) -> Any:
    from scipy.special import erfcx, ndtr

    root = np.sqrt(times / life.args[0])
    minus, plus = np.sqrt(life.ratio) * (root - 1 / root), np.sqrt(life.ratio) * (root + 1 / root)
    return ndtr(minus) + np.exp(-minus * minus / 2) * erfcx(plus / np.sqrt(2)) / 2


_FAILURE = {
    laws.Weibull: _weibull,
    laws.Lognormal: _lognormal,
    laws.Gamma: _gamma,
    laws.Uniform: _uniform,
    laws.InverseGaussian: _inverse_gaussian,
}
