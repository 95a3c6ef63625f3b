import math

import mpmath
import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm

import sbm
from sbm.backends.solvers.runtime.renewal import inversion

from support import close, machine, model_of


def standby_reliability(lam, t, shortfall_moment):
    """Cold standby with any repair time: the sum over the number n of repairs that fit."""
    terms = (lam ** (n + 1) * shortfall_moment(n, t) / mpmath.factorial(n + 1) for n in range(45))
    return float(mpmath.exp(-lam * t) * (1 + sum(terms)))


def fixed(n, t):
    """E[(t - S)^(n + 1)] where positive, for the sum S of n repair times of 2."""
    return max(t - 2 * n, 0) ** (n + 1)


def uniform(n, t):
    """The same for times between 1 and 3."""
    steps = (
        (-1) ** k * math.comb(n, k) * max(t - n - 2 * k, 0) ** (2 * n + 1) for k in range(n + 1)
    )
    return sum(steps) * mpmath.factorial(n + 1) / mpmath.factorial(2 * n + 1) / 2**n


def gamma(shape, rate):
    def moment(n, t):
        a = n * mpmath.mpf(shape)
        if a > 2 * rate * t + 2000:
            return 0
        size = (rate * t) ** a * t ** (n + 1) * mpmath.factorial(n + 1) / mpmath.gamma(a + n + 2)
        return (
            size * mpmath.exp(-rate * t) * mpmath.hyp1f1(n + 2, a + n + 2, rate * t, maxterms=10**6)
        )

    return moment


@pytest.mark.parametrize(
    ("law", "moment"),
    [
        ("deterministic(2)", fixed),
        ("uniform(1, 3)", uniform),
        ("gamma(0.3, 0.2)", gamma(0.3, 0.2)),
        ("gamma(400, 200)", gamma(400, 200)),
    ],
)
def test_reliability_at_and_around_kinks(law, moment):
    times = [0, 1e-6, 0.999, 1, 1.999999, 2, 2.000001, 3, 3.01, 4, 6, 11.5, 30]
    found = model_of("cold_standby").set(g=law, lambda_=0.4).solve(at=times).transient
    with mpmath.workdps(80):
        expected = [standby_reliability(mpmath.mpf("0.4"), mpmath.mpf(t), moment) for t in times]
    assert found.reliability == close(expected, 1e-7)
    assert found.error < 1e-6


def proof_test_by_matrices(t, lam=2e-5, beta=0.05, period=8760, mttr=8):
    """The two channels told apart; returns the unavailability and the faults found so far."""
    own = np.array([[-1, 1, 0], [0, 0, 0], [0, 0, 0]]) * (1 - beta) * lam
    own = own + np.array([[0, 0, 0], [0, 0, 0], [1, 0, -1]]) / mttr
    shock, test = np.eye(3)[[1, 1, 2]], np.eye(3)[[0, 2, 2]]
    rates = (
        np.kron(own, np.eye(3))
        + np.kron(np.eye(3), own)
        + beta * lam * (np.kron(shock, shock) - np.eye(9))
    )
    x, found, between = np.eye(9)[0], 0.0, expm(rates * period)
    for _ in range(int(t // period)):
        x = x @ between
        found += x @ np.add.outer([0, 1, 0], [0, 1, 0]).ravel()
        x = x @ np.kron(test, test)
    return (x @ expm(rates * (t % period))).reshape(3, 3)[1:, 1:].sum(), found


def test_just_before_and_after_a_periodic_test():
    times = [100, 8759.999, 8760, 8760.001, 8765, 17519, 17520, 17540, 87600, 8760 * 500 + 3]
    curves = sbm.load("proof_test").solve(at=times).transient
    down, found = zip(*map(proof_test_by_matrices, times), strict=True)
    assert curves.point["unavailability"] == close(down, 1e-6)
    assert curves.cumulative["found"] == close(found, 1e-6, 1e-12)
    assert "found" not in curves.point
    assert not {"mtsf", "mut", "mdt"} & {*curves.point, *curves.cumulative}


def test_jumps_are_read_after_the_firing():
    lines = "modes ok, bad\nok -> bad after deterministic(0.2)\nbad -> ok after deterministic(0.1)"
    curves = machine(lines).solve(at=[0.1999, 0.2, 0.3, 0.5, 0.6, 30.05]).transient
    assert curves.point["availability"] == close([1, 0, 1, 0, 1, 1], 1e-7, 1e-9)
    assert curves.cumulative["failure_frequency"] == close([0, 1, 1, 2, 2, 100], 1e-7, 1e-9)


def test_racing_clocks():
    curves = sbm.load("age_replacement").solve(at=[30, 59.999, 60, 1e5]).transient
    assert curves.reliability == close(
        [math.exp(-0.09), math.exp(-(0.59999**2)), 0, 0], 1e-7, 1e-10
    )
    assert curves.point["availability"][-1] == close(0.96035336606461, 1e-7)


def test_a_general_clock_that_is_really_exponential():
    times = np.linspace(0, 40, 9)
    expected = sbm.load("expert_instruction").solve(at=times).transient
    found = (
        sbm.load("expert_instruction")
        .set(g="weibull(1, 1)", i="gamma(1, 10)")
        .solve(at=times)
        .transient
    )
    for name in ("availability", "Ve", "profit"):
        assert found.point[name] == close(expected.point[name], 1e-7)
        assert found.cumulative[name] == close(expected.cumulative[name], 1e-7)


@pytest.mark.parametrize("law", ["exp(1e3)", "deterministic(1e-3)"])
def test_stiff_models_at_long_horizons(law):
    result = model_of("cold_standby").set(g=law, lambda_=1e-6).solve(at=[1e14, 1e15, 5e15])
    times = result.transient.times
    assert result.transient.reliability == close(np.exp(-times / result["mtsf"]), 1e-8)
    assert result.transient.cumulative["unavailability"] == close(
        times * result["unavailability"], 1e-8
    )


@pytest.mark.parametrize("t", [300.5, 2000.25])
def test_waves_that_outlast_the_kinks(t):
    lines = "modes ok, bad\nok -> bad after deterministic(0.8)\nbad -> ok after exp(50)"
    cycles = np.arange(1, 4000)  # up at t if some cycle ended within the last 0.8
    ends = stats.gamma(cycles, loc=0.8 * cycles, scale=0.02)
    found = machine(lines).solve("availability", at=t).transient
    assert found.point["availability"] == close([np.sum(ends.cdf(t) - ends.cdf(t - 0.8))], 1e-7)


def test_constant_terms_and_ratios():
    more = "measure flat = 5 - availability, ratio = unavailability/availability"
    curves = machine("modes ok, bad\nok -> bad after exp(1)", more=more).solve(at=[0, 2]).transient
    assert curves.cumulative["flat"] == close([0, 10 + math.expm1(-2)])
    assert curves.point["ratio"] == close([0, math.expm1(2)])
    assert "ratio" not in curves.cumulative


def test_a_missed_tolerance_is_reported(monkeypatch):
    monkeypatch.setattr(inversion, "_MOST_WORK", 1)
    with pytest.warns(sbm.SbmWarning, match="tolerance of 1e-06 was not met"):
        sbm.load("age_replacement").set(life="weibull(300, 50)").solve(at=[103, 160])
