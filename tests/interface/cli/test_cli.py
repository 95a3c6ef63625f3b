"""Exit statuses, streams, JSON keys and files."""

import os
import subprocess
import sys

import pytest

import sbm
from sbm.outputs import files

from support import close, text_of, three_machines


def test_the_public_names():
    assert all(hasattr(sbm, name) for name in sbm.__all__)
    assert issubclass(sbm.ModelError, sbm.SbmError)
    assert issubclass(sbm.UsageError, sbm.SbmError)


@pytest.mark.parametrize(
    ("words", "keys"),
    [
        ("check", "diagnostics class states backends"),
        ("states", "states transitions"),
        ("solve", "states method measures notes"),
        ("solve --at 1,2", "states method measures transient notes"),
        ("simulate --precision 0.1", "states method measures intervals events notes"),
        ("formula", "steps measures non_zero conditions variable"),
        ("audit", "claims"),
        ("sweep --vary mu=1,2 --measure mtsf", "mu mtsf"),
        ("breakeven --measure mtsf --vary mu=0.1:1 --target 70", "roots between range"),
        ("optimize --maximize mtsf --vary mu=0.1:1", "at value on_bound binding"),
        ("sensitivity", "derivatives elasticities"),
    ],
)
def test_json_keys(words, keys, run):
    command, *flags = words.split()
    ran = run(command, "cold_standby", *flags, "--json")
    assert (ran.status, ran.err) == (0, "")
    assert set(ran.json) >= set(keys.split())


def test_json_is_strict(run):
    found = run("solve", "cold_standby", "--set", "lambda=0", "--json").json["measures"]
    assert (found["mtsf"], found["mdt"], found["availability"]) == ("inf", None, 1)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("solve missing.sbm", "there is no file"),
        ("solve cold_stanby", "did you mean 'cold_standby'"),
        ("solve .", "is a folder"),
        ("solve cold_standby --measure mtfs", "did you mean 'mtsf'"),
        ("solve cold_standby --set lamda=1", "did you mean 'lambda'"),
        ("solve cold_standby --set lambda", "--set takes a name"),
        ("solve cold_standby --at -1", "a time must be"),
        ("solve cold_standby --plot a.png", "say when"),
        ("solve warm_standby_two_phase --at 1.5", "whole number of steps"),
        ("simulate cold_standby --precision 2", "between 0 and 1"),
        ("diagram cold_standby -o a.gif", "must end in"),
        ("report cold_standby -o nowhere/a.html", "there is no folder"),
        ("sweep cold_standby", "say what to vary"),
        ("sweep cold_standby --vary mu=1:2:1e12", "points"),
        ("optimize cold_standby --vary mu=1:2", "minimize"),
        ("examples nothing", "no bundled example"),
    ],
)
def test_a_wrong_call(words, message, run, tmp_path):
    ran = run(*words.split())
    assert (ran.status, ran.out) == (2, "")
    assert message in ran.err
    assert not list(tmp_path.iterdir())


def test_every_example_is_listed_printed_and_clean(run):
    names = [line.split()[0] for line in run("examples").out.splitlines()]
    assert names == list(sbm.examples())
    for name in names:
        assert run("examples", name).out == text_of(name)
        assert run("check", name, "--json").json["diagnostics"] == []


def test_solve_says_that_it_simulates(run, tmp_path):
    (tmp_path / "three.sbm").write_text(three_machines(), encoding="utf-8")
    ran = run("solve", "three.sbm", "--precision", 0.05, "--json")
    assert ran.json["method"] == "simulation"
    assert "no exact method applies" in ran.err


def test_curves_go_to_a_table_and_a_plot(run, tmp_path):
    ran = run(
        "solve",
        "cold_standby",
        "--at",
        "0:100:201",
        "--measure",
        "availability",
        "-o",
        "a.csv",
        "--plot",
        "a.png",
    )
    header, *rows = (tmp_path / "a.csv").read_text().splitlines()
    assert (ran.status, header, len(rows)) == (
        0,
        "t,reliability,availability,cumulative availability",
        201,
    )
    assert float(rows[-1].split(",")[2]) == close(30 / 31)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("old")
    with pytest.raises(sbm.UsageError, match="no space left"), files.replacing(path) as file:
        file.write(b"half")
        raise OSError(28, "No space left on device")
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "old")


def test_a_small_model_loads_no_heavy_library():
    script = "import sys, sbm; sbm.load('expert_instruction').solve(); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"scipy", "sympy", "numba", "matplotlib", "flint"} & set(loaded)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_progress_shows_on_a_terminal():
    ours, theirs = os.openpty()
    script = "from sbm.cli import console, main; console._QUIET_SECONDS = 0; main()"
    command = [sys.executable, "-c", script, "sweep", "cold_standby", "--vary", "mu=1:2:7"]
    subprocess.run(
        command,
        stdout=subprocess.DEVNULL,
        stderr=theirs,
        check=True,
        env=os.environ | {"TERM": "xterm"},
    )
    os.close(theirs)
    assert b"of 7" in os.read(ours, 10_000)
    os.close(ours)
