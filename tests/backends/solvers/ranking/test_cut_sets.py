"""Cut sets against closed forms."""

import math

import pytest

import sbm
from sbm.backends.solvers.ranking.cut_sets import finding, logic
from sbm.dsl import limits

from support import close
from support.ranked_models import BRIDGE, BRIDGE_CHANCES, STANDBY, TESTED, plant

pytestmark = pytest.mark.filterwarnings("ignore::sbm.SbmWarning")

# Alone each is down 1% of the time. The shock takes both down, nearly always together.
SHOCKED = """
event shock after exp(0.01)
kind Exposed {
  modes ok, failed
  ok -> failed on shock
  failed -> ok after exp(1)
  up when ok
}
unit x = Exposed(), y = Exposed()
"""


def listed(found):
    return [(cut["units"], cut["probability"]) for cut in found.cutsets]


@pytest.mark.parametrize("time", [None, 0.7])
def test_the_bridge(time):
    share = 1 if time is None else 1 - math.exp(-time)
    found = plant(BRIDGE_CHANCES, BRIDGE).cutsets(at=time)
    assert (found.count, found.by_order, found.notes) == (4, {2: 2, 3: 2}, [])
    assert listed(found) == [
        (dict.fromkeys(cut, 1), close(math.prod(BRIDGE_CHANCES[name] * share for name in cut)))
        for cut in ("cd", "ab", "bce", "ade")
    ]


def test_members_of_one_unit_make_one_set():
    found = plant({"grid": 0.01, "diesel[3]": 0.1}, "grid or diesel >= 2").cutsets()
    assert found.by_order == {3: 1}
    assert listed(found) == [({"grid": 1, "diesel": 2}, close(0.01 * (3 * 0.01 * 0.9 + 0.001)))]


def test_the_order_limits_the_counts_and_the_list():
    model = plant({"rare": 1e-9, "a": 0.1, "b": 0.1}, "rare and (a or b)")
    assert listed(model.cutsets(top=1)) == [({"a": 1, "b": 1}, close(0.01))]
    found = model.cutsets(order=1)
    assert (found.count, found.by_order, listed(found)) == (1, {1: 1}, [({"rare": 1}, close(1e-9))])


def test_more_sets_than_floats_can_count():
    chances = {f"u{place}": (100 + place) / 1000 for place in range(80)}
    found = plant(chances, " + ".join(chances) + " > 40").cutsets(top=2)
    assert found.by_order == {40: math.comb(80, 40)}
    best = [f"u{place}" for place in range(40, 80)]
    assert [list(cut["units"]) for cut in found.cutsets] == [best, ["u39", *best[1:]]]
    assert found.cutsets[0]["probability"] == close(math.prod(chances[name] for name in best))


def test_among_countless_ties_the_search_ends():
    chances = {f"{side}{place}": 0.1 for place in range(60) for side in "ab"}
    found = plant(chances, " or ".join(f"a{place} and b{place}" for place in range(60))).cutsets()
    assert (found.count, len(found.cutsets), found.notes) == (2**60, 100, [])


def test_a_weighted_sum():
    found = plant({"big[2]": 0.1, "small[3]": 0.1}, "50*big + 20*small >= 100").cutsets()
    assert [cut["units"] for cut in found.cutsets] == [{"big": 1, "small": 1}, {"big": 2}]


def test_dependent_units_are_ranked_by_their_joint_chance():
    found = plant({"a": 0.03, "b": 0.03}, "(a or b) and (x or y)", SHOCKED).cutsets(top=1)
    assert listed(found) == [({"x": 1, "y": 1}, close(0.01 / 2.01))]


def test_a_search_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(finding, "_MOST_IN_VAIN", 0)
    model = plant({"a": 0.03, "b": 0.03}, "(x or y) and (y or a) and (y or b)", SHOCKED)
    assert "a likelier one may be missing" in model.cutsets(top=2).notes[0]


def test_units_on_one_calendar_fail_together_more_often_than_apart():
    found = sbm.parse(
        f"{TESTED}unit a = Tested(1e-9), b[2] = Tested(2e-9)\nup when a or b"
    ).cutsets()
    assert listed(found) == [({"a": 1, "b": 2}, close(4e-27 / 4, 1e-7))]


def test_standby_that_the_members_down_decide_needs_no_note():
    found = sbm.parse(STANDBY + "up when operating >= 1").cutsets()
    assert (listed(found), found.notes) == ([({"pump": 2}, close(0.04 / 1.24))], [])


def test_a_condition_that_is_not_monotone():
    found = plant({"a": 0.1, "b": 0.2, "c": 0.3}, "a == b and (c or a)").cutsets()
    assert [cut["units"] for cut in found.cutsets] == [{"b": 1}, {"a": 1}]
    assert "may bring the system up again" in found.notes[0]


def test_a_condition_that_reads_a_worn_mode():
    engine = "unit engine {\nmodes ok, worn, failed\nok -> worn after exp(1)\n"
    engine += "worn -> failed after exp(1)\nfailed -> ok after exp(1)\nup when not failed\n}"
    found = plant({"boost": 0.1}, "engine.ok or engine.worn and boost", engine).cutsets()
    assert listed(found) == [({"engine": 1}, close(1 / 3)), ({"boost": 1}, close(0.1))]
    assert "reads more of 'engine'" in found.notes[0]


def test_a_unit_without_up_when_can_leave_only_the_empty_set():
    switch = (
        "unit switch {\nmodes shut, open\nshut -> open after exp(1)\nopen -> shut after exp(1)\n}"
    )
    found = plant({"a": 0.1}, "a and shut", switch).cutsets()
    assert (found.by_order, listed(found)) == ({0: 1}, [({}, 1)])
    assert "'switch'" in found.notes[0]
    assert "with no member down" in found.notes[1]


def test_a_system_that_is_never_down():
    found = plant({"a": 0.1, "b": 0.1}, "a + b >= 0").cutsets()
    assert (found.count, found.by_order, found.cutsets) == (0, {}, [])
    assert "there is no cut set" in found.notes[0]


def test_a_linked_part_of_any_size_is_counted_without_its_states():
    names = [f"u{place}" for place in range(40)]
    text = STANDBY.replace("unit pump[2]", "kind Pump").replace("operating < 1", "operating < 99")
    text += "".join(f"unit {name} = Pump()\n" for name in names)
    found = sbm.parse(f"{text}up when {' + '.join(names)} > 37").cutsets(top=0)
    assert (found.by_order, found.cutsets, found.method) == ({3: math.comb(40, 3)}, [], None)


def test_beyond_the_limit_on_states_the_chances_are_simulated():
    model = sbm.parse(STANDBY + "up when pump")
    [cut] = model.cutsets(max_states=2, precision=0.03, workers=1).cutsets
    low, high = cut["interval"]
    assert abs(cut["probability"] - 0.04 / 1.24) < high - low < 0.003


def test_a_condition_that_needs_too_many_states_is_refused():
    with pytest.raises(sbm.ModelError, match="in the names of the units"):
        sbm.parse(STANDBY + "up when operating >= 1").cutsets(max_states=2)


def test_the_limit_on_steps(monkeypatch):
    monkeypatch.setattr(limits, "CUT_SET_STEPS", 5)
    with pytest.raises(sbm.ModelError, match="more than 5 steps") as caught:
        plant(BRIDGE_CHANCES, BRIDGE).cutsets()
    assert caught.value.code == "too-large"


def test_a_set_that_the_model_rules_out():
    one_at_a_time = STANDBY.replace("operating < 1", "operating + failed < 1")
    found = sbm.parse(one_at_a_time + "up when pump").cutsets()
    assert listed(found) == [({"pump": 2}, 0)]
    assert "never down together in the long run" in found.notes[0]


@pytest.mark.parametrize(
    ("up", "is_monotone"),
    [
        ("not (not a and not b or 2*(not c) + (not a) >= 2)", True),
        ("min(a + b, 1) - (not c) > 0", True),
        ("a - b + c >= 1", False),
        ("a + b + c - 2", False),  # a number counts as true unless it is 0
        ("a and (not b or c)", False),
    ],
)
def test_a_diagram_too_large_to_try_is_judged_by_its_form(up, is_monotone, monkeypatch):
    monkeypatch.setattr(logic, "_MOST_NODES_TRIED", -1)
    found = plant({"a": 0.1, "b": 0.2, "c": 0.3}, up).cutsets()
    assert any("up again" in note for note in found.notes) != is_monotone


def test_a_low_order_spares_the_steps_of_the_others(monkeypatch):
    monkeypatch.setattr(limits, "CUT_SET_STEPS", 3000)
    chances = {f"u{place}": 0.1 for place in range(70)}
    model = plant(chances | {"main": 0.1}, f"main and {' + '.join(chances)} > 35")
    with pytest.raises(sbm.ModelError, match="a low --order may do"):
        model.cutsets()
    assert model.cutsets(order=2).by_order == {1: 1}


@pytest.mark.parametrize("up", ["1/a < 2 and b", "b/a >= 1"])
def test_a_condition_that_some_members_down_leave_undefined(up):
    with pytest.raises(sbm.ModelError, match="undefined for some numbers of members down"):
        plant({"a[2]": 0, "b": 0.1}, up).cutsets()
