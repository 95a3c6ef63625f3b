"""`weibull(shape, rate = a)`, whose survival is exp(-a t^shape)."""

import math

import pytest

import sbm

MODEL = """
param k = 2.5, a = 0.3
unit u {
  modes ok, failed
  ok -> failed after weibull(k, rate = a)
  failed -> ok after exp(1)
}
up when ok
"""


def mean(k, a):
    return math.gamma(1 + 1 / k) / a ** (1 / k)


def test_the_mean_is_that_of_the_textbook():
    model = sbm.parse(MODEL)
    assert model.solve()["mtsf"] == pytest.approx(mean(2.5, 0.3), rel=1e-12)
    assert model.compile().mtsf(k=0.5, a=7) == pytest.approx(mean(0.5, 7), rel=1e-9)


def test_it_is_shown_as_it_was_written():
    assert "weibull(k, rate = a)" in str(sbm.parse(MODEL).states())


def test_the_rate_must_be_positive():
    with pytest.raises(sbm.ModelError, match="the rate of weibull is 0"):
        sbm.parse(MODEL).set(a=0).solve()
