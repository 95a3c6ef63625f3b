"""`until`, `discounted` and `sd` where clocks overlap, and on calendars."""

import math
import re

import pytest
from scipy.special import gammainc

import sbm

from support import close
from support.overlapping_models import overlapping_model
from support.tested_parts import channel
from support.totals import totals_by

EARNED = "availability + failure_frequency"
DISCOUNTS = [f"discounted({EARNED}, {rate})" for rate in (0, 1e-12, 0.3)]
SCRAPPED = """
    crew fitter
    unit machine[2] {
      modes ok, failed, gone
      ok -> failed after erlang(2, 0.2)
      failed -> { 0.9: ok, else: gone } after erlang(2, 2) by fitter
    }
    up when ok >= 1
"""


def of_its_passage(text):
    goal = re.search(r"time_to\((\w+)\)", text).group(1)
    return ["sd(mtsf)", f"sd(time_to({goal}))", f"until({EARNED} + level, {goal})"]


def later_of(first, second):
    lines = f"""
        modes both, only_first, only_second, done
        one: both -> only_second after {first}
        other: both -> only_first after {second}
        one: only_first -> done after {first}
        other: only_second -> done after {second}
    """
    return f"unit u {{\n{lines}\n}}\nup when not done"


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("shape", ["together", "pauses"])
def test_nested_agrees_with_the_chain_of_phases(shape, seed):
    text = overlapping_model(seed, shape, "phase")
    measures = [*of_its_passage(text), *DISCOUNTS, "discounted(level, 0)"]
    assert totals_by("nested", text, measures) == close(totals_by("phases", text, measures))


def test_ageing_agrees_with_the_chain_of_phases():
    measures = ["sd(mtsf)", "sd(time_to(failed == 2))", *DISCOUNTS]
    measures.append("until(mean(ok) + mean(ok - gone) + entries(failed == 2), failed == 2)")
    expected = totals_by("phases", SCRAPPED, measures)
    assert totals_by("ageing", SCRAPPED, measures) == close(expected, 1e-6)


def test_staged_agrees_with_nested():
    lines = """
        modes ok, serviced, failed
        ok -> failed after erlang(3, 0.1)
        ok -> serviced after weibull(3, 20)
        serviced -> ok after exp(1)
        failed -> ok after deterministic(4)
    """
    text = f"unit u {{\n{lines}\n}}\nup when not failed"
    measures = ["sd(mtsf)", "until(prob(serviced), failed)", *DISCOUNTS]
    assert totals_by("staged", text, measures) == close(totals_by("nested", text, measures))


def test_the_later_of_two_fixed_times_does_not_vary():
    result = sbm.parse(later_of("deterministic(3)", "deterministic(5)")).solve(["sd(mtsf)"])
    assert (result.method, result["sd(mtsf)"]) == ("nested", 0)


def test_a_deviation_that_loses_digits_says_so():
    with pytest.warns(sbm.SbmWarning, match="small beside the mean time"):
        result = sbm.parse(later_of("weibull(2, 0.01)", "lognormal(0, 1e-3)")).solve(["sd(mtsf)"])
    low, high = result.intervals["sd(mtsf)"]
    assert low < math.sqrt(math.expm1(1e-6) * math.exp(1e-6)) < high < low * 1.001


def test_a_deviation_that_would_lose_all_its_digits_is_refused():
    text = later_of("weibull(2, 0.01)", "lognormal(0, 1e-5)")
    with pytest.raises(sbm.ModelError, match="too small beside it"):
        totals_by("nested", text, ["sd(mtsf)"])


@pytest.mark.parametrize("seed", [0, 1, 4, 5])
def test_calendar_agrees_with_nested(seed):
    text = overlapping_model(seed, "calendar", "general")
    text = re.sub(r"test after deterministic\((\d)\)", r"test every \1", text)
    measures = [*of_its_passage(text), *DISCOUNTS]
    assert totals_by("calendar", text, measures) == close(totals_by("nested", text, measures), 1e-8)


@pytest.mark.parametrize("rate", [1e-12, 1e-4, 0.5])
def test_the_discounted_down_time_of_a_tested_channel(rate):
    lines = "modes ok, hidden\nok -> hidden after exp(1e-9)\nhidden -> ok on test"
    text = f"event test every 1000\nunit u {{\n{lines}\n}}\nup when ok"
    # Within a period the chance of being down is 1e-9 t, less half its square.
    first, second = (math.gamma(k) * gammainc(k, 1000 * rate) / rate**k for k in (2, 3))
    in_a_period, later = 1e-9 * first - 5e-19 * second, -math.expm1(-1000 * rate)
    measures = [f"discounted(unavailability + rate(test), {rate})"]
    expected = [in_a_period / later, math.exp(-1000 * rate) / later]
    assert list(totals_by("calendar", text, measures).values()) == close(expected)


def test_a_general_repair_that_spans_tests_agrees_with_ageing():
    text = channel(life="exp(0.02)", detected=0.01, repair="weibull(2, 3)", every="10")
    measures = ["discounted(mending + repairs, 0.05)", "discounted(mean(ok - 9*hidden), 0)"]
    expected = totals_by("ageing", text, measures)
    assert totals_by("calendar with ages", text, measures) == close(expected, 1e-6)


@pytest.mark.parametrize("again", [0, 1e-20, 0.5])
def test_a_passage_of_whole_periods(again):
    ending = f"worn -> {{ {again}: worn, else: dead }} on test"
    lines = f"modes ok, worn, dead\nok -> worn on test\n{ending}"
    text = f"event test every 0.7 first 0.1\nunit u {{\n{lines}\n}}\nup when not dead"
    found = totals_by("calendar", text, ["sd(mtsf)", "until(rate(test), dead)"])
    tries = 1 / (1 - again)
    assert list(found.values()) == close([0.7 * math.sqrt(again) * tries, 1 + tries])
