"""Distributions of time, as densities of log time. Their arguments may be arrays."""

import math
from typing import Any

import numpy as np

LARGEST_LOG = 600  # its exponential is still well within floats


class Lifetime:
    """Log time has a typical value `centre` and a typical deviation `spread`."""

    low: Any = 0.0
    high: Any = math.inf
    centre: Any = 0.0
    spread: Any = 1.0
    is_fixed = False

    def __init__(self, *args: Any) -> None:
        self.args = args

    @property
    def never_ends(self) -> bool:
        return math.isinf(self.centre)

    def density(self, log_time: np.ndarray) -> Any:
        """The density of log time, which is t f(t)."""
        raise NotImplementedError

    def survival(self, log_time: np.ndarray) -> Any:
        raise NotImplementedError

    def nodes(self, step: float) -> tuple[np.ndarray, np.ndarray]:
        """Times, and weights that turn a sum over them into a mean."""
        offsets, widths = line_rule(step, scale=1.0, left=8.0)
        log_time = self.centre + self.spread * offsets
        return to_time(log_time), self.density(log_time) * self.spread * widths


class Deterministic(Lifetime):
    is_fixed = True

    def __init__(self, time: Any) -> None:
        super().__init__(time)
        self.low = self.high = time

    def nodes(self, step: float) -> tuple[np.ndarray, np.ndarray]:
        return np.atleast_1d(self.high), np.ones(1)


class Uniform(Lifetime):
    def __init__(self, low: Any, high: Any) -> None:
        super().__init__(low, high)
        self.low, self.high, self.centre = low, high, np.log(high)

    def density(self, log_time: np.ndarray) -> Any:
        time = to_time(log_time)
        return np.where((self.low <= time) & (time <= self.high), time / (self.high - self.low), 0)

    def survival(self, log_time: np.ndarray) -> Any:
        return np.clip((self.high - to_time(log_time)) / (self.high - self.low), 0, 1)

    def nodes(self, step: float) -> tuple[np.ndarray, np.ndarray]:
        shares, widths = interval_rule(step)
        return self.low + (self.high - self.low) * shares, widths


class Weibull(Lifetime):
    def __init__(self, shape: Any, scale: Any) -> None:
        super().__init__(shape, scale)
        self.centre, self.spread = np.log(scale), 1 / shape

    def density(self, log_time: np.ndarray) -> Any:
        hazard = to_time((log_time - self.centre) / self.spread)
        return hazard * np.exp(-hazard) / self.spread

    def survival(self, log_time: np.ndarray) -> Any:
        return np.exp(-to_time((log_time - self.centre) / self.spread))

    def nodes(self, step: float) -> tuple[np.ndarray, np.ndarray]:
        offsets, widths = line_rule(step, scale=1.0, left=7.3, right=2.6)
        weights = np.exp(offsets - np.exp(offsets)) * widths
        return to_time(self.centre + self.spread * offsets), weights


class Rayleigh(Weibull):
    def __init__(self, sigma: Any) -> None:
        super().__init__(2.0, sigma * math.sqrt(2))


class Lognormal(Lifetime):
    def __init__(self, mu: Any, sigma: Any) -> None:
        super().__init__(mu, sigma)
        self.centre, self.spread = mu, sigma

    def density(self, log_time: np.ndarray) -> Any:
        z = (log_time - self.centre) / self.spread
        return np.exp(-z * z / 2) / (self.spread * math.sqrt(2 * math.pi))

    def survival(self, log_time: np.ndarray) -> Any:
        from scipy.special import ndtr

        return ndtr((self.centre - log_time) / self.spread)

    def nodes(self, step: float) -> tuple[np.ndarray, np.ndarray]:
        offsets, widths = line_rule(step, scale=2.0, left=3.7, right=3.7)
        weights = np.exp(-offsets * offsets / 2) * widths / math.sqrt(2 * math.pi)
        return to_time(self.centre + self.spread * offsets), weights


class Gamma(Lifetime):
    """With a rate of 0 it never ends."""

    def __init__(self, shape: Any, rate: Any) -> None:
        super().__init__(shape, rate)
        self.shape = shape
        self.centre = np.log(shape) - np.log(rate)
        self.spread = np.maximum(shape**-0.5, 1 / shape)

    def density(self, log_time: np.ndarray) -> Any:
        return gamma_density(self.shape, log_time - self.centre)

    def survival(self, log_time: np.ndarray) -> Any:
        from scipy.special import gammaincc

        return gammaincc(self.shape, self.shape * to_time(log_time - self.centre))


class Lindley(Lifetime):
    def __init__(self, theta: Any) -> None:
        super().__init__(theta)
        self.theta = theta
        self.centre = -np.log(theta)

    def density(self, log_time: np.ndarray) -> Any:
        x = to_time(log_time - self.centre)
        return x * np.exp(-x) * (self.theta + x) / (self.theta + 1)

    def survival(self, log_time: np.ndarray) -> Any:
        x = to_time(log_time - self.centre)
        return np.exp(-x) + np.exp(-x) * x / (self.theta + 1)


class Hyperexp(Lifetime):
    def __init__(self, p: Any, rate1: Any, rate2: Any) -> None:
        super().__init__(p, rate1, rate2)
        self.p, self.rates = p, (rate1, rate2)
        self.centre = -(np.log(rate1) + np.log(rate2)) / 2
        self.spread = 1 + np.abs(np.log(rate1 / rate2)) / 4

    def density(self, log_time: np.ndarray) -> Any:
        x, y = (to_time(log_time + np.log(rate)) for rate in self.rates)
        return self.p * x * np.exp(-x) + (1 - self.p) * y * np.exp(-y)

    def survival(self, log_time: np.ndarray) -> Any:
        x, y = (to_time(log_time + np.log(rate)) for rate in self.rates)
        return self.p * np.exp(-x) + (1 - self.p) * np.exp(-y)


class InverseGaussian(Lifetime):
    def __init__(self, mean: Any, shape: Any) -> None:
        super().__init__(mean, shape)
        self.ratio = shape / mean
        self.centre = np.log(mean)
        self.spread = np.sqrt(np.log1p(1 / self.ratio))

    def _half_offset(self, log_time: np.ndarray) -> Any:
        return np.clip(log_time - self.centre, -LARGEST_LOG, LARGEST_LOG) / 2

    def density(self, log_time: np.ndarray) -> Any:
        half = self._half_offset(log_time)
        minus = 2 * np.sqrt(self.ratio) * np.sinh(half)
        return np.sqrt(self.ratio / (2 * math.pi)) * np.exp(-half - minus * minus / 2)

    def survival(self, log_time: np.ndarray) -> Any:
        from scipy.special import erfcx, ndtr

        half = self._half_offset(log_time)
        minus = 2 * np.sqrt(self.ratio) * np.sinh(half)
        plus = 2 * np.sqrt(self.ratio) * np.cosh(half)
        mirrored = np.exp(-minus * minus / 2) * erfcx(plus / math.sqrt(2)) / 2
        return np.maximum(ndtr(-minus) - mirrored, 0)


def typical_time(life: Lifetime) -> float:
    return float((life.low + life.high) / 2 if math.isfinite(life.high) else np.exp(life.centre))


def to_time(log_time: np.ndarray) -> np.ndarray:
    return np.asarray(np.exp(np.minimum(log_time, LARGEST_LOG)))


def gamma_density(shape: Any, z: np.ndarray) -> Any:
    """x^shape exp(-x) / Γ(shape) at x = shape*exp(z), accurate also for a large shape."""
    small, large = np.minimum(shape, 30.0), np.maximum(shape, 30.0)
    direct = small * np.log(small) - small - np.vectorize(math.lgamma)(small)
    series = (1 / 12 - (1 / 360 - (1 / 1260 - 1 / (1680 * large**2)) / large**2) / large**2) / large
    stirling = np.log(large / (2 * math.pi)) / 2 - series
    peak = np.where(shape < 30, direct, stirling)
    z = np.minimum(z, LARGEST_LOG)
    return np.exp(peak - shape * (np.expm1(z) - z))


def line_rule(
    step: float, scale: float, left: float, right: float = 8.0
) -> tuple[np.ndarray, np.ndarray]:
    """Double-exponential quadrature over the whole line: nodes and their widths."""
    grid = np.arange(-round(left / step), round(right / step) + 1) * step
    return scale * np.sinh(grid), scale * np.cosh(grid) * step


def interval_rule(step: float) -> tuple[np.ndarray, np.ndarray]:
    """The same over (0, 1)."""
    offsets, widths = line_rule(step, scale=math.pi, left=4.5, right=3.5)
    return 1 / (1 + np.exp(-offsets)), widths / (2 * np.cosh(offsets / 2)) ** 2
