"""Formulas, pasted back into their model, against the numerical solver."""

import numpy as np
import pytest
import sympy

import sbm

from support import WITH_FORMULAS, close, machine, model_of, moved, other_laws, text_of
from support.pasting import assert_agree, transforms_at


@pytest.mark.parametrize("expand", [False, True])
@pytest.mark.parametrize("name", WITH_FORMULAS)
def test_plain(name, expand):
    model = model_of(name)
    measures = (
        ["mtsf", "availability"] if expand and name in ("three_in_parallel", "proof_test") else None
    )
    assert_agree(text_of(name), model.formulas(measures, expand=expand), moved(model))


@pytest.mark.parametrize("name", WITH_FORMULAS)
def test_general(name):
    model = model_of(name)
    formulas = model.formulas(general=True)
    for turn in range(3):
        assert_agree(text_of(name), formulas, moved(model) | other_laws(model, turn))


@pytest.mark.parametrize(
    "law",
    ["inverse_gaussian(2, 3)", "hyperexp(0.3, 1, 4)", "uniform(1, 2)", "rayleigh(1)", "lindley(1)"],
)
def test_repeated_rates_give_derivatives(law):
    text = text_of("cold_standby").replace("pump[2]", "pump[4]").replace("exp(mu) ", law)
    assert "lst(g, lambda, 2)" in str(sbm.parse(text).formulas(general=True))
    assert_agree(text, sbm.parse(text).formulas(), {"lambda": 0.3})


def test_cold_standby_reads_like_the_textbook():
    formulas = sbm.load("cold_standby").formulas(general=True)
    assert formulas.measures["mtsf"] == "(2 - lst(g, lambda))/(lambda*(1 - lst(g, lambda)))"
    assert (formulas.steps, formulas.non_zero) == ([], ["lambda"])


def test_sympy_and_latex():
    lam, mu, g = sympy.symbols("lambda mu g")
    model, transform = sbm.load("cold_standby"), sympy.Function("lst")(g, lam)
    assert sympy.simplify(model.formula("mtsf") - (2 * lam + mu) / lam**2) == 0
    assert (
        sympy.simplify(
            model.formula("mtsf", general=True) - (2 - transform) / lam / (1 - transform)
        )
        == 0
    )
    assert r"\frac{2 - g^{*}(\lambda )}" in model.formulas("mtsf", general=True).latex()


def test_names_stay_symbols_in_sympy():
    model = model_of("awkward_names")
    values = {sympy.Symbol(name): value for name, value in model.params.items()}
    assert float(model.formula("class").subs(values)) == close(1.9692307692308)


CYCLE = """
param a = 0.7, b = 1.9, c = 0.4
dist g = gamma(1.5, 1)
event check after g
unit u {
  modes ok, weak, bad
  ok -> weak after exp(a)
  weak -> ok after exp(b)
  weak -> bad after exp(c)
  bad -> ok on check
}
up when not bad
"""


def test_a_cycle_of_two_states_is_done_by_its_roots():
    formulas = sbm.parse(CYCLE).formulas(general=True)
    assert "sqrt" in str(formulas)
    assert_agree(CYCLE, formulas, {"g": "weibull(2, 3)"})


def test_a_longer_cycle_is_named():
    model = sbm.parse(CYCLE.replace("  bad -> ok on", "  bad -> ok after exp(1)\n  bad -> ok on"))
    with pytest.raises(
        sbm.ModelError, match=r"cycle among \(ok\), \(weak\) and \(bad\)(.|\n)*sbm solve"
    ):
        model.formulas()
    assert model.compile().measures() == close(dict(model.solve()))


def test_models_without_formulas_say_why():
    with pytest.raises(sbm.ModelError, match="run at once"):
        sbm.load("ageing_pair").formulas()


def test_a_longer_cycle_whose_roots_can_be_written():
    text = """
    param a = 0.3, b = 1.1
    dist g = weibull(2, 3)
    event overhaul after g
    unit u[2] {
      modes ok, bad
      ok -> bad after exp(a)
      bad -> ok after exp(b)
      bad -> ok on overhaul
    }
    up when ok >= 1
    """
    assert_agree(text, sbm.parse(text).formulas(general=True), {})


def test_values_that_break_an_assumption_get_a_note():
    with pytest.warns(sbm.SbmWarning, match="q = 0"):
        assert "q" in model_of("scrap").formulas().non_zero


def test_steps_clash_with_no_name():
    text = text_of("three_in_parallel") + "param x1 = 1, x2 = 1, D = 1, v1 = 1, T = 1"
    formulas = sbm.parse(text).formulas()
    assert len(formulas.steps) > 10
    assert_agree(text, formulas, {})


def test_no_values_are_needed():
    model = machine(
        "modes ok, bad\nok -> bad after exp(a)\nbad -> ok after h", more="param a\ndist h"
    )
    assert model.formulas().measures["availability"] == "1/(1 + a*expected(h))"


@pytest.mark.parametrize("law", ["exp(mu)", "gamma(2.5, 1.25)"])
def test_laplace_transforms(law):
    text = text_of("cold_standby").replace("exp(mu) ", law)
    found = transforms_at(text, sbm.parse(text).formulas(transform=True, general=True), 0.5)
    nodes, weights = np.polynomial.laguerre.laggauss(80)
    curves = sbm.parse(text).solve(at=nodes / 0.5).transient
    assert found["formula_of_reliability"] == close(weights @ curves.reliability / 0.5, 1e-6)
    assert found["formula_of_availability"] == close(
        weights @ curves.point["availability"] / 0.5, 1e-6
    )


def test_generating_functions():
    text = text_of("warm_standby_two_phase")
    found = transforms_at(text, sbm.parse(text).formulas(transform=True), 0.8)
    curves = sbm.parse(text).solve(at=range(200)).transient
    assert found["formula_of_reliability"] == close(0.8**curves.times @ curves.reliability)
    assert found["formula_of_availability"] == close(
        0.8**curves.times @ curves.point["availability"]
    )
