"""Values over time where clocks nest, against closed forms and other methods."""

import math

import numpy as np
import pytest
from scipy import integrate, special, stats

import sbm
from sbm.backends.solvers.methods.nested_curves import itinerary, leg_flow
from sbm.backends.solvers.methods.table import METHODS
from sbm.backends.solvers.questions.kinds import OverTime
from sbm.backends.solvers.questions.problem import Problem
from sbm.inputs.recipe import chosen_measures

from support import close, machine, model_of
from support.overlapping_models import overlapping_model

NESTED = "nested over time"
CHANNEL = """
event test after deterministic({interval})
unit channel {{
  modes ok, hidden, repair
  ok -> hidden after {life}
  hidden -> repair on test
  fix: repair -> ok after deterministic({repair})
}}
up when ok
measure fixes = rate(fix)
"""
ONE_JOB = """
unit job {{
  modes open, done
  finish: open -> done after {work} when present resume
}}
unit fitter {{
  modes present, away
  present -> away after exp(0.4) when open
  away -> present after {away}
}}
up when open
measure finishes = rate(finish)
"""


def curves_by(name, text, times):
    """By that method, whatever the table would prefer."""
    model = sbm.parse(text)._checked
    problem = Problem(model, chosen_measures(model, None))
    method = next(row for row in METHODS if row.name == name)(problem)
    question = OverTime(np.array(times, float))
    method.require(question)
    return method.numbers([question], known={}).curves


def require_agreement(found, expected):
    assert found.error < 1e-6
    assert found.reliability == close(expected.reliability, 1e-6, floor=1e-9)
    for kind in ("point", "cumulative"):
        ours, theirs = getattr(found, kind), getattr(expected, kind)
        assert ours.keys() == theirs.keys()
        for name in ours.keys() - {"mut", "mdt"}:  # ratios have no absolute error to hold to
            assert ours[name] == close(theirs[name], 1e-6, floor=1e-9), (kind, name)


def channel_unavailability(time, rate, interval, repair):
    """The chance p that a test finds the channel failed follows p' = a + (b - a) p."""
    tests, since = divmod(time, interval)
    a, b = -math.expm1(-rate * interval), -math.expm1(-rate * (interval - repair))
    found = a * (1 - (b - a) ** tests) / (1 - (b - a))
    if_found = 1 if since < repair else -math.expm1(-rate * (since - repair))
    return found * if_found + (1 - found) * -math.expm1(-rate * since)


@pytest.mark.parametrize("rate", [1e-14, 1e-6, 1e-3])
def test_a_tested_channel_at_its_jumps_and_after_thousands_of_tests(rate):
    text = CHANNEL.format(interval=8760, life=f"exp({rate})", repair=8)
    times = [8767.999, 0, 1, 8760, 8768, 3 * 8760 - 1e-6, 3000 * 8760 + 4, 3000 * 8760 + 8, 1]
    found = sbm.parse(text).solve(at=times).transient
    expected = [channel_unavailability(time, rate, 8760, 8) for time in found.times]
    assert found.method == "nested"
    assert found.error < 1e-9
    assert found.point["unavailability"] == close(expected)
    assert found.reliability == close(np.exp(-rate * found.times), 1e-8, floor=1e-50)


def test_repairs_at_fixed_instants_have_only_a_total():
    text = CHANNEL.format(interval=0.3, life="exp(1)", repair=0.1)
    found = curves_by(NESTED, text, [0.399, 0.4, 0.6])
    assert "fixes" not in found.point
    assert found.cumulative["fixes"] == close([0, 1 - math.exp(-0.3), 1 - math.exp(-0.3)])


def test_a_life_that_outlasts_many_tests():
    """With repairs that take no time, each test that finds a failure is a renewal."""
    text = CHANNEL.format(interval=1, life="weibull(0.5, 10)", repair=0)
    life, renewals = stats.weibull_min(0.5, scale=10), [1.0]
    for test in range(1, 31):
        ages = test - np.arange(test)
        renewals.append(np.dot(renewals, life.sf(ages - 1) - life.sf(ages)))
    found = curves_by(NESTED, text, [30, 30 + 1e-9, 30.5])
    ages = 30 - np.arange(31)
    gaps = [0, 1e-9, 0.5]
    assert found.point["availability"] == close([life.sf(ages + gap) @ renewals for gap in gaps])
    rate = life.pdf(ages + 0.5) @ renewals
    assert found.point["failure_frequency"][[0, 2]] == close([math.inf, rate])
    assert found.cumulative["fixes"] == close([sum(renewals[1:])] * 3)


def away_for_at_most(away, calls, time):
    """The chance that so many call-outs take no longer than that."""
    if calls == 0 or time <= 0:
        return float(calls == 0 and time >= 0)
    if away == "deterministic(2)":
        return float(2 * calls <= time)
    if away == "uniform(1, 2)":
        return stats.irwinhall.cdf(time - calls, calls)
    return special.gammainc(0.5 * calls, time)


def is_done(away, work, time):
    chances = stats.poisson.pmf(np.arange(20), 0.4 * work)
    return chances @ [away_for_at_most(away, calls, time - work) for calls in range(20)]


@pytest.mark.parametrize("away", ["deterministic(2)", "uniform(1, 2)", "gamma(0.5, 1)"])
def test_a_fixed_job_between_call_outs(away):
    times = [1, 3, 3.001, 4, 5, 6.5, 7, 9]
    found = curves_by(NESTED, ONE_JOB.format(work="deterministic(3)", away=away), times)
    done = np.array([is_done(away, 3, time) for time in times])
    assert found.reliability == close(1 - done, 1e-7)
    assert found.cumulative["finishes"] == close(done, 1e-7)
    assert "finishes" not in found.point


def test_fixed_call_outs_shift_the_jumps_of_a_density():
    times = [0, 1, 2, 3, 4.99, 5, 7, 8]
    found = curves_by(NESTED, ONE_JOB.format(work="uniform(1, 5)", away="deterministic(2)"), times)
    expected = []
    for time in times:
        works = {calls: time - 2 * calls for calls in range(5) if 1 <= time - 2 * calls < 5}
        expected.append(sum(stats.poisson.pmf(n, 0.4 * work) / 4 for n, work in works.items()))
    assert found.point["finishes"] == close(expected, 1e-7)


def test_singular_clocks_that_start_together_add_their_shapes():
    """The later of two times with the shape 1/2 has a density that starts with a jump."""
    model = machine(
        """modes both, no_a, no_b, neither
        a: both -> no_a after weibull(0.5, 4)
        b: both -> no_b after weibull(0.5, 9)
        b: no_a -> neither after weibull(0.5, 9)
        a: no_b -> neither after weibull(0.5, 4)""",
        up="not neither",
        more="measure first = entries(not both)",
    )
    found = model.solve(at=[0, 1e-12, 0.1, 50]).transient
    a, b, later = stats.weibull_min(0.5, scale=4), stats.weibull_min(0.5, scale=9), found.times[1:]
    density = a.pdf(later) * b.cdf(later) + a.cdf(later) * b.pdf(later)
    assert found.method == "nested"
    assert found.point["failure_frequency"] == close([1 / 6, *density], 1e-7)
    assert found.point["first"][0] == math.inf
    assert found.reliability == close(1 - a.cdf(found.times) * b.cdf(found.times))


@pytest.mark.parametrize("seed", [0, 3, 4, 6, 8])
@pytest.mark.parametrize("shape", ["together", "pauses"])
def test_random_models_agree_with_the_chain_of_phases(shape, seed):
    text, times = overlapping_model(seed, shape, "phase"), [0, 0.7, 2, 30]
    require_agreement(curves_by(NESTED, text, times), curves_by("phases", text, times))


PAUSES = {
    "the paused job is scrapped while the call-out goes on, and then pauses that in turn": """
        modes idle, work, out, out_alone, meal
        idle -> work after exp(1)
        job: work -> idle after erlang(2, 1) when not out resume
        work -> out after exp(0.5)
        job: out -> idle after erlang(2, 1) when not out resume
        call: out -> work after erlang(3, 2) when not meal resume
        out -> out_alone after exp(0.7)
        call: out_alone -> idle after erlang(3, 2) when not meal resume
        out_alone -> meal after exp(0.9)
        call: meal -> idle after erlang(3, 2) when not meal resume
        meal -> out_alone after hyperexp(0.3, 1, 4)""",
    "a pause within a pause ends both": """
        modes idle, work, out, meal
        idle -> work after exp(1)
        job: work -> idle after erlang(2, 1) when work resume
        job: out -> idle after erlang(2, 1) when work resume
        job: meal -> idle after erlang(2, 1) when work resume
        work -> out after exp(0.5)
        call: out -> work after erlang(3, 2) when out resume
        call: meal -> work after erlang(3, 2) when out resume
        out -> meal after exp(0.9)
        meal -> { 0.3: work, 0.2: idle, else: out } after lindley(2)""",
    "one clock of two fires and pauses the other": """
        modes idle, work, out, rest
        idle -> work after exp(1)
        job: work -> idle after erlang(2, 1) when not out resume
        job: out -> idle after erlang(2, 1) when not out resume
        job: rest -> idle after erlang(2, 1) when not out resume
        work -> out after hyperexp(0.4, 1, 3)
        out -> { 0.2: out, else: rest } after erlang(2, 3)""",
}


@pytest.mark.parametrize("story", PAUSES)
def test_pauses_that_end_in_unusual_ways(story):
    text = f"unit u {{\n{PAUSES[story]}\n}}\nup when not out\nmeasure jobs = rate(job)"
    times = [0, 1, 3, 40]
    require_agreement(curves_by(NESTED, text, times), curves_by("phases", text, times))


def test_a_fixed_time_that_pauses_another_clock():
    """After 2 hours' work comes one break of an hour."""
    model = machine(
        """modes early, lunch, late, done
        job: early -> done after weibull(1.5, 3) when not lunch resume
        job: lunch -> done after weibull(1.5, 3) when not lunch resume
        job: late -> done after weibull(1.5, 3) when not lunch resume
        early -> lunch after deterministic(2)
        lunch -> late after deterministic(1)""",
        up="not done",
    )
    found = model.solve(at=[1, 2, 2.5, 3, 6]).transient
    work = stats.weibull_min(1.5, scale=3)
    assert found.method == "nested"
    assert found.reliability == close(work.sf([1, 2, 2, 2, 5]), 1e-7)
    rates = [work.pdf(1), 0, 0, work.pdf(2), work.pdf(5)]
    assert found.point["failure_frequency"] == close(rates, 1e-7, floor=1e-12)


@pytest.mark.parametrize("repair", ["uniform(1, 3)", "deterministic(2)", "weibull(0.5, 1)"])
def test_a_regenerative_model_gets_the_same_curves(repair):
    text = f"""
    crew fitter
    unit pump[2] {{
      modes ok, failed
      ok -> failed after exp(0.3)
      fix: failed -> ok after {repair} by fitter
    }}
    up when ok >= 1
    measure fixes = rate(fix)
    """
    times = [0, 1, 2, 3, 4, 6.001]
    require_agreement(curves_by(NESTED, text, times), curves_by("regenerative", text, times))


@pytest.mark.parametrize("method", ["regenerative", NESTED])
def test_waves_from_many_stages_in_a_row_are_followed(method):
    """No law is narrow, but their cycle is, and its waves still show after 26 turns."""
    steps = [f"m{i} -> m{(i + 1) % 7} after erlang(10, 10)" for i in range(7)]
    modes = ", ".join(f"m{i}" for i in range(7))
    text = "\n".join(["unit u {", f"modes {modes}", *steps, "}", "up when m0"])
    stages = np.arange(3000)
    expected = stats.poisson.pmf(stages[stages % 70 < 10], 1825).sum()
    assert expected != close(1 / 7, 1e-3)
    assert curves_by(method, text, [182.5]).point["availability"] == close([expected], 1e-6)


@pytest.mark.parametrize("name", ["wearing_standby", "interrupted_repair"])
def test_the_curves_end_in_the_long_run(name):
    result = model_of(name).solve(at=20_000)
    assert result.transient.method == "nested"
    assert result.transient.reliability[0] == 0
    for measure, values in result.transient.point.items():
        assert values == close([result[measure]], 1e-6), measure


def test_the_area_under_a_reliability_of_a_billion_lives_is_the_mtsf():
    """Failures are so rare that the curve is exponential, but for its first few lives."""
    model = model_of("wearing_standby").set(life="weibull(2, 1e5)")
    mtsf = model.solve("mtsf")["mtsf"]
    found = model.solve("mtsf", at=mtsf * np.array([0.5, 1])).transient
    assert mtsf > 1e13
    assert found.reliability == close(np.exp([-0.5, -1]), 1e-7)


def test_the_area_under_the_reliability_is_the_mtsf():
    model = model_of("wearing_standby").set(life="weibull(1.5, 3)", g="gamma(2.5, 1)")
    logs = np.linspace(-12, 6, 181)
    result = model.solve("mtsf", at=np.exp(logs))
    area = integrate.trapezoid(result.transient.reliability * np.exp(logs), logs)
    assert area + math.exp(logs[0]) == close(result["mtsf"], 1e-7)


def test_the_reliability_alone_needs_only_the_states_before_a_failure():
    text = """
    crew fitter[2]
    unit pump[2] {
      modes standby, operating, failed
      standby -> operating when operating < 1
      operating -> failed after weibull(2, 10)
      failed -> standby after lognormal(1.2, 0.8) by fitter
    }
    up when operating >= 1
    """
    model = sbm.parse(text)
    assert model.check().methods["values over time"]["method"] == "simulation"
    found = model.solve("mtsf", at=[10, 100]).transient
    with_one_fitter = model_of("wearing_standby").solve(at=[10, 100]).transient
    assert found.method == "nested"
    assert found.reliability == close(with_one_fitter.reliability)


def test_planned_stops_do_not_end_the_reliability():
    text = CHANNEL.format(interval=10, life="exp(0.01)", repair=2)
    text = text.replace("up when ok", "up when ok\nfailed when repair")
    found = curves_by(NESTED, text, [9.9, 10, 25])
    assert found.reliability == close(np.exp([0, -0.1, -0.2]))


def test_a_start_that_has_failed():
    text = CHANNEL.format(interval=10, life="exp(0.01)", repair=2).replace("when ok", "when repair")
    assert curves_by(NESTED, text, [0, 5, 11]).reliability.tolist() == [0, 0, 0]


@pytest.mark.parametrize(
    ("module", "limit", "reason"),
    [
        (itinerary, "MOST_LEGS", "different states and ages"),
        (leg_flow, "_MOST_WORK", "run out too often"),
    ],
)
def test_beyond_its_limits_it_gives_no_curve(monkeypatch, module, limit, reason):
    monkeypatch.setattr(module, limit, 10)
    with pytest.raises(sbm.ModelError, match=reason) as failure:
        curves_by(NESTED, CHANNEL.format(interval=1, life="weibull(2, 10)", repair=0.5), [100])
    assert failure.value.code == "not-converged"


def test_fixed_times_may_end_in_a_state_where_nothing_runs():
    lines = """
    modes ok, worn, down
    ok -> worn after deterministic(1)
    worn -> down after deterministic(2)
    worn -> down on test"""
    model = machine(
        lines, up="not down", more="event test after deterministic(2) when not down restart"
    )
    curves = model.solve(at=[1.5, 40], measures=["unavailability"]).transient
    assert list(curves.point["unavailability"]) == [0, close(1)]
    assert list(curves.cumulative["unavailability"]) == close([0, 38])
