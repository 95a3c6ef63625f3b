"""`event … every … first …`, on models small enough to solve by hand."""

import math

import pytest

import sbm
from sbm.backends.solvers.methods.simulation.engine import batches

from support import close, machine
from support.storm import storm_values

RATE = 0.05
HIDDEN = """
modes ok, hidden
ok -> hidden after {life}
hidden -> ok on test"""
# The flips restart every other clock ten times in a unit of time.
RESTLESS = """
modes ok, other
ok -> other after exp(10)
other -> ok after exp(10)"""


def inspected(event, life=f"exp({RATE})"):
    return machine(HIDDEN.format(life=life), more=f"{event}\nmeasure tests = rate(test)")


def mean_survival(period):
    return -math.expm1(-RATE * period) / (RATE * period)


@pytest.mark.parametrize("first", [0, 3, 10, 25])
def test_it_fires_first_at_its_own_time_and_then_each_period(first):
    model = inspected("param T = 1, P = 10\nevent test every P first T").set(T=first)
    times = [0, 2, 3, 14, 25, 36]
    result = model.solve(at=times)
    for place, time in enumerate(times):
        dates = range(first, time + 1, 10)
        survival = math.exp(-RATE * (time - max(dates, default=0)))
        assert result.transient.point["availability"][place] == close(survival, 1e-6)
        assert result.transient.cumulative["tests"][place] == close(len(dates), 1e-6, 1e-9)
    assert result["availability"] == close(mean_survival(10))
    assert result["tests"] == close(0.1)


def test_in_discrete_time_it_counts_steps():
    model = inspected("time discrete\nevent test every 3 first 5", life="geometric(0.1)")
    curves = model.solve(at=[4, 5, 7, 8]).transient
    assert list(curves.cumulative["tests"]) == close([0, 1, 1, 2], floor=1e-12)


def test_an_export_in_discrete_time_keeps_the_calendar(tmp_path):
    model = inspected("time discrete\nevent test every 3 first 5", life="geometric(0.1)")
    model.export(tmp_path / "u.prism")
    assert storm_values(tmp_path / "u.prism")["tests"] == close(1 / 3, 1e-6)


def test_an_export_in_continuous_time_is_refused_with_the_reason(tmp_path):
    with pytest.raises(sbm.ModelError, match="event test every 10 first 3"):
        inspected("event test every 10 first 3").export(tmp_path / "u.prism")


def test_clocks_restart_leaves_a_calendar_alone():
    more = "clocks restart\nevent test every 2 first 1\nmeasure tests = rate(test)"
    model = machine(RESTLESS, more=more)
    assert model.solve()["tests"] == close(0.5)
    assert "but for those of events with 'every'" in str(model.check())


@pytest.mark.parametrize("has_table", [True, False])
def test_the_simulator_leaves_it_alone_too(has_table, monkeypatch):
    if not has_table:
        monkeypatch.setattr(batches, "tabulate", lambda lowered: None)
    more = "clocks restart\nevent test every 2 first 1\nmeasure tests = rate(test)"
    result = machine(RESTLESS, more=more).simulate(at=[0.9, 1, 6], seed=1, workers=1, precision=0.2)
    assert list(result.transient.cumulative["tests"]) == close([0, 1, 3])


def test_under_clocks_restart_its_firing_restarts_the_others():
    """Each test finds a new unit or makes it as good as new."""
    model = inspected("clocks restart\nevent test every 1", life="uniform(0, 4)")
    assert model.solve(measures=["availability"])["availability"] == close(7 / 8)


def test_formulas_and_compiled_modules_keep_both_times_as_symbols():
    model = inspected("param T = 3, P = 10\nevent test every P first T")
    assert model.compile().availability(P=4, T=9) == close(mean_survival(4))
    assert str(model.formula("tests")) == "1/P"


def test_the_states_before_the_first_firing_are_told_apart():
    states = inspected("event test every 10 first 3").states().states
    assert list(states["units"]) == [
        "ok, before the first test", "ok", "hidden, before the first test", "hidden",
    ]  # fmt: skip


def test_the_diagram_of_modes_names_the_calendar_once():
    source = inspected("event test every 10 first 3").diagram(modes=True).source
    assert source.count("event test") == source.count("event test: every 10 first 3") == 1


def test_every_and_first_are_not_reserved():
    model = inspected("param every = 10, first = 3\nevent test every every first first")
    assert model.solve()["availability"] == close(mean_survival(10))


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("event test every 10", (10, 10)),
        ("event test every 10 first 3\nclocks restart", (3, 10)),
        ("event test after deterministic(10)", (10, 10)),
        ("event test after deterministic(10) when hidden", None),
        ("event test after deterministic(10)\nclocks restart", None),
        ("event test after uniform(9, 10)", None),
    ],
)
def test_an_event_has_a_calendar_only_if_nothing_can_move_its_firings(lines, expected):
    calendar = inspected(lines)._checked.units[-1].calendar
    assert (calendar and (calendar.first.value, calendar.period.value)) == expected
