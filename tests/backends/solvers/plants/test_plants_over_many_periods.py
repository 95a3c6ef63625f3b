"""A plant's totals over many periods and its two sides of failure, against closed forms."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import sbm
from sbm.backends.solvers.methods.parts.over_time import whole_periods
from sbm.backends.solvers.questions.kinds import OverTime

from support import close
from support.parts_and_whole import answer_by_parts, members, problem_of

CENTURY = 876_000.0


def curves(text, times):
    return answer_by_parts(problem_of(text), OverTime(np.array(times, float))).curves


def test_a_century_of_daily_tests_beside_a_part_that_wears_out():
    """Within each day the chances are those of the first, times the survival of the pipe."""
    text = "event test every 24\n" + members("u", 2, "exp(1e-3)", "on test")
    text += members("pipe", 1, "exp(2e-6)") + "up when u.ok and pipe.ok"
    found = curves(text, [CENTURY])

    def first_day(curve):
        return integrate.quad(lambda t: curve(t) * math.exp(-2e-6 * t), 0, 24, epsrel=1e-13)[0]

    days = math.expm1(-2e-6 * CENTURY) / math.expm1(-2e-6 * 24)
    working = first_day(lambda t: 1 - math.expm1(-1e-3 * t) ** 2)
    last_one = first_day(lambda t: -2 * math.expm1(-1e-3 * t) * math.exp(-1e-3 * t))
    assert found.cumulative["availability"] == close([days * working])
    failures = 1e-3 * last_one + 2e-6 * working
    assert found.cumulative["failure_frequency"] == close([days * failures])


SLOWER = {
    "a slower calendar": "event other every 1000.5\n" + members("w", 1, "exp(1e-4)", "on other"),
    "a fixed life": members("w", 1, "deterministic(3001)"),
    "a life that ends on a test": members("w", 1, "deterministic(3000)"),
    "a steep life": members("w", 1, "weibull(0.6, 9000)"),
    "every second test": "unit w {\nmodes ok, off\nok -> off on test\noff -> ok on test\n}\n",
    "a rare peak": "unit w {\nmodes ok, late, off\nok -> late on test\n"
    "late -> off after erlang(30, 0.01)\noff -> ok after exp(0.01)\n}\n",
}


@pytest.mark.parametrize("other", SLOWER)
def test_whole_periods_give_what_every_panel_does(other, monkeypatch):
    text = "event test every 10\nunit u[2] {\nmodes ok, hidden, lost, repair\n"
    text += "ok -> { 0.99: hidden, else: lost } after exp(2e-3)\nhidden -> repair on test\n"
    text += "repair -> ok after deterministic(1)\n}\n" + SLOWER[other]
    text += "up when u.ok + w.ok >= 2\nmeasure mends = rate(repair -> u.ok), good = entries(u.ok)"
    times = [0, 1500, 5003.5, 6000]
    monkeypatch.setattr(whole_periods, "_FEW_PANELS", 0)
    found = curves(text, times).cumulative
    monkeypatch.setattr(whole_periods, "_FEW_PANELS", math.inf)
    expected = curves(text, times).cumulative
    assert found.keys() == expected.keys()
    for name, totals in expected.items():
        assert found[name] == close(totals), name


def test_ten_years_of_hourly_steps_with_a_daily_test():
    """A member that fails in the very step of a test stays down, so days differ."""
    text = "time discrete\nevent test every 24\n" + members("u", 40, "geometric(1e-4)", "on test")
    text += members("pipe", 1, "geometric(1e-6)") + "up when u.down < 3 and pipe.ok"
    found, working = curves(text, [87_600]), np.ones(3650)
    for day in range(1, len(working)):
        working[day] = 1 - working[day - 1] * (1 - 1e-4) ** 23 * 1e-4
    working, hours = np.outer(working, (1 - 1e-4) ** np.arange(24)).ravel(), np.arange(87_600)
    expected = stats.binom.cdf(2, 40, 1 - working) @ np.exp(math.log1p(-1e-6) * hours)
    assert found.cumulative["availability"] == close([expected])


def test_members_that_are_maintained_at_a_fixed_age_settle_into_their_cycle():
    text = "unit u[2] {\nmodes ok, down, serviced\nok -> down after weibull(2, 10)\n"
    text += "ok -> serviced after deterministic(9)\nserviced -> ok after deterministic(1)\n"
    text += "down -> ok after exp(0.5)\n}\nup when ok\nmeasure services = rate(serviced -> ok)"
    found, life = curves(text, [1000, 10_000]).cumulative, stats.weibull_min(2, scale=10)
    working = integrate.quad(life.sf, 0, 9, epsrel=1e-13)[0]
    cycle = working + life.sf(9) + 2 * life.cdf(9)
    assert np.diff(found["unavailability"]) == close([9000 * (1 - working / cycle) ** 2], 1e-8)
    assert np.diff(found["services"]) == close([9000 * 2 * life.sf(9) / cycle], 1e-8)


def test_a_mean_time_of_a_million_tests():
    text = "event test every 24\n" + members("u", 20, "exp(2e-9)", "on test") + "up when down == 0"
    assert sbm.parse(text + "\nunit v[12] {\nmodes a, b\na -> b after weibull(2, 9)\n}").solve(
        "mtsf"
    )["mtsf"] == close(1 / 4e-8, 1e-8)


def test_both_sides_of_failure_keep_their_digits():
    times = np.array([1e-2, 1, 1000, 3000])
    found = curves(members("u", 7, "weibull(2, 1000)") + "up when ok >= 5", times)
    life = stats.weibull_min(2, scale=1000)
    assert found.unreliability == close(stats.binom.sf(2, 7, life.cdf(times)))
    assert found.reliability == close(stats.binom.sf(4, 7, life.sf(times)))
    assert max(found.unreliability[0], found.reliability[-1]) < 1e-18


def test_repairable_parts_in_series_fail_after_ages():
    pair = members("NAME", 2, "exp(1e-8)", "after exp(1) by NAME_crew")
    text = "".join(f"crew {name}_crew\n" + pair.replace("NAME", name) for name in "ab")
    times = np.array([1e-6, 1e12, 1e17])
    found = curves(text + "up when a.ok and b.ok", times)
    rate = 2 * 2e-16 / (1 + 3e-8)
    assert found.unreliability == close([2e-28, *-np.expm1(-rate * times[1:])], 1e-6)
    assert found.reliability[-1] == close(math.exp(-rate * 1e17), 1e-8)
