"""Tiny values over time where clocks nest and start at random."""

import math

import numpy as np
import pytest
from scipy import stats

from support import close
from support.overlapping_models import overlapping_model
from support.tested_parts import answer_by

NESTED = "nested over time"


def standby(life, repair):
    return f"""
        crew fitter
        unit pump[2] {{
          modes spare, on, dead
          spare -> on when on < 1
          on -> dead after {life}
          dead -> spare after {repair} by fitter
        }}
        up when on
    """


@pytest.mark.parametrize(
    ("text", "times"),
    [
        (standby("erlang(3, 3)", "erlang(2, 4)"), [1e-5, 30, 300]),
        (standby("erlang(3, 3e-3)", "erlang(2, 4)"), [0.1, 1e4, 1e12]),
        (overlapping_model(8, "pauses", "phase"), [1e-7, 90]),
    ],
    ids=["quick", "stiff", "pauses"],
)
def test_they_agree_with_the_chain_of_phases(text, times):
    found, expected = (answer_by(method, text, times) for method in (NESTED, "phases"))
    assert not found.notes
    ours, theirs = found.curves, expected.curves
    assert ours.reliability == close(theirs.reliability, 1e-6, floor=1e-36)
    assert ours.unreliability == close(theirs.unreliability, 1e-6, floor=1e-36)
    for name in ("availability", "unavailability", "failure_frequency"):
        assert ours.point[name] == close(theirs.point[name], 1e-6, floor=1e-36), name
        assert ours.cumulative[name] == close(theirs.cumulative[name], 1e-6, floor=1e-36), name


def test_the_later_of_two_lives_has_both_its_tails():
    text = """
        unit u {
          modes both, no_a, no_b, neither
          a: both -> no_a after weibull(2.5, 4)
          b: both -> no_b after lognormal(1, 0.4)
          b: no_a -> neither after lognormal(1, 0.4)
          a: no_b -> neither after weibull(2.5, 4)
        }
        up when not neither
    """
    a, b = stats.weibull_min(2.5, scale=4), stats.lognorm(0.4, scale=math.e)
    times = np.array([0.05, 4, 200])
    found = answer_by(NESTED, text, times).curves
    assert found.unreliability == close(a.cdf(times) * b.cdf(times), 1e-6)
    assert found.reliability == close(a.sf(times) + a.cdf(times) * b.sf(times), 1e-6)
    assert max(found.unreliability[0], found.reliability[-1]) < 1e-26
