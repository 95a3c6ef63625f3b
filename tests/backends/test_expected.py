"""The reference answers in expected.json."""

import pytest

from support import cases, close, model_for


def assert_measures(found, case):
    for name, value in case["measures"].items():
        assert found[name] == close(float(value), case["rtol"], 1e-12 * (float(value) == 0)), name


@pytest.mark.parametrize("case", cases("steady", "edge"))
def test_solved(case):
    result = model_for(case).solve()
    assert result.method != "simulation"
    assert result.states == case.get("states", result.states)
    assert_measures(result, case)


@pytest.mark.parametrize("case", cases("steady", "edge"))
def test_compiled(case):
    assert_measures(model_for(case).compile().measures(), case)


@pytest.mark.parametrize("case", cases("parts", "mission"))
def test_by_parts_and_missions(case):
    result = model_for(case).solve(list(case["measures"]))
    assert result.method != "simulation"
    assert_measures(result, case)


@pytest.mark.parametrize("case", cases("transient"))
def test_over_time(case):
    found = model_for(case).solve(at=case["at"]).transient
    assert found.reliability == close(case["reliability"], case["rtol"], 1e-12)
    for kind in ("point", "cumulative"):
        for name, values in case.get(kind, {}).items():
            assert getattr(found, kind)[name] == close(values, case["rtol"], 1e-12), name


@pytest.mark.parametrize("case", cases("general"))
def test_simulated(case):
    result = model_for(case).simulate(case["measures"])
    assert result.method == "simulation"
    assert_measures(result, case)
