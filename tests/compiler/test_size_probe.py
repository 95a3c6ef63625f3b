"""A model that is too large to count is found out early, and simulated by every command."""

import math

import pytest

import sbm
from sbm.compiler.lowering.binding import at_values
from sbm.compiler.lowering.lowered import Lowered
from sbm.compiler.native.explorer import explore_natively
from sbm.compiler.native.size_probe import SizeProbe

from support import as_one_part, close


def units(count, repair="exp(1)", size=1, when=""):
    lines = f"modes ok, bad\nok -> bad after exp(rate) {when}\nbad -> ok after {repair}"
    blocks = [f"unit u{i}[{size}] {{\n{lines}\n}}" for i in range(count)]
    return "\n".join(["param rate = 0.25", "crew fitter", *blocks, "up when u0.ok\n"])


def lowered(text):
    model = sbm.parse(text)._checked
    return Lowered(model, at_values(model), [], in_phases=False)


def in_one_line(count):
    """The states of different units that queue for one fitter: every ordered subset."""
    return sum(math.perm(count, down) for down in range(count + 1))


SIZES = {
    "a line": (units(8, "exp(1) by fitter"), in_one_line(8)),
    "a cube": (units(17), 2**17),  # where the walks end most evenly
    "a lattice": (units(4, size=15), 16**4),
}


@pytest.mark.parametrize("name", SIZES)
def test_a_graph_just_within_the_limit_is_never_called_too_large(name):
    text, states = SIZES[name]
    for seed in range(0, 5000, 1000):
        probe = SizeProbe(lowered(text), most_states=states)
        probe.seed = seed
        assert not probe.shows_too_many(10**9, steps_per_state=1)


@pytest.mark.parametrize("name", SIZES)
def test_a_graph_well_beyond_the_limit_is_found_out(name):
    text, states = SIZES[name]
    assert SizeProbe(lowered(text), states // 8).shows_too_many(10**9, steps_per_state=1)


def test_the_search_stops_long_before_the_limit():
    assert in_one_line(12) > 10**9
    graph = explore_natively(lowered(units(12, "exp(1) by fitter")), 5_000_000)
    assert not graph.is_complete
    assert graph.size < 200_000


MANY = sbm.parse(as_one_part(units(23)) + "claim availability = 0.80\n")
QUICKLY = {"precision": 0.02, "budget": 100_000}


def test_solve_simulates_and_says_why():
    result = MANY.solve("availability", **QUICKLY)
    assert (result.method, result.states) == ("simulation", None)
    assert result["availability"] == close(0.8, 0.03)
    assert "more than 5,000,000 states; raise the limit with --max-states" in result.notes[0]


def test_check_foretells_it():
    check = MANY.check()
    assert (check.model_class, check.states) == (None, None)
    assert check.methods["the long run"]["method"] == "simulation"
    assert [warning.code for warning in check.diagnostics] == ["too-many-states"]


def test_the_studies_simulate_too():
    with pytest.warns(sbm.SbmWarning, match="more than 5,000,000 states"):
        table = MANY.sweep({"rate": [0.25, 1]}, measures="availability", **QUICKLY)
    assert table["availability"] == close([0.8, 0.5], 0.04)
    found = MANY.breakeven("availability", {"rate": (0.1, 0.9)}, target=2 / 3, **QUICKLY)
    assert found.roots == close([0.5], 0.2)
    best = MANY.optimize({"rate": (0.1, 3)}, maximize="availability", **QUICKLY)
    assert best.on_bound == {"rate": "lower"}
    slopes = MANY.sensitivity("availability", precision=0.002, budget=1_000_000)
    assert slopes.derivatives["availability"]["rate"] == close(-0.64, 0.4)
    assert MANY.audit(**QUICKLY).claims[0].verdict != "fails"
