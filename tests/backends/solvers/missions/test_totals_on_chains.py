"""`until`, `discounted` and `sd` of Markov and regenerative models, against closed forms."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import sbm

from support import close, machine
from support.totals import totals_by

STANDBY = """
    param lambda = 0.1
    dist g = exp(0.5)
    crew repairman
    unit pump[2] {
      modes standby, operating, failed
      standby -> operating when operating < 1
      operating -> failed after exp(lambda)
      mend: failed -> standby after g by repairman
    }
    up when operating >= 1
    measure profit = 20*availability - 40*busy(repairman) - 5*rate(mend)
"""


def value(model, measure, method=None):
    result = model.solve([measure])
    assert result.method == method if method else result.method != "simulation"
    return result[measure]


def in_steps(lines, up="ok"):
    return machine(lines, up, "time discrete")


@pytest.mark.parametrize("rate", [0.1, 1e-9, 1e-60])
def test_a_standby_keeps_its_digits_however_stiff(rate):
    model = sbm.parse(STANDBY).set({"lambda": rate})
    mean = (2 * rate + 0.5) / rate**2
    assert value(model, "sd(mtsf)", "markov") == close(math.sqrt(mean**2 - 2 / rate**2))
    assert value(model, "until(rate(mend), not up)") == close(0.5 / rate)
    assert value(model, "until(failure_frequency, not up)") == close(1)
    for r in (0.02, 1e-12, 1e6):
        weight = (r + rate) * (r + 0.5) + rate * r + rate**2 + 0.5 * (r + 0.5)
        assert value(model, f"discounted(unavailability, {r})") == close(rate**2 / weight / r)


@pytest.mark.parametrize("rate", [0.1, 1e-9])
def test_a_standby_with_a_fixed_repair(rate):
    model = sbm.parse(STANDBY).set({"lambda": rate, "g": "deterministic(2)"})
    fails = -math.expm1(-2 * rate)  # the chance that a life ends within a repair
    # The passage is one life, and then lives until one is shorter than the repair.
    short = stats.truncexpon(2 * rate, scale=1 / rate)
    last = short.var() if rate > 1e-3 else 4 / 12
    longer = (1 - fails) / fails
    variance = (1 + longer) / rate**2 + longer / fails * (2 + 1 / rate) ** 2 + last
    assert value(model, "sd(mtsf)", "regenerative") == close(math.sqrt(variance))
    assert value(model, "until(rate(mend), not up)") == close(longer)


def test_regenerative_agrees_with_the_chain_of_phases():
    text = STANDBY.replace("exp(0.5)", "erlang(3, 1.5)").replace("pump[2]", "pump[4]")
    measures = ["sd(mtsf)", "until(profit, not up)", "until(entries(failed == 2), failed == 3)"]
    measures += [f"discounted(profit + failure_frequency, {r})" for r in (0, 1e-12, 0.02, 50)]
    assert totals_by("regenerative", text, measures) == close(totals_by("phases", text, measures))


def test_a_discounted_total_is_the_integral_of_its_curve():
    model = sbm.parse(STANDBY).set({"g": "weibull(2, 2)"})
    nodes, weights = np.polynomial.legendre.leggauss(60)
    times = 20 * (nodes + 1)
    profit = model.solve(["profit"], at=times).transient.point["profit"]
    expected = 20 * weights @ (np.exp(-0.8 * times) * profit)
    assert value(model, "discounted(profit, 0.8)") == close(expected, 1e-6)


@pytest.mark.parametrize(
    ("law", "deviation"),
    [
        ("deterministic(3)", 0),
        ("uniform(1000, 1000.001)", 0.001 / math.sqrt(12)),
        ("lognormal(0, 1e-6)", 1e-6),
        ("lognormal(0, 5)", stats.lognorm(5).std()),
        ("weibull(0.1, 1)", stats.weibull_min(0.1).std()),
        ("gamma(1e10, 1)", 1e5),
        ("inverse_gaussian(2, 0.5)", 4),
    ],
)
def test_the_deviation_of_one_time(law, deviation):
    model = machine(f"modes ok, dead\nok -> dead after {law}")
    assert value(model, "sd(mtsf)") == close(deviation, 1e-9)


def test_a_deviation_that_is_tiny_beside_the_mean():
    raced = "modes ok, dead\nok -> dead after deterministic(10)\nok -> dead after exp(1e-30)"
    assert value(machine(raced), "sd(mtsf)") == close(math.sqrt(1e-30 * 1000 / 3))
    late = "modes ok, worn, dead\nok -> worn after deterministic(1e6)\nworn -> dead after exp(1e6)"
    assert value(machine(late, up="not dead"), "sd(mtsf)") == close(1e-6)


@pytest.mark.parametrize(("second", "deviation"), [(0.2, 0), (0.21, 0.01 * math.sqrt(0.21))])
def test_ways_of_fixed_lengths(second, deviation):
    lines = f"""
        modes ok, direct, roundabout, halfway, dead
        ok -> {{ 0.3: direct, else: roundabout }} after deterministic(10)
        direct -> dead after deterministic(0.3)
        roundabout -> halfway after deterministic(0.1)
        halfway -> dead after deterministic({second})
    """
    assert value(machine(lines, up="not dead"), "sd(mtsf)") == close(deviation)


def test_a_random_start_adds_to_the_deviation():
    lines = "modes new, ok, dead\nnew -> { 0.9: ok, else: dead }\nok -> dead after deterministic(5)"
    model = machine(lines)
    assert value(model, "sd(mtsf)") == close(1.5)
    assert value(model, "until(failure_frequency, dead)") == close(0.9)


def test_a_goal_that_holds_at_the_start():
    model = sbm.parse(STANDBY)
    assert value(model, "until(profit, up)") == 0
    assert value(model, "sd(time_to(up))") == 0


@pytest.mark.parametrize("law", ["exp(1)", "uniform(0, 2)"])
def test_a_goal_that_may_never_come(law):
    lines = f"""
        modes ok, dead, day, night
        ok -> {{ 0.25: dead, else: day }} after {law}
        dusk: day -> night after {law}
        night -> day after exp(0.5)
    """
    model = machine(lines)
    assert value(model, "sd(time_to(dead))") == math.inf
    assert value(model, "until(prob(ok), dead)") == close(1)
    assert value(model, "until(entries(dead), dead)") == close(0.25)
    assert value(model, "until(prob(dead), dead)") == 0
    assert value(model, "until(rate(dusk), dead)") == math.inf
    assert value(model, "until(prob(day) - prob(night), dead)") == -math.inf
    assert value(model, "discounted(3*prob(day) - prob(night), 0)") == math.inf
    assert value(model, "discounted(mean(day - night), 0)") == -math.inf
    assert value(model, "discounted(mean(-2*ok), 0)") == close(-2)
    with pytest.warns(sbm.SbmWarning, match="balance in the long run"):
        assert math.isnan(value(model, "discounted(mean(2*day - night), 0)"))


def test_a_total_beyond_the_range_of_floats_says_so():
    model = machine("modes ok, dead\nok -> dead after deterministic(1000)")
    with pytest.warns(sbm.SbmWarning, match="beyond what floats can hold"):
        assert value(model, "discounted(unavailability, 1)") == 0


def test_a_firing_at_time_0_counts():
    model = machine("modes new, ok\nfirst: new -> ok after deterministic(0)")
    assert value(model, "discounted(rate(first), 3)") == close(1)


@pytest.mark.parametrize("p", [0.25, 1e-12])
@pytest.mark.parametrize("r", [0, 1e-12, 0.1, 1e6])
def test_steps_are_discounted_from_step_0(p, r):
    model = in_steps(f"modes ok, dead\nfail: ok -> dead after geometric({p})")
    assert value(model, f"discounted(availability, {r})") == close((1 + r) / (r + p))
    assert value(model, f"discounted(rate(fail), {r})") == close(p * (1 + r) / (r + p))


@pytest.mark.parametrize(
    ("law", "deviation"),
    [
        ("deterministic(30)", 0),
        ("geometric(1 - 1e-12)", 1e-6),
        ("negative_binomial(5, 0.5)", math.sqrt(10)),
    ],
)
def test_the_deviation_of_a_number_of_steps(law, deviation):
    model = in_steps(f"modes ok, dead\nok -> dead after {law}")
    assert value(model, "sd(mtsf)") == close(deviation)


def test_overlap_beyond_the_goal_does_no_harm():
    lines = "modes ok, failed\nok -> failed after exp(1e-4)\nfailed -> ok after weibull(2, 3)"
    text = f"unit u[5] {{\n{lines}\n}}\nup when failed < 2"
    repair = stats.weibull_min(2, scale=3)
    second, _ = integrate.quad(lambda t: -math.expm1(-4e-4 * t) * repair.pdf(t), 0, 30, epsabs=0)
    [found] = totals_by("trimmed", text, ["until(rate(failed -> ok), not up)"]).values()
    assert found == close((1 - second) / second, 1e-8)
