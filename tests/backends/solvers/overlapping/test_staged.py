"""Clocks of phase type beside one general clock, against the chain of all the phases."""

import numpy as np
import pytest

import sbm
from sbm.backends.solvers.methods.staged import method as staged
from sbm.compiler.exploring import explore

from support import close, model_of

# Three machines with Erlang lives, whose repair is put off while the fitter is away.
WORKSHOP = """param a = 0.3, b = 2, k = 3
dist g = gamma(k, b)
crew fitter
unit machine[3] {
  modes ok, failed
  ok -> failed after erlang(2, a)
  failed -> ok after g by fitter
}
unit tool {
  modes sharp, blunt
  sharp -> blunt after hyperexp(0.3, 1, 0.2) when failed resume
  blunt -> sharp after exp(1)
}
up when ok >= 2
measure idle = prob(blunt), V = visits(fitter)
"""
STANDBY = """param a = 0.3
dist g = gamma(3, 2)
crew fitter
unit pump[2] {
  modes standby, operating, failed
  standby -> operating when operating < 1
  operating -> failed after erlang(2, a)
  failed -> standby after g by fitter
}
up when operating
"""
NO_PHASES = "gamma(3 + 1e-13, 2)"  # and yet the same law, to more digits than are compared


def with_and_without_phases(text):
    model = sbm.parse(text)
    return model, model.set(g=NO_PHASES)


def test_it_takes_every_question_but_an_export():
    methods = sbm.parse(STANDBY).set(g=NO_PHASES).check().methods
    assert [row["method"] for row in methods.values()] == [*["staged"] * 6, None]


@pytest.mark.parametrize("is_native", [False, True])
def test_the_long_run_and_the_time_to_failure(is_native, monkeypatch):
    phased, general = with_and_without_phases(WORKSHOP)
    expected = phased.solve()
    if is_native:
        monkeypatch.setattr(explore, "_SMALL_STATES", 2)
        monkeypatch.setattr(staged, "_FIRST_PIECE", 2)
    result = general.solve()
    assert (expected.method, result.method) == ("markov", "regenerative")
    assert dict(result) == close(dict(expected))
    assert result.states == expected.states


def test_values_over_time_lie_within_their_intervals():
    expected, found = (m.solve(at=[0, 2, 30]).transient for m in with_and_without_phases(STANDBY))
    exact, table = expected.table(), found.table()
    for name in list(exact)[1:]:
        assert table[name] == close(exact[name], 1e-6, 1e-12)
        assert (table[f"{name} low"] - 1e-12 <= exact[name]).all()
        assert (exact[name] <= table[f"{name} high"] + 1e-12).all()
        assert table[f"{name} high"] == close(exact[name], 1e-5, 1e-8)


def test_many_phases_are_left_whole_over_time_where_the_clocks_nest():
    model = sbm.parse(STANDBY.replace("erlang(2, a)", "erlang(60, 6)"))
    expected = model.solve("availability", at=25).transient
    found = model.set(g=NO_PHASES).solve("availability", at=25).transient
    assert (expected.method, found.method) == ("markov", "nested")
    assert found.reliability == close(expected.reliability, 1e-6)


def test_a_general_clock_that_never_runs():
    never = "standby -> failed after weibull(2, 1) when operating > 1\n}"
    expected = sbm.parse(STANDBY).solve(at=5)
    result = sbm.parse(STANDBY.replace("}", never)).solve(at=5)
    assert dict(result) == close(dict(expected))
    assert result.transient.reliability == close(expected.transient.reliability)


def test_a_general_formula_holds_for_a_law_with_phases():
    found = sbm.parse(STANDBY).formulas(["mtsf", "availability"], general=True)
    lets = "".join(f"let {name} = {text}\n" for name, text in found.steps)
    measures = "".join(f"measure by_{name} = {text}\n" for name, text in found.measures.items())
    assert "lst(g" in lets + measures
    result = sbm.parse(STANDBY + lets + measures).solve()
    for name in found.measures:
        assert result[f"by_{name}"] == close(result[name])


def test_a_compiled_module_takes_a_shape_that_counts_no_phases():
    module = sbm.parse(WORKSHOP).set(k=2.5).compile()
    expected = sbm.parse(WORKSHOP).set(a=0.2).solve()
    assert module.measures(a=0.2, k=3) == close(dict(expected))


def test_a_fixed_time_stays_a_parameter():
    model, ages = model_of("erlang_rejuvenation"), np.array([100.0, 200.0])
    assert "age" in model.formulas("mtsf").measures["mtsf"]
    assert model.compile().mtsf(age=ages) == close([model.set(age=a).solve()["mtsf"] for a in ages])


def test_derivatives_in_many_digits():
    phased, general = with_and_without_phases(STANDBY)
    assert general.sensitivity("mtsf").derivatives["mtsf"] == close(
        phased.sensitivity("mtsf").derivatives["mtsf"]
    )
