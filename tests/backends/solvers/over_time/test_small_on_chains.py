"""Tiny values of Markov and regenerative models, against closed forms."""

import math

import mpmath
import numpy as np
import pytest
from scipy import stats

import sbm
from sbm.backends.solvers.methods.markov import krylov, marching, over_time
from sbm.backends.solvers.methods.parts.method import Parts
from sbm.backends.solvers.runtime.renewal import inversion

from support import close, machine, model_of

RAID = """
dist rebuild = deterministic(24)
crew controller
unit disk[8] {{
  modes ok, failed
  ok -> failed after exp(1e-6) when failed <= {parity}
  failed -> ok after rebuild by controller
}}
up when failed <= {parity}
"""


def curves_of(model, times, measure="mtsf"):
    result = model.solve(measure, at=times)
    assert not result.notes
    return result.transient


@pytest.mark.parametrize("parity", [3, 7])
def test_the_risk_of_an_array_against_its_chain(parity):
    model, times = sbm.parse(RAID.format(parity=parity)), [0.01, 30, 35040, 1e12]
    markov = curves_of(model.set(rebuild="exp(1/24)"), times)
    inverted = curves_of(model.set(rebuild="weibull(1, 24)"), times)
    assert (markov.method, inverted.method) == ("markov", "regenerative")
    assert inverted.unreliability == close(markov.unreliability, 1e-8)
    assert markov.unreliability[0] == close(math.comb(8, parity + 1) * 1e-8 ** (parity + 1), 1e-3)


def test_before_the_first_rebuild_can_end_the_failures_are_binomial():
    curves = curves_of(sbm.parse(RAID.format(parity=3)), [0, 1, 24, 35040])
    expected = stats.binom.sf(3, 8, -np.expm1(-1e-6 * np.array([0, 1, 24])))
    assert curves.unreliability[:3] == close(expected, 1e-8)
    assert curves.unreliability[3] == close(1.36e-13, 5e-3)


def test_short_and_long_times_of_a_stiff_standby():
    rate, times = mpmath.mpf("1e-6"), [1e-8, 50, 5e10, 3e13]

    def transform(s):
        repaired = (0.75 / (0.75 + s + rate)) ** 1.5
        return (1 + rate * (1 - repaired) / (s + rate)) / (s + rate - rate * repaired)

    with mpmath.workdps(70):
        expected = [mpmath.invertlaplace(transform, time) for time in times]
        failing = [float(1 - chance) for chance in expected]
    curves = curves_of(model_of("cold_standby").set(lambda_=1e-6, g="gamma(1.5, 0.75)"), times)
    assert curves.reliability == close(list(map(float, expected)), 1e-8)
    assert curves.unreliability == close(failing, 1e-8)


def test_a_reliability_that_has_died_away_among_kinks():
    times = [6, 11, 17]
    expected = [
        math.exp(-4 * t)
        * (1 + sum((4 * (t - 2 * n)) ** (n + 1) / math.factorial(n + 1) for n in range(t // 2 + 1)))
        for t in times
    ]
    model = model_of("cold_standby").set(lambda_=4, g="deterministic(2)")
    assert curves_of(model, times).reliability == close(expected, 1e-7)


@pytest.mark.parametrize("shortcut", [0, 1e-25])
def test_just_before_and_after_a_fixed_time(shortcut):
    lines = f"""modes new, waiting, worn, bad
    new -> waiting after exp(1)
    new -> bad after exp({shortcut})
    waiting -> worn after deterministic(10)
    worn -> bad after gamma(4.5, 1)"""
    times = np.array([9.999, 10, 10 + 2**-15, 10.01])
    expected = stats.gamma(5.5).cdf(times - 10) - shortcut * np.expm1(-times)
    assert curves_of(machine(lines, "not bad"), times).unreliability == close(expected, 1e-7)


def test_both_tails_of_narrow_laws_in_a_row():
    lines = "modes a, b, bad\na -> b after gamma(100.5, 10)\nb -> bad after gamma(200, 10)"
    times, life = [14.5, 22, 52], stats.gamma(300.5, scale=0.1)
    curves = curves_of(machine(lines, "not bad"), times)
    assert curves.unreliability == close(life.cdf(times), 1e-7)
    assert curves.reliability == close(life.sf(times), 1e-7)


@pytest.mark.parametrize(
    ("law", "life"),
    [
        ("weibull(2, 10)", stats.weibull_min(2, scale=10)),
        ("lognormal(1, 0.3)", stats.lognorm(0.3, scale=math.e)),
    ],
)
def test_the_tail_of_a_density(law, life):
    model, times = machine(f"modes ok, bad\nok -> bad after {law}"), [0.1, 30, 80]
    curves = curves_of(model, times, "failure_frequency")
    assert curves.point["failure_frequency"] == close(life.pdf(times), 1e-7)
    assert curves.reliability == close(life.sf(times), 1e-7)


def test_a_large_start_above_a_tiny_level():
    lines = "modes bad, ok\nok -> bad after exp(1e-15)\nbad -> ok after gamma(1.5, 1)"
    curves = curves_of(machine(lines), [30, 100], "unavailability")
    assert curves.point["unavailability"] == close(stats.gamma(1.5).sf([30, 100]) + 1.5e-15, 1e-7)


def test_a_lull_between_bounded_times_is_exactly_zero():
    lines = "modes ok, bad\nok -> bad after uniform(10, 11)\nbad -> ok after uniform(1, 2)"
    curves = curves_of(machine(lines), [5, 10.5, 15], "unavailability")
    assert curves.point["unavailability"] == close([0, 0.5, 0], 1e-7)


def test_a_value_without_its_digits_gets_a_note(monkeypatch):
    monkeypatch.setattr(inversion, "_MOST_WORK", 1e5)  # more would be spent in vain
    lines = "modes a, b, bad\na -> b after uniform(0, 1)\nb -> bad after uniform(0, 1)"
    with pytest.warns(sbm.SbmWarning, match="tolerance of 1e-06 was not met"):
        curves = machine(lines, "not bad").solve("mtsf", at=2 - 1e-7).transient
    assert curves.error > 1e-3


def test_many_states_at_a_long_time():
    text = """unit u[60] {
      modes ok, bad
      ok -> bad after exp(1e-9)
      bad -> ok after gamma(1.5, 1) when bad == 1
      bad -> ok after exp(1) when bad > 1
    }
    up when bad < 2"""
    result = sbm.parse(text).solve("unavailability", at=1e13)
    assert result.transient.point["unavailability"] == close([result["unavailability"]], 1e-8)


def test_a_tiny_chance_of_staying_for_a_step():
    text = "time discrete\nunit u[6] {\nmodes ok, bad\nok -> bad after geometric(0.999)\n}"
    curves = curves_of(sbm.parse(text + "\nup when ok == 6"), [1, 2])
    assert curves.reliability == close([1e-18, 1e-36], 1e-8)


@pytest.fixture
def as_if_large(monkeypatch):
    monkeypatch.setattr(Parts, "_is_small", lambda method: True)
    monkeypatch.setattr(over_time, "_SMALL", 0)
    monkeypatch.setattr(marching, "_MOST_DENSE", 0)
    monkeypatch.setattr(marching, "_PATIENCE", 1e5)


def in_parallel(slow, fast, discrete=False):
    """The fast units do not bear on the system. They make its chain stiff."""
    law = "geometric" if discrete else "exp"
    units = [
        f"unit m{i} {{\nmodes ok, bad\nok -> bad after {law}({a})\nbad -> ok after {law}({b})\n}}"
        for i, (a, b) in enumerate([*slow, *fast])
    ]
    up = " or ".join(f"m{i}.ok" for i in range(len(slow)))
    return sbm.parse("\n".join(["time discrete" if discrete else "", *units, f"up when {up}"]))


SLOW = [(1e-8 * (1 + i / 7), 1e-3 * (1 + i / 3)) for i in range(4)]
FAST = [(3e3, 1e4), (2e3, 7e3)]


@pytest.mark.parametrize("fast", [[], FAST], ids=["uniformised", "by Arnoldi"])
def test_a_large_chain(as_if_large, fast):
    times = np.array([10, 3000, 1e6, 1e20])
    curves = curves_of(in_parallel(SLOW, fast), times, "unavailability")
    down = [-a / (a + b) * np.expm1(-(a + b) * times) for a, b in SLOW]
    assert curves.point["unavailability"] == close(math.prod(down), 1e-8)
    with mpmath.workdps(45):
        rates = mpmath.zeros(16)
        for state in range(15):
            for unit, pair in enumerate(SLOW):
                rate = mpmath.mpf(pair[state >> unit & 1])
                rates[state, state ^ 1 << unit] += rate
                rates[state, state] -= rate
        expected = [float(mpmath.expm(rates * time)[0, 15]) for time in times[[0, 3]]]
    assert curves.unreliability[[0, 3]] == close(expected, 1e-8)


def test_a_large_stiff_chain_that_dies_away(as_if_large):
    times = np.array([100, 6000, 1e13])
    curves = curves_of(in_parallel([(0.01, 0), (0.02, 0)], FAST), times, "availability")
    expected = np.exp(-0.01 * times) + np.exp(-0.02 * times) - np.exp(-0.03 * times)
    assert curves.point["availability"] == close(expected, 1e-8)
    assert curves.reliability == close(expected, 1e-8)


def test_a_large_stiff_chain_in_discrete_time(as_if_large):
    slow, steps = [(a / 1e4, b / 1e4) for a, b in SLOW], np.array([3, 1e5, 3e7])
    curves = curves_of(in_parallel(slow, [(0.05, 0.1)], discrete=True), steps, "unavailability")
    down = [-a / (a + b) * np.expm1(steps * np.log1p(-a - b)) for a, b in slow]
    assert curves.point["unavailability"] == close(math.prod(down), 1e-8)


def test_an_iteration_to_an_absolute_error_says_so(as_if_large, monkeypatch):
    monkeypatch.setattr(krylov, "_MOST_BANDS", 0)
    with pytest.warns(sbm.SbmWarning, match="may have lost their digits"):
        in_parallel(SLOW, FAST).solve("unavailability", at=3000)
