"""The measures of a mission to many digits, against closed forms."""

import math
from fractions import Fraction

import pytest

import sbm
from sbm.backends.solvers.asking.in_symbols import precise_values
from sbm.dsl.expressions.evaluation import Evaluator

ONE_UNIT = """unit u { modes ok, down
  fail: ok -> down after exp(0.25)
  down -> ok after exp(0.75) }
up when ok
"""
IN_STEPS = "time discrete\n" + ONE_UNIT.replace("exp(0.25)", "geometric(0.25)").replace(
    "exp(0.75)", "geometric(0.5)"
)
TWO_STAGES = ONE_UNIT.replace("exp(0.25)", "erlang(2, 1)")
TWO_FATES = ONE_UNIT.replace("ok, down", "ok, down, safe\nok -> safe after exp(0.75)")
RACE = ONE_UNIT.replace("exp(0.25)", "uniform(0, 4)\nok -> down after deterministic(2)")


def digits_of(text, measure, closed_form="0"):
    checked = sbm.parse(f"{text}measure found = {measure}, truth = {closed_form}")._checked
    quantity, truth = (checked.measures[name].expr for name in ("found", "truth"))
    values = precise_values(checked, [quantity])
    return values and values[quantity], Evaluator()(truth)


@pytest.mark.parametrize(
    ("text", "measure", "closed_form"),
    [
        (ONE_UNIT, "point(unavailability, 3)", "(1 - exp(-3))/4"),
        (ONE_UNIT, "cumulative(rate(fail), 3)", "(9 + 1 - exp(-3))/16"),
        (ONE_UNIT, "unreliability(1e-20)", "1 - exp(-1e-20/4)"),
        (ONE_UNIT, "reliability(400)", "exp(-100)"),
        (ONE_UNIT, "unreliability(0)", "0"),
        (ONE_UNIT, "quantile(mtsf, 0.1)", "-4*log(0.9)"),
        (ONE_UNIT, "quantile(mtsf, 0)", "0"),
        (ONE_UNIT, "discounted(unavailability, 0.5)", "0.25/(0.5*1.5)"),
        (IN_STEPS, "point(unavailability, 5)", "(1 - 0.25^5)/3"),
        (IN_STEPS, "cumulative(rate(fail), 2)", "0.25 + 0.75*0.25"),
        (IN_STEPS, "unreliability(7)", "1 - 0.75^7"),
        (IN_STEPS, "quantile(mtsf, 0.5)", "3"),
        (IN_STEPS, "sd(mtsf)", "sqrt(12)"),
        (TWO_STAGES, "reliability(2)", "3*exp(-2)"),
        (TWO_STAGES, "sd(mtsf)", "sqrt(2)"),
        (TWO_FATES, "quantile(time_to(down), 0.2)", "-log(0.2)"),
        (RACE, "sd(mtsf)", "sqrt(5/12)"),
        (RACE, "until(rate(fail), down)", "0.5"),
    ],
    ids=lambda part: "" if "\n" in part else part,
)
def test_to_thirty_digits(text, measure, closed_form):
    found, truth = digits_of(text, measure, closed_form)
    assert abs(found - truth) <= abs(truth) * Fraction(1, 10**30)


def test_a_chance_that_is_never_reached():
    assert digits_of(TWO_FATES, "quantile(time_to(down), 0.3)")[0] == math.inf


def test_other_laws_have_none_at_a_time():
    text = ONE_UNIT.replace("exp(0.75)", "weibull(2, 1)")
    assert digits_of(text, "point(availability, 3)")[0] is None
