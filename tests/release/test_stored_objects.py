"""Objects that release 0.1.0 pickled still load, and mean the same.

The files in pickles/ come from the models in version_1/. Do not write them anew: a pickle names
the module of each class in it, and these tests fail if a class moves and its old name is lost.
"""

import math
import pickle
from pathlib import Path

import pytest

import sbm

from support import close

FOLDER = Path(__file__).parent / "pickles"
CLASSES = {
    "audit": "Audit",
    "bad_value_error": "UsageError",
    "breakeven": "Breakeven",
    "check": "Check",
    "formulas": "Formulas",
    "model": "Model",
    "model_error": "ModelError",
    "optimum": "Optimum",
    "result": "Result",
    "sensitivity": "Sensitivity",
    "simulated_result": "Result",
    "states": "States",
    "sweep": "Sweep",
    "sweep_of_two_models": "Sweep",
    "table": "Table",
}


def stored(name):
    return pickle.loads((FOLDER / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("name", CLASSES)
def test_it_loads_shows_itself_and_can_be_stored_again(name):
    """A field that was added since is not in the pickle, and `repr` reads every field."""
    found = stored(name)
    assert isinstance(found, getattr(sbm, CLASSES[name]))
    assert str(found) and repr(found)
    for method in ("_repr_html_", "_repr_latex_"):
        if hasattr(found, method):
            assert getattr(found, method)()
    assert str(pickle.loads(pickle.dumps(found))) == str(found)


def test_a_model_keeps_the_values_that_were_set():
    model = stored("model")  # with lambda = 0.2, n = 3 and g = exp(2*mu)
    assert model.title == "Two pumps in cold standby"
    assert model.params == {"lambda": 0.2, "mu": 0.5}
    result = model.solve()
    assert result.states == 4
    assert (result["mtsf"], result["availability"]) == close((190, 155 / 156))
    assert model.set(n=2).solve()["mtsf"] == close(35)


def test_a_result_with_values_over_time():
    result = stored("result")
    assert dict(result) == close({"mtsf": 70, "availability": 30 / 31})
    assert (result.method, result.states, result.notes) == ("markov", 3, [])
    assert result.table()["measure"] == ["mtsf", "availability"]
    transient = result.transient
    assert list(transient.times) == [1, 3]
    assert list(transient.reliability) == close([0.9959912337, 0.9752099348])
    assert list(transient.point["availability"]) == close([0.9966008741, 0.9846537998])
    assert list(transient.table()["cumulative availability"]) == close([0.9987513425, 2.979854154])
    assert transient.plot().axes


def test_a_simulated_result():
    result = stored("simulated_result")
    assert (result.method, result.events) == ("simulation", 181_963)
    assert result["mtsf"] == close(68.06, rel=1e-4)
    assert result.intervals["mtsf"] == close((64.82, 71.3), rel=1e-4)
    assert {"low", "high"} <= set(result.table())
    transient = result.transient
    assert list(transient.low.reliability) == close([0.94234375, 0.912344001])
    assert list(transient.table()["reliability high"]) == [1, 1]
    assert transient.plot().axes


def test_a_check_with_warnings():
    check = stored("check")
    assert (check.model_class, check.states, check.backends["formula"]) == ("Markov", 3, "")
    assert (check.parts, str(check).split(",")[0]) == ([], "class: Markov")
    assert [d.code for d in check.diagnostics] == ["dead-end", "closed-classes"]
    for diagnostic in check.diagnostics:
        assert diagnostic.severity == "warning"
        assert diagnostic.message in str(diagnostic)


def test_states():
    found = stored("states")
    assert found.states["state"] == ["S0", "S1", "S2"]
    assert found.transitions["rate or density"] == ["lambda", "lambda", "mu", "mu"]


def test_a_table(tmp_path):
    table = stored("table")
    assert table["value"] == close([70, 30 / 31])
    table.save(tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text(encoding="utf-8").startswith("measure,value\nmtsf,")


def test_a_sweep():
    sweep = stored("sweep")
    assert list(sweep["mtsf"]) == close([70, 120, 220])
    curve = sweep.plot().axes[0].lines[0]
    assert list(curve.get_xdata()) == [0.5, 1, 2]
    assert list(curve.get_ydata()) == close([70, 120, 220])


def test_a_sweep_of_two_models_with_invalid_points():
    sweep = stored("sweep_of_two_models")
    assert list(sweep) == ["model", "lambda", "mtsf", "error"]
    assert list(sweep["mtsf"]) == close([math.nan, 70, 6, math.nan, 10, 2])
    assert len(sweep.plot().axes[0].lines) >= 2


def test_a_breakeven():
    found = stored("breakeven")
    assert (found.measure, found.name, found.target) == ("mtsf", "mu", 70)
    assert found.roots == close([0.5])
    assert found.range == close((30, 120))


def test_an_optimum():
    found = stored("optimum")
    assert (found.measure, found.value) == ("mtsf", close(120))
    assert (found.at, found.on_bound, found.binding) == ({"mu": 1}, {"mu": "upper"}, [])


def test_a_sensitivity():
    found = stored("sensitivity")
    assert found.derivatives["mtsf"] == close({"lambda": -1200, "mu": 100})
    assert found.elasticities["mtsf"] == close({"lambda": -12 / 7, "mu": 5 / 7})
    assert found.table()["parameter"] == ["lambda", "mu"]
    assert found.plot().axes


def test_an_audit():
    audit = stored("audit")
    verdicts = " ".join(claim.verdict for claim in audit.claims)
    assert verdicts == "holds holds holds holds holds close fails fails"
    assert not audit.passed
    claim = audit.claims[6]
    assert (claim.label, claim.line, claim.left, claim.right) == ("a wrong number", 32, 2, 3)


def test_a_model_error():
    error = stored("model_error")
    assert error.code == "no-modes"
    assert "there is no value called 'nothing'" in error.reason
    last = error.diagnostics[-1]
    assert (last.severity, last.code, last.line, last.column) == ("error", "unknown-name", 2, 9)
    assert "wrong.sbm:2:9" in str(error)
    assert "up when nothing" in str(error)


def test_the_error_for_a_value_that_does_not_parse():
    error = stored("bad_value_error")
    assert isinstance(error, sbm.ModelError)
    assert error.code == "syntax"


def test_formulas():
    formulas = stored("formulas")
    assert formulas.measures == {"mtsf": "(2 - lst(g, lambda))/(lambda*(1 - lst(g, lambda)))"}
    assert (formulas.steps, formulas.non_zero, formulas.variable) == ([], ["lambda"], None)
    assert r"\frac{2 - g^{*}" in formulas.latex()
    assert str(formulas.sympy("mtsf")) == formulas.measures["mtsf"]
