"""A method that fails hands its question on, and what is simulated has a reason."""

import math

import pytest

import sbm
from sbm.backends.solvers.methods.table import METHODS
from sbm.backends.solvers.questions.kinds import LongRun
from sbm.dsl import limits
from sbm.dsl.diagnostics import error

from support import as_one_part, close, machine, model_of, three_machines


def row(name):
    return next(method for method in METHODS if method.name == name)


def failing_at_the_long_run(monkeypatch, name, code):
    numbers = row(name).numbers

    def failing(self, questions, known):
        if any(isinstance(question, LongRun) for question in questions):
            raise error(code, "it did not settle")
        return numbers(self, questions, known)

    monkeypatch.setattr(row(name), "numbers", failing)


def test_a_time_too_narrow_to_integrate():
    lines = "modes ok, bad\nok -> bad after exp(0.1)\nbad -> ok after lognormal(1, 1e-12)"
    result = machine(lines).solve(["mtsf", "availability"], precision=0.01)
    assert (result["mtsf"], result.methods["mtsf"]) == (close(10), "regenerative")
    assert result["availability"] == close(10 / (10 + math.e), 0.02)
    assert result.notes[0].startswith("the method 'regenerative' passed the long run on to")
    assert "too narrow" in result.notes[0]
    assert not any("no exact method applies" in note for note in result.notes)


@pytest.mark.parametrize("code", ["not-converged", "too-large"])
def test_only_the_question_to_blame_goes_on(code, monkeypatch):
    model = model_of("cold_standby").set(g="erlang(2, 1)")
    expected = model.solve(at=3)
    failing_at_the_long_run(monkeypatch, "regenerative", code)
    result = model.solve(at=3)
    assert dict(result) == close(dict(expected))
    assert (result.methods["mtsf"], result.transient.method) == ("regenerative", "regenerative")
    assert result.methods["availability"] == "markov"
    assert result.notes == [
        "the method 'regenerative' passed the long run on to 'phases': it did not settle"
    ]


def test_a_markov_chain_is_not_tried_twice(monkeypatch):
    failing_at_the_long_run(monkeypatch, "markov", "not-converged")
    result = model_of("cold_standby").solve(["mtsf", "availability"], precision=0.01)
    assert result.methods == {"mtsf": "markov", "availability": "simulation"}
    assert result.intervals["mtsf"] == (result["mtsf"], result["mtsf"])
    assert result["availability"] == close(30 / 31, 0.02)
    assert len(result.notes) == 1


def test_an_error_in_the_model_is_not_handed_over(monkeypatch):
    failing_at_the_long_run(monkeypatch, "markov", "out-of-range")
    with pytest.raises(sbm.ModelError, match="it did not settle"):
        model_of("cold_standby").solve()


def reason_to_simulate(text, **options):
    return sbm.parse(text).solve("availability", precision=0.5, budget=5000, **options).notes[0]


def test_the_reason_to_simulate_names_the_clocks():
    reason = reason_to_simulate(three_machines())
    assert "'ok -> failed after life' (3 of them)" in reason
    assert "three different ages" in reason


def test_a_limit_follows_the_clocks_that_it_stands_in_the_way_of(monkeypatch):
    monkeypatch.setattr(limits, "STATES_WITH_AGES", 30)
    stock = "unit tin[15] {\nmodes fresh, stale\nfresh -> stale after exp(1)\n"
    stock += "stale -> fresh after exp(1)\n}\n"
    reason = reason_to_simulate(as_one_part(sbm.examples()["wearing_standby"] + stock))
    assert "'operating -> failed after life' and 'failed -> standby after g'" in reason
    assert reason.endswith("the model has over 30 states")


def test_the_limit_on_states_is_the_reason_where_it_is_the_obstacle():
    reason = reason_to_simulate(sbm.examples()["patience_time"], max_states=2)
    assert reason.endswith("raise the limit with --max-states for exact numbers")


def test_errors_are_carried_through_a_measure():
    more = "measure small = 1 - availability, twice = 2*mtsf, sure = 3\n"
    more += "measure tie = availability + unavailability >= 1\n"
    more += "measure pole = 1/(availability + unavailability - 1 + 1e-15)"
    result = model_of("erlang_rejuvenation", more).solve()
    width = {name: high - low for name, (low, high) in result.intervals.items()}
    assert width["mtsf"] == close(2e-9 * result["mtsf"], 1e-5)
    assert width["twice"] == close(2 * width["mtsf"], 1e-5)
    assert width["mdt"] > 2e-9 * result["mdt"]
    assert (width["sure"], width["tie"], width["pole"]) == (0, 1, math.inf)


def test_the_interval_of_a_chance_ends_at_1():
    result = model_of("wearing_standby").set(g="lognormal(-9, 0.8)").solve()
    assert result.intervals["availability"][1] <= 1
    assert result.intervals["unavailability"] == close([result["unavailability"]] * 2, 1e-8)
