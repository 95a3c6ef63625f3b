"""The histories of a part on fixed calendars, against closed forms."""

import math
from fractions import Fraction

import numpy as np
import pytest
from scipy.integrate import quad

from sbm import ModelError
from sbm.backends.solvers.methods.calendar.histories import from_the_start, periodic_regime, require

from support import close
from support.tested_parts import channel, problem_of


def named(problem, history, table):
    """Its last axis by the names of the measures that are single quantities."""
    values = dict(zip(history.quantities, np.moveaxis(table, -1, 0), strict=True))
    return {name: values[expr] for name, expr in problem.measures.items() if expr in values}


def at(follow, text, times):
    problem, times = problem_of(text), np.array(times, float)
    history = follow(problem, times) if follow is from_the_start else follow(problem)
    return named(problem, history, history.at(times).values)


def test_fixed_repairs_before_the_first_test():
    hidden, detected, repair = 3e-4, 2e-2, 8

    def working(t):
        """After k repairs, which leave t - k*repair of running time."""
        left = [t - k * repair for k in range(int(t // repair) + 1)]
        terms = (
            (detected * run) ** k / math.factorial(k) * math.exp(-(hidden + detected) * run)
            for k, run in enumerate(left)
        )
        return sum(terms)

    times = [0, 3, 8, 8.5, 16, 21, 100, 499]
    found = at(from_the_start, channel(f"exp({hidden})", detected, every="500"), times)
    assert list(found["availability"]) == close([working(t) for t in times])
    ending = [detected * working(t - repair) if t >= repair else 0 for t in times]
    assert list(found["repairs"]) == close(ending)


@pytest.mark.parametrize("rate", [1e-3, 1e-8, 1e-15])
def test_the_regime_keeps_its_phase_and_its_small_values(rate):
    text = channel(f"exp({rate})", 0, every="4380 first 2190")
    late, whole = -math.expm1(-rate * 4372), -math.expm1(-rate * 4380)
    found_failed = whole / (1 + whole - late)
    times = 2190 + np.array([0, 5, 8, 2190, -4380 + 5, 1e4 * 4380 + 2190])
    since = np.array([0, 5, 8, 2190, 5, 2190])
    found = at(periodic_regime, text, times)
    assert list(found["mending"]) == close(list(np.where(since < 8, found_failed, 0)))
    spared, mended = -np.expm1(-rate * since), -np.expm1(-rate * np.maximum(since - 8, 0))
    assert list(found["unseen"]) == close(list((1 - found_failed) * spared + found_failed * mended))


def test_three_rare_failures_keep_their_digits():
    times = np.array([0.01, 1, 8000])
    found = at(from_the_start, channel("exp(1e-9)", 0, size=3), times)
    assert list(found["unavailability"]) == close(list((-np.expm1(-1e-9 * times)) ** 3))


def test_a_century_of_daily_tests_that_miss_some_failures():
    text = """
        event daily every 24
        event overhaul every 2400
        unit u {
          modes ok, seen, unseen, lost
          ok -> { 0.9: seen, 0.099: unseen, else: lost } after exp(1e-6)
          seen -> ok on daily
          unseen -> ok on overhaul
        }
        up when ok
        measure gone = prob(lost)
    """
    fails = -math.expm1(-24e-6)
    kept = 1 - 0.1 * fails
    lost_in_a_round = 0.01 * (1 - kept**100)
    found = at(from_the_start, text, [365 * 2400])
    assert found["gone"][0] == close(1 - (1 - lost_in_a_round) ** 365)
    assert at(periodic_regime, text, [5])["gone"][0] == close(1)


@pytest.mark.parametrize("shape", [2.5, 3])
def test_a_life_that_runs_across_many_tests(shape):
    text = channel(f"weibull({shape}, 2000)", 0, every="100").replace(
        "hidden -> repair on test", "hidden -> ok on test"
    )

    def survival(t):
        return math.exp(-((t / 2000) ** shape))

    renewals = [1.0]
    for n in range(1, 60):
        ended = (survival(100 * (n - k - 1)) - survival(100 * (n - k)) for k in range(n))
        renewals.append(sum(own * chance for own, chance in zip(renewals, ended, strict=True)))
    times = [50, 1030, 5999]
    expected = [
        sum(
            renewals[k] * (survival(t // 100 * 100 - 100 * k) - survival(t - 100 * k))
            for k in range(t // 100 + 1)
        )
        for t in times
    ]
    assert list(at(from_the_start, text, times)["unseen"]) == close(expected)
    renewing = 1 / sum(survival(100 * k) for k in range(400))
    down = renewing * sum(survival(100 * k) - survival(100 * k + 30) for k in range(400))
    assert at(periodic_regime, text, [30])["unseen"][0] == close(down)


def test_a_life_that_every_test_renews_long_before_it_ends():
    text = """
        event service every 10
        unit u {
          modes ok, serviced, failed
          ok -> failed after lognormal(5.5, 0.4)
          ok -> serviced on service
          failed -> serviced on service
          serviced -> ok after deterministic(1)
        }
        up when not failed
    """
    chance = math.erfc((5.5 - math.log(8)) / 0.4 / math.sqrt(2)) / 2
    assert at(periodic_regime, text, [9])["unavailability"][0] == close(chance, 1e-8)


def test_a_random_repair_that_spans_tests():
    text = """
        event test every 10
        unit u {
          modes ok, repair, done
          ok -> repair after exp(0.05)
          repair -> done after lognormal(3, 0.5)
        }
        up when not repair
    """

    def begun_at(s, t):
        return 0.05 * math.exp(-0.05 * s) * math.erfc((math.log(t - s) - 3) / math.sqrt(0.5)) / 2

    times = [2, 15, 47, 200]
    expected = [quad(begun_at, 0, t, (t,), epsabs=0, epsrel=1e-12)[0] for t in times]
    assert list(at(from_the_start, text, times)["unavailability"]) == close(expected)


def test_the_steps_of_an_instant_come_in_file_order():
    text = """
        event stop every 10
        event check every 5
        unit u {
          modes ok, failed, off
          ok -> failed after exp(0.1)
          ok -> off on stop
          failed -> ok on check
          off -> ok after deterministic(2)
        }
        up when ok
    """
    problem, lasts = problem_of(text), math.exp(-0.5)
    history = from_the_start(problem, np.array([12.0]))
    ticks = history.ticks_in(np.arange(2))
    is_read = (ticks.times >= 5) & (ticks.times <= 12)
    assert ticks.times[is_read].tolist() == [5, 10, 10, 12]
    assert np.array(ticks.arrows)[is_read].tolist() == [1, 0, 1, 5]
    found = named(problem, history, ticks.readings.values[is_read])
    assert list(found["availability"]) == close([lasts, lasts, 0, (1 - lasts) * math.exp(-0.2)])
    assert list(found["failure_frequency"]) == close([0, lasts, 0, 0])


def test_a_part_that_alternates_has_a_longer_period():
    text = """
        event swap every 0.1
        unit u {
          modes new, a, b, c, spare
          new -> { 0.25: a, else: spare }
          a -> b on swap
          b -> c on swap
          c -> a on swap
        }
        up when a or spare
    """
    problem = problem_of(text)
    regime = periodic_regime(problem)
    assert regime.period == Fraction(3, 10)
    found = named(problem, regime, regime.at(np.array([0.05, 0.1, 0.25, 0.3, 300.05])).values)
    assert list(found["availability"]) == close([1, 0.75, 0.75, 1, 1])


def test_the_quantities_are_polynomials_between_the_kinks():
    problem = problem_of(channel(repair="lognormal(mean = 8, sd = 1)", detected=0, every="8760"))
    regime = periodic_regime(problem)
    kinks = np.append(regime.kinks_in(np.zeros(1)), 8760)
    nodes, weights = np.polynomial.legendre.leggauss(12)
    halves = np.diff(kinks)[:, None] / 2
    found = named(
        problem, regime, regime.at((kinks[:-1, None] + halves * (nodes + 1)).ravel()).values
    )
    totals = {name: (halves * weights).ravel() @ values for name, values in found.items()}
    assert totals["mending"] == close(8 * totals["repairs"])
    assert totals["repairs"] == close(3e-7 * totals["availability"])


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (channel(size=2).replace("crew fitter", "crew fitter[2]"), "two ages that no calendar"),
        (channel(repair="deterministic(0)"), "takes no time"),
        (channel("weibull(2, 100)", size=2), "two ages that no calendar"),
        (channel().replace("every 8760", "every 8760\nevent other every 0.7"), "repeat together"),
        (channel().replace("every 8760", "after exp(1)"), "no fixed calendar"),
    ],
    ids=["two repairs", "no time", "two lives", "too many dates", "no calendar"],
)
def test_refusals(text, reason):
    with pytest.raises(ModelError, match=reason):
        require(problem_of(text))


def test_a_fixed_cycle_from_a_random_moment_has_no_regime():
    text = """
        event test every 24
        unit u {
          modes new, ok, off
          new -> ok after exp(1)
          ok -> off after deterministic(7)
          off -> ok after deterministic(3)
        }
        up when not off
    """
    with pytest.raises(ModelError, match="out of step with the calendar"):
        periodic_regime(problem_of(text))


def test_fixed_times_from_two_calendars_run_beside_a_repair():
    """The valve is independent of the channel, so the chances of the two multiply."""
    alone = channel("exp(2e-3)", 1e-2, "deterministic(7)", "20")
    valve = """
        event stroke every 30 first 4
        unit valve {
          modes open, shut
          open -> { 0.25: shut, else: open } on stroke
          shut -> open after deterministic(18)
        }
        measure both = prob(shut and repair)
    """
    times, is_shut = [3, 4, 21, 22, 41, 1e4 * 60 + 45], np.array([0, 1, 1, 0, 1, 1])
    for follow in (from_the_start, periodic_regime):
        expected = 0.25 * is_shut * at(follow, alone, times)["mending"]
        assert list(at(follow, alone + valve, times)["both"]) == close(list(expected))


def test_a_fixed_repair_that_is_longer_than_the_period_keeps_all_the_chance():
    text = channel("exp(1e-3)", 1e-3, "deterministic(50.3)", "24")
    found = at(periodic_regime, text, [0, 2.3, 11])
    assert list(found["availability"] + found["unseen"] + found["mending"]) == close([1, 1, 1])
