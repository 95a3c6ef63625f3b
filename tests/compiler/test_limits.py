"""What is too large is refused by a process that has 2 GB."""

import json
import os
import subprocess
import sys

import pytest

import sbm

from support import as_one_part, close, text_of

UNIT = "unit u{}[{}] {{\nmodes ok, bad\nok -> bad after exp({})\nbad -> ok after exp(1)\n}}\n"
SMALL = UNIT.format(0, 1, "x") + "up when ok\n"


def units(count, size=1, rate="1"):
    return "".join(UNIT.format(i, size, rate.format(i)) for i in range(count)) + "up when u0.ok\n"


def doubling(first, step, lines=200):
    chain = (f"let x{i} = " + step.replace("x", f"x{i - 1}") for i in range(1, lines + 1))
    return "\n".join([first, *chain, f"let x = x{lines}\n"])


def with_2_gb():
    import resource

    resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))


def capped(text, command, *flags):
    return subprocess.run(
        [sys.executable, "-m", "sbm", command, "-", *flags],
        input=text,
        capture_output=True,
        encoding="utf-8",
        timeout=200,
        preexec_fn=with_2_gb if sys.platform == "linux" else None,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "2"},  # each thread reserves address space
    )


RATES = "param " + ", ".join(f"r{i} = 1" for i in range(7)) + "\n"
ANY_OF_7 = RATES + units(7, rate="r{}").replace(
    "u0.ok\n", " or ".join(f"u{i}.ok" for i in range(7))
)
TOO_LARGE = {
    "file": ("# " + "x" * 3_000_000, ["check"], "file-too-large"),
    "brackets": (f"let x = {'(' * 5000}1{')' * 5000}\n{SMALL}", ["check"], "too-deep"),
    "signs": (f"let x = {'- ' * 5000}1\n{SMALL}", ["check"], "too-deep"),
    "power": (f"let x = 9^9^9^9\n{SMALL}", ["check"], "number-too-large"),
    "exponent": (f"let x = 1e999999999\n{SMALL}", ["check"], "number-too-large"),
    "squares": (doubling("let x0 = 3", "x*x") + SMALL, ["solve"], "number-too-large"),
    "units": (units(1, 10**6 + 1), ["solve"], "too-many-units"),
    "formula": (ANY_OF_7, ["formula", "--expand", "--measure", "mtsf"], "--max-terms"),
    "diagram": (text_of("cluster"), ["diagram"], "--max-states"),
}


@pytest.mark.parametrize("name", TOO_LARGE)
def test_refused(name):
    text, arguments, words = TOO_LARGE[name]
    ran = capped(text, *arguments)
    assert (ran.returncode, ran.stdout) == (1, "")
    assert words in ran.stderr
    assert len(ran.stderr) < 1000


TOO_MANY_STATES = {
    "by the sizes of the units": (as_one_part(units(4, 100)), [], 1 - 2**-100),
    "by counting": (text_of("cluster"), ["--set", "N=64", "--max-states", "1e5"], 1),
    "by their transitions": (
        as_one_part("time discrete\n" + units(15).replace("exp(1)", "geometric(0.5)")),
        [],
        0.5,
    ),
}


@pytest.mark.parametrize("name", TOO_MANY_STATES)
def test_too_many_states_are_simulated(name):
    text, flags, availability = TOO_MANY_STATES[name]
    ran = capped(text, "solve", "--measure", "availability", "--budget", "2e5", "--json", *flags)
    found = json.loads(ran.stdout)
    assert (found["method"], found["states"]) == ("simulation", None)
    assert found["measures"]["availability"] == close(availability, 0.03)
    assert "--max-states" in ran.stderr


def test_flags_move_the_limits(run):
    assert run("diagram", "cluster").status == 1
    assert run("diagram", "cluster", "--max-states", 300).status == 0
    assert run("export", "server_refreshment_units", "-o", "m.prism", "--max-states", 3).status == 1
    assert run("formula", "three_in_parallel", "--expand", "--max-terms", 20).status == 1


@pytest.mark.parametrize(
    ("first", "clock"),
    [
        ("param x0 = 0.25", "exp(x)"),
        ("let x0 = 0.25*ok", "exp(x)"),
        ("param x0 = 4", "weibull(1, x)"),
        ("dist g = weibull(1, x)\nparam x0 = 4", "g"),
    ],
)
def test_let_chains_that_double(first, clock, tmp_path):
    model = sbm.parse(doubling(first, "(x + x)/2") + SMALL.replace("exp(x)", clock))
    assert model.solve()["availability"] == close(0.8)
    assert model.compile().availability() == close(0.8)
    assert len(model.diagram().source) < 50_000
    assert len(str(model.states())) < 50_000
    if clock == "exp(x)":
        assert len(str(model.formulas())) < 50_000
        model.export(tmp_path / "m.prism")
    model.report(tmp_path / "m.tex")
    assert all(path.stat().st_size < 200_000 for path in tmp_path.iterdir())


def test_a_long_chain_of_definitions():
    assert sbm.parse(doubling("param x0 = 1", "x + 1", 5000) + SMALL).solve()["mtsf"] == close(
        1 / 5001
    )


@pytest.mark.parametrize("steps", ["100000", "1e30"])
def test_a_long_clock_passes_a_low_limit_on_states(steps):
    unit = f"unit u {{\nmodes ok, bad\nok -> bad after deterministic({steps})\n}}"
    found = sbm.parse(f"time discrete\n{unit}\nup when ok").check(max_states=5000)
    assert [warning.code for warning in found.diagnostics] == ["too-many-states"]
