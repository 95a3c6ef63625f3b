"""What the parts tell of the whole chain, against that chain itself."""

import pytest

import sbm
from sbm.backends.solvers.asking.panel import Panel
from sbm.backends.solvers.choosing.bench import Bench
from sbm.backends.solvers.methods.parts import standing
from sbm.backends.solvers.plants.structure_checks import plant_warnings
from sbm.backends.solvers.questions.kinds import LongRun
from sbm.compiler.exploring.explore import glimpse
from sbm.compiler.graphs.graph_warnings import meaning_warnings, structure_warnings

from support import close
from support.parts_and_whole import WHOLE, problem_of
from support.random_models import render
from support.random_plants import random_plant

ON_ONE_CHAIN = [row for row in WHOLE if row.name in ("markov", "regenerative", "phases")]
KIND = """kind Part(life, repair) {
  modes ok, bad
  ok -> bad after life
  bad -> ok after repair
  up when ok
}
"""


def in_series(*laws):
    """Each is down 1/10 of the time. The first have these repairs, and all the 12 mean 1."""
    repairs = [*laws, *["exp(1)"] * (12 - len(laws))]
    units = "".join(f"unit u{i} = Part(exp(1/9), {law})\n" for i, law in enumerate(repairs))
    condition = " and ".join(f"u{i}" for i in range(12))
    return sbm.parse(f"param a = 1\n{KIND}{units}up when {condition}\nmeasure m = a*availability")


def places(warnings, *codes):
    return {(found.code, found.line, found.column) for found in warnings if found.code in codes}


def compared(family, seed):
    """Whether the plant has several parts, and a whole graph to hold them against."""
    text = render(random_plant(seed, family))
    row, whole = Panel(problem_of(text)).parts_row, problem_of(text)
    graph = glimpse(whole.floats.lowered, 300) if row.has_several_parts else None
    if graph is None or not graph.is_complete:
        return False
    count = row.standing.states
    assert count.least == graph.distinct if count.is_exact else count.least <= graph.distinct, text
    if row.standing.row is not None:
        whole.floats.built = graph
        assert type(Bench(whole, ON_ONE_CHAIN).choose(LongRun(())).method) is row.standing.row, text

    found = [*row.warnings(), *plant_warnings(row.census)]
    expected = [*meaning_warnings(graph), *structure_warnings(graph)]
    sure = ("unreachable-mode", "never-fires", "restart-or-resume", "never-down", "starts-down")
    assert places(found, *sure) <= places(expected, *sure), text
    assert {own.code for own in found} <= {own.code for own in expected}, text
    if count.is_exact:
        assert places(found, *sure[:4]) == places(expected, *sure[:4]), text
        missed = {own.code for own in expected} - {own.code for own in found}
        assert missed <= {"starts-down"}, text  # which is not told where a start is random
    return True


@pytest.mark.parametrize("family", ["markov", "phase", "discrete", "calendar", "in step"])
def test_random_plants_have_the_states_the_name_and_the_warnings_of_their_chains(family):
    assert sum(compared(family, seed) for seed in range(12)) >= 3


@pytest.mark.parametrize(
    ("laws", "method", "model_class"),
    [
        ([], "markov", "Markov"),
        (["deterministic(1)"], "regenerative", "regenerative"),
        (["erlang(2, 2)", "erlang(3, 3)"], "markov", "Markov"),
    ],
)
def test_a_model_that_one_chain_solves_keeps_its_name_and_gains_nothing(laws, method, model_class):
    model = in_series(*laws)
    result, check = model.solve("availability"), model.check()
    assert result["availability"] == close(0.9**12)
    assert (result.method, result.methods) == (method, {"availability": method})
    assert (result.states, result.intervals, result.events) == (4096, None, None)
    assert (check.model_class, check.states) == (model_class, 4096)
    assert check.methods["the long run"]["method"] == "parts"
    assert list(model.sweep({"a": [1, 2, 3, 4]}, measures="m")) == ["a", "m"]


def test_a_model_that_was_simulated_keeps_its_intervals():
    model = in_series("deterministic(1)", "uniform(0, 2)")
    result = model.solve("availability")
    assert (result.method, result.states, result.events) == ("parts", 4096, 0)
    low, high = result.intervals["availability"]
    assert low < 0.9**12 < high < low * (1 + 1e-8)
    assert model.check().model_class == "general"
    assert list(model.sweep({"a": [1, 2, 3, 4]}, measures="m")) == ["a", "m", "m low", "m high"]


def test_beyond_the_limit_on_states_a_markov_plant_is_named_after_its_parts():
    result = in_series().solve("availability", max_states=4095)
    assert (result.method, result.states, result.events) == ("parts", None, 0)


def test_a_small_model_stays_with_its_chain():
    model = sbm.parse(f"{KIND}unit u[3] = Part(exp(1), exp(2))\nup when u")
    assert {row["method"] for row in model.check().methods.values()} == {"markov"}


def test_a_count_that_is_in_doubt_is_left_to_the_chain(monkeypatch):
    """Both wait for a crew that nobody is in, and their order in its line tells states apart."""
    monkeypatch.setattr(standing, "FEW_STATES", 0)
    unit = "unit {} {{\nmodes ok, bad\nok -> bad after exp(1)\nbad -> ok after exp(1) by c\n}}\n"
    model = sbm.parse(f"crew c[0]\n{unit.format('a')}{unit.format('b')}up when a.ok or b.ok")
    assert model.solve("availability").states == 5


@pytest.mark.parametrize("law", ["exp(1)", "deterministic(1)"])
def test_a_mean_time_needs_only_the_states_before_its_goal(law):
    result = in_series(law).solve(["mtsf", "availability"])
    assert (result["mtsf"], result.states, result.intervals) == (close(9 / 12), 4096, None)


def test_few_states_with_very_many_steps_between_them_go_by_parts():
    units = "unit a[40] = Part(geometric(0.1), geometric(0.9))\n"
    units += "unit b[40] = Part(geometric(0.05), geometric(0.2))\n"
    text = f"time discrete\n{KIND}{units}up when a == 40 and b == 40"
    assert Panel(problem_of(text)).parts_row.is_in_charge
    result = sbm.parse(text).solve(["availability"])
    assert (result.method, result.states, result.intervals) == ("markov", 41 * 41, None)
    assert result["availability"] == close(0.9**40 * 0.8**40)
