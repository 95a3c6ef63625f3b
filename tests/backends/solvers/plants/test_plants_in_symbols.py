"""Formulas, modules and many digits by the parts, against the whole chain and closed forms."""

import math
from fractions import Fraction

import pytest

import sbm
from sbm.backends.solvers.asking.in_symbols import precise_values
from sbm.backends.solvers.asking.of_plants import is_plant

from support import close
from support.pasting import pasted
from support.plants_in_symbols import (
    STATION,
    digits_by_parts,
    formulas_by_parts,
    long_run,
    module_by_parts,
    on_the_whole_chain,
    with_params,
)
from support.random_plants import random_plant
from support.specs import render

SEEDS = {"markov": range(8), "phase": range(1, 4), "discrete": range(3)}
OTHER_POINTS = [{"speed_0": 0.35, "least": 2}, {"speed_1": 0, "least": 0}]

PAIR = """
param lambda = 0.01, mttr = 5
dist g = weibull(2, mttr)
kind Item { modes ok, down
  ok -> down after exp(lambda)
  down -> ok after g
  up when ok }
unit pump[3] = Item, valve = Item, twin = Item
let path = valve or twin
up when pump >= 2 and path
measure spare = mean(3 - pump)
"""


def assert_same(found, expected):
    for name, value in expected.items():
        floor = 1e-13 if name == "level" else 0  # gains and losses may cancel in it
        assert found[name] == close(value, floor=floor), name


@pytest.mark.parametrize("family", SEEDS)
def test_random_plants_in_symbols(family):
    texts = [with_params(render(random_plant(seed, family))) for seed in SEEDS[family]]
    plants = [text for text in texts if is_plant(long_run(sbm.parse(text)))]
    assert 2 * len(plants) >= len(texts)
    for text in plants:
        assert_all_agree(text)


def assert_all_agree(text):
    model = sbm.parse(text)
    expected, module = on_the_whole_chain(model), module_by_parts(model)
    assert_same(module.measures(), expected)
    assert_same(digits_by_parts(model), expected)
    written = pasted(text, formulas_by_parts(model))
    result = written.solve([f"formula_of_{name}" for name in expected])
    assert_same({name: result[f"formula_of_{name}"] for name in expected}, expected)
    for point in OTHER_POINTS if "speed_1" in text else ():
        assert_same(module.measures(**point), on_the_whole_chain(model.set(point)))


def test_the_steps_are_those_of_a_textbook():
    formulas = sbm.parse(PAIR).formulas("availability", general=True)
    assert dict(formulas.steps) == {
        "A_pump": "1/(1 + lambda*expected(g))",
        "U_pump": "lambda*expected(g)/(1 + lambda*expected(g))",
        "A_pump_2oo3": "A_pump^3 + 3*A_pump^2*U_pump",
        "P_path": "A_pump + U_pump*A_pump",
    }
    assert formulas.measures == {"availability": "A_pump_2oo3*P_path"}
    assert "# the chance that one pump works; the same for valve and twin" in str(formulas)
    assert r"A_{\textit{pump,2oo3}} &=" in formulas.latex()


def test_one_fraction_and_sympy():
    import sympy

    model = sbm.parse(PAIR)
    expanded = model.formulas("spare", general=True, expand=True)
    assert expanded.measures == {"spare": "3*lambda*expected(g)/(1 + lambda*expected(g))"}
    up = 1 / (1 + 0.01 * 5 * math.gamma(1.5))
    point = {sympy.Symbol("lambda"): 0.01, sympy.Symbol("mttr"): 5}
    value = float(model.formula("availability").subs(point))
    assert value == close((up**3 + 3 * up**2 * (1 - up)) * (1 - (1 - up) ** 2))


def test_formulas_with_a_crew_and_rewards_can_be_pasted():
    formulas = sbm.parse(STATION).formulas()
    names = list(formulas.measures)
    assert "cost" in names
    model = pasted(STATION, formulas).set({"lambda": 0.02, "demand": 100})
    result = model.solve(names + [f"formula_of_{name}" for name in names])
    for name in names:
        assert result[f"formula_of_{name}"] == close(result[name]), name


def test_a_mean_time_is_left_out_or_refused():
    model = sbm.parse(STATION)
    with pytest.warns(sbm.SbmWarning, match="mtsf is left out"):
        assert "mtsf" not in model.formulas().measures
    with pytest.raises(sbm.ModelError, match="mtsf cannot be had"):
        model.formulas(["mtsf", "availability"])


def test_one_chain_with_a_law_kept_goes_before_the_parts():
    text = PAIR.replace("weibull(2, mttr)", "erlang(2, mttr)").replace("pump[3]", "pump[1]")
    text = text.replace("pump >= 2 and path", "pump or valve").replace(", twin = Item", "")
    formulas = sbm.parse(text.replace("let path = valve or twin", "")).formulas(general=True)
    assert "mtsf" in formulas.measures
    assert "g as declared" in formulas.conditions


def test_a_long_formula_is_refused():
    model = sbm.parse(PAIR.replace("pump[3]", "pump[400]"))
    with pytest.raises(sbm.ModelError, match="more than 300 terms"):
        model.formulas("unavailability", max_terms=300)
    with pytest.raises(sbm.ModelError, match="above the limit of 1e300"):
        sbm.parse(PAIR.replace("pump[3]", "pump[1100]")).formulas("availability")


def test_an_arbitrary_law_in_a_race_is_not_taken_for_an_exponential_one():
    text = """
    param b = 0.3
    dist f = exp(0.1)
    unit u[40] { modes ok, down
      ok -> down after f
      ok -> down after exp(b)
      down -> ok after exp(2) }
    up when ok >= 1
    measure working = mean(ok)
    """
    formulas = sbm.parse(text).formulas("working", general=True)
    model = pasted(text, formulas).set({"f": "uniform(0, 4)"})
    lasts = (1 - (1 - math.exp(-1.2)) / 1.2) / 0.3
    name = "formula_of_working"
    assert model.solve(name)[name] == close(40 * lasts / (lasts + 0.5))


def test_many_digits_of_a_tiny_unavailability():
    text = PAIR.replace("weibull(2, mttr)", "uniform(0, mttr)").replace("0.01", "1e-9")
    model = sbm.parse(text.replace("pump[3]", "pump[30]").replace(">= 2", ">= 29"))._checked
    down = Fraction(5, 2 * 10**9) / (1 + Fraction(5, 2 * 10**9))
    up = 1 - down
    expected = 1 - (up**30 + 30 * up**29 * down) * (1 - down**2)
    quantity = model.measures["unavailability"].expr
    assert expected < 1e-14
    assert abs(precise_values(model, [quantity])[quantity] / expected - 1) < 1e-80
