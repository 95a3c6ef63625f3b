"""The studies take an exact method with intervals for what it is, and keep to its accuracy."""

import math

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import sbm

from support import close, model_of, text_of
from support.edges import noted

SCALED = sbm.parse(text_of("wearing_standby") + "param size = 10\n").set(life="weibull(2, size)")
# With one repairman and an exponential repair, the long run depends on the mean life alone.
PAIR = sbm.parse(text_of("ageing_pair") + "param mean_life = 10, shape = 2\n").set(
    life="weibull(shape, mean_life/gamma(1 + 1/shape))", repair="exp(0.5)"
)


def gnedenko(size):
    """The MTSF of the standby that wears."""
    repair = stats.lognorm(0.8, scale=math.exp(1.2))
    life = stats.weibull_min(2, scale=size)
    is_late = integrate.quad(lambda t: life.pdf(t) * repair.sf(t), 0, np.inf, epsrel=1e-12)[0]
    return life.mean() * (1 + 1 / is_late)


def both_down(mean_life):
    load = 2 / mean_life
    return 2 * load**2 / (1 + 2 * load + 2 * load**2)


def test_a_sweep_is_compiled_and_its_intervals_are_its_accuracy(monkeypatch):
    monkeypatch.setattr("sbm.studies.points.solved._solved", None)
    table, notes = noted(SCALED.sweep, {"size": "5:20:100"}, measures="mtsf", workers=1)
    assert table["mtsf"][[0, -1]] == close([gnedenko(5), gnedenko(20)])
    assert table["mtsf high"] - table["mtsf low"] == close(2e-9 * table["mtsf"], 1e-5)
    assert notes == ""


def test_a_break_even_point_is_a_plain_root():
    found, notes = noted(SCALED.breakeven, "mtsf", {"size": (5, 20)}, target=60, workers=1)
    assert found.roots == close([optimize.brentq(lambda size: gnedenko(size) - 60, 5, 20)], 1e-8)
    assert (found.stretches, found.tried, notes) == ([], None, "")


def test_an_optimum_comes_from_the_fine_search():
    found, notes = noted(SCALED.optimize, {"size": (2, 20)}, minimize="mtsf - 12*size", workers=1)
    best = optimize.minimize_scalar(lambda size: gnedenko(size) - 12 * size, bounds=(2, 20))
    assert (found.at["size"], found.value) == (close(best.x, 1e-4), close(best.fun, 1e-8))
    assert "simulated" not in notes


@pytest.mark.parametrize("has_many_digits", [True, False])
def test_a_derivative(has_many_digits, monkeypatch):
    if not has_many_digits:
        monkeypatch.setattr("sbm.backends.solvers.symbolic.precise.MOST_STATES", 1)
    found, notes = noted(SCALED.sensitivity, "mtsf")
    slope = (gnedenko(10.001) - gnedenko(9.999)) / 0.002
    assert (found.derivatives["mtsf"]["size"], notes) == (close(slope, 1e-7), "")


def test_a_fixed_time_beside_phases_is_optimised():
    model = model_of("erlang_rejuvenation")
    found = model.optimize({"age": (50, 400)}, minimize="unavailability", workers=1)
    beside = [model.set(age=found.at["age"] * share).solve() for share in (0.999, 1, 1.001)]
    assert np.argmin([result["unavailability"] for result in beside]) == 1


def test_the_error_of_two_ages_is_no_crossing():
    vary, level = {"shape": (1.5, 3)}, both_down(10)
    found, notes = noted(PAIR.breakeven, "unavailability", vary, target=level, workers=1)
    assert (found.roots, [(s.low, s.high) for s in found.stretches]) == ([], [(1.5, 3)])
    assert "simulated" not in notes


def test_derivatives_with_two_ages():
    found, notes = noted(PAIR.sensitivity, "unavailability")
    slopes = found.derivatives["unavailability"]
    assert slopes["mean_life"] == close((both_down(10.001) - both_down(9.999)) / 0.002, 1e-6)
    assert abs(slopes["shape"]) < 1e-7
    assert slopes["shape"] == 0 or "'shape' the derivatives of unavailability cannot be" in notes
