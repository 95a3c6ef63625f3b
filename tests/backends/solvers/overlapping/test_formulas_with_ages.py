"""Formulas for clocks that race, end apart or pause, against numbers that are got without them."""

from pathlib import Path

import pytest

import sbm
from sbm.backends.solvers.asking.in_symbols import precise_values

from support import close, machine, text_of
from support.pasting import assert_agree, transforms_at

FOLDER = Path(__file__).parent / "ageing_units"
OWN = {path.stem: path.read_text(encoding="utf-8") for path in sorted(FOLDER.glob("*.sbm"))}
BUNDLED = (
    "age_replacement", "erlang_rejuvenation", "interrupted_repair", "patience_time",
    "resumed_repair", "tested_channel", "wearing_standby", "weibull_throughout",
)  # fmt: skip
TEXTS = OWN | {name: text_of(name) for name in BUNDLED}
DOUBLE = TEXTS.pop("maintenance")
DERIVED = ("unavailability", "mut", "mdt")
SLOW = ("partial_tests", "postponed_maintenance", "two_channels")
IN_PHASES = ("erlang(2, 0.3)", "hyperexp(0.3, 0.2, 1.5)", "erlang(3, 1.1)", "lindley(0.8)")
# Strikes at the rate 0.4, and notes whether the system was up when it struck.
KILLER = """
event kill after exp(0.4)
unit killer {
  modes lurking, hit_up, hit_down
  lurking -> { if(up, 1, 0): hit_up, else: hit_down } on kill
}
measure lasts = time_to(not up or not lurking), works = prob(hit_up)/0.4
"""


def in_phases(model):
    return dict(zip(model._checked.dists, IN_PHASES, strict=False))


def general(name, *measures, **options):
    return sbm.parse(TEXTS[name]).formulas(list(measures) or None, general=True, **options)


@pytest.mark.parametrize("name", TEXTS)
def test_general_formulas_hold_for_the_declared_laws_and_for_phases(name):
    text, model = TEXTS[name], sbm.parse(TEXTS[name])
    left_out = DERIVED if name not in SLOW else (*DERIVED, "failure_frequency")
    formulas = general(name, *(m for m in model._checked.measures if m not in left_out))
    assert assert_agree(text, formulas, {}).method != "simulation"
    if "deterministic" not in text:
        assert assert_agree(text, formulas, in_phases(model)).method in ("markov", "regenerative")


@pytest.mark.parametrize("expand", [False, True])
@pytest.mark.parametrize("name", [*BUNDLED, "dissimilar", "scrapped_repair"])
def test_formulas_for_the_declared_laws(name, expand):
    formulas = sbm.parse(TEXTS[name]).formulas(["mtsf", "unavailability"], expand=expand)
    assert not (expand and formulas.steps)
    assert_agree(TEXTS[name], formulas, {})


@pytest.mark.parametrize(
    ("name", "measure", "formula"),
    [
        ("wearing_standby", "mtsf", "expected(life)*(1 + chance(life < g))/chance(life < g)"),
        ("wearing_standby", "availability", "expected(life)/expected(max(life, g))"),
        ("wearing_standby", "V", "chance(g < life)/expected(max(life, g))"),
        ("age_replacement", "mtsf", "expected(min(life, deterministic(age)))"),
        (
            "server_failure",
            "availability",
            "1/(lst(g, lambda + w - w*lst(h, lambda)) + lambda*expected(g)*(1 + w*expected(h)))",
        ),
    ],
)
def test_they_read_like_the_textbook(name, measure, formula):
    assert general(name, measure).measures[measure] == formula


def test_weibull_clocks_of_one_shape_need_no_integral():
    written = str(sbm.load("weibull_throughout").formulas())
    assert "gamma(" in written
    assert not any(form in written for form in ("chance", "min(", "lst", "expected"))


@pytest.mark.parametrize(
    "name", ["wearing_standby", "resumed_repair", "server_failure", "dissimilar"]
)
def test_transforms_against_the_chain_of_phases(name):
    text, model = TEXTS[name], sbm.parse(TEXTS[name])
    laws = in_phases(model)
    found = transforms_at(text, general(name, transform=True), 0.4, laws)
    # Killed at the rate s, a chain lives for its transform at s.
    killed = sbm.parse(text + KILLER).set(laws).solve(["lasts", "works"])
    assert killed.method == "markov"
    assert found["formula_of_reliability"] == close(killed["lasts"])
    assert found["formula_of_availability"] == close(killed["works"])


@pytest.mark.parametrize("name", ["age_replacement", "scrapped_repair", "two_channels"])
def test_transforms_with_fixed_times(name):
    text, formulas = TEXTS[name], general(name, transform=True)
    lasts = sbm.parse(text + KILLER).solve("lasts")["lasts"]
    assert transforms_at(text, formulas, 0.4)["formula_of_reliability"] == close(lasts)
    in_the_end = 1e-14 * transforms_at(text, formulas, 1e-14)["formula_of_availability"]
    assert in_the_end == close(sbm.parse(text).solve("availability")["availability"])


@pytest.mark.parametrize(
    ("name", "values", "conditions"),
    [
        ("tested_channel", {}, ["mttr < interval"]),
        ("tested_channel", {"mttr": 20_000}, ["2*interval < mttr", "mttr < 3*interval"]),
        ("tested_channel", {"mttr": 8760}, ["interval = mttr"]),
        ("two_channels", {}, ["2*mttr < interval"]),
        ("bounded_repair", {}, ["longest <= interval"]),
    ],
)
def test_the_order_of_fixed_times_is_a_condition(name, values, conditions):
    formulas = sbm.parse(TEXTS[name]).set(values).formulas("availability")
    assert sorted(formulas.conditions) == conditions
    assert_agree(TEXTS[name], formulas, values)
    assert_agree(TEXTS[name], formulas, values | {"lambda": 0.003})


def test_an_order_that_the_symbols_show_needs_no_values():
    text = TEXTS["tested_channel"].replace("deterministic(mttr)", "deterministic(interval/10)")
    formulas = sbm.parse(text.replace("interval = 8760", "interval")).formulas("availability")
    assert formulas.conditions == []
    assert_agree(text, formulas, {})


def test_an_order_that_nothing_shows_is_asked_for():
    model = sbm.parse(TEXTS["tested_channel"].replace("mttr = 8", "mttr"))
    with pytest.raises(sbm.ModelError, match=r"is the shorter(.|\n)*give mttr a value"):
        model.formulas("availability")


def test_many_tests_in_a_period_stay_short():
    text = TEXTS["partial_tests"].replace("T/4", "T/12")
    formulas = sbm.parse(text).formulas("availability")
    assert len(str(formulas)) < 8000
    assert_agree(text, formulas, {})


@pytest.mark.parametrize("life", ["deterministic(3)", "uniform(4, 5)"])
def test_laws_that_tie_or_keep_one_order_get_a_note(life):
    model = sbm.load("wearing_standby").set(life=life, g="deterministic(3)")
    with pytest.warns(sbm.SbmWarning, match="life and g end in a sure order or tie"):
        formulas = model.formulas(general=True)
    assert formulas.conditions == ["life and g can end in any order, without ties"]


def test_a_fixed_time_that_ties_with_itself_gets_a_note():
    model = sbm.parse("""
        clocks restart
        dist life = deterministic(1)
        unit machine[2] {
          modes ok, failed
          ok -> failed after life
          failed -> ok after exp(1)
        }
        up when ok >= 1
    """)
    with pytest.warns(sbm.SbmWarning, match="two times of life end in a sure order or tie"):
        formulas = model.formulas(general=True)
    assert formulas.conditions == ["two times of life can end in any order, without ties"]
    assert model.set(life="uniform(1, 2)").formulas().conditions == []


def test_conditions_on_fixed_and_random_times_read_apart():
    model = sbm.parse("""
        param T = 100
        dist life = weibull(1.5, 400)
        event test after deterministic(T)
        unit valve {
          modes ok, stuck, overhauled
          ok -> stuck after life
          ok -> overhauled on test
          stuck -> overhauled on test
          overhauled -> ok after deterministic(8)
        }
        up when ok
    """)
    printed = str(model.formulas("availability", general=True))
    assert "availability = expected(min(life, deterministic(T - 8)))/T" in printed
    assert "Assumed: 8 < T; life, T and T - 8 can end in any order" in printed


def test_a_refusal_tells_that_a_named_exponential_is_arbitrary_too():
    model = sbm.load("ageing_pair")
    with pytest.raises(sbm.ModelError, match="with no name, as --general makes a named dist"):
        model.formulas(general=True)
    with pytest.raises(sbm.ModelError, match=r"erlang\(…\); 'sbm solve' still gives numbers"):
        model.formulas()


def test_a_pause_that_never_ends():
    text = TEXTS["interrupted_repair"].replace("present after away", "called_out after away")
    assert sbm.parse(text).formulas("availability", general=True).measures == {"availability": "0"}


# The repair of the spare starts at a random age of the main unit's, once the system is down.
LATE_OVERLAP = """
dist g = weibull(2, 1), h = lognormal(0, 0.5)
unit main {
  modes ok, failed
  ok -> failed after exp(0.1)
  failed -> ok after g
}
unit spare {
  modes ok, failed
  ok -> failed after exp(0.2) when main.failed
  failed -> ok after h
}
up when main.ok or spare.ok
"""


def test_an_overlap_beyond_the_goal_leaves_the_mean_time_its_formula():
    model = sbm.parse(LATE_OVERLAP)
    with pytest.raises(sbm.ModelError, match="mtsf can be had alone, with --measure mtsf") as found:
        model.formulas(general=True)
    assert found.value.code == "no-formula"
    formula = model.formulas("mtsf", general=True).measures["mtsf"]
    assert formula == "5*(3 - lst(g, 0.2))/(1 - lst(g, 0.2))"
    with pytest.warns(sbm.SbmWarning, match="the transform of availability has no formula"):
        transforms = model.formulas(general=True, transform=True)
    assert list(transforms.measures) == ["reliability"]
    at_zero = transforms_at(LATE_OVERLAP, transforms, 0)["formula_of_reliability"]
    assert at_zero == close(model.solve("mtsf")["mtsf"])


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (DOUBLE, "double integral over the times of 'fail: young -> failed after life'"),
        (
            TEXTS["tested_channel"].replace("deterministic(mttr)", "weibull(2, mttr)"),
            "a random time can outlast any number of the fixed ones",
        ),
        (text_of("ageing_pair"), "start at random moments"),
    ],
    ids=["double", "unbounded", "two ages"],
)
def test_check_and_formula_refuse_alike(text, reason):
    model = sbm.parse(text)
    with pytest.raises(sbm.ModelError, match=reason) as found:
        model.formulas(general=True)
    assert found.value.code == "no-formula"
    assert reason in model.check().backends["formula --general"]


def test_a_fixed_timer_needs_no_double_integral():
    text = DOUBLE.replace("after timer", "after deterministic(5)")
    assert_agree(text, sbm.parse(text).formulas("mtsf", general=True), {})


def test_the_hint_offers_the_declared_laws():
    model = sbm.load("ageing_pair").set(life="exp(0.1)")
    with pytest.raises(sbm.ModelError, match="leave out --general"):
        model.formulas(general=True)


def test_many_digits():
    model = machine(
        "modes ok, bad\nok -> bad after rayleigh(1)\nok -> bad after deterministic(1)\n"
        "bad -> ok after exp(1)"
    )._checked
    mtsf = model.measures["mtsf"].expr
    digits = round(precise_values(model, [mtsf])[mtsf] * 10**30)
    assert digits == 855624391892148803173304620280  # sqrt(pi/2) erf(sqrt(1/2))


@pytest.mark.parametrize("name", ["three_priorities", "postponed_maintenance", "two_channels"])
def test_many_digits_agree_with_the_numbers(name):
    model = sbm.parse(TEXTS[name])
    quantity = model._checked.measures["unavailability"].expr
    found = precise_values(model._checked, [quantity])[quantity]
    assert float(found) == close(model.solve("unavailability")["unavailability"])
