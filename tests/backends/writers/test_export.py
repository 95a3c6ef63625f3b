import re
from itertools import product

import pytest

import sbm

from support import EDGE, PLANTS, close, model_of
from support.prism_rules import Unsound, check_export, check_program
from support.random_models import (
    awkward_commands,
    awkward_model,
    random_model,
    render,
    varied_commands,
    varied_model,
)
from support.storm import as_exported, storm_values

RANDOM = [
    *product([random_model, awkward_model], ["markov", "phase", "discrete"], [2, 3]),
    *product([awkward_commands], ["markov", "discrete"], range(8)),
    *product([varied_model], ["markov", "phase", "discrete"], [3]),
    *product([varied_commands], ["markov"], range(4)),
]
MARKOV = [
    name
    for name in (*sbm.examples(), *EDGE)
    if name not in PLANTS and model_of(name).check().backends["export"] == ""
]


def test_the_markov_models_are_among_them():
    assert {"cluster", "three_in_parallel", "warm_standby_two_phase", "expert_instruction"} <= set(
        MARKOV
    )


@pytest.mark.parametrize("name", MARKOV)
def test_storm_agrees(name, tmp_path):
    model = model_of(name)
    model.export(tmp_path / "m.prism")
    check_export(tmp_path / "m.prism")
    found, expected = storm_values(tmp_path / "m.prism"), model.solve()
    shared = found.keys() & expected.keys()
    assert shared >= {"availability", "unavailability", "mtsf", "failure_frequency"}
    assert {key: found[key] for key in shared} == close(
        {key: expected[key] for key in shared}, 1e-7, 1e-13
    )


@pytest.mark.filterwarnings("ignore::sbm.SbmWarning")
@pytest.mark.parametrize(("generate", "family", "seed"), RANDOM)
def test_random_models_are_sound_and_storm_agrees(generate, family, seed, tmp_path):
    spec = generate(seed, family)
    model = sbm.parse(render(spec))
    model.export(tmp_path / "m.prism")
    check_export(tmp_path / "m.prism")
    assert storm_values(tmp_path / "m.prism") == close(
        as_exported(spec, model.solve()), 1e-7, 1e-10
    )


@pytest.mark.parametrize(
    ("kind", "command", "more", "complaint"),
    [
        ("ctmc", "x > 0 -> 1 : (x' = x - 1) & (y' = y + 1)", "", "out of range"),
        ("ctmc", "x > 0 -> 1 : (x' = x/2)", "", "not a whole number"),
        ("ctmc", "x > 0 -> y : true", "", "sum to zero"),
        ("ctmc", "true -> mu : true", "const double mu = 0;", "sum to zero"),
        ("ctmc", "true -> 1/y : true", "", "not finite"),
        ("ctmc", "true -> (0.3 - 0.1*x) : true + 1 : true", "", "negative"),
        ("ctmc", "x*0.1 <= 0.3 -> 1 : true", "", "not in whole numbers"),
        ("ctmc", "x*1000000000 > 1 -> 1 : true", "", "32 bits"),
        ("ctmc", "x -> 1 : true", "", "stands for a bool"),
        ("dtmc", "true -> x/3 : true + y/3 : true + 0.1 : true", "", "sum to 1"),
        ("ctmc", "true -> 1 : true", "const double minmax = 1;", "keyword"),
        ("ctmc", "true -> 1 : true", "formula x = 1;", "twice"),
        ("ctmc", "true -> 1 : true", 'label "deadlock" = true;', "twice"),
        ("ctmc", "true -> 1 : true", 'rewards "r" true : 3 - x - y; endrewards', "negative"),
        ("ctmc", "true -> 1 : true", 'rewards "r" true : 1/(x + y); endrewards', "not finite"),
    ],
)
def test_the_check_finds_what_prism_refuses(kind, command, more, complaint):
    variables = "x : [0..3] init 3; y : [0..3] init 0;"
    with pytest.raises(Unsound, match=complaint):
        check_program(f"{kind} module m {variables} [] {command}; endmodule {more}")


def test_written_as_a_person_would(tmp_path):
    sbm.load("cluster").set(N=64).export(tmp_path / "m.prism")
    text = (tmp_path / "m.prism").read_text()
    assert "left_ok : [0..64] init 64;" in text
    assert text.count("[] ") < 20


def test_parameters_are_constants(tmp_path):
    sbm.load("cold_standby").export(tmp_path / "m.prism")
    assert "const double lambda = 0.1;" in (tmp_path / "m.prism").read_text()


def test_other_models_are_refused(run, tmp_path):
    ran = run("export", "wearing_standby", "-o", "m.prism")
    assert (ran.status, list(tmp_path.iterdir())) == (1, [])
    assert "only a Markov model can be exported" in ran.err


def test_parameters_stay_out_of_the_guards(tmp_path):
    """Storm computes with them as symbols only if the graph does not depend on them."""
    sbm.load("three_in_parallel").export(tmp_path / "m.prism")
    text = (tmp_path / "m.prism").read_text()
    constants = set(re.findall(r"const double (\w+)", text))
    in_guards = set(re.findall(r"\w+", " ".join(re.findall(r"\[\] (.*) ->", text))))
    assert constants and in_guards and not constants & in_guards


def test_only_the_chosen_measures(run, tmp_path):
    assert run("export", "cluster", "-o", "m.prism", "--measure", "mut").status == 0
    check_export(tmp_path / "m.prism")
    found = storm_values(tmp_path / "m.prism")
    assert list(found) == ["mut_part1", "mut_part2"]
    assert found["mut_part1"] / found["mut_part2"] == close(
        sbm.load("cluster").solve()["mut"], 1e-7
    )
    assert "// mut = mut_part1/mut_part2" in (tmp_path / "m.props").read_text()


def test_the_limit_on_listed_states(run, tmp_path):
    (tmp_path / "m.sbm").write_text("unit u {\nmodes a, b\na -> b after erlang(9, 1)\n}\nup when a")
    ran = run("export", "m.sbm", "-o", "m.prism", "--max-states", 9)
    assert (ran.status, (tmp_path / "m.prism").exists()) == (1, False)
    assert "clocks with phases" in ran.err and "--max-states" in ran.err
    assert run("export", "m.sbm", "-o", "m.prism", "--max-states", 10).status == 0
    assert storm_values(tmp_path / "m.prism")["mtsf"] == close(9)
