"""The properties for the measures of a mission, as Storm computes them."""

import math

import pytest

import sbm

from support import close
from support.prism_rules import check_export
from support.random_models import render, varied_commands, varied_model
from support.storm import storm_values

pytestmark = pytest.mark.filterwarnings("ignore::sbm.SbmWarning")

PAIR = """param T = 6, price = 3
unit u[2] { modes ok, down, scrap
  fail: ok -> { 0.1: scrap, else: down } after LAW(0.2)
  down -> ok after LAW(0.5) }
up when ok >= 1
"""
MISSIONS = """
measure at_end = point(availability, T), at_0 = point(availability, 0), risk = unreliability(T + 1)
measure net = cumulative(5*availability - 2*prob(not up), 2*T), soon = within(not up, 3)
measure before = until(availability, not up), nothing = cumulative(availability, 0)
"""
OF_THE_PAIR = """
measure paid = cumulative(price*rate(fail), T)
measure failures = until(rate(fail), not up), maybe = until(rate(fail), down == 2)
measure endless = until(prob(scrap == 2), down == 2)
"""
ENTRIES = """
measure stops = cumulative(failure_frequency, T)
measure last = until(failure_frequency, not up)
"""
DRAWN = "unit coin { modes tossed, heads, tails\ntossed -> { 0.3: heads, else: tails } }\n"
DRAWN += "measure lucky = within(heads and not up, T), wait = until(prob(heads), not up)\n"
CONTINUOUS = PAIR.replace("LAW", "exp")
DISCRETE = "time discrete\n" + PAIR.replace("LAW", "geometric")


def exported(text, path, leaves_out=()):
    model = sbm.parse(text)
    names = [name for name, each in model._checked.measures.items() if each.span]
    model.export(path, measures=names)
    check_export(path)
    found = storm_values(path)
    expected = dict(model.solve([name for name in names if name not in leaves_out]))
    assert found == close(expected, 1e-5, 1e-9)
    return found


@pytest.mark.parametrize("text", [CONTINUOUS, DISCRETE], ids=["continuous", "discrete"])
@pytest.mark.parametrize("more", ["", ENTRIES], ids=["", "entries"])
def test_storm_agrees(text, more, tmp_path):
    found = exported(text + MISSIONS + OF_THE_PAIR + more, tmp_path / "m.prism")
    assert math.isfinite(found["maybe"])
    assert found["endless"] == math.inf


def test_rates_at_a_step(tmp_path):
    exported(DISCRETE + "measure pace = point(rate(fail) - 0.1*mean(ok), T)", tmp_path / "m.prism")
    exported(DISCRETE + "measure stops = point(failure_frequency, 2)", tmp_path / "m.prism")


def test_a_rate_at_an_instant_comes_with_a_warning_about_storm(tmp_path):
    with pytest.warns(sbm.SbmWarning, match="Storm 2.0 gives wrong values for I=t"):
        sbm.parse(CONTINUOUS + "measure pace = point(rate(fail), 2)").export(tmp_path / "m.prism")
    check_export(tmp_path / "m.prism")
    assert '"pace": R{"pace"}=? [ I=2 ];' in (tmp_path / "m.props").read_text(encoding="utf-8")


def test_a_drawn_start_takes_a_step_more(tmp_path):
    exported(DISCRETE + MISSIONS + DRAWN, tmp_path / "m.prism")


def test_a_drawn_start_bars_a_bound_in_continuous_time(tmp_path):
    with pytest.warns(sbm.SbmWarning, match="lucky is left out.*the start is drawn"):
        exported(CONTINUOUS + DRAWN, tmp_path / "m.prism", leaves_out=["lucky"])


@pytest.mark.parametrize("generate", [varied_model, varied_commands])
@pytest.mark.parametrize("family", ["markov", "discrete"])
def test_random_models(generate, family, tmp_path):
    spec = generate(3, family)
    spec.measures = {}
    exported(render(spec) + "param T = 4" + MISSIONS + ENTRIES, tmp_path / "m.prism")


def test_what_prism_lacks_is_named(tmp_path):
    more = "measure s = sd(mtsf), b = quantile(mtsf, 0.1), w = discounted(availability, 0.1)\n"
    more += "measure R = reliability(T), mean_up = cumulative(availability - 1, T)"
    with pytest.warns(sbm.SbmWarning) as notes:
        sbm.parse(CONTINUOUS + more).export(tmp_path / "m.prism")
    assert [str(note.message).split()[0] for note in notes] == ["s", "b", "w"]
    properties = (tmp_path / "m.props").read_text(encoding="utf-8")
    assert "// s is left out: PRISM has no standard deviation." in properties
    assert "// R_ = 1 - R__part1\n" in properties
    assert "// mean_up = mean_up_part1 - T_\n" in properties
