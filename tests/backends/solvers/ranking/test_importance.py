"""Importance against closed forms."""

import math

import pytest

import sbm
from sbm.backends.solvers.plants.logic import staging

from support import brute_ranking as brute
from support import close
from support.ranked_models import (
    BRIDGE,
    BRIDGE_CHANCES,
    STANDBY,
    TESTED,
    bridge_is_down,
    plant,
    plant_text,
)

pytestmark = pytest.mark.filterwarnings("ignore::sbm.SbmWarning")


def measures(down, if_down, if_working):
    system = down * if_down + (1 - down) * if_working
    return {
        "birnbaum": if_down - if_working,
        "criticality": (if_down - if_working) * down / system,
        "raw": if_down / system,
        "rrw": system / if_working if if_working else math.inf,
    }


@pytest.mark.parametrize("time", [None, 0.7])
def test_the_bridge(time):
    share = 1 if time is None else 1 - math.exp(-time)
    chances = {name: q * share for name, q in BRIDGE_CHANCES.items()}
    found = plant(BRIDGE_CHANCES, BRIDGE).importance(at=time)
    for name, down in chances.items():
        if_down, if_working = (bridge_is_down(**chances | {name: q}) for q in (1, 0))
        assert found[name] == close(measures(down, if_down, if_working))
    criticalities = [row["criticality"] for row in found.values()]
    assert criticalities == sorted(criticalities, reverse=True)
    assert (found.method, found.at, found.intervals, found.notes) == ("parts", time, None, [])


def test_a_birnbaum_far_below_its_terms_keeps_its_digits():
    chances = {"main": 0.1, "a": 1e-20, "b": 2e-20, "c": 3e-20}
    found = plant(chances, "(main and a) or (main and b) or (main and c)").importance()
    assert found["a"]["birnbaum"] == close(0.9 * 6e-40, 1e-12)
    assert found["c"]["criticality"] == close(0.9 * 6e-60 / 0.1, 1e-12)
    assert found.notes == []


def test_a_small_member_of_a_weighted_sum_keeps_its_digits():
    found = plant({"big": 0.1, "small[30]": 0.01}, "40*big + small >= 41").importance()
    assert found["small"]["birnbaum"] == close(0.9 * 0.01**29, 1e-11)
    assert found["big"]["rrw"] == close(0.1 / 0.01**30, 1e-11)


def test_where_the_flows_are_too_many_a_note_tells_what_the_difference_loses(monkeypatch):
    monkeypatch.setattr(staging, "_MOST_FLOWS", 1)
    found = plant({"main": 0.1, "a": 1e-20, "b": 2e-20}, "main and (a or b)").importance()
    assert found["main"]["birnbaum"] == close(1)
    [note] = found.notes
    assert "'a' and 'b' are differences of nearly equal chances" in note


def test_one_member_of_a_large_group():
    found = plant({"cell[1000]": 0.001}, "cell >= 996").importance()
    assert found["cell"]["birnbaum"] == close(math.comb(999, 4) * 0.001**4 * 0.999**995)


def test_a_negation_makes_it_negative():
    found = plant({"a": 0.1, "b": 0.2}, "a or not b").importance()
    assert found["b"] == close(measures(0.2, if_down=0, if_working=0.1))


def test_a_model_that_is_one_linked_part():
    found = sbm.parse(STANDBY + "up when operating >= 1").importance()
    assert found["pump"] == close(measures(0.14 / 1.24, if_down=0.04 / 0.14, if_working=0))
    assert found.method == "markov"


def test_a_linked_part_in_a_plant():
    found = plant({"valve": 0.01}, "operating >= 1 and valve", STANDBY).importance()
    if_down = 0.01 + 0.99 * 0.04 / 0.14
    assert found["pump"] == close(measures(0.14 / 1.24, if_down, if_working=0.01))


def test_a_part_with_too_many_units_for_one_round():
    linked = """
crew fitter priority u0.failed > u1.failed > u2.failed > u3.failed preemptive
kind Served(rate) {
  modes ok, failed
  ok -> failed after exp(rate)
  failed -> ok after exp(1) by fitter
  up when ok
}
unit u0[2] = Served(0.1), u1[2] = Served(0.2), u2[2] = Served(0.05), u3[2] = Served(0.3)
"""
    text = plant_text({"valve": 0.01}, "u0 + 2*u1 + u2 + u3 >= 6 and valve", linked)
    found = sbm.parse(text).importance()
    for name, expected in brute.importance_by_definition(text).items():
        del expected["size"]
        assert found[name] == close(expected)


def test_members_that_start_in_different_modes():
    pair = "unit pair[2] {\nmodes ok, failed\nstart ok = 1, failed = 1\n"
    pair += "ok -> failed after exp(1)\nfailed -> ok after exp(1)\nup when ok\n}"
    found = sbm.parse(f"{pair}\nup when pair >= 1").importance(at=0.5)
    first, second = (1 - math.exp(-1)) / 2, (1 + math.exp(-1)) / 2
    assert found["pair"] == close(measures(0.5, first * second / 0.5, if_working=0))


def test_a_shared_calendar_ties_units_that_nothing_links():
    units = "unit a = Tested(1e-9), b = Tested(2e-9), bystander = Tested(3e-9)\n"
    found = plant({"other": 0.1}, "a or b", TESTED + units).importance()
    # The means of t, t² and t³ over a period are 1/2, 1/3 and 1/4.
    assert found["a"]["birnbaum"] == close(2e-9 * 2 / 3, 1e-7)
    assert found["bystander"]["raw"] == close((1 / 4) / (1 / 2) / (1 / 3), 1e-7)
    assert found["bystander"]["birnbaum"] == close(2e-18 * (1 / 2 - 1 / 3), 1e-7)
    assert found["other"] == close({"birnbaum": 0, "criticality": 0, "raw": 1, "rrw": 1})


def test_a_member_that_is_never_down():
    found = plant({"a": 0, "b": 0.2}, "a and b").importance()
    nan = math.nan
    assert found["a"] == close({"birnbaum": nan, "criticality": nan, "raw": nan, "rrw": 1})
    assert list(found) == ["b", "a"]
    assert found["b"]["rrw"] == math.inf
    assert "no member of 'a' is ever down in the long run" in found.notes[0]


def test_a_member_that_never_works():
    found = plant({"a": 1, "b": 0.2}, "a or b").importance()
    nan = math.nan
    assert found["a"] == close({"birnbaum": nan, "criticality": nan, "raw": 1, "rrw": nan})
    assert "no member of 'a' ever works" in found.notes[0]


@pytest.mark.parametrize(
    "text", [plant_text({"a": 0.1, "b": 0.2}, "a or b"), STANDBY + "up when pump"]
)
def test_nothing_is_down_at_the_start(text):
    found = sbm.parse(text).importance(at=0)
    assert all(math.isnan(value) for row in found.values() for value in row.values())
    assert "the system is never down at t = 0" in found.notes[0]


def test_a_unit_without_members():
    found = plant({"a[0]": 0.1, "b": 0.2, "c": 0.3}, "a or b or c").importance()
    assert list(found) == ["b", "c", "a"]
    assert all(map(math.isnan, found["a"].values()))
    assert found.notes == ["there is no member to rank in 'a'"]


@pytest.mark.parametrize("time", [None, 8])
def test_beyond_the_limit_on_states_it_is_simulated(time):
    model = sbm.parse(STANDBY.replace("pump[2]", "pump[3]") + "up when pump >= 2")
    exact = model.importance(at=time)["pump"]
    found = model.importance(at=time, max_states=2, precision=0.03, workers=1)
    assert found.method == "simulation"
    assert "simulated" in found.notes[0]
    for measure, (low, high) in found.intervals["pump"].items():
        assert low < found["pump"][measure] < high
        assert abs(found["pump"][measure] - exact[measure]) < high - low < 0.1 * exact[measure]
    assert {"raw low", "raw high"} <= set(found.table())


def test_a_member_on_a_calendar_that_never_works():
    lost = "unit lost {\nmodes ok, hidden, gone\nok -> hidden after exp(1)\n"
    lost += "hidden -> gone on test\nup when ok\n}\n"
    units = "unit a = Tested(0.1), b = Tested(0.3)\n"
    found = sbm.parse(f"{TESTED}{lost}{units}up when a or b or lost").importance()
    nan = math.nan
    assert found["lost"] == close({"birnbaum": nan, "criticality": nan, "raw": 1, "rrw": nan})


@pytest.mark.filterwarnings("ignore::sbm.SbmWarning")
def test_without_repair_the_rankings_point_to_a_mission_time():
    model = sbm.parse(
        "unit a[2] {\nmodes ok, bad\nok -> bad after exp(1)\nup when ok\n}\nup when a"
    )
    for rank in (model.importance, model.cutsets):
        assert "--at ranks them" in rank().notes[-1]
        assert not rank(at=1).notes
