"""How results name measures that are given as expressions, and how they show a small risk."""

import math
import pickle

import numpy as np
import pytest

import sbm

from support import model_of

STANDBY = model_of("cold_standby").set({"lambda": 1e-9, "mu": 0.5})


def risk(t):
    """To first order in the failure rate."""
    return 1e-18 * (t / 0.5 + math.expm1(-0.5 * t) / 0.25)


def test_an_expression_is_keyed_by_its_text():
    texts = ["unreliability( 50 )", "2×mtsf", "MTSF"]
    result = STANDBY.solve(iter(texts))
    assert list(result) == ["unreliability( 50 )", "2×mtsf", "mtsf"]
    assert result[texts[0]] == pytest.approx(risk(50), rel=1e-7, abs=0)
    assert result[texts[1]] == pytest.approx(2 * result["mtsf"])


def test_every_call_takes_an_expression(tmp_path):
    model, text = model_of("cold_standby").set({"lambda": 0.1, "mu": 0.5}), "mtsf/7"
    assert model.sweep({"mu": [0.5]}, measures=text)[text][0] == pytest.approx(10)
    assert model.breakeven(text, {"mu": (0.1, 1)}, target=10).roots == pytest.approx([0.5])
    assert model.sensitivity(text).derivatives[text]["mu"] == pytest.approx(100 / 7)
    assert model.compile(measures=text).measures()[text] == pytest.approx(10)
    assert list(model.formulas(text).measures) == [text]
    model.report(tmp_path / "report.html", measures=text)
    assert text in (tmp_path / "report.html").read_text(encoding="utf-8")
    model.export(tmp_path / "model.prism", measures=text)
    assert "/7" in (tmp_path / "model.props").read_text(encoding="utf-8").replace(" ", "")
    assert text not in model.measures


@pytest.mark.parametrize("text", ["mtsf +", "unreliability(-1)", "2*nothing", "reliability"])
def test_a_wrong_expression_is_a_wrong_call(text):
    with pytest.raises(sbm.UsageError):
        STANDBY.solve(text)


def test_a_risk_that_the_reliability_hides_is_shown():
    result = STANDBY.solve("availability", at=[0, 1, 50])
    expected = [0, risk(1), risk(50)]
    assert result.transient.unreliability == pytest.approx(expected, rel=1e-7, abs=0)
    assert "reliability  unreliability" in str(result) and "9.59999" in str(result)
    assert list(result.transient.table())[-1] == "unreliability"
    again = pickle.loads(pickle.dumps(result)).transient
    assert np.array_equal(again.unreliability, result.transient.unreliability)


def test_a_large_risk_takes_no_column():
    result = model_of("cold_standby").solve("availability", at=[0, 50])
    assert "unreliability" not in str(result)
    assert result.transient.unreliability == pytest.approx(1 - result.transient.reliability)


def test_a_measure_called_unreliability_keeps_its_column():
    model = model_of("cold_standby", "\nmeasure unreliability = 2*availability")
    table = model.set({"lambda": 1e-9}).solve("unreliability", at=[1]).transient.table()
    assert table["unreliability"][0] == pytest.approx(2)
    assert 0 < table["system unreliability"][0] < 1e-17


def test_curves_that_span_decades_get_a_logarithmic_axis():
    figure = STANDBY.solve("availability", at=[0, 0.01, 1, 100]).transient.plot()
    scales = {panel.get_ylabel(): panel.get_yscale() for panel in figure.axes}
    assert scales["unreliability F(t)"] == "log"
    assert scales["reliability R(t)"] == scales["availability at t"] == "linear"


def test_a_notebook_draws_the_curves():
    assert "data:image/png" in STANDBY.solve("availability", at=[1, 2])._repr_html_()
    assert "<img" not in STANDBY.solve("availability", at=1)._repr_html_()
