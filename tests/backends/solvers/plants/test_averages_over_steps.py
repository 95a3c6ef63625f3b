"""The long run of parts on calendars in discrete time, against closed forms and the whole chain."""

from unittest import mock

import numpy as np
import pytest
from scipy import stats

import sbm
from sbm.backends.solvers.methods.parts.method import Parts
from sbm.backends.solvers.plants.counting import whole_states
from sbm.backends.solvers.questions.kinds import LongRun
from sbm.backends.solvers.ranking.cut_sets import finding
from sbm.backends.solvers.ranking.importance import ranking

from support import close
from support.parts_and_whole import answer_by_parts, compare_long_run, members, problem_of
from support.random_plants import random_plant
from support.specs import render

PLANT = """
time discrete
param p = 0.1
event test {test}
event audit {audit}
unit a[2] {{
  modes ok, down
  up when ok
  fail: ok -> down after geometric(p)
  down -> ok on test
}}
unit b {{
  modes ok, down, spare, scrapped
  up when ok or spare
  {in_b}
}}
unit c {{
  modes ok, down
  up when ok
  ok -> down after {life}
  down -> ok after {repair}
}}
up when a.ok + b + c.ok >= 2
measure both = mean(a.down * b.down)
measure losses = rate(a.fail)
"""
AUDITED = "ok -> down after geometric(0.2)\n down -> ok on audit\n"


def plant(test="every 4", audit="every 6 first 1", in_b=AUDITED, is_c_periodic=False):
    life, repair = "geometric(0.3)", "geometric(0.6)"
    if is_c_periodic:
        life = repair = "deterministic(1)"
    return PLANT.format(test=test, audit=audit, in_b=in_b, life=life, repair=repair)


APART = {
    "periods with a common factor": plant(),
    "a first beyond the period": plant(test="every 3 first 11", audit="every 3 first 4"),
    "a period of one step": plant(test="every 1"),
    "a fixed event": plant(test="after deterministic(3)", audit="after deterministic(2)"),
    "two calendars in a part": plant(in_b=AUDITED + "down -> { 0.5: ok, else: down } on test"),
    "several ends": plant(
        in_b="start spare\n spare -> { 0.3: scrapped, else: ok } on test\n" + AUDITED
    ),
}
LINKED = {
    "every second firing": plant(audit="every 2", in_b="ok -> down on audit\n down -> ok on audit"),
    "a rhythm of its own": plant(is_c_periodic=True),
}
MODELS = APART | LINKED


def on_one_calendar(count, test):
    units = [members(f"u{i}", 1, "geometric(0.001)", "on test") for i in range(count)]
    working = " + ".join(f"u{i}.ok" for i in range(count))
    return f"time discrete\nevent test {test}\n{''.join(units)}up when {working} >= {count - 2}"


@pytest.mark.parametrize("name", MODELS)
def test_steps_agree_with_the_whole_chain(name):
    comparison = compare_long_run(MODELS[name])
    assert comparison.values >= 5
    assert comparison.differences == {}
    parts = Parts(problem_of(MODELS[name])).plant.parts
    assert sum(part.copies for part in parts if part.calendars) == (3 if name in APART else 1)


@pytest.mark.parametrize("name", MODELS)
def test_the_count_of_states_is_a_lower_bound(name):
    problem = problem_of(MODELS[name])
    count = whole_states(Parts(problem).census)
    assert not count.is_exact
    assert count.least <= problem.floats.plain().distinct


@pytest.mark.parametrize("seed", [5, 23, 47, 61, 123, 127])
def test_random_plants_on_calendars(seed):
    comparison = compare_long_run(render(random_plant(seed, "discrete")))
    assert comparison.values
    assert comparison.differences == {}


@pytest.mark.parametrize("test", ["every 30 first 7", "after deterministic(30)"])
def test_thirty_units_on_one_calendar(test):
    """A test renews the units that were down before its step. The others may fail in that step."""
    p, ages = 0.001, np.arange(30)
    lasting = (1 - p) ** 29  # from just after one test until just before the next
    after_test = p * lasting / (1 + p * lasting)
    chances = 1 - (1 - after_test) * (1 - p) ** ages
    down = stats.binom.sf(2, 30, chances)
    few = np.arange(3)
    failures_at_test = stats.binom.pmf(few, 30, chances[-1]) @ stats.binom.sf(2, 30 - few, p)
    model = sbm.parse(on_one_calendar(30, test))
    found = model.solve(measures=["unavailability", "failure_frequency"])
    assert found.method == "parts"
    assert found["unavailability"] == close(down.mean())
    assert found["failure_frequency"] == close((down[-1] - down[0] + failures_at_test) / 30)


def test_a_small_model_keeps_the_name_and_the_size_of_its_chain():
    found = sbm.parse(on_one_calendar(4, "after deterministic(5)")).solve()
    assert (found.method, found.states) == ("markov", 2**4)


def test_rankings_agree_with_the_whole_chain():
    model = sbm.parse(plant())
    importance, cut_sets = model.importance(), model.cutsets()
    with (
        mock.patch.object(ranking, "has_several_parts", return_value=False),
        mock.patch.object(finding, "has_several_parts", return_value=False),
    ):
        whole_importance, whole_cut_sets = model.importance(), model.cutsets()
    assert (importance.method, cut_sets.method) == ("parts", "parts")
    assert (whole_importance.method, whole_cut_sets.method) == ("markov", "markov")
    for unit in "abc":
        assert importance[unit] == close(whole_importance[unit])
    for own, whole in zip(cut_sets.cutsets, whole_cut_sets.cutsets, strict=True):
        assert (own["units"], own["probability"]) == (whole["units"], close(whole["probability"]))


def test_few_followers_have_a_module_and_many_are_refused():
    model = sbm.parse(plant())
    module = model.compile(measures=["unavailability"])
    expected = model.set(p=0.25).solve()["unavailability"]
    assert module.measures(p=0.25)["unavailability"] == close(expected)
    with pytest.raises(sbm.ModelError, match="several parts follow calendars"):
        sbm.parse(on_one_calendar(5, "every 3")).compile(measures=["unavailability"], max_states=20)


def test_calendars_that_take_too_long_to_repeat_are_refused():
    text = "time discrete\nup when u101.ok or u103.ok or u107.ok\n"
    for period in (101, 103, 107):
        text += f"event test{period} every {period}\n"
        text += members(f"u{period}", 1, "geometric(0.001)", f"on test{period}")
    problem = problem_of(text)
    with pytest.raises(sbm.ModelError, match="1,000,000 steps to repeat"):
        answer_by_parts(problem, LongRun((problem.measures["unavailability"],)))
