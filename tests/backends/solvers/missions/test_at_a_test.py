"""Values at the very instant of a proof test, and a first test at time 0."""

import math

import pytest

import sbm

TESTED = """
param missed = 0, T = 24
event test every 24 first 0
unit valve {
  modes ok, hidden
  ok -> hidden after exp(1e-5)
  hidden -> { missed: hidden, else: ok } on test
}
up when ok
measure down = point(unavailability, T), tests = cumulative(rate(test), T)
"""
# In the other half of the runs a clock starts at a random time, so no whole periods are stepped.
TESTED_OR_WORN = """
param missed = 0, T = 24
unit valve {
  modes new, ok, hidden, idle, wearing
  new -> { 0.5: ok, else: idle }
  ok -> hidden after exp(1e-5)
  test: ok -> ok after deterministic(24)
  test: hidden -> { missed: hidden, else: ok } after deterministic(24)
  idle -> wearing after exp(1)
  wearing -> idle after deterministic(48)
}
up when not hidden
measure down = point(unavailability, T)
"""
FAILS_IN_A_DAY = -math.expm1(-24e-5)


@pytest.mark.filterwarnings("ignore::sbm.SbmWarning")
@pytest.mark.parametrize("missed", [0, 1e-12])
@pytest.mark.parametrize(("text", "share"), [(TESTED, 1), (TESTED_OR_WORN, 0.5)])
def test_just_after_a_test_only_what_it_missed_is_down(text, share, missed):
    model = sbm.parse(text).set(missed=missed)
    expected = pytest.approx(share * missed * FAILS_IN_A_DAY, rel=1e-6, abs=0)
    assert model.solve("down")["down"] == expected
    assert model.compile(measures=["down"]).down() == expected


def test_a_century_after_a_first_test_at_time_0():
    found = sbm.parse(TESTED).set(T=876_012).solve(["down", "tests"])
    assert found["down"] == pytest.approx(-math.expm1(-12e-5), rel=1e-9)
    assert found["tests"] == pytest.approx(36_501, rel=1e-9)
