"""Chances, means and transforms of several times, against closed forms and mpmath's quadrature."""

import math
from fractions import Fraction

import pytest

from support.expressions import mp, relative_error, value_of

DIGITS = mp.mpf(10) ** -45
n = mp.mpf

# The survival of each family, typed from its definition, and where it has kinks or is steep.
SURVIVALS = {
    "exp(0.7)": lambda t: mp.exp(-n("0.7") * t),
    "erlang(3, 2)": lambda t: mp.exp(-2 * t) * (1 + 2 * t + 2 * t * t),
    "gamma(0.5, 2)": lambda t: mp.erfc(mp.sqrt(2 * t)),
    "weibull(0.5, 2)": lambda t: mp.exp(-mp.sqrt(t / 2)),
    "weibull(3, rate = 0.2)": lambda t: mp.exp(-(t**3) / 5),
    "rayleigh(2)": lambda t: mp.exp(-t * t / 8),
    "lognormal(0.5, 2)": lambda t: mp.ncdf((n("0.5") - mp.log(t)) / 2),
    "deterministic(1.5)": lambda t: n(t < 1.5),
    "uniform(0.5, 1.5)": lambda t: max(0, min(1, n("1.5") - t)),
    "lindley(2)": lambda t: (1 + 2 * t / 3) * mp.exp(-2 * t),
    "hyperexp(0.25, 1, 5)": lambda t: (mp.exp(-t) + 3 * mp.exp(-5 * t)) / 4,
    "inverse_gaussian(1, 2)": lambda t: (
        mp.ncdf((1 - t) * mp.sqrt(2 / t)) - mp.exp(4) * mp.ncdf(-(1 + t) * mp.sqrt(2 / t))
    ),
}


@pytest.mark.parametrize("law", SURVIVALS)
def test_each_family_on_either_side_of_an_event(law):
    survival = SURVIVALS[law]
    outlasts = mp.quad(survival, [1, 1.5, 2], method="gauss-legendre")
    assert relative_error(value_of(f"chance(uniform(1, 2) < {law})"), outlasts) < DIGITS
    assert relative_error(value_of(f"chance({law} < uniform(1, 2))"), 1 - outlasts) < DIGITS
    both_over = mp.quad(lambda t: (1 - survival(t)) ** 2, [1, 1.5, 2], method="gauss-legendre")
    found = value_of(f"chance(uniform(1, 2) > max({law}, {law}))")
    assert relative_error(found, both_over) < DIGITS


def lognormal_gap(mu, sigma):
    return mp.ncdf(n(mu) / n(sigma))


CLOSED = {
    # singular densities, heavy tails and narrow laws
    "chance(gamma(0.01, 1) < gamma(0.5, 2))": lambda: mp.betainc(
        n("0.01"), n("0.5"), 0, n(1) / 3, regularized=True
    ),
    "chance(gamma(2.5, 1) < gamma(900, 300))": lambda: mp.betainc(
        n("2.5"), 900, 0, n(1) / 301, regularized=True
    ),
    "chance(weibull(0.02, rate = 3) < weibull(0.02, rate = 4))": lambda: n(3) / 7,
    "chance(weibull(5000, rate = 3) < weibull(5000, rate = 4))": lambda: n(3) / 7,
    "chance(lognormal(1e-9, 3e-9) < lognormal(0, 4e-9))": lambda: lognormal_gap(-1, 5),
    "expected(min(lognormal(0, 9), lognormal(0, 9)))": lambda: mp.exp(n(81) / 2) * mp.erfc(4.5),
    "expected(max(weibull(0.1, 1), weibull(0.1, 1)))": lambda: (2 - n(2) ** -10) * mp.factorial(10),
    # tiny values
    "chance(lognormal(12, 0.3) < lognormal(0, 0.4))": lambda: lognormal_gap(-24, 1),
    "chance(weibull(2, 1) < deterministic(1e-60))": lambda: -mp.expm1(-(n(10) ** -120)),
    "chance(max(exp(1), exp(1), exp(1)) < exp(1e40))": lambda: (
        6 / mp.fprod(n(10) ** 40 + k for k in (1, 2, 3))
    ),
    "chance(weibull(2, 10) < lognormal(-7, 0.8))": lambda: mp.fsum(
        -((-1) ** k) * mp.exp(-14 * k + 2 * (k * n("0.8")) ** 2) / 100**k / mp.factorial(k)
        for k in range(1, 9)
    ),
    # derivatives, and an s below 0
    "lst(exp(2) < gamma(0.5, 1), -2.5, 0)": lambda: 2 / n("-0.5") * (1 - mp.sqrt(2)),
    "lst(min(exp(1), exp(2)), -2.999, 3)": lambda: -18 / n("0.001") ** 4,
    "lst(max(exp(1), exp(1)), 1, 1)": lambda: -(n(2) / 4 - n(2) / 9),
    "lst(weibull(2, 1), -2)": lambda: 1 + mp.sqrt(mp.pi) * mp.e * mp.erfc(-1),
    # a time that is fixed with some chance
    "expected(min(weibull(2, 1), deterministic(0.5)))": lambda: mp.sqrt(mp.pi) * mp.erf(0.5) / 2,
    "lst(max(exp(1), deterministic(2)) <= deterministic(2), 3)": lambda: -mp.expm1(-2) * mp.exp(-6),
    "gamma(0.5)": lambda: mp.sqrt(mp.pi),
    "gamma(-1.5)": lambda: 4 * mp.sqrt(mp.pi) / 3,
}


@pytest.mark.parametrize("text", CLOSED)
def test_against_closed_forms(text):
    # The series of the tiny chance is asymptotic, and its best sum has fewer digits.
    digits = 1e-19 if "lognormal(-7" in text else DIGITS
    assert relative_error(value_of(text), CLOSED[text]()) < digits


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("chance(deterministic(0.3) < deterministic(3*0.1))", 0),
        ("chance(deterministic(0.3) <= deterministic(3*0.1))", 1),
        ("chance(deterministic(2) > deterministic(2))", 0),
        ("chance(deterministic(2) >= deterministic(2))", 1),
        ("chance(deterministic(0) < weibull(0.5, 1))", 1),
        ("chance(min(exp(1), deterministic(0)) <= deterministic(0))", 1),
        ("chance(uniform(2, 3) < uniform(1, 2))", 0),
        ("chance(uniform(0, 2) < uniform(1, 3))", Fraction(7, 8)),
        ("chance(lognormal(1, 2) < lognormal(1, 2))", Fraction(1, 2)),
        ("chance(exp(1) < min(exp(1), exp(1)))", Fraction(1, 3)),
        ("chance(weibull(2, 1) < exp(0))", 1),
        ("chance(exp(0) < weibull(2, 1))", 0),
        ("expected(min(exp(0), deterministic(4)))", 4),
        ("expected(max(exp(0), deterministic(4)))", math.inf),
        ("gamma(6)", 120),
    ],
)
def test_ties_and_sure_outcomes_are_exact(text, expected):
    assert value_of(text) == expected


@pytest.mark.parametrize(
    "text",
    [
        "lst(min(exp(1), exp(2)), -3)",
        "lst(max(exp(1), weibull(2, 1)), -1.5)",
        "lst(lognormal(0, 0.1) < lognormal(0, 0.1), -0.001)",
        "chance(exp(0) < exp(0))",
        "gamma(0)",
        "gamma(-2)",
    ],
)
def test_what_diverges_is_undefined(text):
    assert math.isnan(value_of(text))
