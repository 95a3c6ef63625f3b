"""`failed when` and `clocks restart`, on models small enough to solve by hand."""

import math

import numpy as np
import pytest
from scipy import integrate, linalg, stats

import sbm
from sbm.backends.solvers.methods.simulation.engine import batches

from support import close, machine
from support.storm import storm_values

MAINTAINED = """
modes ok, serviced, broken
ok -> serviced after exp(3)
ok -> broken after exp(1)
serviced -> ok after {service}
broken -> ok after exp(2)"""
QUICK = {"seed": 1, "precision": 0.02, "workers": 1}


def maintained(service="exp(6)", failure="broken"):
    return machine(MAINTAINED.format(service=service), more=f"failed when {failure}")


def reliability_with_stops(time):
    return linalg.expm(np.array([[-4, 3], [6, -6]]) * time)[0].sum()


@pytest.fixture(params=["with a table", "step by step"])
def either_simulator(request, monkeypatch):
    if request.param == "step by step":
        monkeypatch.setattr(batches, "tabulate", lambda lowered: None)


def is_near(value, interval):
    low, high = interval
    return abs(value - (low + high) / 2) < high - low


@pytest.mark.parametrize("service", ["exp(6)", "uniform(0, 1/3)"])
def test_a_planned_stop_is_down_but_no_failure(service):
    """From one failure to the next: 1 up, 3 services of 1/6, and a repair of 1/2."""
    expected = {
        "mtsf": 1.5, "availability": 0.5, "unavailability": 0.5, "failure_frequency": 0.5,
        "mut": 1, "mdt": 0.5,
    }  # fmt: skip
    model = maintained(service)
    assert dict(model.solve()) == close(expected)
    assert model.compile().measures() == close(expected)
    assert model.check().diagnostics == []


def test_reliability_lasts_through_a_planned_stop():
    model, expected = maintained(), reliability_with_stops(0.8)
    assert model.solve(at=[0.8]).transient.reliability[0] == close(expected)
    module = model.compile()
    assert module.reliability(0.8) == close(expected)
    assert module.point_availability(50) == close(0.5)
    transform = model.formulas(transform=True).sympy("reliability")
    [s] = transform.free_symbols
    assert float(transform.subs(s, 2)) == close(11 / 30)


def test_reliability_with_a_general_clock():
    """A service of fixed length 1 that has begun lasts beyond t = 0.8."""
    found = maintained("deterministic(1)").solve(at=[0, 0.8]).transient
    assert list(found.reliability) == close([1, 1 - (1 - math.exp(-3.2)) / 4], 1e-6)
    assert list(found.point) == ["availability", "unavailability", "failure_frequency"]


def test_simulated_reliability_lasts_through_a_planned_stop(either_simulator):
    result = maintained().simulate(at=[0.8], **QUICK)
    curves = result.transient
    interval = curves.low.reliability[0], curves.high.reliability[0]
    assert is_near(reliability_with_stops(0.8), interval)
    assert is_near(1.5, result.intervals["mtsf"])


def test_the_export_labels_the_failures(tmp_path):
    maintained().export(tmp_path / "m.prism")
    assert 'label "failed" = broken != 0;' in (tmp_path / "m.prism").read_text()
    assert 'P=? [ F<=100 "failed" ]' in (tmp_path / "m.props").read_text()


@pytest.mark.parametrize(
    "command",
    [
        "check", "solve", "solve --measure availability", "simulate --workers 1", "states",
        "formula", "diagram", "compile -o m.py", "export -o m.prism", "report -o m.html",
    ],
)  # fmt: skip
def test_a_state_that_is_up_and_failed(command, run, tmp_path):
    lines = MAINTAINED.format(service="exp(6)")
    (tmp_path / "m.sbm").write_text(
        f"unit u {{{lines}\n}}\nup when not serviced\nfailed when broken"
    )
    name, *flags = command.split()
    ran = run(name, "m.sbm", *flags)
    assert ran.status == 1
    assert (
        "m.sbm:9:13: error: the system is both up and failed in the state (broken = 1)" in ran.err
    )


def test_a_simulation_without_states_meets_one_that_is_up_and_failed():
    model = sbm.parse(
        """unit u[100000] { modes ok, bad
          ok -> bad after weibull(2, 1)
          bad -> ok after exp(1) }
        up when bad <= 400
        failed when bad >= 400"""
    )
    with pytest.raises(sbm.ModelError, match=r"bad = 400\) \[up-and-failed\]"):
        model.simulate(measures="mtsf", workers=1)


PAIR = """clocks restart
unit a {{ modes ok, bad
  ok -> bad after {life}
  bad -> ok after exp(2) }}
event tick after {tick}
up when ok"""


@pytest.mark.parametrize(
    ("life", "law"),
    [
        ("weibull(2, 1)", stats.weibull_min(2)),
        ("erlang(3, 2)", stats.gamma(3, scale=0.5)),
        ("uniform(0, 2)", stats.uniform(0, 2)),
    ],
)
def test_a_firing_that_changes_nothing_restarts_the_clocks(life, law):
    """Each try lasts until the life or the tick ends, and the life must win one."""
    length = integrate.quad(lambda t: law.sf(t) * math.exp(-t), 0, 40, points=[2])[0]
    model = sbm.parse(PAIR.format(life=life, tick="exp(1)"))
    assert model.solve()["mtsf"] == close(length / (1 - length), 1e-8)


def test_a_change_of_phase_restarts_nothing(tmp_path):
    """Two equal Erlang clocks: either wins as often, and the first ends after 5/4 on average."""
    model = sbm.parse(PAIR.format(life="erlang(2, 1)", tick="erlang(2, 1)"))
    assert model.solve()["mtsf"] == close(2.5)
    model.export(tmp_path / "m.prism")
    assert storm_values(tmp_path / "m.prism")["mtsf"] == close(2.5, 1e-7)


def test_a_simulation_restarts_the_clocks(either_simulator):
    model = sbm.parse(PAIR.format(life="weibull(2, 1)", tick="weibull(2, 1)"))
    assert is_near(2 * math.sqrt(math.pi / 8), model.simulate(**QUICK).intervals["mtsf"])


def test_a_fixed_time_that_is_always_restarted_never_ends():
    model = sbm.parse(PAIR.format(life="deterministic(2)", tick="deterministic(1)"))
    result = model.solve()
    assert (result["mtsf"], result["availability"]) == (math.inf, 1)


def test_of_two_fixed_times_that_are_due_together_the_first_restarts_the_other():
    text = PAIR.format(life="deterministic(1)", tick="deterministic(1)")
    assert sbm.parse(text + "\nmeasure ticks = rate(tick)").solve()["ticks"] == close(
        math.exp(-2) / (1 - math.exp(-2)) / 1.5
    )


def test_in_discrete_time_only_a_step_with_a_firing_restarts():
    """The life ends at the first step that follows one without a tick."""
    lines = "modes ok, bad\nok -> bad after deterministic(2)"
    model = machine(lines, more="time discrete\nclocks restart\nevent tick after geometric(0.5)")
    assert model.solve()["mtsf"] == close(3)


def test_a_name_and_resume_carry_no_clock():
    lines = """modes ok, worn, bad
    due: ok -> bad after deterministic(1)
    ok -> worn after exp(1)
    due: worn -> bad after deterministic(1) resume"""
    model = machine(lines, up="not bad", more="clocks restart")
    assert model.solve()["mtsf"] == close(2 * (1 - math.exp(-1)))


def test_no_warning_asks_what_a_stopped_clock_does():
    text = """dist g = weibull(2, 1)
    unit u { modes ok, bad, worse
      ok -> bad after exp(1)
      bad -> ok after g when present
      bad -> worse after exp(1)
      worse -> ok after g }
    unit fitter { modes present, away
      present -> away after exp(1)
      away -> present after exp(1) }
    up when ok"""
    codes = [warning.code for warning in sbm.parse(text).check().diagnostics]
    assert codes == ["restart-or-resume", "clock-restarts"]
    assert sbm.parse(text + "\nclocks restart").check().diagnostics == []


@pytest.mark.parametrize(
    ("line", "words"), [("", "keeps its age"), ("clocks restart", "all start anew")]
)
def test_check_says_which_reading_is_in_force(line, words, run, tmp_path):
    (tmp_path / "m.sbm").write_text(sbm.examples()["cold_standby"] + line)
    assert words in run("check", "m.sbm").out
    assert run("check", "m.sbm", "--json").json["clocks_restart"] is bool(line)


def test_the_new_words_are_still_names():
    model = sbm.parse(
        """param restart = 2,
          clocks "a rate"
        unit u {
          modes ok,
            failed "broken"
          ok -> failed after exp(restart) when not failed restart
          failed -> ok after exp(clocks) when (
            failed
          )
          clocks: failed -> failed after exp(1)
        }
        up when ok
        FAILED WHEN failed"""
    )
    assert model.set(clocks=6).solve()["availability"] == close(0.75)
