"""A shared flag works wherever it makes sense."""

import pytest

from sbm.cli import app

MAY_SIMULATE = ("solve", "report", "audit", "sweep", "breakeven", "optimize", "sensitivity")
MAY_SIMULATE += ("importance", "cutsets")
EFFORT = {"--seed", "--precision", "--budget", "--workers", "--scheduler", "--max-states"}


@pytest.mark.parametrize("command", MAY_SIMULATE)
def test_a_command_that_may_simulate_takes_all_that_steers_it(command):
    assert {flag for option in app.commands[command].params for flag in option.opts} >= EFFORT


def test_the_seed_and_the_budget_reach_a_report(run, tmp_path):
    def report(*flags):
        ran = run("report", "interrupted_repair", "-o", "a.tex", "--max-states", 1, *flags)
        assert "within the budget of 2,000 events" in ran.err
        return (tmp_path / "a.tex").read_text(encoding="utf-8")

    first = report("--budget", 2000, "--seed", 1)
    assert first == report("--budget", 2000, "--seed", 1, "--workers", 1)
    assert first != report("--budget", 2000, "--seed", 2)


@pytest.mark.parametrize(
    ("measure", "present", "absent"),
    [("mtsf", "Mean time to system failure", "The long run"), ("mut", "Mean up", "Reliability")],
)
def test_a_report_on_one_measure(measure, present, absent, run, tmp_path):
    assert run("report", "cold_standby", "-o", "a.tex", "--measure", measure).status == 0
    text = (tmp_path / "a.tex").read_text(encoding="utf-8")
    assert present in text
    assert absent not in text
    assert "The largest relative difference" in text


def test_an_export_of_one_measure(run, tmp_path):
    assert run("export", "cold_standby", "-o", "a.prism", "--measure", "mtsf").status == 0
    lines = (tmp_path / "a.props").read_text(encoding="utf-8").splitlines()
    assert [line.partition(":")[0] for line in lines if not line.startswith("//")] == ['"mtsf"']


def test_the_limit_on_states_reaches_a_study(run):
    flags = ["--vary", "N=2,3", "--measure", "premium", "--budget", 2000, "--json"]
    assert "premium low" not in run("sweep", "cluster", *flags).json
    assert "premium low" in run("sweep", "cluster", *flags, "--max-states", 100).json


def test_sensitivities_go_to_a_table(run, tmp_path):
    assert run("sensitivity", "cold_standby", "--measure", "mtsf", "-o", "a.csv").status == 0
    assert (tmp_path / "a.csv").read_text().startswith("measure,parameter,derivative,elasticity")
