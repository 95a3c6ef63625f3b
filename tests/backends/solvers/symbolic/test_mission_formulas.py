"""Formulas of `sd`, `until` and `discounted`, against closed forms and against numbers."""

import json
import math

import pytest
import sympy

import sbm
from sbm.backends.solvers.asking.in_symbols import derive
from sbm.dsl.expressions.evaluation import Evaluator, to_float

from support import close, machine, text_of
from support.pasting import assert_agree, pasted
from support.random_models import render, varied_model

TOTALS = """
param r = 0.03
measure spread = sd(mtsf), worth = discounted(7*availability - 2*failure_frequency - 1, r)
measure stops = until(failure_frequency, not up), span = until(availability + 2, not up)
"""
NAMES = ["spread", "worth", "stops", "span"]
STANDBY = text_of("cold_standby") + TOTALS
TIMED = "measure risk = unreliability(50), b10 = quantile(mtsf, 0.1)\n"
# It is scrapped for good, or lost; or else it goes on breaking down and being mended.
FATES = """
param a = 0.2, b = 0.1, c = 0.4, gain = 3, cost = 2
unit u {
  modes new, lost, worn, broken
  new -> lost after exp(a)
  new -> worn after exp(b)
  worn -> broken after exp(c)
  mend: broken -> worn after deterministic(2)
}
up when new or worn
"""


def value_of(formulas, text, name):
    return pasted(text, formulas).solve([f"formula_of_{name}"])[f"formula_of_{name}"]


@pytest.mark.parametrize(
    ("measure", "formula"),
    [
        ("sd(mtsf)", "1/lambda"),
        ("sd(mtsf)^2", "1/lambda^2"),
        ("until(1, not up)", "1/lambda"),
        ("until(rate(fail), not up)", "1"),
        ("discounted(availability, r)", "(mu + r)/(r*(lambda + mu + r))"),
        ("discounted(3, r)", "3/r"),
    ],
)
def test_one_unit_as_in_the_textbook(measure, formula):
    lines = "modes ok, down\nfail: ok -> down after exp(lambda)\ndown -> ok after exp(mu)"
    model = machine(lines, more=f"param lambda, mu, r\nmeasure x = {measure}")
    assert model.formulas(["x"]).measures["x"] == formula


def test_discrete_time_counts_from_step_0():
    text = """time discrete
    param p = 0.2, r = 0.1
    unit u { modes ok, down
      fail: ok -> down after geometric(p) }
    up when ok
    measure spread = sd(mtsf), life = discounted(availability, r), loss = discounted(rate(fail), r)
    """
    found = sbm.parse(text).formulas(["spread", "life", "loss"])
    p, r = sympy.symbols("p r")
    assert sympy.simplify(found.sympy("spread") ** 2 - (1 - p) / p**2) == 0
    assert sympy.simplify(found.sympy("life") - (1 + r) / (r + p)) == 0
    assert sympy.simplify(found.sympy("loss") - p * (1 + r) / (r + p)) == 0


def test_the_spread_of_one_arbitrary_time_is_its_own():
    text = "dist g = weibull(2, 3)\nunit u { modes ok, down\nok -> down after g }\nup when ok\n"
    text += "measure spread = sd(mtsf)"
    found = sbm.parse(text).formulas(["spread"], general=True)
    assert found.measures["spread"] == "sqrt(lst(g, 0, 2) - expected(g)^2)"
    assert value_of(found, text, "spread") == close(3 * math.sqrt(1 - math.pi / 4))


@pytest.mark.parametrize("expand", [False, True])
@pytest.mark.parametrize("name", ["cold_standby", "patience_time", "resumed_repair"])
def test_general_formulas_hold_for_other_laws(name, expand):
    """With Erlang laws the numbers come from the chain of phases."""
    text = text_of(name) + TOTALS
    model = sbm.parse(text)
    found = model.formulas(NAMES, general=True, expand=expand)
    assert not (expand and found.steps)
    laws = {law: f"erlang(2, {0.7 + place})" for place, law in enumerate(model._checked.dists)}
    result = assert_agree(text, found, laws)
    assert {result.methods[measure] for measure in NAMES} <= {"markov", "regenerative"}


def test_a_replacement_at_a_fixed_age_by_hand():
    """The life is cut short at that age, so its moments are integrals of the survival function."""
    lines = "modes ok, down\nok -> down after life\nok -> down after deterministic(2)"
    text = f"dist life = uniform(0, 4)\nunit u {{\n{lines}\n}}\nup when ok\nmeasure s = sd(mtsf)"
    found = sbm.parse(text).formulas(["s"], general=True)
    assert value_of(found, text, "s") == close(math.sqrt(8 / 3 - 1.5**2))


def test_a_goal_may_come_before_the_clocks_get_out_of_step():
    text = text_of("ageing_pair") + "measure first = sd(time_to(failed >= 1))"
    model = sbm.parse(text)
    with pytest.raises(sbm.ModelError, match="--measure first"):
        model.formulas(["availability", "first"])
    assert_agree(text, model.formulas(["first"]), {})


@pytest.mark.parametrize(
    ("measure", "expected"),
    [
        ("until(prob(new), lost)", 1 / 0.3),
        ("until(rate(new -> lost), lost)", 2 / 3),
        ("until(rate(mend), lost)", math.inf),
        ("until(mean(-broken), lost)", -math.inf),
        ("until(gain*availability - cost*prob(broken), lost)", math.inf),
        ("until(availability - gain*prob(broken), lost)", -math.inf),
        ("until(mean(worn - cost*broken), lost)", -math.inf),
        ("1/until(gain*availability - cost*prob(broken), lost)", 0),
        ("sd(time_to(lost))", math.inf),
        ("discounted(prob(new), 0)", 1 / 0.3),
        ("discounted(availability, 0)", math.inf),
        ("sd(time_to(new))", 0),
    ],
)
def test_a_goal_that_may_never_come(measure, expected):
    text = f"{FATES}measure x = {measure}"
    assert value_of(sbm.parse(text).formulas(["x"]), text, "x") == close(expected)


def test_gains_and_losses_that_balance_for_ever_are_refused():
    model = sbm.parse(f"{FATES}measure x = until(rate(mend) - rate(worn -> broken), lost)")
    with pytest.raises(sbm.ModelError, match="balance"):
        model.formulas(["x"])


def test_an_expression_may_stand_for_a_name():
    asked = ["sd(mtsf)", "discounted(prob(not up), 0.1)"]
    text = text_of("patience_time")
    found = sbm.parse(text).formulas(asked, general=True)
    assert all(name.isidentifier() for name, _ in found.steps)
    steps = "".join(f"let {name} = {formula}\n" for name, formula in found.steps)
    result = sbm.parse(text + steps).solve([*asked, *found.measures.values()])
    assert [result[found.measures[each]] for each in asked] == close([result[e] for e in asked])


def test_a_rate_of_0_is_noted():
    with pytest.warns(sbm.SbmWarning, match="r = 0, where the formulas may not hold"):
        assert "r" in sbm.parse(STANDBY).set(r=0).formulas(["worth"]).non_zero


@pytest.mark.filterwarnings("ignore::sbm.SbmWarning")
@pytest.mark.parametrize("family", ["markov", "discrete", "general"])
@pytest.mark.parametrize("seed", [2, 3])
def test_random_models(family, seed):
    more = TOTALS.replace("param r = 0.03", "").replace(", r)", ", 0.03)")
    model = sbm.parse(render(varied_model(seed, family)) + more)
    checked = model._checked
    derived = derive(checked, {name: checked.measures[name].expr for name in NAMES})
    evaluate = Evaluator.at(checked.values, in_measure=True)
    found = {name: to_float(evaluate(formula)) for name, formula in derived.results.items()}
    assert found == close(dict(model.solve(NAMES)), 1e-8, 1e-12)


def test_values_at_a_time_are_left_out_with_a_note():
    model = sbm.parse(STANDBY + TIMED)
    with pytest.warns(sbm.SbmWarning, match="risk and b10 have no formula.*solve.*--transform"):
        found = model.formulas(general=True)
    assert found.measures.keys() == model._checked.measures.keys() - {"risk", "b10"}
    assert r"\sqrt{" in found.latex()
    assert json.dumps(found.measures)
    assert model.check().backends["formula"] == ""
    with pytest.raises(sbm.ModelError, match="risk has no formula") as refusal:
        model.formulas(["risk", "spread"])
    assert refusal.value.code == "no-formula"


def test_formulas_can_be_claimed():
    found = sbm.parse(STANDBY).formulas(["spread", "stops"], general=True)
    claims = "".join(f"claim {name} = {formula}\n" for name, formula in found.measures.items())
    wrong = "claim spread = mtsf\n"
    verdicts = sbm.parse(STANDBY + claims + wrong).audit()
    assert [claim.verdict for claim in verdicts.claims] == ["holds", "holds", "fails"]


def plant(units):
    lines = ["kind Part(a) { modes ok, down", "ok -> down after exp(a)", "down -> ok after exp(1)"]
    lines += ["up when ok }", *(f"unit u{i} = Part({i + 1}/100)" for i in range(units))]
    return "\n".join([*lines, "up when " + " or ".join(f"u{i}" for i in range(units)), TOTALS])


def test_a_small_plant_is_taken_whole():
    assert_agree(plant(2), sbm.parse(plant(2)).formulas(), {})


def test_a_large_plant_leaves_its_missions_out():
    model = sbm.parse(plant(14))
    with pytest.warns(sbm.SbmWarning, match="spread, worth.*left out.*measure of a mission"):
        assert "availability" in model.formulas().measures
    with pytest.raises(sbm.ModelError, match="worth cannot be had in symbols"):
        model.formulas(["worth"])
