"""Release 0.1.0 simulated models whose clocks overlap. Its programs read their intervals."""

import csv

import numpy as np
import pytest

import sbm

from support import close

pytestmark = pytest.mark.filterwarnings("ignore::sbm.SbmWarning")

PAIR = """param scale = 10
crew repairman
unit pump[2] {{
  modes standby, operating, failed
  standby -> operating when operating < {working}
  operating -> failed after {life}
  failed -> standby after lognormal(1.2, 0.8) by repairman
}}
up when operating >= {needed}
"""
MODELS = {
    "a standby that wears": PAIR.format(life="weibull(2, scale)", working=1, needed=1),
    "a life in phases": PAIR.format(life="erlang(2, 2/scale)", working=1, needed=1),
    "two that age in series": PAIR.format(life="weibull(2, scale)", working=2, needed=2),
    "two that age in parallel": PAIR.format(life="weibull(2, scale)", working=2, needed=1),
}
ROUGHLY = {"precision": 0.05}


@pytest.fixture(params=MODELS)
def text(request):
    return MODELS[request.param]


@pytest.mark.parametrize("measures", ["mtsf", ["availability", "mdt"]])
def test_a_result(text, measures):
    result = sbm.parse(text).solve(measures, **ROUGHLY)
    assert (result.states, type(result.events)) == (3, int)
    assert list(result.intervals) == list(result)
    for name, (low, high) in result.intervals.items():
        assert type(low) is type(high) is float
        assert low <= result[name] <= high
    assert list(result.table()) == ["measure", "value", "low", "high"]


def test_values_over_time(text):
    curves = sbm.parse(text).solve("availability", at=[0, 5], **ROUGHLY).transient
    for pick in (
        lambda values: values.reliability,
        lambda values: values.point["availability"],
        lambda values: values.cumulative["availability"],
    ):
        assert (pick(curves.low) <= pick(curves)).all()
        assert (pick(curves) <= pick(curves.high)).all()
    assert list(curves.table())[:4] == ["t", "reliability", "reliability low", "reliability high"]


@pytest.mark.parametrize("name", list(MODELS)[:2])
def test_json_and_files(name, run, tmp_path):
    (tmp_path / "m.sbm").write_text(MODELS[name], encoding="utf-8")
    words = ["solve", "m.sbm", "--measure", "availability", "--precision", 0.05]
    found = run(*words, "--at", "5", "--json").json
    assert type(found["events"]) is int
    assert found["intervals"]["availability"] == close([found["measures"]["availability"]] * 2, 0.1)
    curves = {"reliability", "unreliability", "point", "cumulative"}
    assert set(found["transient"]["intervals"]) == curves
    assert np.shape(found["transient"]["intervals"]["point"]["availability"]) == (1, 2)
    run(*words, "-o", "a.csv")
    with (tmp_path / "a.csv").open(encoding="utf-8-sig") as file:
        assert next(csv.reader(file)) == ["measure", "value", "low", "high"]


def test_a_sweep(text):
    table = sbm.parse(text).sweep({"scale": [8, 12]}, measures="mtsf", workers=1, **ROUGHLY)
    assert list(table) == ["scale", "mtsf", "mtsf low", "mtsf high"]
    assert (table["mtsf low"] <= table["mtsf"]).all()
    assert (table["mtsf"] <= table["mtsf high"]).all()


@pytest.mark.parametrize("law", ["exp(0.1)", "erlang(2, 1)"])
def test_a_model_that_was_exact_gains_none_of_this(law):
    text = PAIR.format(life=law, working=1, needed=1)
    if law.startswith("erlang"):
        text = text.replace("lognormal(1.2, 0.8)", "erlang(3, 1)")
    result = sbm.parse(text).solve(at=5)
    assert (result.intervals, result.events, result.transient.low) == (None, None, None)
    assert list(sbm.parse(text).sweep({"scale": [8, 12]}, measures="mtsf")) == ["scale", "mtsf"]
