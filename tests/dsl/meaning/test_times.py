"""Where min, max, events and gamma may stand, and what older files keep meaning."""

import math

import pytest

import sbm
from sbm.dsl.expressions.printing import text

from support import close
from support.expressions import expr_of, with_lines

LAWS = "dist f = weibull(2, 1), g = weibull(2, 2)"  # f is the shorter four times in five


@pytest.mark.parametrize(
    "written",
    [
        "chance(f < g)",
        "chance(min(f, f, max(g, exp(2))) <= deterministic(1))",
        "lst(f < g, 2)",
        "lst(f <= g, 0, 1)",
        "expected(max(f, weibull(3, rate = 2)))*gamma(0.5)",
    ],
)
def test_what_is_printed_can_be_pasted(written):
    assert text(expr_of(written, LAWS)) == written


def test_longer_means_the_other_is_shorter():
    assert expr_of("chance(g > f)", LAWS) is expr_of("chance(f < g)", LAWS)
    assert expr_of("chance(g >= f)", LAWS) is expr_of("chance(f <= g)", LAWS)


def test_they_stand_wherever_a_value_does():
    model = sbm.parse(f"""
        {LAWS}
        const n = gamma(3), share = chance(f < g)
        param a = expected(min(f, g))
        let b = lst(f < g, 0)
        unit u[n] {{
          modes ok, failed
          ok -> {{ share: failed, else: ok }} after exp(a)
          failed -> ok after exp(b*gamma(failed + 2)/failed/(failed + 1))
        }}
        up when ok
    """)

    def mtsf(a):
        return (3 * 0.8 * a + 0.8) / (2 * (0.8 * a) ** 2)

    assert model.solve()["mtsf"] == close(mtsf(math.gamma(1.5) / 1.25**0.5))
    assert model.set(a="chance(g < f)").solve()["mtsf"] == close(mtsf(0.2))


def test_modes_that_are_named_like_distributions_stay_modes():
    model = with_lines(
        "dist ok = exp(5), failed = exp(7)\n"
        "measure a = mean(max(ok, failed)), b = prob(ok < failed), c = chance(ok < failed)"
    )
    assert model.solve(["a", "b", "c"]).measures == close({"a": 1, "b": 1 / 4, "c": 5 / 12})


def test_chance_and_gamma_are_still_free_as_names():
    model = with_lines("param chance = 0.5, gamma = 3\nmeasure m = chance*gamma")
    assert model.solve()["m"] == 1.5
