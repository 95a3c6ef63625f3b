"""Regenerative models after very many periods of their fixed clocks."""

import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

from sbm.backends.solvers.runtime.regenerative import curves as regenerative

from support import close, machine

HIDDEN = "modes ok, hidden\nok -> hidden after exp(1e-5)\nhidden -> ok on test"


def test_a_century_of_daily_tests_and_more():
    model = machine(HIDDEN, more="event test after deterministic(24)")
    times = np.array([0, 24, 24 + 2**-13, 876_005, 6e6, 1e12 + 3])
    result = model.solve(at=times)
    assert (result.method, result.states, result.intervals) == ("regenerative", 2, None)
    days, hours = np.divmod(times, 24)
    curves, found = result.transient, -math.expm1(-24e-5)
    assert curves.point["unavailability"] == close(-np.expm1(-1e-5 * hours))
    failures = days * found - np.expm1(-1e-5 * hours)
    assert curves.cumulative["failure_frequency"] == close(failures)
    assert curves.cumulative["availability"] == close(failures / 1e-5)
    assert curves.reliability == close(np.exp(-1e-5 * times))
    assert curves.unreliability == close(-np.expm1(-1e-5 * times))


def test_a_late_first_test_that_takes_a_fixed_time():
    rota = """unit rota {
      modes early, waiting, testing
      early -> testing after deterministic(1000.3)
      waiting -> testing after deterministic(23.5)
      test: testing -> waiting after deterministic(0.5)
    }
    measure tests = rate(test)"""
    times = [500, 1000.7, 1000.8, 876_000, 8_760_000.1]
    curves = machine(HIDDEN, more=rota).solve(["unavailability", "tests"], at=times).transient
    since = [Fraction(str(time)) - Fraction("1000.8") for time in times]
    ages = [float(late % 24) if late >= 0 else t for late, t in zip(since, times, strict=True)]
    assert curves.method == "regenerative"
    assert curves.point["unavailability"] == close(-np.expm1(-1e-5 * np.array(ages)))
    assert curves.cumulative["tests"] == close([max(late // 24 + 1, 0) for late in since])


def restarted_test(period, repair):
    lines = f"""modes ok, hidden, repair
    ok -> hidden after exp(1e-5)
    hidden -> repair on test
    repair -> ok after {repair}"""
    return machine(lines, more=f"event test after deterministic({period}) when not repair")


def up_with_restarts(time, period, up_after):
    """`up_after` is given the time since so many periods, and the number of repairs in them."""
    found = -math.expm1(-1e-5 * period)
    tests = np.arange(max(0, time // period - 120), time // period + 1)[:, None]
    repairs = np.arange(60)
    return float(
        np.sum(stats.binom.pmf(repairs, tests, found) * up_after(time - tests * period, repairs))
    )


@pytest.mark.parametrize(("period", "repair", "time"), [(24, 8, 876_003), (8760, 7, 876_100)])
def test_cycles_of_different_lengths(period, repair, time):
    def up_after(left, repairs):
        age = left - repairs * repair
        return np.where((age >= 0) & (age < period), np.exp(-1e-5 * age), 0)

    model = restarted_test(period, f"deterministic({repair})")
    curves = model.solve("unavailability", at=time).transient
    assert curves.point["unavailability"] == close([1 - up_with_restarts(time, period, up_after)])


def test_a_century_of_tests_that_restart_at_random():
    def up_after(left, repairs):
        """The repairs took a gamma time, which ended within the last period."""
        took = stats.gamma(np.maximum(repairs, 1), scale=1 / (0.2 - 1e-5))
        within = (took.cdf(left) - took.cdf(left - 24)) * (0.2 / (0.2 - 1e-5)) ** repairs
        return np.exp(-1e-5 * left) * np.where(repairs > 0, within, left < 24)

    times = [876_000, 876_007.5]  # at a jump, and between two
    curves = restarted_test(24, "exp(0.2)").solve("unavailability", at=times).transient
    expected = [1 - up_with_restarts(time, 24, up_after) for time in times]
    assert curves.point["unavailability"] == close(expected, 1e-7)


def test_a_life_that_races_its_replacement():
    lines = """modes ok, service, bad
    ok -> service after deterministic(100)
    ok -> bad after weibull(4, 1e5)
    service -> ok after deterministic(2)"""
    cycles, ages = np.array([0, 1e4, 6e13]), np.array([0.5, 30, 101])
    curves = machine(lines, "not bad").solve("mtsf", at=102 * cycles + ages).transient
    hazard = cycles * 1e-12 + (np.minimum(ages, 100) / 1e5) ** 4
    assert curves.reliability == close(np.exp(-hazard), 1e-8)
    assert curves.unreliability == close(-np.expm1(-hazard), 1e-8)


def test_steps_agree_with_the_inversion(monkeypatch):
    lines = """modes ok, worn, service, spare, bad
    ok -> worn after exp(0.05)
    worn -> spare after exp(0.02)
    ok -> service on due
    worn -> service on due
    service -> ok after deterministic(1.5)
    spare -> bad after exp(0.1)
    bad -> spare after exp(0.3)"""
    more = """event due after deterministic(6) when ok or worn
    measure gain = mean(3*ok - 2*worn), services = rate(due)"""
    model, times = machine(lines, "not bad", more), [3, 7.5, 100, 400.25]
    stepped = model.solve(at=times).transient
    monkeypatch.setattr(regenerative, "spells_of", lambda chain, rewards: None)
    inverted = model.solve(at=times).transient
    assert stepped.error < inverted.error
    assert stepped.unreliability == close(inverted.unreliability, 1e-7)
    for name in stepped.point:
        assert stepped.point[name] == close(inverted.point[name], 1e-7)
    for name in stepped.cumulative:
        assert stepped.cumulative[name] == close(inverted.cumulative[name], 1e-7)
