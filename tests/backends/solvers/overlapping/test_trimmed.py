"""Clocks that overlap only at or beyond a goal, or in states that are left for good."""

import math

import pytest

import sbm

from support import as_one_part, close

UNIT = """unit {} {{
  modes ok, failed
  ok -> failed after exp(0.01)
  failed -> ok after gamma(2.5, 1)
}}
"""
WARRANTY = """unit machine {
  modes ok, failed
  fail: ok -> failed after weibull(2, 10)
  failed -> ok after uniform(1, 3) when expired
  failed -> ok after weibull(3, 1) when covered
}
unit contract {
  modes covered, expired
  covered -> expired after deterministic(100)
}
up when ok
"""


def method_of(model, question):
    return model.check().methods[question]["method"]


def time_to_a_second_failure(units):
    first, second = units * 0.01, (units - 1) * 0.01
    is_overtaken = 1 - (1 + second) ** -2.5
    return 1 / (first * is_overtaken) + 1 / second


def test_repairs_that_overlap_only_once_the_system_is_down():
    model = sbm.parse(UNIT.format("u[5]") + "up when failed < 2")
    result = model.solve("mtsf")
    assert method_of(model, "the time to failure") == "trimmed"
    assert (result.method, result.states, result.events) == ("regenerative", 6, 0)
    assert result["mtsf"] == close(time_to_a_second_failure(5))


@pytest.mark.parametrize("repair", ["", "by fitter"])
def test_the_states_beyond_the_goal_are_never_built(repair):
    names = [f"u{place}" for place in range(12)]
    unit = UNIT.replace("gamma(2.5, 1)", f"gamma(2.5, 1) {repair}")
    failed = " + ".join(f"{name}.failed" for name in names)
    model = sbm.parse("".join(map(unit.format, names)) + f"crew fitter\nup when {failed} < 2")
    result = model.solve("mtsf", max_states=200)
    assert result.methods == {"mtsf": "regenerative"}
    assert (result.method, result.states) == ("regenerative", None)
    assert result["mtsf"] == close(time_to_a_second_failure(12))


def test_many_states_before_the_goal():
    stock = "unit tin[2500] {\nmodes fresh, old\nfresh -> old after exp(0.01) when failed < 1\n}\n"
    result = sbm.parse(UNIT.format("u[3]") + stock + "up when failed < 2").solve("mtsf")
    assert (result.method, result.states) == ("regenerative", 4 * 2501)
    assert result["mtsf"] == close(time_to_a_second_failure(3))


def test_the_reason_names_an_overlap_before_the_goal():
    model = sbm.parse(UNIT.format("u[5]") + "up when failed < 3")
    reason = model.check().methods["the time to failure"]["why_not"]["trimmed"]
    assert "2 failed) the clocks 'failed -> ok after gamma(2.5, 1)' (2 of them)" in reason


def test_a_warranty_that_runs_out_does_not_bear_on_the_long_run():
    model, life = sbm.parse(WARRANTY), 10 * math.gamma(1.5)
    assert method_of(model, "the long run") == "trimmed"
    found = model.solve(["availability", "failure_frequency"])
    assert list(found.values()) == close([life / (life + 2), 1 / (life + 2)])


def test_units_that_are_never_repaired_end_up_down():
    text = "unit u[4] {\nmodes ok, failed\nok -> failed after weibull(2, 10)\n}\nup when ok"
    result = sbm.parse(as_one_part(text)).solve(["unavailability", "failure_frequency"])
    assert (result.method, list(result.values())) == ("regenerative", [1, 0])


@pytest.mark.parametrize(
    "text",
    [
        pytest.param(
            WARRANTY.replace("covered, expired", "covered, expired, void").replace(
                "}\nup", "covered -> void after exp(0.01) when failed\n}\nup"
            ),
            id="the overlap decides between two closed classes",
        ),
        pytest.param(
            WARRANTY.replace("covered, expired", "covered, expired, renewing").replace(
                "}\nup", "covered -> renewing after deterministic(99)\nrenewing -> covered\n}\nup"
            ),
            id="the warranty is always renewed in time",
        ),
    ],
)
def test_a_long_run_that_the_overlap_does_bear_on(text):
    assert "trimmed" in sbm.parse(text).check().methods["the long run"]["why_not"]
