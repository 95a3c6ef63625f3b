"""Models that go through the compiled explorer and the iterative solvers."""

import math

import numpy as np
import pytest
from scipy import stats

import sbm
from sbm.backends.solvers.methods.markov import marching
from sbm.backends.solvers.methods.parts.method import Parts
from sbm.backends.solvers.numeric import large

from support import close, text_of


@pytest.fixture(autouse=True)
def on_the_whole_chain(monkeypatch):
    """Independent units give known answers. Solved by their parts, they would test nothing here."""
    monkeypatch.setattr(Parts, "_is_small", lambda method: True)


def queues(sizes, arrival=1, service=1, more=""):
    """Independent single-server queues, whose joint law is a product."""
    unit = """unit q{} [{}] {{
        modes free, used
        free -> used after exp({}/free)
        used -> free after exp({}/used)
    }}
    """
    text = "".join(unit.format(i, size, arrival, service) for i, size in enumerate(sizes))
    return sbm.parse(f"{text}up when q0.free\n{more}")


def machines(rates, up):
    unit = "unit m{} {{\nmodes ok, bad\nok -> bad after exp({})\nbad -> ok after exp({})\n}}\n"
    return sbm.parse(
        "".join(unit.format(i, *pair) for i, pair in enumerate(rates)) + f"up when {up}"
    )


def test_published_figures_of_the_cluster():
    result = sbm.load("cluster").set(N=16).solve(["mtsf", "premium"])
    assert (result.states, result["mtsf"]) == (10132, close(1916180.2019))
    assert (
        0.9979378910 <= sbm.load("cluster").set(N=128).solve("premium")["premium"] <= 0.9979378912
    )


def test_tiny_probabilities_keep_their_digits():
    result = queues([14] * 4, 1e-4).solve("unavailability")
    assert result["unavailability"] == close(1e-56 * (1 - 1e-4))


def test_parts_that_are_barely_linked():
    slow = """unit w {
        modes a, b
        a -> b after exp(1e-13)
        b -> a after exp(3e-13)
    }
    measure m = prob(b)"""
    assert queues([11] * 4, 1, 2, slow).solve("m")["m"] == close(0.25)


@pytest.mark.parametrize("can_eliminate", [True, False])
def test_a_chain_on_which_sweeps_stall(can_eliminate, monkeypatch):
    monkeypatch.setattr(large, "_MOST_OPERATIONS", large._MOST_OPERATIONS * can_eliminate)
    result = queues([120, 120]).solve(["unavailability", "mtsf"])
    assert dict(result) == close({"unavailability": 1 / 121, "mtsf": 120 * 121 / 2})


def test_an_unconverged_result_is_not_given(monkeypatch):
    for name in ("_MOST_OPERATIONS", "_MOST_CYCLES"):
        monkeypatch.setattr(large, name, 2)
    result = queues([120, 120]).solve("availability", budget=1000, workers=1)
    assert result.method == "simulation"
    assert "did not converge" in result.notes[0]


def line_of(spares):
    return sbm.parse(
        text_of("cold_standby").replace("pump[2]", f"pump[{spares + 1}]")
        + "measure L = mean(failed)"
    )


def test_a_line_of_100000_spares():
    n = 100_001
    result = line_of(n - 1).set(mu=0.1).solve(["unavailability", "mtsf"])
    assert dict(result) == close({"unavailability": 1 / (n + 1), "mtsf": 10 * n * (n + 1) / 2})
    assert line_of(n - 1).set(mu=0.05).solve("availability")["availability"] == close(0.5)


@pytest.mark.parametrize(
    ("law", "second_moment"), [("deterministic(5)", 25), ("gamma(2.5, 0.5)", 35)]
)
def test_a_long_line_under_a_general_clock(law, second_moment):
    with pytest.warns(sbm.SbmWarning, match="beyond what floats can hold"):
        result = line_of(5000).set(g=law).solve(["L", "B", "unavailability"])
    assert result["B"] == close(0.5)
    assert result["L"] == close(0.5 + 0.01 * second_moment / (2 * 0.5))  # Pollaczek and Khinchine


def test_many_closed_classes():
    text = """unit u[70] {
        modes new, good, bad
        new -> { 0.6: good, else: bad } after exp(1)
    }
    up when bad < 30"""
    assert sbm.parse(text).solve()["availability"] == close(stats.binom.cdf(29, 70, 0.4))


@pytest.mark.parametrize(("fastest", "count"), [(3, 12), (1e7, 9), (1e7, 10), (1e7, 12)])
def test_values_over_time(fastest, count, monkeypatch):
    monkeypatch.setattr(marching, "_PATIENCE", 2e7 if fastest > 3 else 2e9)
    rates = [(0.01, 0.1), (0.02, 0.05)] + [(fastest / k, fastest) for k in range(2, count)]
    times = np.array([0, 5, 40, 300, 1e9] if fastest == 3 else [5, 40, 300])
    curves = machines(rates, "m0.ok and m1.ok").solve("availability", at=times).transient
    each = [(mu + lam * np.exp(-(lam + mu) * times)) / (lam + mu) for lam, mu in rates[:2]]
    assert curves.point["availability"] == close(math.prod(each), 1e-8)
    assert curves.reliability == close(np.exp(-0.03 * times), 1e-8)


def test_a_long_horizon_costs_no_more_once_settled():
    result = sbm.load("cluster").set(N=16).solve(["mtsf", "unavailability"], at=[2000, 1e6, 1e12])
    curves = result.transient
    assert curves.reliability[1] == close(math.exp(-1e6 / result["mtsf"]), 1e-5)
    assert curves.cumulative["unavailability"][2] == close(1e12 * result["unavailability"], 1e-8)


def test_many_steps_in_discrete_time():
    text = """time discrete
    unit u {
        modes ok, bad
        ok -> bad after negative_binomial(3000, 0.5)
    }
    up when ok"""
    result = sbm.parse(text).solve(at=[5900, 6100])
    assert (result.states, result["mtsf"]) == (2, close(6000))
    assert result.transient.reliability == close(stats.binom.cdf(2999, [5900, 6100], 0.5), 1e-8)
