"""What the measures of a mission may be given, and that they reserve no word."""

import math

import pytest

import sbm

PUMP = """
param l = 0.1, T = 5
unit pump {
  modes ok, failed
  ok -> failed after exp(l)
  failed -> ok after exp(1)
}
up when ok
"""
IN_STEPS = "time discrete\n" + PUMP.replace("exp(l)", "geometric(l)").replace(
    "exp(1)", "geometric(1)"
)
WORDS = [
    "point",
    "cumulative",
    "within",
    "unreliability",
    "reliability",
    "sd",
    "quantile",
    "until",
    "discounted",
]


@pytest.mark.parametrize(
    ("measure", "code", "words", "place"),
    [
        ("unreliability(2 - T)", "out-of-range", "is -3 (with T = 5)", "2 - T"),
        ("quantile(mtsf, 10)", "out-of-range", "between 0 and 1", "10"),
        ("discounted(availability, -0.1)", "out-of-range", "0 or more", "-0.1"),
        ("within(failed, 3*ok)", "reads-state", "cannot read the state", "3*ok"),
        ("cumulative(availability, failed)", "reads-state", "cannot read the state", "failed)"),
        ("reliability(mtsf)", "wrong-kind", "cannot use a measure", "mtsf"),
        ("point(mdt, 1)", "wrong-kind", "mean time", "mdt"),
        ("cumulative(1/mtsf, 1)", "wrong-kind", "mean time", "1/mtsf"),
        ("point(reliability(2), 1)", "wrong-kind", "whole mission", "reliability"),
        ("until(availability^2, failed)", "wrong-kind", "needs a sum", "availability"),
        ("until(availability, 100)", "wrong-kind", "not at a time", "100"),
        ("until(availability, T)", "wrong-kind", "not at a time", "T"),
        ("sd(availability)", "wrong-kind", "takes mtsf", "availability"),
        ("point(ok, 1)", "reads-state", "one state", "ok"),
        ("within(failed > l, 1)", "not-constant", "param 'l'", "failed"),
        ("reliability", "unknown-name", "none is given", "reliability"),
    ],
)
def test_a_wrong_argument_is_named(measure, code, words, place):
    line = f"measure m = {measure}"
    with pytest.raises(sbm.ModelError) as caught:
        sbm.parse(PUMP + line)
    [found] = caught.value.diagnostics
    assert found.code == code and words in found.message and found.hint
    assert line[found.column - 1 :].startswith(place)


def test_a_horizon_in_discrete_time_is_whole():
    with pytest.raises(sbm.ModelError, match="whole number of steps"):
        sbm.parse(IN_STEPS + "measure m = reliability(T/2)")
    assert sbm.parse(IN_STEPS).solve("reliability(T)")["reliability(T)"] == pytest.approx(0.9**5)


@pytest.mark.parametrize("word", WORDS)
def test_no_word_is_reserved(word):
    as_param = sbm.parse(f"{PUMP}param {word} = 3\nmeasure m = {word}*mtsf")
    assert as_param.solve("m")["m"] == pytest.approx(30)
    as_mode = sbm.parse(PUMP.replace("failed", word) + f"measure m = prob({word})")
    assert as_mode.solve("m")["m"] == pytest.approx(1 / 11)


def test_a_measure_may_be_named_after_its_function():
    model = sbm.parse(PUMP + "measure reliability = reliability(T)")
    assert not model.check().diagnostics
    assert model.solve("reliability")["reliability"] == pytest.approx(math.exp(-0.5))


def test_a_forgotten_product_is_pointed_out():
    with pytest.raises(sbm.ModelError, match=r"to multiply, write point\*"):
        sbm.parse(PUMP + "param point = 2\nmeasure m = point(1 + l)")
    model = sbm.parse(PUMP + "param reliability = 0.9\nmeasure m = reliability(1 - l)")
    assert [found.code for found in model.check().diagnostics] == ["missing-operator"]


def test_an_availability_at_a_time_is_pointed_to():
    with pytest.raises(sbm.ModelError, match=r"point\(availability, t\)"):
        sbm.parse(PUMP + "measure m = availability(T)")


@pytest.mark.parametrize(
    ("measure", "times_l"),
    [
        ("1 - point(availability, T)", 1 - math.exp(-5)),
        ("T - cumulative(availability, T)", 4 + math.exp(-5)),
        ("1 - cumulative(availability, T)/T", (4 + math.exp(-5)) / 5),
        ("1 - cumulative(prob(ok), 5)/5", (4 + math.exp(-5)) / 5),
    ],
)
def test_what_a_share_lacks_of_its_whole_keeps_its_digits(measure, times_l):
    found = sbm.parse(PUMP).set(l=1e-20).solve(measure)[measure]
    assert found == pytest.approx(times_l * 1e-20, rel=1e-9, abs=0)


def test_a_share_of_another_whole_is_subtracted():
    model = sbm.parse(PUMP + "measure m = 1 - cumulative(availability, T)/10").set(l=0)
    assert model.solve("m")["m"] == pytest.approx(0.5)
