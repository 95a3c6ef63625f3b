"""Tiny values and many periods where clocks run beside a calendar, against closed forms."""

import math

import numpy as np
import pytest
from scipy import stats

import sbm

from support import close
from support.tested_parts import answer_by, channel

BOTH = ["calendar", "nested over time"]
CENTURY = 876_000


def under_test(life, every):
    return f"""
        event test every {every}
        unit u {{
          modes ok, hidden
          ok -> hidden after {life}
          hidden -> ok on test
        }}
        up when ok
    """


@pytest.mark.parametrize("method", BOTH)
@pytest.mark.parametrize(
    ("life", "law", "times"),
    [
        ("weibull(2.5, 300)", stats.weibull_min(2.5, scale=300), [1e-4, 150, 1620]),
        ("lognormal(5, 0.2)", stats.lognorm(0.2, scale=math.exp(5)), [16, 150, 1400]),
        ("exp(0.7)", stats.expon(scale=1 / 0.7), [1e-25, 3, 98]),
    ],
)
def test_both_sides_of_a_lifetime_keep_their_digits(method, life, law, times):
    found = answer_by(method, under_test(life, 100), times)
    assert law.sf(times[-1]) < 1e-28
    assert found.curves.reliability == close(law.sf(times), 1e-6)
    assert found.curves.unreliability == close(law.cdf(times), 1e-6)
    assert not found.notes


@pytest.mark.parametrize("method", BOTH)
def test_a_repair_keeps_its_digits_early_and_late(method):
    law, found_failed = stats.lognorm(0.2, scale=math.exp(2)), -math.expm1(-0.1)
    ages = np.array([1, 8, 65])
    found = answer_by(method, channel("exp(1e-3)", 0, "lognormal(2, 0.2)", 100), 100 + ages).curves
    assert found.point["mending"] == close(found_failed * law.sf(ages), 1e-6)
    assert found.point["repairs"] == close(found_failed * law.pdf(ages), 1e-6)
    assert found.cumulative["repairs"] == close(found_failed * law.cdf(ages), 1e-6)


@pytest.mark.parametrize("method", BOTH)
def test_three_rare_failures_just_after_the_start(method):
    times = np.array([1e-1, 50])
    found = answer_by(method, channel("exp(1e-9)", 0, size=3), times).curves
    all_failed = (-np.expm1(-1e-9 * times)) ** 3
    assert found.unreliability == close(all_failed)
    assert found.point["unavailability"] == close(all_failed)
    assert found.cumulative["unavailability"] == close(all_failed * times / 4, 1e-7)


def test_a_value_just_after_a_uniform_time_can_end():
    gap = 2.0**-20
    found = answer_by("calendar", channel("exp(0)", 1e-9, "uniform(8, 10)", 100), [7, 8 + gap])
    assert found.curves.cumulative["repairs"] == close([0, 1e-9 * gap**2 / 4], 1e-6)


@pytest.mark.parametrize("method", BOTH)
@pytest.mark.parametrize("days", [36_500, 10**15])
def test_daily_tests_of_a_pair_for_a_century_and_far_longer(method, days):
    """A day ends with both working unless both have failed. Repairs take a moment."""
    rate = 1e-9
    text = channel(f"exp({rate})", 0, "deterministic(0.000000001)", 24, size=2)
    found = answer_by(method, text, [24 * days]).curves
    both = math.expm1(-24 * rate) ** 2
    assert found.unreliability == close([-math.expm1(days * math.log1p(-both))], 1e-8)
    assert found.cumulative["unavailability"] == close([days * rate**2 * 24**3 / 3], 1e-7)


def test_leaps_over_whole_periods_agree_with_the_other_method():
    text = channel("exp(2e-4)", 0, "deterministic(31)", 24, size=2)
    times = [5, 700, 701, 30_003, CENTURY + 9]
    found, expected = (answer_by(method, text, times).curves for method in BOTH)
    assert found.reliability == close(expected.reliability)
    assert found.unreliability == close(expected.unreliability)
    for name, totals in expected.cumulative.items():
        assert found.cumulative[name] == close(totals), name
    for name, values in expected.point.items():
        assert found.point[name] == close(values), name


def test_fixed_times_without_a_calendar_leap_too():
    """The test is put off during a repair, so the cycles last 24 or 30 hours."""
    text = """
        unit u {
          modes ok, hidden, repair
          ok -> hidden after exp(1e-3)
          test: ok -> ok after deterministic(24)
          test: hidden -> repair after deterministic(24)
          repair -> ok after deterministic(6)
        }
        up when ok
        measure repairs = rate(repair -> ok)
    """
    fails = -math.expm1(-24e-3)
    found = answer_by("nested over time", text, [1e9, 3e9]).curves.cumulative["repairs"]
    assert (found[1] - found[0]) / 2e9 == close(fails / (24 + 6 * fails), 1e-7)


def test_a_life_across_thousands_of_tests_goes_to_the_calendars():
    model = sbm.parse(channel("weibull(2, 1e5)", 0, "deterministic(2)", 24))
    found = model.solve("mtsf", at=[87_600, 700_000])
    assert found.transient.method == "calendar"
    assert found.transient.reliability == close(np.exp(-np.square([0.876, 7])), 1e-6)
