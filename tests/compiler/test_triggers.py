"""`on` a move or an immediate transition, on models small enough to solve by hand."""

import pytest

import sbm

from support import close
from support.storm import storm_values

pytestmark = pytest.mark.filterwarnings("ignore::sbm.SbmWarning")

BRANCHING = """{time}
unit u {{ modes ok, minor, major
  ok -> {{ 0.25: major, else: minor }} after {law}
  minor -> ok
  major -> ok }}
unit spare[3] {{ modes shelf, used
  shelf -> used on {trigger} }}
up when shelf"""

SWITCH = """param lambda = 0.1, mu = 1, stick = 0.05, free = 4, supply = 0.3
crew fitter
unit machine[2] { modes standby, operating, failed, repair
  start operating = 1, standby = 1
  standby -> operating when operating < 1 and switch.ok
  operating -> failed after exp(lambda)
  take: failed -> repair when shelf >= 1
  repair -> standby after exp(mu) by fitter }
unit switch { modes ok, stuck
  ok -> { stick: stuck,
          else: ok } on (machine.operating
                         -> failed)
  stuck -> ok after exp(free) }
unit part { modes shelf, ordered
  shelf -> ordered on take once
  ordered -> shelf after exp(supply) }
up when operating >= 1"""


@pytest.mark.parametrize(("time", "law"), [("", "exp(0.5)"), ("time discrete", "geometric(0.5)")])
@pytest.mark.parametrize(
    ("trigger", "mtsf"),
    [
        ("(ok -> major)", 8),
        ("(u.ok -> major) once", 24),
        ("(ok → u.minor) once", 8),
        ("(major -> ok) once", 24),
    ],
)
def test_a_move_singles_out_a_branch(time, law, trigger, mtsf):
    model = sbm.parse(BRANCHING.format(time=time, law=law, trigger=trigger))
    assert model.solve()["mtsf"] == close(mtsf)


def test_a_switch_that_sticks(tmp_path):
    """The value is that of the chain, written out."""
    model, expected = sbm.parse(SWITCH), 0.036839703363297
    assert model.solve()["unavailability"] == close(expected)
    assert model.compile().unavailability() == close(expected)
    model.export(tmp_path / "m.prism")
    assert storm_values(tmp_path / "m.prism")["unavailability"] == close(expected, 1e-7)
    assert "on (operating → failed)" in model.diagram(modes=True).source


def at_the_start(lines, count):
    """The mean of a count, in a model in which nothing happens after time 0."""
    return sbm.parse(f"{lines}\nup when 1\nmeasure m = mean({count})").solve()["m"]


def test_followers_move_before_the_next_immediate_transition():
    lines = """unit job[5] { modes due, begun
      take: due -> begun when shelf }
    unit part[2] { modes shelf, used
      shelf -> used on take once }"""
    assert at_the_start(lines, "begun") == 2


def test_when_and_the_weights_see_the_state_before_the_move():
    lines = """unit job[3] { modes due, begun
      take: due -> begun }
    unit part { modes shelf, used
      shelf -> { due/4: used, else: shelf } on take when begun == 0 }"""
    assert at_the_start(lines, "used") == close(0.75)


def test_the_unit_that_moves_is_no_follower():
    lines = """unit u[3] { modes a, first, other
      lead: a -> first
      a -> other on lead }"""
    assert at_the_start(lines, "10*first + other") == 12


def test_a_move_made_by_on_sets_nothing_off():
    lines = """unit u[3] { modes a, b
      lead: a -> b when b == 0
      a -> b on lead }
    unit part[3] { modes shelf, used
      shelf -> used on (a -> b) once }"""
    assert at_the_start(lines, "used") == 1


def test_a_name_that_a_clock_shares_means_the_clock():
    model = sbm.parse(
        """unit u { modes ok, bad
          go: ok -> bad after exp(1)
          go: bad -> ok }
        unit part[4] { modes shelf, used
          shelf -> used on go once }
        up when shelf"""
    )
    assert model.solve()["mtsf"] == close(4)


def test_a_loop_that_its_follower_ends_is_no_cycle():
    lines = """unit clerk { modes here
      order: here -> here when shelf < 700 }
    unit part[1000] { modes absent, shelf
      absent -> shelf on order once }"""
    assert at_the_start(lines, "shelf") == 700


def test_many_followers_that_each_draw_a_branch():
    lines = """unit job[40] { modes due, begun
      take: due -> begun }
    unit part[40] { modes shelf, good, faulty
      shelf -> { 0.1: faulty, else: good } on take once }"""
    assert at_the_start(lines, "faulty") == close(4)


@pytest.mark.parametrize("target", ["a", "{ 0.5: a, else: b }"])
def test_a_cycle_through_a_follower(target):
    lines = f"""unit u[2] {{ modes a, b
      start a = 1, b = 1
      go: a -> b
      b -> {target} on go }}"""
    with pytest.raises(sbm.ModelError, match="immediate-cycle"):
        at_the_start(lines, "a")
