"""Clocks of two ages, against closed forms, the chain of phases and the method `nested`."""

import math

import numpy as np
import pytest

import sbm
from sbm.backends.solvers.methods.nested.method import Nested
from sbm.backends.solvers.methods.phases.method import Phased

from support import close, text_of
from support.two_units import (
    answer_of,
    independent_pair,
    misses_against,
    misses_of_closed_forms,
    two_unit_model,
)

EITHER = "up when a.ok or b.ok\n"
PAIR = """
param scale = 10, fix = 0.5
crew repairman
unit machine[2] {
  modes ok, failed
  ok -> failed after weibull(2, scale)
  failed -> ok after exp(fix) by repairman
}
up when ok >= 1
measure B = busy(repairman), balance = mean(1 - 3*failed)
"""


def unit(name, life, repair, more="", modes=""):
    lines = f"ok -> failed after {life}\nfailed -> ok after {repair}\n{more}"
    return f"unit {name} {{\nmodes ok, failed{modes}\n{lines}\n}}\n"


def switch(off, on):
    return f"unit power {{\nmodes live, cut\nlive -> cut after {off}\ncut -> live after {on}\n}}\n"


def assert_within_estimates(misses):
    assert misses
    for error, estimate, value in misses:
        assert error <= estimate <= 1e-6 * abs(value)


def value_of(text, measure):
    [value] = answer_of(text, measures=[measure]).values.values()
    return value


def interference(scale, fix):
    """The chances of 0, 1 and 2 failed machines depend on the mean life alone."""
    load = 1 / (scale * math.gamma(1.5) * fix)
    weights = np.array([1, 2 * load, 2 * load**2])
    return weights / weights.sum()


@pytest.mark.parametrize("scale", [10, 1e6])
def test_two_machines_that_share_a_repairman(scale):
    result = sbm.parse(PAIR).set(scale=scale).solve()
    none, one, both = interference(scale, 0.5)
    assert set(result.methods.values()) == {"ageing"}
    assert result["unavailability"] == close(both, 1e-7)
    assert result["B"] == close(one + both, 1e-7)
    assert result["balance"] == close(none - 2 * one - 5 * both, 1e-7)
    low, high = result.intervals["unavailability"]
    assert low < both < high < low * (1 + 2e-6)


def test_a_compiled_module_and_a_sweep():
    model, scales = sbm.parse(PAIR), np.array([4.0, 300.0])
    expected = [interference(scale, 0.5)[2] for scale in scales]
    module = model.compile()
    assert module.unavailability(scale=scales) == close(expected, 1e-7)
    assert module.mtsf() == close(model.solve()["mtsf"], 1e-7)
    swept = model.sweep({"scale": scales}, measures=["unavailability"])
    assert list(swept["unavailability"]) == close(expected, 1e-7)


@pytest.mark.parametrize("seed", [1, 3, 8, 11, 17])
def test_random_models_agree_with_their_phases(seed):
    assert_within_estimates(misses_against(two_unit_model(seed), Phased))


@pytest.mark.parametrize("seed", [1, 3, 7, 8, 14, 15, 29])
def test_independent_units_with_awkward_laws(seed):
    assert_within_estimates(misses_of_closed_forms(independent_pair(seed)))


LIFE, REPAIR = "erlang(2, 0.4)", "erlang(3, 2)"
OUTAGES = switch("exp(0.3)", "exp(2)")
WITH_PHASES = {
    "a repair pauses beside a life": (
        unit("a", "exp(0.2)", f"{REPAIR} when live resume") + unit("b", LIFE, "exp(1)") + OUTAGES
    ),
    "everything halts": (
        unit("a", f"{LIFE} when live resume", f"{REPAIR} when live resume")
        + unit("b", f"{LIFE} when live resume", "exp(1)")
        + OUTAGES
    ),
    "lives that started together part": (
        unit("a", f"{LIFE} when live resume", "exp(1)") + unit("b", LIFE, "exp(2)") + OUTAGES
    ),
    "a life outlasts its timer": (
        "unit a {\nmodes ok, worn, failed\n"
        f"wear: ok -> failed after {LIFE}\nwear: worn -> failed after {LIFE}\n"
        "ok -> worn after erlang(2, 1)\nfailed -> ok after exp(1)\n}\n" + unit("b", LIFE, "exp(1)")
    ),
    "one unit or the other is scrapped": (
        unit("a", LIFE, "exp(1)", "failed -> gone after exp(0.3) when not b.gone", ", gone")
        + unit("b", REPAIR, "exp(2)", "failed -> gone after exp(0.1) when not a.gone", ", gone")
    ),
    "a lasting choice of repairs": (
        unit("a", LIFE, "exp(1)", "failed -> ok after exp(4) when quick")
        + unit("b", REPAIR, "exp(2)")
        + "unit shop {\nmodes new, quick, slow\nnew -> quick after exp(1) when a.failed\n"
        + "new -> slow after exp(1) when b.failed\n}\n"
    ),
    "a clock is paused for good": (
        unit("a", f"{LIFE} when live resume", "exp(1)")
        + unit("b", REPAIR, "exp(2)")
        + switch("exp(0.3)", "exp(0)")
    ),
}


@pytest.mark.parametrize("name", WITH_PHASES)
def test_pauses_and_losses_agree_with_the_phases(name):
    assert_within_estimates(misses_against(WITH_PHASES[name] + EITHER, Phased))


def test_a_fixed_repair_pauses_beside_another():
    text = (
        unit("a", "exp(0.1)", "deterministic(2) when live resume")
        + unit("b", "exp(0.2)", "deterministic(3)")
        + switch("exp(0.4) when a.failed", "exp(2)")
        + EITHER
        + "measure expected_unavailability = 2.4/12.4*3/8"
    )
    assert_within_estimates(misses_of_closed_forms(text))


@pytest.mark.parametrize("name", ["wearing_standby", "interrupted_repair"])
def test_clocks_that_nest_agree_with_their_own_method(name):
    assert_within_estimates(misses_against(text_of(name), Nested))


def test_two_fixed_repairs_are_seldom_under_way_together():
    text = unit("m[2]", "exp(1e-6)", "deterministic(2)") + "up when ok >= 1"
    assert value_of(text, "unavailability") == close((2 / (1e6 + 2)) ** 2)


def test_a_layer_before_the_first_node_of_a_panel_is_found():
    text = (
        unit("a", "uniform(0, 2000)", "exp(1)")
        + unit("b", "deterministic(2000)", "exp(1)")
        + EITHER
        + "measure expected_unavailability = 1/1001/2001"
    )
    assert_within_estimates(misses_of_closed_forms(text))


def test_a_collision_between_the_nodes_of_a_panel_is_found():
    """The lives end together only from offsets within about 0.1 of 700, 300, 1400 and so on."""
    shock = "ok -> failed after exp(0.006)"
    text = (
        "dist narrow = lognormal(mean = 1000, sd = 0.05), fixed = deterministic(1700)\n"
        + unit("a", "narrow", "exp(20)", shock)
        + unit("b", "fixed", "exp(20)", shock)
        + EITHER
        + "let a_up = 20*(1 - lst(narrow, 0.006))/0.006, b_up = 20*(1 - lst(fixed, 0.006))/0.006\n"
        + "measure expected_unavailability = 1/(1 + a_up)/(1 + b_up)"
    )
    assert_within_estimates(misses_of_closed_forms(text))


def test_an_ageing_unit_under_a_periodic_test():
    text = """
        event test after deterministic(730)
        unit u {
          modes ok, hidden, repair
          ok -> hidden after weibull(2, 8000)
          hidden -> repair on test
          repair -> ok after deterministic(8)
        }
        up when ok
    """
    intervals = 1 + sum(math.exp(-(((730 * k - 8) / 8000) ** 2)) for k in range(1, 100))
    expected = 1 - 8000 * math.gamma(1.5) / (730 * intervals)
    assert value_of(text, "unavailability") == close(expected, 1e-7)


def test_fixed_clocks_due_together_fire_in_file_order():
    """At 5, 11, 17 and so on, one unit fails just as the other is repaired."""
    a = unit("a", "deterministic(5)", "deterministic(1)")
    b = unit("b", "deterministic(0.7)", "deterministic(0.3)")
    assert value_of(a + b + EITHER, "mtsf") == close(5)
    assert value_of(b + a + EITHER, "mtsf") == close(5.7)
    assert value_of(a + b + EITHER, "failure_frequency") == close(2 / 6)
    assert value_of(b + a + EITHER, "failure_frequency") == close(1 / 6)
    assert value_of(b + a + EITHER, "unavailability") == close(0.3 / 6)


def test_a_goal_that_may_never_come():
    lives = unit("a", "uniform(5, 6)", "uniform(0.5, 1)") + unit("b", "weibull(2, 3)", "exp(0)")
    answer = answer_of(f"{lives}{EITHER}measure t = time_to(a.failed and b.ok)", measures=["t"])
    assert list(answer.values.values()) == [math.inf]
    assert answer.notes == []


def test_a_result_beyond_floats_gets_a_note():
    text = """
        unit m[2] {
          modes ok, failed, spare
          start ok = 1, spare = 1
          spare -> ok when ok < 1
          ok -> failed after deterministic(1000)
          failed -> spare after weibull(3, 1)
        }
        up when ok >= 1
    """
    answer = answer_of(text, measures=["mtsf"])
    assert list(answer.values.values()) == [math.inf]
    assert "beyond what floats can hold" in answer.notes[0]


def test_an_offset_that_nothing_random_changes_is_refused():
    late = "start new\nnew -> ok after exp(0.3)"
    text = (
        unit("a", "deterministic(5)", "deterministic(1)")
        + unit("b", "deterministic(4)", "deterministic(2)", late, ", new")
        + EITHER
    )
    with pytest.raises(sbm.ModelError, match="nothing random changes the offset") as failure:
        value_of(text, "unavailability")
    assert failure.value.code == "not-converged"


def test_three_ages_are_refused_by_name():
    text = unit("m[3]", "weibull(2, 10)", "exp(1)") + "up when ok >= 1"
    with pytest.raises(sbm.ModelError, match=r"\(3 of them\).*three different ages"):
        value_of(text, "unavailability")
