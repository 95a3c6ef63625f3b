"""The measures of a mission by plain simulation, against closed forms and the exact methods."""

import math

import numpy as np
import pytest

import sbm
from sbm.backends.solvers.methods.simulation.engine import batches
from sbm.backends.solvers.methods.simulation.method import Simulation

from support import close, machine
from support.oracle import Oracle
from support.random_missions import mission_value, random_missions
from support.random_models import random_model, render, varied_model

pytestmark = pytest.mark.filterwarnings("ignore::sbm.SbmWarning")

INF = math.inf
REPAIRED = """modes ok, bad
    fail: ok -> bad after exp(1)
    bad -> ok after exp(3)"""
# It fails with a chance of 0.3, goes round for ever with 0.5, and otherwise comes to rest.
THREE_FATES = """modes ok, bad, left, right, still
    go: ok -> { 0.3: bad, 0.5: left, else: still } after exp(1)
    turn: left -> right after exp(2)
    right -> left after exp(1)"""
AGE_LIMIT = """modes ok, bad
    fail: ok -> bad after exp(0.1)
    retire: ok -> bad after deterministic(5)
    bad -> ok after uniform(1, 2)"""
IN_STEPS = """modes ok, bad
    fail: ok -> bad after geometric(0.2)"""


def simulated(model, *measures, **effort):
    effort = {"precision": 0.02, "budget": 10**6, "workers": 1} | effort
    return model.simulate(list(measures), **effort)


def is_near(interval, value, slack=1e-9):
    """Within twice the 95% interval, which a right simulator all but never misses."""
    low, high = interval
    margin = (high - low) / 2 + slack * max(1, abs(value))
    return low <= value <= high or low - margin <= value <= high + margin


def assert_estimates(model, measure, value):
    low, high = simulated(model, measure).intervals[measure]
    assert is_near((low, high), value)
    assert low == high or high - low < 0.2 * abs(value)


@pytest.mark.parametrize(
    ("measure", "value"),
    [
        ("point(unavailability, 0.3)", (1 - math.exp(-1.2)) / 4),
        ("point(rate(fail), 0.3)", (3 + math.exp(-1.2)) / 4),
        ("cumulative(8*availability - 1, 2)", 10 + (1 - math.exp(-8)) / 2),
        ("unreliability(0.1)", 1 - math.exp(-0.1)),
        ("reliability(3)", math.exp(-3)),
        ("point(availability, 0.01) - point(availability, 50)", math.exp(-0.04) / 4),
        ("quantile(mtsf, 0.9) - quantile(mtsf, 0.1)", math.log(9)),
        ("sd(mtsf)/mtsf", 1),
        ("until(2*rate(fail) + 3, bad)", 5),
        ("discounted(availability, 0.5)", 1.5 + 1 / 18),
        ("discounted(rate(fail), 1e-9)", 0.75e9),
        ("discounted(availability, 0)/discounted(1, 0)", 0.75),
        ("discounted(availability - 0.5, 0)", INF),
        ("discounted(availability - 0.9, 0)", -INF),
    ],
)
def test_closed_forms(measure, value):
    assert_estimates(machine(REPAIRED), measure, value)


@pytest.mark.parametrize(
    ("measure", "value"),
    [
        ("unreliability(3)", 1 - 0.8**3),
        ("point(rate(fail), 2)", 0.2 * 0.8**2),
        ("cumulative(availability, 2)", 1.8),
        ("quantile(mtsf, 0.55)", 4),
        ("sd(mtsf)", math.sqrt(0.8) / 0.2),
        ("until(availability, bad)", 5),
        ("discounted(availability, 1)", 1 / 0.6),
        ("discounted(rate(fail), 1)", 0.2 / 0.6),
        ("discounted(1, 0.25)", 5),
    ],
)
def test_in_discrete_time(measure, value):
    assert_estimates(machine(IN_STEPS, more="time discrete"), measure, value)


@pytest.mark.parametrize(
    ("measure", "value"),
    [
        ("quantile(mtsf, 0.2)", math.log(3)),
        ("quantile(mtsf, 0.4)", INF),
        ("sd(mtsf)", INF),
        ("until(entries(bad), bad)", 0.3),
        ("until(prob(ok), bad)", 1),
        ("until(rate(turn), bad)", INF),
        ("until(prob(left) - 0.1*prob(still), bad)", INF),
        ("until(mean(left - 3*still), bad)", -INF),
        ("discounted(rate(go), 0)", 1),
    ],
)
def test_a_goal_that_may_never_hold(measure, value):
    assert_estimates(machine(THREE_FATES, up="not bad"), measure, value)


def test_without_the_states_an_endless_total_is_a_bound(monkeypatch):
    monkeypatch.setattr(Simulation, "graph", None)
    endless, at_rest = "until(rate(turn), bad)", "until(prob(still), bad or left)"
    result = simulated(machine(THREE_FATES, up="not bad"), endless, at_rest, budget=10**5)
    low, high = result.intervals[endless]
    assert math.isnan(result[endless])
    assert 10 < low < high == INF
    assert result.intervals[at_rest] == (INF, INF)


@pytest.mark.parametrize(
    ("measure", "value"),
    [
        ("quantile(mtsf, 0.5)", 5),
        ("quantile(mtsf, 0)", 0),
        ("unreliability(0)", 0),
        ("unreliability(2) + reliability(2)", 1),
        ("within(bad > 1, 9)", 0),
        ("until(unavailability, bad)", 0),
        ("point(rate(fail), 0)", 0.1),
    ],
)
def test_what_is_certain_has_no_width(measure, value):
    assert simulated(machine(AGE_LIMIT), measure).intervals[measure] == close((value, value))


def test_quantiles_beyond_the_runs_are_bounds():
    first, last = "quantile(mtsf, 1e-9)", "quantile(mtsf, 1)"
    low, high = simulated(machine(AGE_LIMIT), first, budget=10**5).intervals[first]
    assert low == 0 < 1e-8 < high < 0.1
    assert simulated(machine(AGE_LIMIT), last).intervals[last] == (5, INF)
    assert simulated(machine(REPAIRED), last)[last] == INF


def test_a_rate_at_fixed_instants_has_no_point_value():
    result = simulated(machine(AGE_LIMIT), "point(rate(retire), 7)")
    assert math.isnan(result["point(rate(retire), 7)"])
    assert any("fixed instants" in note for note in result.notes)


def test_intervals_of_quantiles_cover_about_95_percent_of_the_time():
    model, measure = machine(REPAIRED), "quantile(mtsf, 0.1)"
    ends = [simulated(model, measure, seed=s, precision=0.3).intervals[measure] for s in range(40)]
    assert sum(low <= -math.log(0.9) <= high for low, high in ends) >= 34


def test_beside_exact_values():
    lives = "modes ok, bad\nok -> bad after weibull(2, 1)\nbad -> ok after weibull(2, 1)"
    model = sbm.parse(f"unit u[3] {{\n{lives}\n}}\nup when ok == 3")
    measure = "until(mean(ok), bad == 3)/time_to(bad == 3) + 0*availability + mtsf"
    result = model.solve([measure, "mtsf"], precision=0.05, workers=1)
    assert result.methods[measure] == "simulation" != result.methods["mtsf"]
    low, high = result.intervals[measure]
    assert 1 < low - result["mtsf"] < high - result["mtsf"] < 3


def test_the_same_for_any_number_of_workers():
    measures = ("quantile(mtsf, 0.3)", "sd(mtsf)", "discounted(availability, 1)")
    one, three = (simulated(machine(REPAIRED), *measures, workers=n) for n in (1, 3))
    assert one.intervals == three.intervals


def test_curves_give_the_unreliability():
    curves = simulated(machine(REPAIRED), "availability", at=[0, 0.05]).transient
    assert curves.unreliability[0] == curves.high.unreliability[0] == 0
    assert is_near((curves.low.unreliability[1], curves.high.unreliability[1]), -math.expm1(-0.05))


@pytest.mark.parametrize(
    ("generate", "family", "seed", "has_table"),
    [
        (random_model, "markov", 2, True),
        (varied_model, "markov", 3, False),
        (random_model, "phase", 4, True),
        (random_model, "discrete", 2, True),
        (varied_model, "discrete", 3, False),
    ],
)
def test_random_models(generate, family, seed, has_table, monkeypatch):
    if not has_table:
        monkeypatch.setattr(batches, "tabulate", lambda lowered: None)
    spec = generate(seed, family)
    model, oracle = sbm.parse(render(spec)), Oracle(spec)
    expected = {str(call): mission_value(oracle, call) for call in random_missions(spec, seed)}
    expected = {name: value for name, value in expected.items() if not np.isnan(value)}
    assert dict(model.solve(list(expected))) == close(expected, rel=1e-6, floor=1e-8)
    intervals = simulated(model, *expected, precision=0.1, budget=2 * 10**6).intervals
    assert [name for name, value in expected.items() if not is_near(intervals[name], value)] == []
