"""`point`, `cumulative`, `within` and `quantile`, against closed forms."""

import math

import pytest
from scipy import stats

import sbm

from support import model_of


def one_unit(life, repair="exp(2)", head=""):
    lines = [f"ok -> failed after {life}", f"failed -> ok after {repair}"]
    return sbm.parse("\n".join([head, "unit u {", "modes ok, failed", *lines, "}", "up when ok"]))


def value(model, measure):
    result = model.solve(measure)
    assert result.method != "simulation" and not result.notes
    return result[measure]


def close(expected, tolerance=1e-8):
    return pytest.approx(expected, rel=tolerance, abs=0)


def test_the_terms_of_a_measure_are_followed_one_by_one():
    model, down = one_unit("exp(0.5)"), 0.2 * (1 - math.exp(-2.5 * 3))
    downtime = 0.2 * 3 - down / 2.5
    assert value(model, "point(unavailability/availability, 3)") == close(down / (1 - down))
    measure = "cumulative(7 - unavailability/4 + if(1 < 2, 2*failure_frequency, 5), 3)"
    assert value(model, measure) == close(21 - downtime / 4 + (3 - downtime))
    assert value(model, "cumulative(4, 3) + cumulative(availability, 0)") == 12


def test_they_are_the_values_of_at():
    model = model_of("cold_standby").set(g="weibull(2, 3)")
    curves = model.solve("failure_frequency", at=[4, 9]).transient
    assert value(model, "point(failure_frequency, 4)") == close(
        curves.point["failure_frequency"][0], 1e-6
    )
    assert value(model, "reliability(9)") == close(curves.reliability[1], 1e-6)


def test_a_goal_that_is_no_failure():
    model = model_of("cold_standby").set({"lambda": 0.1})
    assert value(model, "within(failed >= 1, 1e-20)") == close(1e-21)
    assert value(model, "1 - within(failed >= 1, 600)") == close(math.exp(-60))
    assert value(model, "within(up, 0)") == 1
    assert value(model, "quantile(time_to(failed >= 1), 0.5)") == close(10 * math.log(2), 1e-12)


def test_a_rate_at_fixed_instants_has_no_point_value():
    model = one_unit("deterministic(3)", "deterministic(1)")
    with pytest.warns(sbm.SbmWarning, match="fixed instants"):
        result = model.solve(["point(failure_frequency, 2)", "cumulative(failure_frequency, 7)"])
    assert math.isnan(result["point(failure_frequency, 2)"])
    assert result["cumulative(failure_frequency, 7)"] == close(2)


@pytest.mark.parametrize("p", [1e-20, 0.1, 0.5, 1 - 1e-9])
@pytest.mark.parametrize(
    ("life", "law", "tolerance"),
    [
        ("exp(1e-9)", stats.expon(scale=1e9), 1e-8),
        ("erlang(4, 2)", stats.gamma(4, scale=0.5), 1e-6),
        ("weibull(0.7, 300)", stats.weibull_min(0.7, scale=300), 1e-6),
    ],
)
def test_the_quantiles_of_one_life(life, law, tolerance, p):
    assert value(one_unit(life), f"quantile(mtsf, {p})") == close(law.ppf(p), tolerance)


@pytest.mark.parametrize(
    ("life", "p", "expected"),
    [
        ("exp(1)", 0, 0),
        ("exp(1)", 1, math.inf),
        ("exp(0)", 0.3, math.inf),
        ("deterministic(24)", 0.3, 24),
        ("deterministic(24)", 1, 24),
        ("deterministic(0)", 0.3, 0),
        ("uniform(2, 6)", 0.25, 3),
        ("uniform(2, 6)", 1, 6),
    ],
)
def test_quantiles_at_the_edges(life, p, expected):
    assert value(one_unit(life), f"quantile(mtsf, {p})") == close(expected, 1e-6)


def test_an_unbounded_time_beside_a_fixed_one_has_no_last_quantile():
    assert value(one_unit("exp(1)", "deterministic(2)"), "quantile(mtsf, 1)") == math.inf


def test_a_p_that_rounds_to_1_is_solved_but_not_simulated():
    model, measure = one_unit("exp(1)"), "quantile(mtsf, 1 - 1e-30)"
    assert value(model, measure) == close(30 * math.log(10))
    with pytest.raises(sbm.ModelError, match="cannot tell a p"):
        model.simulate(measure)


def test_the_first_time_of_a_level_stretch():
    model = sbm.parse(
        "unit u {\nmodes ok, worn, failed\n"
        "ok -> { 0.3: failed, else: worn } after deterministic(5)\n"
        "worn -> failed after deterministic(4)\n}\nup when not failed"
    )
    assert [value(model, f"quantile(mtsf, {p})") for p in (0.3, 0.300001, 1)] == [5, 9, 9]


def test_a_goal_that_may_never_hold():
    model = sbm.parse(
        "unit u {\nmodes ok, failed, safe\nok -> failed after exp(1)\nok -> safe after exp(1)\n}\n"
        "up when not failed"
    )
    assert value(model, "quantile(mtsf, 0.25)") == close(math.log(2) / 2)
    assert value(model, "quantile(mtsf, 0.5)") == math.inf
    assert value(model, "quantile(mtsf, 0.51)") == math.inf


@pytest.mark.parametrize(
    ("life", "p", "steps"),
    [
        ("geometric(0.1)", 0.19, 2),  # 1 - 0.9^2, exactly
        ("geometric(0.1)", 0.1901, 3),
        ("geometric(0.1)", 0.01, 1),
        ("geometric(1e-6)", 0.5, math.ceil(math.log(0.5) / math.log1p(-1e-6))),
        ("geometric(0.1)", 1, math.inf),
        ("deterministic(7)", 1, 7),
    ],
)
def test_a_quantile_in_discrete_time_is_a_step(life, p, steps):
    model = one_unit(life, "geometric(0.5)", "time discrete")
    assert value(model, f"quantile(mtsf, {p})") == steps


def test_a_plant_is_read_by_its_parts():
    model = sbm.parse(
        "unit u[3000] {\nmodes ok, failed\nok -> failed after weibull(2, 100)\n}\n"
        "up when ok == 3000"
    )
    assert value(model, "unreliability(1e-9)") == close(3000e-22, 1e-6)
    assert value(model, "quantile(mtsf, 0.1)") == close(100 * (-math.log(0.9) / 3000) ** 0.5, 1e-6)
    assert model.solve("within(failed >= 2, 1)").methods == {"within(failed >= 2, 1)": "parts"}
