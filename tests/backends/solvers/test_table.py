"""The table of methods: who takes which question, why not, and what a new row changes."""

import math
import re

import pytest

import sbm
from sbm.backends.solvers.methods.table import METHODS
from sbm.backends.solvers.questions.kinds import LongRun

from support import ROOT, close, machine, model_of, text_of, three_machines

NUMBERS = ("the long run", "the time to failure", "values over time")
IN_RESULTS = {"phases": "markov", "trimmed": "regenerative", "staged": "regenerative"}
# With two repairs and a life under way at once, so that its time to failure is simulated.
FOUR_PUMPS = text_of("wearing_standby").replace("pump[2]", "pump[4]")
FOUR_PUMPS = FOUR_PUMPS.replace("crew repairman", "crew repairman[2]")
FIRST_FAILURE = "measure first = time_to(failed >= 1), later = mtsf - first\n"
# Erlang lives in parallel: clocks that overlap, and have phases.
ERLANG_PAIR = "unit u[2] {\nmodes ok, bad\nok -> bad after erlang(2, 1)\n}\nup when ok\n"
RACE = "modes ok, bad\nok -> bad after erlang(2, 1)\nok -> bad after erlang(3, 1)"
# Units that fail one by one for good, while one general clock runs over all their states.
LONG_PERIOD = """event renewal after {}
unit u[300] {{
  modes ok, bad
  ok -> bad after exp(0.01)
  bad -> ok on renewal
}}
up when bad < 3
measure lost = mean(bad)
"""


def chosen(model):
    return {question: row["method"] for question, row in model.check().methods.items()}


@pytest.mark.parametrize(
    ("model", "numbers", "formula", "general", "code", "export"),
    [
        (model_of("cold_standby"), "markov", "markov", "regenerative", "markov", "markov"),
        (model_of("warm_standby_two_phase"), *["markov"] * 5),
        (model_of("patience_time"), "regenerative", "nested", "nested", "regenerative", None),
        (sbm.parse(ERLANG_PAIR), *["phases"] * 5),
        (machine(RACE), "regenerative", "phases", "phases", "regenerative", "phases"),
        (model_of("erlang_rejuvenation"), *["staged"] * 4, None),
        (sbm.parse(three_machines()), "simulation", None, None, None, None),
    ],
)
def test_each_question_has_its_method(model, numbers, formula, general, code, export):
    assert chosen(model) == dict.fromkeys(NUMBERS, numbers) | {
        "formula": formula,
        "formula --general": general,
        "compile": code,
        "export": export,
    }


@pytest.mark.parametrize("name", sbm.examples())
def test_check_foretells_what_the_commands_do(name, run):
    found = run("check", name, "--json").json
    calls = {
        "formula": ["formula", name, "--measure", "availability"],
        "formula --general": ["formula", name, "--measure", "availability", "--general"],
        "compile": ["compile", name, "-o", "m.py"],
        "export": ["export", name, "-o", "m.prism"],
    }
    for question, words in calls.items():
        applies = found["methods"][question]["method"] is not None
        assert (found["backends"][question] == "") == applies
        if name != "cluster":  # whose formulas would pass the limit on terms
            assert (run(*words).status == 0) == applies, question
    solved = run("solve", name, "--json", "--budget", 5000).json
    assert set(solved["methods"]) == set(solved["measures"])
    for measure, question in {"availability": NUMBERS[0], "mtsf": NUMBERS[1]}.items():
        method = found["methods"][question]["method"]
        has_a_chain = found["states"] and found["class"] != "general"
        if method == "parts" and has_a_chain:  # it keeps the name of its whole chain
            method = found["class"].lower()
        assert solved["methods"][measure] == IN_RESULTS.get(method, method)


def test_each_method_that_is_passed_over_names_the_clock_and_a_way_forward():
    check = sbm.parse(three_machines()).check()
    why_not = check.methods["the long run"]["why_not"]
    rows = [row.name for row in METHODS if LongRun in row.takes][:-1]
    assert list(why_not) == [name for name in rows if not re.match("parts|calendar", name)]
    for reason in why_not.values():
        assert re.search(r"'ok -> failed after life'.*; .*exp", reason)
        assert str(check).count(reason) == 1
    assert len(set(why_not.values())) == 4  # methods with one reason share its line


def test_a_missing_value_is_one_short_line():
    check = machine("modes ok, bad\nok -> bad after exp(a)", more="param a").check()
    assert "1  every method: the param 'a' has no value" in str(check)


def test_results_call_the_phases_markov():
    result = sbm.parse(ERLANG_PAIR).solve("mtsf", at=1)
    assert (result.method, result.methods) == ("markov", {"mtsf": "markov"})
    assert (result.transient.method, result["mtsf"]) == ("markov", close(2.75))


def test_values_over_time_can_be_simulated_beside_an_exact_long_run():
    model = sbm.parse(LONG_PERIOD.format("deterministic(2) when ok or bad"))  # so, no calendar
    result = model.solve("lost", at=[1.5], precision=0.02)
    assert result["lost"] == close(300 * (1 + math.expm1(-0.02) / 0.02))
    assert result.intervals == {"lost": (result["lost"], result["lost"])}
    assert result.methods == {"lost": "regenerative"}
    assert (result.method, result.transient.method) == ("simulation", "simulation")
    assert result.transient.point["lost"] == close([-300 * math.expm1(-0.015)], 0.05)
    assert "applies to values over time" in result.notes[0]


def test_values_over_time_go_to_the_phases_before_a_simulation():
    model = sbm.parse(LONG_PERIOD.format("erlang(2, 1)"))
    assert [chosen(model)[question] for question in NUMBERS] == [*["regenerative"] * 2, "phases"]


@pytest.fixture
def with_the_new_row():
    """The method that docs/architecture.md adds, in the place that it says."""
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    source = {}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], source)
    METHODS.insert(0, source["FirstFiring"])
    yield sbm.parse(FOUR_PUMPS + FIRST_FAILURE).set(life="weibull(2, 3)")
    METHODS.remove(source["FirstFiring"])


MEAN_LIFE = 3 * math.gamma(1.5)


def test_a_new_row_is_printed_by_check(with_the_new_row):
    check = with_the_new_row.check()
    assert check.methods["time_to(failed >= 1)"]["method"] == "first firing"
    assert "first firing: one firing does not end the passage" in str(check)


def test_a_new_row_answers_alone(with_the_new_row):
    result = with_the_new_row.solve("first")
    assert (result.method, result.events, result.notes) == ("first firing", 0, [])
    assert result.intervals["first"] == close((MEAN_LIFE, MEAN_LIFE), 2e-9)
    assert result["first"] == close(MEAN_LIFE)
    assert str(result).startswith("first firing, exact")


def test_a_measure_can_be_made_of_exact_and_simulated_quantities(with_the_new_row):
    result = with_the_new_row.solve(["first", "mtsf", "later"], precision=0.05)
    assert result.method == "simulation"
    assert result.methods == {"first": "first firing", "mtsf": "simulation", "later": "simulation"}
    assert result.intervals["first"] == close((MEAN_LIFE, MEAN_LIFE), 2e-9)
    assert result.intervals["later"] == close([end - MEAN_LIFE for end in result.intervals["mtsf"]])
    (note,) = result.notes
    assert re.match("no exact method applies to the time to failure.* three different ages", note)
    assert re.search(r"first +2.65868\d+ +exact +first firing", str(result))


def test_simulate_passes_the_exact_rows_by(with_the_new_row):
    result = with_the_new_row.simulate("first", precision=0.05)
    assert (result.methods, result.notes) == ({"first": "simulation"}, [])


def test_the_studies_use_a_new_row(with_the_new_row, monkeypatch):
    monkeypatch.setattr(METHODS[0], "accuracy", 1e-5)  # which shows that the values are its own
    model = sbm.parse(FOUR_PUMPS + FIRST_FAILURE + "param size = 3\n").set(life="weibull(2, size)")
    table = model.sweep({"size": [1, 2]}, measures=["first", "mtsf"], precision=0.2)
    assert table["first"] == close([math.gamma(1.5), 2 * math.gamma(1.5)])
    assert table["first high"] - table["first"] == close(1e-5 * table["first"], 1e-6)
    assert model.sensitivity("first").elasticities["first"]["size"] == close(1)
