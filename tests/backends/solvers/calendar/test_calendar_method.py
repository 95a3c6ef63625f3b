"""The method for models on fixed calendars, against the other methods and the oracle."""

import math

import pytest

import sbm
from sbm.backends.solvers.methods.calendar import histories

from support import close
from support.calendar_oracle import CalendarOracle
from support.overlapping_models import overlapping_model
from support.random_models import calendar_model
from support.specs import render
from support.tested_parts import answer_by, channel, problem_of, random_channel

TIMES = [0, 0.4, 3, 24, 47.5, 300]
BOUNDED = ["deterministic({})", "uniform({0}/2, {0}*1.5)"]
SMOOTH = ["weibull(2, {})", "lognormal(mean = {0}, sd = {0}/2)", "gamma(2.5, 2.5/{})"]


def assert_same_curves(found, expected, rel, floor):
    assert list(found.reliability) == close(list(expected.reliability), rel, floor)
    for own, other in [(found.point, expected.point), (found.cumulative, expected.cumulative)]:
        assert own.keys() == other.keys()
        for name in own:
            assert list(own[name]) == close(list(other[name]), rel, floor), name


@pytest.mark.parametrize("seed", range(1, 8))
def test_exponential_models_agree_with_the_oracle(seed):
    spec = calendar_model(seed, "markov")
    oracle, measures = CalendarOracle(spec), problem_of(render(spec)).measures
    values = answer_by("calendar", render(spec)).values
    for name, expected in oracle.measures().items():
        assert values[measures[name]] == close(expected, floor=1e-13), name
    curves = answer_by("calendar", render(spec), [3.3]).curves
    reliability, point, cumulative = oracle.over_time(3.3)
    assert curves.reliability[0] == close(reliability, floor=1e-13)
    assert {name: curves.point[name][0] for name in point} == close(point, floor=1e-13)
    totals = {name: curves.cumulative[name][0] for name in cumulative}
    assert totals == close(cumulative, floor=1e-13)


@pytest.mark.parametrize("seed", [0, 1, 5])
def test_times_that_begin_at_tests_agree_with_nested(seed):
    text = overlapping_model(seed, "calendar", "general")
    assert answer_by("calendar", text).values == close(answer_by("nested", text).values)
    found, expected = (
        answer_by(m, text, TIMES[:4]).curves for m in ("calendar", "nested over time")
    )
    assert_same_curves(found, expected, 1e-8, 1e-14)


@pytest.mark.parametrize("seed", [4, 7, 9, 11, 16, 18])
def test_any_laws_agree_with_ageing(seed):
    text = random_channel(seed, BOUNDED if seed in (4, 11, 16, 18) else SMOOTH)
    assert answer_by("calendar", text).values == close(answer_by("ageing", text).values, 1e-8)


@pytest.mark.parametrize("seed", [3, 9])
def test_whole_clocks_agree_with_their_phases(seed, monkeypatch):
    text = random_channel(seed, ["erlang(3, 3/{})", "hyperexp(0.4, 0.5/{0}, 3/{0})"])
    values, curves = answer_by("calendar", text).values, answer_by("calendar", text, TIMES).curves
    monkeypatch.setattr(histories, "phases", lambda dist, discrete: None)
    assert answer_by("calendar", text).values == close(values)
    assert_same_curves(answer_by("calendar", text, TIMES).curves, curves, 1e-9, 1e-16)


@pytest.mark.parametrize("law", ["deterministic(7)", "uniform(3, 9)"])
def test_a_calendar_that_does_nothing_changes_nothing(law):
    text = f"""
        crew fitter
        unit u[2] {{
          modes ok, failed
          ok -> failed after exp(0.05)
          failed -> ok after {law} by fitter
        }}
        up when ok >= 1
    """
    with_calendar, times = text + "event idle every 20", [0, 2, 14.5, 25]
    assert answer_by("calendar", with_calendar).values == close(
        answer_by("regenerative", text).values
    )
    expected = answer_by("regenerative", text, times).curves
    assert_same_curves(answer_by("calendar", with_calendar, times).curves, expected, 1e-6, 1e-9)


def test_many_states_under_a_random_repair_agree_with_ageing():
    text = channel("exp(1e-5)", 1e-4, "lognormal(mean = 8, sd = 4)", "4380", size=2)
    assert answer_by("calendar", text).values == close(answer_by("ageing", text).values, 1e-8)


def test_a_channel_with_detected_failures_is_solved_exactly():
    result = sbm.parse(channel()).solve(at=[5, 8760, 131400])
    assert result.method == "calendar"
    assert result["mtsf"] == close(1 / 1.8e-6)
    curves = result.transient
    assert list(curves.reliability) == close([math.exp(-1.8e-6 * t) for t in (5, 8760, 131400)])
    assert curves.point["unavailability"][0] == close(-math.expm1(-1.8e-6 * 5))
    assert "repairs" not in curves.point  # those that a test sets off end at fixed instants


def test_a_random_repair_takes_the_quicker_method_for_each_question():
    result = sbm.parse(channel(repair="lognormal(2, 0.5)")).solve(at=[8760])
    assert result.methods["unavailability"] == "ageing"
    assert result.events == 0  # nothing was simulated
    assert result.transient.point["unseen"][0] == 0


def test_a_rate_is_infinite_where_a_singular_clock_starts():
    text = channel("exp(1e-3)", 0, "gamma(0.9, 0.2)", "100")
    rates = answer_by("calendar", text, [50, 100, 101]).curves.point["repairs"]
    density = 0.2**0.9 * math.exp(-0.2) / math.gamma(0.9)
    assert list(rates) == close([0, math.inf, -math.expm1(-0.1) * density], 1e-8)
