"""Weighted runs against the exact methods, on models that fail very seldom."""

import math

import pytest

import sbm

from support.stiff_models import exact_values, stiff_model

pytestmark = pytest.mark.filterwarnings("ignore::sbm.SbmWarning")

# The start decides whether the pumps come from a good lot or a bad one.
TWO_LOTS = """
param mixing = 0
unit lot {
  modes unknown, good, bad
  unknown -> { 0.5: good, else: bad } after exp(1)
  good -> bad after exp(mixing)
  bad -> good after exp(mixing)
}
unit pump[3] {
  modes ok, failed
  ok -> failed after exp(if(bad, 1e-3, 1e-4))
  failed -> ok after exp(1)
}
up when ok >= 1
"""


@pytest.mark.parametrize(
    ("sort", "seed", "question"),
    [
        ("several ways", 0, "long run"),
        ("rare branches", 1, "long run"),
        ("common cause", 0, "times to failure"),
        ("discrete time", 0, "times to failure"),
        ("heavy tails", 2, "missions"),
        ("calendars", 2, "missions"),
    ],
)
def test_intervals_are_narrow_and_near_the_exact_values(sort, seed, question):
    stiff = stiff_model(sort, seed)
    model, measures = sbm.parse(stiff.text), stiff.questions[question]
    exact = exact_values(model, measures)
    result = model.simulate(measures, precision=0.1, budget=3 * 10**6, workers=1)
    for name in measures:
        low, high = result.intervals[name]
        assert abs(result[name] - exact[name]) < high - low < 0.5 * exact[name], name


@pytest.mark.parametrize("mixing", [0, 1e-14])
def test_hazards_that_chance_has_fixed_are_not_averaged(mixing):
    """Their average would give a mean time that is 250 times too short."""
    model = sbm.parse(TWO_LOTS).set(mixing=mixing)
    result = model.simulate("mtsf", precision=0.1, budget=3 * 10**6, workers=1)
    low, high = result.intervals["mtsf"]
    assert low < model.solve()["mtsf"] < high == math.inf
    assert any("had not settled" in note for note in result.notes)
