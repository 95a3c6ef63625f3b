"""Claims in chances, minima and maxima of times."""

from dataclasses import replace

import pytest

import sbm
from sbm.backends.solvers.methods.ageing.method import Ageing

from support import close
from support.expressions import with_lines

STANDBY = """
crew fitter
unit pump[2] {
  modes standby, operating, failed
  standby -> operating when operating < 1
  operating -> failed after life
  failed -> standby after g by fitter
}
up when operating >= 1
"""
DECLARED = "dist life = weibull(2, 10), g = lognormal(1.2, 0.8)"
ALIKE = "dist life = weibull(2, 10), g = weibull(2, 10)"
REPLACEMENT = """
dist life
unit bearing {
  modes running, stopped
  running -> stopped after life
  running -> stopped after deterministic(5000)
  stopped -> running after exp(1)
}
up when running
"""
TESTED = """
param lambda = 0.01, interval = 20, mttr = 2
event test after deterministic(interval)
unit channel {
  modes ok, hidden, repair
  ok -> hidden after exp(lambda)
  hidden -> repair on test
  repair -> ok after deterministic(mttr)
}
up when ok
"""


def verdict(model, claim):
    (found,) = sbm.parse(f"{model}\nclaim {claim}").audit().claims
    return found


@pytest.mark.parametrize("laws", [DECLARED, ALIKE, "dist life, g"])
def test_swapped_names_are_told_from_the_right_formula(laws):
    model = STANDBY + laws
    right = verdict(model, "mtsf = expected(life)*(1 + 1/chance(life < g))")
    assert right.verdict == "holds"
    assert right.note.startswith("an identity")
    assert verdict(model, "mtsf = expected(g)*(1 + 1/chance(g < life))").verdict == "fails"
    assert verdict(model, "availability = expected(g)/expected(max(life, g))").verdict == "fails"


def test_a_name_that_stands_only_in_a_contest_is_varied():
    found = verdict(STANDBY + ALIKE, "mtsf = expected(life)*(1 + 1/chance(g < life))")
    assert (found.verdict, found.note) == (
        "fails",
        "true at the first values tried, but no identity",
    )


def test_a_general_formula_that_fails_at_a_tie_is_not_blamed_on_the_families():
    tie = "dist life = deterministic(5), g = deterministic(5)\n"
    found = verdict(STANDBY + tie, "mtsf = expected(life)*(1 + 1/chance(life < g))")
    assert found.verdict == "fails"
    assert found.note == "it assumes that the times can end in any order, and here they cannot"


def test_laws_are_tried_at_the_scale_of_a_fixed_time():
    assert verdict(REPLACEMENT, "mtsf = expected(life)").verdict == "fails"
    right = "mtsf = expected(min(life, deterministic(5000)))"
    assert verdict(REPLACEMENT, right).verdict == "holds"


def test_a_formula_for_the_declared_laws_holds_for_them():
    model = STANDBY + DECLARED
    found = verdict(model, "mtsf = 10*gamma(1.5)*(1 + 1/chance(life < g))")
    assert (found.verdict, found.note) == ("holds", "only for life and g as declared")
    assert verdict(model, "mtsf = 8.862*(1 + 1/chance(life < g))").verdict == "fails"


def test_a_formula_for_the_declared_laws_holds_as_it_is_printed_among_the_others():
    text = """
        param T = 7
        dist f = weibull(2.5, 10), g1 = lognormal(1, 0.6), g2 = gamma(2.5, 3)
        crew fitter
        unit pump[2] {
          modes standby, operating, due, late, failed, serviced
          standby -> operating when operating + due + late < 1
          life: operating -> failed after f
          life: due -> failed after f
          life: late -> failed after f
          operating -> due after deterministic(T)
          due -> serviced when standby >= 1
          due -> late
          failed -> standby after g1 by fitter
          serviced -> standby after g2 by fitter
        }
        up when operating + late >= 1
    """
    formulas = sbm.parse(text).formulas()
    steps = "".join(f"let {name} = {formula}\n" for name, formula in formulas.steps)
    found = verdict(text + steps, f"availability = {formulas.measures['availability']}")
    assert found.verdict == "holds"
    assert found.note.endswith("only for f, g1 and g2 as declared")


def test_a_formula_for_one_order_of_fixed_times_holds_in_that_order():
    fails = "(1 - exp(-lambda*interval))"
    cycle = f"interval*({fails} + exp(-lambda*(interval - mttr)))"
    found = verdict(TESTED, f"availability = {fails}/lambda/({cycle})")
    assert found.verdict == "holds"
    assert found.note.startswith("only where mttr < interval")
    wrong = cycle.replace("- mttr", "- 2")
    assert verdict(TESTED, f"availability = {fails}/lambda/({wrong})").verdict == "fails"


def test_the_slope_of_a_chance():
    """Of Weibull times of one shape it is a/(a + 3), whatever the shape and the unit of time."""
    laws = "weibull(k, c*a^(-1/k)) < weibull(k, c*3^(-1/k))"
    model = with_lines(f"param a = 1, k = 1.7, c = 7\nmeasure m = chance({laws})*availability")
    slopes = model.sensitivity("m").derivatives["m"]
    assert slopes == close({"a": 3 / 16 * 3 / 4, "k": 0, "c": 0}, floor=1e-25)


def test_a_claim_is_judged_by_the_error_of_the_method(monkeypatch):
    """The crew's share of time is the rate of repairs times their mean, whatever the laws."""
    pair = STANDBY.replace("operating < 1", "operating < 2") + DECLARED
    claim = "busy(fitter) = {}*rate(failed -> standby)*exp(1.52)"
    assert verdict(pair, claim.format(1)).verdict == "holds"
    assert verdict(pair, claim.format(1.00001)).verdict == "fails"
    solve = Ageing.numbers

    def roughly(*arguments, **named):
        answer = solve(*arguments, **named)
        return replace(answer, errors={q: 5e-7 * value for q, value in answer.values.items()})

    monkeypatch.setattr(Ageing, "numbers", roughly)
    found = verdict(pair, claim.format(1.0000002))
    assert found.verdict == "holds"
    assert found.note.startswith("to a relative error of")
