"""What the parts cannot give goes on alone, and never costs what they can."""

import math
import re
from contextlib import contextmanager

import numpy as np
import pytest
from scipy.linalg import expm

import sbm
from sbm.backends.solvers.asking.panel import Panel
from sbm.backends.solvers.methods.parts.long_run import SettledLaws
from sbm.backends.solvers.methods.simulation.method import Simulation
from sbm.backends.solvers.questions.float_graphs import FloatGraphs
from sbm.backends.solvers.questions.kinds import LongRun, questions_for
from sbm.cli import console
from sbm.compiler.progress import herald
from sbm.dsl.diagnostics import error

from support import close, text_of
from support.parts_and_whole import problem_of

pytestmark = pytest.mark.filterwarnings("ignore::sbm.SbmWarning")

# Each member is down 1/10 of the time, and the three must not all be down.
TRIO = """unit u[3] {
  modes ok, bad
  ok -> bad after weibull(1, 9)
  bad -> ok after uniform(0, 2)
  up when ok
}
up when u
"""
# Three that age at once and share a crew have no exact method.
KNOT = """crew fitter
unit v[3] {
  modes fine, worn
  fine -> worn after weibull(2, 9)
  worn -> fine after exp(1) by fitter
}
measure idle = mean(worn), both = idle + unavailability
"""
PAIR = """crew fitter
unit v[2] {
  modes fine, worn
  fine -> worn after exp(1)
  worn -> fine after exp(1) by fitter
}
measure idle = mean(worn)
"""


def test_only_what_needs_a_part_without_a_method_is_simulated():
    result = sbm.parse(TRIO + KNOT).solve(["unavailability", "idle", "both"], precision=0.05)
    assert result.methods == {"unavailability": "parts", "idle": "simulation", "both": "simulation"}
    assert result["unavailability"] == close(1e-3)
    assert result.intervals["both"] == close([end + 1e-3 for end in result.intervals["idle"]])
    [note] = result.notes
    assert re.search(
        "the long run of idle, .* made of 'v', which is linked by the crew 'fitter', "
        "is not solved: .* three different ages",
        note,
    )


def test_a_part_that_fails_in_the_work_takes_only_its_own_quantities_along(monkeypatch):
    def fail(laws, part):
        raise error("not-converged", "it would not settle")

    monkeypatch.setattr(SettledLaws, "_values_of", fail)
    result = sbm.parse(TRIO + PAIR).solve(["unavailability", "idle"], precision=0.05)
    assert result.methods == {"unavailability": "parts", "idle": "simulation"}
    assert (result["unavailability"], result["idle"]) == (close(1e-3), close(6 / 5, 0.1))
    assert re.search("passed the long run of idle on .* 'v'.* it would not settle", result.notes[0])


def test_the_whole_chain_is_tried_before_a_simulation(monkeypatch):
    monkeypatch.setattr("sbm.dsl.limits.OUTCOMES_OF_A_PART", 2)
    many = "unit u[700] {\nmodes ok, bad\nok -> bad after exp(1)\nbad -> ok after exp(9)\n}\n"
    text = f"{many}{PAIR}up when ok\nmeasure down = mean(bad)"
    problem = problem_of(text)
    assert LongRun((problem.measures["idle"],)) in Panel(problem).divided(
        questions_for(problem.quantities)
    )
    result = sbm.parse(text).solve(["down", "idle"])
    assert (result.method, result["down"], result["idle"]) == ("markov", close(70), close(6 / 5))


def test_unasked_the_mean_time_is_simulated_briefly():
    result = sbm.parse(TRIO).solve(workers=1)
    assert (result.method, result.methods["mtsf"]) == ("simulation", "simulation")
    assert (result["unavailability"], result["mut"]) == (close(1e-3), close(333))
    assert result["mtsf"] != result["mut"]
    assert result.events < 30_000_000
    assert re.search("kept short.*--budget or --precision.*--measure mtsf", result.notes[-1])
    assert str(result).startswith("parts, exact; mtsf by simulation; ")
    assert re.search(r"\nmdt +0.3333333333 +exact +parts", str(result))


@pytest.mark.parametrize(
    ("words", "is_left_open"),
    [([], True), (["--precision", 0.002], False), (["--budget", 5000], False)],
)
def test_a_stated_effort_is_told_from_the_default(words, is_left_open, run, tmp_path, monkeypatch):
    def look(method, questions, known):
        raise error("not-converged", f"left open: {method.problem.effort.is_left_open}")

    monkeypatch.setattr(Simulation, "numbers", look)
    (tmp_path / "m.sbm").write_text(TRIO, encoding="utf-8")
    assert f"left open: {is_left_open}" in run("solve", "m.sbm", "--json", *words).json["notes"][0]


def test_a_stated_budget_is_spent():
    result = sbm.parse(TRIO).solve(budget=200_000, workers=1)
    assert result.events == close(200_000, 0.2)
    assert "within the budget of 200,000 events" in result.notes[-1]


@pytest.mark.parametrize(
    "setback", [KeyboardInterrupt(), error("not-solvable", "no way"), sbm.UsageError("no compiler")]
)
def test_a_setback_in_the_simulation_loses_nothing_else(setback, monkeypatch):
    def fail(method, questions, known):
        raise setback

    monkeypatch.setattr(Simulation, "numbers", fail)
    result = sbm.parse(TRIO).solve()
    assert math.isnan(result["mtsf"])
    assert (result.intervals["mtsf"], result["unavailability"]) == ((0, math.inf), close(1e-3))
    [note] = result.notes
    assert note.startswith("the time to failure is not known: ")
    assert re.search(r"\nmtsf +unknown", str(result))
    with pytest.raises(type(setback)):
        sbm.parse(TRIO).solve("mtsf")


def test_the_exact_measures_can_be_shown_while_the_rest_is_worked_on(capsys, monkeypatch):
    class AtOnce:
        def __init__(self, seconds, tell):
            self.start, self.cancel = tell, lambda: None

    @contextmanager
    def shown():
        token = herald.set(console.interim_values)
        yield
        herald.reset(token)

    monkeypatch.setattr(console.threading, "Timer", AtOnce)
    with shown():
        sbm.parse(TRIO).solve("unavailability")
        assert not capsys.readouterr().err
        sbm.parse(TRIO).solve(["unavailability", "mtsf"], budget=5000)
    assert re.match(r"known so far +value\nunavailability +0.001\nWork", capsys.readouterr().err)


def test_a_plant_in_series_has_an_exact_mean_time_however_many_states_it_has():
    part = "kind P(r) {\nmodes ok, bad\nok -> bad after exp(r)\nbad -> ok after exp(1)\n}\n"
    units = "".join(f"unit u{i} = P({i})\n" for i in range(1, 41))
    condition = " and ".join(f"u{i}.ok" for i in range(1, 41))
    result = sbm.parse(f"{part}{units}up when {condition}").solve()
    assert (result["mtsf"], result.events) == (close(1 / 820), 0)


@pytest.mark.parametrize("measures", [None, ["mtsf"], ["unavailability"], ["mdt"]])
def test_the_reliability_needs_no_state_beyond_the_first_failure(measures, monkeypatch):
    whole_graph = FloatGraphs.plain

    def only_of_a_part(floats):
        assert len(floats.model.units) == 1
        return whole_graph(floats)

    monkeypatch.setattr(FloatGraphs, "plain", only_of_a_part)
    names = [f"u{i}" for i in range(20)]
    model = sbm.parse(
        "kind K {\nmodes ok, bad\nok -> bad after exp(0.01)\nbad -> ok after exp(1)\n"
        "up when ok\n}\n"
        f"unit {', '.join(f'{name} = K' for name in names)}\nup when {' + '.join(names)} >= 19"
    )
    result = model.solve(measures, at=[30])
    before_failure = np.array([[-0.2, 0.2], [1, -1.19]])
    assert result.transient.reliability == close([expm(30 * before_failure)[0].sum()])
    assert (result.method, result.states) == ("markov", 2**20)


def test_the_error_of_an_approximate_part_is_carried_along():
    pair = text_of("ageing_pair")
    other = "unit w {\nmodes here, gone\nhere -> gone after exp(1)\ngone -> here after exp(1)\n}\n"
    result = sbm.parse(f"{pair}\n{other}measure m = prob(not up and here)").solve("m")
    alone = sbm.parse(pair).solve("unavailability")
    low, high = result.intervals["m"]
    assert result.method == "parts"
    assert low <= alone["unavailability"] / 2 <= high
    assert (high - low) / low >= 2e-9


def test_the_warnings_of_the_parts_are_given():
    stopped = text_of("priority_unit").replace(" restart", "")
    with pytest.warns(sbm.SbmWarning) as caught:
        sbm.parse(stopped + TRIO.replace("up when u\n", "")).solve("availability")
    assert [str(own.message).count("[restart-or-resume]") for own in caught] == [1]


def test_a_value_out_of_range_is_an_error_even_in_a_part_that_no_measure_reads():
    wrong = PAIR.replace("worn after exp(1)", "worn after exp(0.5 - worn)")
    with pytest.raises(sbm.ModelError, match=r"is -0\.5 in the state"):
        sbm.parse(TRIO + wrong).solve("availability")


def test_a_state_that_is_up_and_failed_is_an_error():
    model = sbm.parse(TRIO + "failed when u < 2")
    for call in (model.check, lambda: model.solve("availability"), lambda: model.solve("mtsf")):
        with pytest.raises(sbm.ModelError, match="both up and failed"):
            call()
