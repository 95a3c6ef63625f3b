"""Point and cumulative values of plants, against closed forms and against one member alone."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import sbm
from sbm.backends.solvers.methods.parts.over_time.answering import PlantCurves
from sbm.backends.solvers.methods.parts.over_time.tracks import models
from sbm.backends.solvers.questions.kinds import OverTime
from sbm.backends.solvers.questions.method import Answer

from support import close
from support.parts_and_whole import (
    WHOLE,
    EagerParts,
    answer_by_parts,
    answer_by_whole,
    compare_curves,
    members,
    problem_of,
)


def answer(text, times):
    return answer_by_parts(problem_of(text), OverTime(np.array(times, float)))


def curves(text, times):
    return answer(text, times).curves


def integral(function, end):
    return integrate.quad(function, 0, end, epsabs=0, epsrel=1e-12, limit=200)[0]


def test_a_large_group_keeps_the_digits_of_tiny_values():
    times = [1e-6, 0.1, 30]
    found = curves(members("u", 200, "exp(0.001)", "after exp(1)") + "up when down < 6", times)

    def down(t):
        return -math.expm1(-1.001 * t) / 1001

    def unavailability(t):
        return stats.binom.sf(5, 200, down(t))

    def frequency(t):
        return stats.binom.pmf(5, 200, down(t)) * 195 * 0.001

    for name, curve in {"unavailability": unavailability, "failure_frequency": frequency}.items():
        assert found.point[name] == close([curve(t) for t in times])
        assert found.cumulative[name] == close([integral(curve, t) for t in times])
    assert found.point["unavailability"][0] < 1e-40
    assert found.error < 1e-8


@pytest.mark.parametrize(
    ("life", "repair"),
    [
        ("exp(0.001)", "lognormal(mean = 8, sd = 8)"),
        ("weibull(2, 100)", "gamma(2.5, 0.3)"),
        ("weibull(0.5, 100)", "weibull(0.5, 5)"),
        ("exp(0.2)", "deterministic(8)"),
        ("exp(0.02)", "uniform(0, 300)"),
    ],
)
def test_members_add_up_to_what_the_inversion_gives_for_one(life, repair):
    rest = "up when ok\nmeasure out = mean(down), back = rate(down -> ok)"
    times = np.array([0, 8, 30, 400.0])
    one = answer_by_whole(
        problem_of(members("u", 1, life, f"after {repair}") + rest), OverTime(times)
    ).curves
    found = curves(members("u", 3, life, f"after {repair}") + rest, times)
    for name in ("out", "back"):
        assert found.point[name] == close(3 * one.point[name], rel=1e-6)
        assert found.cumulative[name] == close(3 * one.cumulative[name], rel=1e-6)


@pytest.mark.parametrize(("shape", "repair"), [(1.5, 0.01), (0.7, 0.5), (6.5, 3)])
def test_a_fixed_repair_time_shifts_the_sums_of_the_lives(shape, repair):
    text = members("u", 2, f"gamma({shape}, 1)", f"after deterministic({repair})")
    times, earlier = np.array([0.004, 1.2, 3.5, 30]), np.arange(200)[:, None]
    measures = "measure out = mean(down), fails = rate(ok -> down), back = rate(down -> ok)"
    found = curves(f"{text}up when ok\n{measures}", [*times, 1e6])
    failures = stats.gamma((earlier + 1) * shape, loc=earlier * repair)
    failed, returned = (2 * failures.cdf(own).sum(axis=0) for own in (times, times - repair))
    assert found.point["fails"][:-1] == close(2 * failures.pdf(times).sum(axis=0), 1e-8)
    assert found.point["out"] == close([*(failed - returned), 2 * repair / (shape + repair)], 1e-8)
    assert found.cumulative["fails"][:-1] == close(failed, 1e-8)
    assert found.cumulative["back"][:-1] == close(returned, 1e-8)


def test_a_rate_of_repairs_keeps_its_digits_long_before_the_first_is_likely():
    text = members("u", 2, "weibull(3.5, 1000)", "after lognormal(2, 0.4)")
    found = curves(text + "up when ok\nmeasure back = rate(down -> ok)", [1])
    life, repair = stats.weibull_min(3.5, scale=1000), stats.lognorm(0.4, scale=math.exp(2))
    expected = 2 * integral(lambda x: life.pdf(1 - x) * repair.pdf(x), 1)
    assert expected < 1e-18
    assert abs(found.point["back"][0] / expected - 1) <= max(found.error, 1e-9)


def test_a_part_that_is_all_but_surely_dead_keeps_its_digits():
    pair = "unit p[2] {\nmodes spare, on, dead\nspare -> on when on < 1\n"
    pair += "on -> dead after weibull(2, 1)\n}\n"
    found = answer(pair + members("u", 1, "exp(1)") + "up when on and ok", [1, 9])
    life = stats.weibull_min(2)
    lasts = life.sf(9) + integral(lambda x: life.pdf(x) * life.sf(9 - x), 9)
    assert found.curves.reliability[1] == close(lasts * math.exp(-9), rel=1e-6)
    assert found.curves.error < 1e-6
    assert not found.notes


def test_infinite_densities_are_integrated_and_shown():
    times = [0, 1e-3, 50]
    text = members("u", 40, "weibull(0.3, 1e9)") + "up when down == 0"
    found = curves(text, times)
    failed = [-math.expm1(-40 * (t / 1e9) ** 0.3) for t in times]
    assert found.cumulative["failure_frequency"] == close(failed)
    assert found.point["failure_frequency"][0] == math.inf


def test_an_infinite_rate_times_a_chance_of_0_is_left_open_only_where_it_is():
    pair = members("u", 2, "weibull(0.6, 1)") + "up when ok"
    assert curves(pair, [0]).point["failure_frequency"] == [0]
    found = answer(pair.replace("0.6", "0.4"), [0])
    assert np.isnan(found.curves.point["failure_frequency"]).all()
    assert "undefined" in found.notes[0]


def test_a_narrow_life_is_not_missed():
    found = curves(members("u", 30, "lognormal(5, 0.0001)") + "up when ok >= 10", [1000])
    assert found.cumulative["failure_frequency"] == close([1])


def test_discrete_time_sums_the_steps_before():
    text = "time discrete\n" + members("u", 50, "geometric(1e-8)") + "up when down == 0"
    times = np.array([0, 1, 2, 1000, 3e6])
    found, log_stay = curves(text, times), 50 * math.log1p(-1e-8)
    assert found.point["availability"] == close(np.exp(log_stay * times))
    sums = np.expm1(log_stay * times) / math.expm1(log_stay)
    assert found.cumulative["availability"] == close(sums)
    assert found.cumulative["failure_frequency"] == close(-np.expm1(log_stay * times))


def test_a_rare_step_of_a_long_cycle_is_not_skipped():
    cycle = members("a", 1, "deterministic(79)", "after deterministic(1)")
    text = "time discrete\n" + cycle + members("b", 1, "geometric(0.000001)") + "up when a.ok"
    assert curves(text, [8000]).cumulative["unavailability"] == close([100])


def test_discrete_parts_on_one_calendar_are_followed_apart():
    text = "time discrete\nevent test every 50\n" + members("u", 40, "geometric(0.001)", "on test")
    problem = problem_of(text + "up when down < 3")
    plant = EagerParts(problem).plant
    found = Answer()
    PlantCurves(problem, plant.over_time, OverTime(np.array([49.0, 99])), WHOLE).add_to(found)
    stays_down = 0.001 * 0.999**49  # it fails in the very step of the test
    chances = [1 - 0.999**49, 1 - (1 - stays_down) * 0.999**49]
    assert found.curves.point["unavailability"] == close(stats.binom.sf(2, 40, chances))
    assert [part.copies for part in plant.parts] == [1, 40]


def test_the_firings_of_a_calendar_are_counted_over_many_periods():
    text = "event test every 730\n" + members("u", 3, "exp(1e-5)", "on test")
    found = curves(text + "up when ok\nmeasure tests = rate(test)", [729, 730, 730_000])
    assert found.cumulative["tests"] == close([0, 1, 1000])


def test_a_density_that_is_infinite_after_each_tick_states_what_floats_lose():
    text = "event test every 100\nunit u[3] {\nmodes ok, down, new\nnew -> ok\n"
    text += "ok -> down after weibull(0.7, 1e6)\ndown -> new on test\nok -> new on test\n}\n"
    measures = "measure clear = prob(down == 0), spells = entries(down > 0)"
    found = curves(f"{text}up when ok\n{measures}", [300])
    expected = -3 * math.expm1(-3 * 1e-4**0.7)
    assert found.error < 1e-6
    assert found.cumulative["spells"] == close([expected], rel=found.error)
    available = 3 * integral(lambda t: math.exp(-3 * (t / 1e6) ** 0.7), 100)
    assert found.cumulative["clear"] == close([available])


RELAY = {
    "a": "unit a {\nmodes on, off\non -> off TIMING\n}\n",
    "b": "unit b {\nmodes off, on\noff -> on TIMING\n}\n",
}


@pytest.mark.parametrize(
    ("order", "timing", "failures"),
    [
        ("ab", "after deterministic(1)", 1),
        ("ba", "after deterministic(1)", 0),
        ("ab", "on shift", 0),
    ],
)
def test_fixed_times_go_in_file_order_but_a_calendar_in_one_step(order, timing, failures):
    units = "".join(RELAY[name] for name in order).replace("TIMING", timing)
    text = f"event shift every 1\n{units}up when a.on or b.on"
    found = curves(text, [0.5, 1, 3])
    assert found.cumulative["failure_frequency"] == close([0, failures, failures])
    assert "failure_frequency" not in found.point


@pytest.mark.parametrize(
    ("timing", "expected"),
    [
        ("after deterministic(1)", stats.binom.sf(1, 9, 0.3)),
        ("on test", stats.binom.pmf(2, 9, 0.3)),
    ],
)
def test_like_members_pass_through_the_counts_between_unless_a_calendar_moves_them(
    timing, expected
):
    text = "event test every 1\nunit u[9] {\nmodes new, bad, good\n"
    text += f"new -> {{ 0.3: bad, else: good }} {timing}\n}}\nup when bad != 2"
    assert curves(text, [2]).cumulative["failure_frequency"] == close([expected], rel=1e-7)


@pytest.mark.parametrize("most_periods", [0, 100], ids=["by inversion", "by periods"])
def test_maintenance_at_a_fixed_age_agrees_with_the_whole_chain(most_periods, monkeypatch):
    monkeypatch.setattr(models, "_MOST_IDLE_PERIODS", most_periods)
    text = "unit a {\nmodes ok, down\nok -> down after deterministic(2)\n"
    text += "ok -> down after exp(0.3)\ndown -> ok after exp(2)\n}\n"
    text += members("b", 2, "exp(1)", "after exp(3)") + "up when a.ok + b.ok >= 2"
    comparison = compare_curves(text)
    assert comparison.differences == {}
    assert comparison.values == 5


def test_steps_whose_order_is_not_known_leave_only_their_frequency(monkeypatch):
    text = "unit u[2] {\nmodes new, slow, quick, done\nnew -> { 0.5: slow, else: quick }\n"
    text += "slow -> done after deterministic(1)\nquick -> slow after deterministic(1)\n}\n"
    text += "up when slow != 1\nmeasure ends = rate(slow -> done)"
    # By periods their order is known: however they start, exactly one is slow once more.
    assert curves(text, [1.5]).cumulative["failure_frequency"] == close([1])
    monkeypatch.setattr(models, "_MOST_IDLE_PERIODS", 0)
    found = answer(text, [1.5])
    [(rest, reason)] = found.left.items()
    assert rest.only == ("failure_frequency",)
    assert "interleave" in reason.reason
    assert found.curves.cumulative["ends"] == close([1], rel=1e-7)
    assert found.curves.cumulative["unavailability"] == close([0.75], rel=1e-7)


def test_a_simulated_reliability_stands_beside_exact_curves():
    text = members("u", 30, "exp(0.01)", "after lognormal(0, 1)") + "up when down < 4"
    with pytest.warns(sbm.SbmWarning, match="the reliability"):
        result = sbm.parse(text).solve("unavailability", at=[500], precision=0.2)
    transient = result.transient
    assert transient.methods == {
        "reliability": "simulation",
        "unavailability": "parts",
        "cumulative unavailability": "parts",
    }
    assert (result.method, transient.method) == ("simulation", "simulation")
    assert transient.point["unavailability"] == close(curves(text, [500]).point["unavailability"])
    assert transient.low.point["unavailability"] == close(transient.point["unavailability"], 1e-7)
    assert transient.low.reliability < transient.reliability < transient.high.reliability
    assert "reliability low" in str(result)
    assert "unavailability low" not in str(result)


def test_a_reliability_that_cannot_be_had_spoils_nothing():
    text = members("u", 30, "exp(0.01)", "after lognormal(0, 1)") + "up when down < 9"
    with pytest.warns(sbm.SbmWarning, match="the reliability is not known"):
        result = sbm.parse(text).solve("unavailability", at=[1e12], budget=1000)
    assert np.isnan(result.transient.reliability).all()
    assert result.transient.point["unavailability"] == close([result["unavailability"]], rel=1e-7)
