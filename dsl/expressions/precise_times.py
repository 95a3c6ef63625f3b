"""Densities and tails of times in ball arithmetic, each accurate however small it is."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import NamedTuple

from flint import arb, ctx

from sbm.dsl.expressions.distributions import family_of
from sbm.dsl.expressions.expr import Exact, Expr

_GOOD_BITS = 190
_BITS_FOR_GAMMA = (256, 512, 1024, 4096)
_LARGE_SHAPE = 40  # beyond it, flint's incomplete gamma function may take seconds
_NODES_IN_TAIL, _DROP_IN_TAIL = 96, 135


class Instant(NamedTuple):
    time: arb
    log: arb
    exact: Exact | None = None  # only at a fixed time


class Split(NamedTuple):
    """The chances that a time ends before an instant, just then, and after it."""

    before: arb
    then: arb
    after: arb

    def mirrored(self) -> Split:
        return Split(self.after, self.then, self.before)


class Landmark(NamedTuple):
    """In log time, something changes around `centre` over about `spread`."""

    centre: arb
    spread: arb


def ball(value: Exact) -> arb:
    return arb(value.numerator) / value.denominator


@functools.cache
def gauss_legendre(count: int) -> list[tuple[arb, arb]]:
    """Nodes in (-1, 1), and their weights."""
    roots = (arb.legendre_p_root(count, index, weight=True) for index in range(count))
    return [(node.mid(), weight.mid()) for node, weight in roots]


class PreciseTime:
    """It lies between `low` and `high`, and in the end its survival falls as exp(-decay t)."""

    low: Exact = 0
    high: Exact | float = math.inf
    decay: Exact | float = math.inf
    landmarks: Sequence[Landmark] = ()
    kinks: Sequence[Exact] = ()

    def density(self, at: Instant) -> arb:
        """Of log time, and without the fixed times."""
        raise NotImplementedError

    def split(self, at: Instant) -> Split:
        raise NotImplementedError


def _tails(before: arb, after: arb) -> Split:
    return Split(before, arb(0), after)


class _FixedTime(PreciseTime):
    def __init__(self, time: Exact) -> None:
        self.low = self.high = time
        self.kinks, self.time = [time], ball(time)

    def density(self, at: Instant) -> arb:
        return arb(0)

    def split(self, at: Instant) -> Split:
        if at.exact == self.low:
            return Split(arb(0), arb(1), arb(0))
        is_over = at.time > self.time if at.exact is None else at.exact > self.low
        return _tails(arb(1), arb(0)) if is_over else _tails(arb(0), arb(1))


class _UniformTime(PreciseTime):
    def __init__(self, low: Exact, high: Exact) -> None:
        self.low, self.high, self.kinks = low, high, [low, high]
        self.start, self.end, self.width = ball(low), ball(high), ball(high - low)
        self.landmarks = [Landmark(self.end.log(), arb(1))]

    def density(self, at: Instant) -> arb:
        return at.time / self.width if self.start < at.time < self.end else arb(0)

    def split(self, at: Instant) -> Split:
        if not at.time > self.start:
            return _tails(arb(0), arb(1))
        if not at.time < self.end:
            return _tails(arb(1), arb(0))
        return _tails((at.time - self.start) / self.width, (self.end - at.time) / self.width)


class _WeibullTime(PreciseTime):
    def __init__(self, shape: Exact, log_scale: arb) -> None:
        self.shape, self.log_scale = ball(shape), log_scale
        self.landmarks = [Landmark(log_scale, 1 / self.shape)]
        self.decay = math.inf if shape > 1 else 0

    def _hazard(self, at: Instant) -> arb:
        return ((at.log - self.log_scale) * self.shape).exp()

    def density(self, at: Instant) -> arb:
        hazard = self._hazard(at)
        return self.shape * hazard * (-hazard).exp()

    def split(self, at: Instant) -> Split:
        log_survival = -self._hazard(at)
        return _tails(-log_survival.expm1(), log_survival.exp())


class _LognormalTime(PreciseTime):
    decay = 0

    def __init__(self, mu: Exact, sigma: Exact) -> None:
        self.mu, self.width = ball(mu), ball(sigma) * arb(2).sqrt()
        self.peak = 1 / (self.width * arb.pi().sqrt())
        self.landmarks = [Landmark(self.mu, ball(sigma))]

    def density(self, at: Instant) -> arb:
        z = (at.log - self.mu) / self.width
        return self.peak * (-z * z).exp()

    def split(self, at: Instant) -> Split:
        z = (at.log - self.mu) / self.width
        smaller = abs(z).erfc() / 2
        return _tails(1 - smaller, smaller) if z > 0 else _tails(smaller, 1 - smaller)


class _GammaTime(PreciseTime):
    def __init__(self, shape: Exact, rate: Exact) -> None:
        self.shape, self.rate, self.decay = ball(shape).mid(), ball(rate), rate
        self.is_exponential = shape == 1
        self.log_factor = self.shape * self.rate.log() - self.shape.lgamma()
        if shape >= 1:
            self.landmarks = [Landmark((self.shape / self.rate).log(), self.shape.rsqrt())]
        else:  # a long way up, and a short way down
            centre = -self.rate.log()
            self.landmarks = [Landmark(centre, arb(1)), Landmark(centre, 1 / self.shape)]

    def density(self, at: Instant) -> arb:
        return (self.log_factor + self.shape * at.log - self.rate * at.time).exp()

    def split(self, at: Instant) -> Split:
        x = (self.rate * at.time).mid()
        if self.is_exponential:
            return _tails(-(-x).expm1(), (-x).exp())
        if x > self.shape * 2**60 + 2**60:  # the first term of the tail is all that can matter
            return _tails(arb(1), self.density(at) / x)
        if self.shape > _LARGE_SHAPE:
            smaller = self.density(at) * self._tail_over_density(x)
            return _tails(smaller, 1 - smaller) if x < self.shape else _tails(1 - smaller, smaller)
        for bits in _BITS_FOR_GAMMA:
            with ctx.workprec(bits):
                if found := self._tails_at(x):
                    return found
        raise ArithmeticError

    def _tail_over_density(self, x: arb) -> arb:
        """By quadrature in log time, away from the peak until the density no longer shows."""

        def drop(step: arb) -> arb:
            return x * step.expm1() - self.shape * step

        direction = -1 if x < self.shape else 1
        reach = (_DROP_IN_TAIL / (abs(x - self.shape) + 16 * self.shape.sqrt())).mid()
        while drop(direction * reach) < _DROP_IN_TAIL:
            reach *= 1.25
        half = direction * reach / 2
        rule = gauss_legendre(_NODES_IN_TAIL)
        return abs(half) * sum(weight * (-drop(half * (1 + node))).exp() for node, weight in rule)

    def _tails_at(self, x: arb) -> Split | None:
        """None if this precision is too low. The smaller tail is the quicker to give both."""
        if x < self.shape:
            before = x.gamma_lower(self.shape, regularized=1)
            if _is_good(before) and _is_good(1 - before):
                return _tails(before, 1 - before)
        after = x.gamma_upper(self.shape, regularized=1)
        return _tails(1 - after, after) if _is_good(after) and _is_good(1 - after) else None


def _is_good(value: arb) -> bool:
    return bool(value.rel_accuracy_bits() >= _GOOD_BITS)


class _InverseGaussianTime(PreciseTime):
    def __init__(self, mean: Exact, shape: Exact) -> None:
        self.log_mean, ratio = ball(mean).log(), ball(shape) / ball(mean)
        self.root, self.mirror = (2 * ratio).sqrt(), (2 * ratio).exp()
        self.decay = Fraction(shape) / (2 * mean**2)
        if ratio > 1:
            self.landmarks = [Landmark(self.log_mean, ratio.rsqrt())]
        else:  # a power law between two edges
            edges = (self.log_mean + ratio.log(), self.log_mean - ratio.log())
            self.landmarks = [Landmark(edge, arb(1)) for edge in edges]

    def density(self, at: Instant) -> arb:
        half = (at.log - self.log_mean) / 2
        minus = self.root * half.sinh()
        return self.root / (2 * arb.pi().sqrt()) * (-half - minus * minus).exp()

    def split(self, at: Instant) -> Split:
        half = (at.log - self.log_mean) / 2
        minus, plus = self.root * half.sinh(), self.root * half.cosh()
        mirrored = self.mirror * plus.erfc()
        return _tails(((-minus).erfc() + mirrored) / 2, (minus.erfc() - mirrored) / 2)


class _OfParts(PreciseTime):
    def __init__(self, parts: Sequence[PreciseTime]) -> None:
        self.parts = parts
        self.landmarks = [landmark for part in parts for landmark in part.landmarks]
        self.kinks = [kink for part in parts for kink in part.kinks]


class _MixtureTime(_OfParts):
    def __init__(self, p: Exact, first: PreciseTime, second: PreciseTime) -> None:
        super().__init__([first, second])
        self.weights = (ball(p), ball(1 - p))
        self.decay = min(part.decay for part, weight in [(first, p), (second, 1 - p)] if weight)

    def _mixed(self, first: arb, second: arb) -> arb:
        return self.weights[0] * first + self.weights[1] * second

    def density(self, at: Instant) -> arb:
        return self._mixed(*(part.density(at) for part in self.parts))

    def split(self, at: Instant) -> Split:
        return Split(*map(self._mixed, *(part.split(at) for part in self.parts)))


class _EarliestTime(_OfParts):
    def __init__(self, parts: Sequence[PreciseTime]) -> None:
        super().__init__(parts)
        self.low, self.high = min(part.low for part in parts), min(part.high for part in parts)
        self.decay = sum(part.decay for part in parts)

    def density(self, at: Instant) -> arb:
        return _density_of_one(self.parts, at, [part.split(at).after for part in self.parts])

    def split(self, at: Instant) -> Split:
        return functools.reduce(_earlier, (part.split(at) for part in self.parts))


class _LatestTime(_OfParts):
    def __init__(self, parts: Sequence[PreciseTime]) -> None:
        super().__init__(parts)
        self.low, self.high = max(part.low for part in parts), max(part.high for part in parts)
        self.decay = min(part.decay for part in parts)

    def density(self, at: Instant) -> arb:
        return _density_of_one(self.parts, at, [part.split(at).before for part in self.parts])

    def split(self, at: Instant) -> Split:
        mirrored = (part.split(at).mirrored() for part in self.parts)
        return functools.reduce(_earlier, mirrored).mirrored()


def _earlier(a: Split, b: Split) -> Split:
    return Split(
        before=a.before + (a.then + a.after) * b.before,
        then=a.then * (b.then + b.after) + a.after * b.then,
        after=a.after * b.after,
    )


def _density_of_one(parts: Sequence[PreciseTime], at: Instant, waiting: Sequence[arb]) -> arb:
    """One part ends now, and each other is as it must be with its chance in `waiting`."""
    density, all_wait = arb(0), arb(1)
    for part, waits in zip(parts, waiting, strict=True):
        density = density * waits + all_wait * part.density(at)
        all_wait *= waits
    return density


def _weibull(shape: Exact, scale: Exact) -> PreciseTime:
    return (
        _GammaTime(1, 1 / Fraction(scale)) if shape == 1 else _WeibullTime(shape, ball(scale).log())
    )


def _gamma(shape: Exact, rate: Exact) -> PreciseTime | None:
    return _GammaTime(shape, rate) if rate else None


def _lindley(theta: Exact) -> PreciseTime:
    return _MixtureTime(Fraction(theta) / (theta + 1), _GammaTime(1, theta), _GammaTime(2, theta))


_FAMILIES: dict[str | None, Callable[..., PreciseTime | None]] = {
    "exp": lambda rate: _gamma(1, rate),
    "erlang": _gamma,
    "gamma": _gamma,
    "weibull": _weibull,
    "rayleigh": lambda sigma: _WeibullTime(2, ball(2 * sigma**2).log() / 2),
    "lognormal": _LognormalTime,
    "deterministic": _FixedTime,
    "uniform": _UniformTime,
    "lindley": _lindley,
    "inverse_gaussian": _InverseGaussianTime,
    "hyperexp": lambda p, rate1, rate2: _MixtureTime(p, _GammaTime(1, rate1), _GammaTime(1, rate2)),
}


def precise_time(time: Expr) -> PreciseTime | None:
    """Of a time whose arguments are numbers; None if it never ends."""
    family = family_of(time)
    if family not in ("min", "max"):
        return _FAMILIES[family](*(arg.value for arg in time.args))
    parts = [part for part in map(precise_time, time.args) if part is not None]
    if family == "max":
        return _LatestTime(parts) if len(parts) == len(time.args) else None
    return _EarliestTime(parts) if parts else None
