"""`until`, `discounted` and `sd` by parts, against the whole chain and closed forms."""

import math

import pytest
from scipy import integrate, stats

import sbm

from support import close
from support.totals import factoring_plant, totals_by

MEASURES = [
    "sd(mtsf)",
    "until(1 + failure_frequency + mean(a.ok - 2*b.ok), not up)",
    "until(busy(fitter) + waiting(fitter), not up)",
    "until(rate(mend) + rate(wear) + rate(a.ok -> ok), not up)",
    "discounted(1 + unavailability + failure_frequency + rate(mend), 0.2)",
    "discounted(availability + unavailability + rate(wear), 0)",
    "discounted(unavailability, 1e-12)",
]


def group(size, life, needed, more=""):
    lines = f"modes ok, dead\nfail: ok -> dead after {life}\n{more}"
    return f"unit u[{size}] {{\n{lines}\n}}\nup when ok >= {needed}\n"


def by_parts(text, measure):
    result = sbm.parse(text).solve([measure])
    assert result.method == "parts"
    return result[measure]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("whole", ["phases", "markov"])
def test_the_parts_agree_with_the_whole_chain(whole, seed):
    text = factoring_plant(seed, discrete=whole == "markov")
    assert totals_by("parts", text, MEASURES) == close(totals_by(whole, text, MEASURES), 1e-8)


def test_the_deviation_of_an_order_statistic():
    # The 36th of 40 uniform times has a beta law.
    text = group(40, "uniform(1000, 1000.001)", needed=5)
    assert by_parts(text, "sd(mtsf)") == close(0.001 * stats.beta(36, 5).std(), 1e-8)


def test_fixed_lives_do_not_vary():
    text = group(40, "deterministic(0.3)", needed=5)
    assert by_parts(text, "sd(mtsf)") == 0
    assert by_parts(text, "discounted(rate(fail), 1000)") == close(40 * math.exp(-300))


def test_a_reward_that_is_rare_until_late():
    text = group(40, "weibull(2, 1000)", needed=31)
    expected, _ = integrate.quad(
        lambda t: math.exp(-t) * stats.binom.sf(9, 40, -math.expm1(-((t / 1000) ** 2))),
        *(0, 200),
        epsabs=0,
        epsrel=1e-11,
    )
    assert by_parts(text, "discounted(unavailability, 1)") == close(expected)


def test_a_plant_that_may_never_fail():
    text = group(12, "weibull(2, 10)", needed=1).replace("-> dead", "-> { 0.5: dead, else: safe }")
    text = text.replace("modes ok, dead", "modes ok, dead, safe").replace("ok >= 1", "dead < 12")
    assert by_parts(text, "sd(mtsf)") == math.inf
    assert by_parts(text, "until(failure_frequency, not up)") == close(0.5**12)
    assert by_parts(text, "until(mean(ok), not up)") == close(120 * math.gamma(1.5))
    assert by_parts(text, "until(mean(safe) - 10, not up)") == -math.inf


@pytest.mark.parametrize("rate", [1e-9, 1e-3])
def test_channels_on_calendars_agree_with_their_joint_calendar(rate):
    text = """
        kind Valve(test) {
          modes ok, stuck
          ok -> stuck after exp(1e-4)
          stuck -> ok on test
          up when ok
        }
        event daily every 24
        event weekly every 168 first 12
        unit a = Valve(daily), b = Valve(weekly)
        up when a or b
    """
    measures = [f"discounted(unavailability + entries(up), {rate})"]
    assert totals_by("parts", text, measures) == close(totals_by("calendar", text, measures), 1e-8)


def test_a_total_that_reads_few_parts_is_solved_on_those():
    pair = """
        kind Lamp {
          modes lit, dark
          lit -> dark after exp(0.1)
          dark -> lit after exp(2)
        }
        unit a = Lamp, b = Lamp
    """
    text = group(40, "weibull(2, 10)", needed=1) + pair
    assert by_parts(text, "until(rate(a.dark -> lit), a.dark and b.dark)") == close(2 / 0.1 / 2)


def test_what_does_not_factor_is_cut_from_the_rest():
    text = group(3, "weibull(2, 10)", needed=1)
    result = sbm.parse(text).solve(["until(mean(ok), not up)", "until(rate(fail), not up)"])
    assert list(result.methods.values()) == ["parts", "nested"]
    assert list(result.values()) == close([30 * math.gamma(1.5), 3])


def _pairs_in_steps(pairs):
    units = [f"unit a{i} = Part(1e-12), b{i} = Part(2e-12)" for i in range(pairs)]
    works = " and ".join(f"(a{i} or b{i})" for i in range(pairs))
    kind = """time discrete
    kind Part(p) {
      modes ok, failed
      ok -> failed after geometric(p)
      failed -> ok after deterministic(2)
      up when ok
    }"""
    return sbm.parse("\n".join([kind, *units, f"up when {works}"]))


@pytest.mark.parametrize(("pairs", "states"), [(2, 16), (25, None)])
def test_a_plant_in_steps_with_fixed_repairs(pairs, states):
    # Each member is down at step 1 with p, and at step 2 with 2p.
    measure = "cumulative(unavailability, 3)"
    result = _pairs_in_steps(pairs).solve(measure)
    assert result[measure] == pytest.approx(pairs * 5 * 2e-24, rel=1e-8, abs=0)
    assert result.states == states
