"""The modules of plants, and the studies that run them."""

import math
import pickle
import subprocess
import sys

import numpy as np
import pytest

import sbm

from support import close
from support.plants_in_symbols import STATION

KIND = """
param lambda = 1e-3, mu = 0.5
kind Item(rate) { modes ok, down
  ok -> down after exp(rate)
  down -> ok after exp(mu)
  up when ok }
"""
BANK = KIND + "unit a[200] = Item(lambda), b[200] = Item(2*lambda)\nup when a >= 198 and b >= 197\n"
IN_STEP = """
param lambda = 0.1
unit spare[4000] { modes new, used
  new -> used after exp(1)
  used -> new after exp(1) }
unit u[2] { modes ok, down, off
  ok -> off after deterministic(3)
  ok -> down after exp(lambda)
  down -> ok after exp(1)
  off -> ok after deterministic(1) }
up when off < 2
"""


def at_most(down, size, ratio):
    """The chance that so many are down at most; `ratio` is lambda/mu."""
    return sum(math.comb(size, k) * ratio**k for k in range(down + 1)) / (1 + ratio) ** size


def bank_availability(rate, mu=0.5):
    return at_most(2, 200, rate / mu) * at_most(3, 200, 2 * rate / mu)


@pytest.fixture(scope="module")
def station():
    return sbm.parse(STATION).compile()


@pytest.mark.parametrize(
    "point",
    [{}, {"lambda": 0.05, "demand": 65.5}, {"mttr": 0}, {"p": 1}, {"lambda": 0}, {"mu": 0}],
    ids=str,
)
def test_a_module_agrees_with_solve_also_where_an_arrow_vanishes(station, point):
    arguments = {name.replace("lambda", "lambda_"): [v, v] for name, v in point.items()}
    found = station.measures(**arguments)
    expected = sbm.parse(STATION).set(point).solve(list(found))
    for name, values in found.items():
        assert np.ravel(values)[-1] == close(expected[name]), name
        assert np.ravel(getattr(station, name)(**arguments))[-1] == close(expected[name]), name


def test_arguments_broadcast_and_are_checked(station):
    table = station.cost(lambda_=np.array([[0.001], [0.05]]), demand=[10, 100, 150])
    assert table.shape == (2, 3)
    assert table[1, 1] == close(station.cost(lambda_=0.05, demand=100))
    for wrong in ({"lambda_": -1}, {"p": 2}, {"scale": 0}):
        with pytest.raises(ValueError, match=next(iter(wrong))):
            station.availability(**wrong)
    assert pickle.loads(pickle.dumps(station.short))() == station.short()


def test_the_file_stands_alone_and_keeps_a_tiny_result(tmp_path):
    with pytest.warns(sbm.SbmWarning, match="mtsf is left out"):
        sbm.parse(BANK).compile(tmp_path / "bank.py")
    script = (
        "import sys; sys.modules['sbm'] = sys.modules['scipy'] = None; import bank; "
        "print(bank.availability(), bank.unavailability(lambda_=1e-40))"
    )
    run = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    usual, tiny = map(float, run.stdout.split())
    assert usual == close(bank_availability(1e-3))
    assert tiny == close(math.comb(200, 3) * 2e-40**3)


def test_a_mean_time_that_is_asked_for_is_refused():
    with pytest.raises(sbm.ModelError, match="mtsf cannot be had"):
        sbm.parse(BANK).compile(measures=["availability", "mtsf"])


def test_a_small_plant_keeps_the_functions_of_its_whole_chain():
    module = sbm.parse(KIND + "unit a = Item(lambda), b = Item(lambda)\nup when a or b").compile()
    assert {"mtsf", "reliability", "point_availability"} <= set(module.__all__)


def test_a_reward_with_too_many_values_holds_its_coefficients():
    units = ", ".join(f"u{i}[9] = Item(lambda)" for i in range(6))
    output = " + ".join(f"size*{i + 1}*u{i}" for i in range(6))
    text = f"{KIND}param size = 2, load = 370\nunit {units}\nup when u0\n"
    model = sbm.parse(f"{text}measure short = mean(max(load - ({output}), 0))")
    module = model.compile(measures="short")
    assert module.short(load=375) == close(model.set(load=375).solve("short")["short"])
    with pytest.raises(ValueError, match="size must be 2"):
        module.short(size=3)
    swept = model.sweep({"size": [2, 3, 1.9, 4]}, measures="short")
    assert swept["short"][2] == close(model.set(size=1.9).solve("short")["short"])


def test_parts_are_not_multiplied_where_they_might_keep_in_step():
    model = sbm.parse(IN_STEP)
    module = model.compile(measures="unavailability")
    assert module.unavailability() == close(model.solve("unavailability")["unavailability"])
    with pytest.raises(ValueError, match="keep in step"):
        module.unavailability(lambda_=0)
    swept = model.sweep({"lambda": [0, 0.1, 0.2, 0.3]}, measures="unavailability")
    assert swept["unavailability"][0] == close(0.25)


def test_several_calendars_are_refused_with_the_reason():
    text = "event test every 10\nunit u[9] { modes ok, down\n ok -> down after exp(0.01)\n"
    text += " down -> ok on test }\nunit v[30000] { modes ok, down\n ok -> down after exp(1)\n"
    model = sbm.parse(text + " down -> ok after exp(1) }\nup when u.ok >= 8 and v.ok")
    with pytest.raises(sbm.ModelError, match="several parts follow calendars"):
        model.formulas("availability")
    with pytest.raises(sbm.ModelError, match="no module can be written: several parts follow"):
        model.compile()


def test_a_sweep_leaves_out_the_mean_time_that_it_would_simulate():
    rates = np.linspace(1e-4, 1e-2, 500)
    with pytest.warns(sbm.SbmWarning, match="mtsf is left out"):
        swept = sbm.parse(STATION).sweep({"lambda": rates}, workers=1)
    assert "mtsf" not in swept
    assert swept["short"] == close(1 - 1 / (1 + rates * 4 * math.gamma(1.5)) ** 3)


def test_breakeven_and_optimum():
    goal = bank_availability(2e-3)
    model = sbm.parse(f"{BANK}measure margin = availability - {goal!r}")
    [root] = model.breakeven("margin", {"lambda": (1e-4, 1e-2)}).roots
    assert root == close(2e-3)
    needed = f"availability >= {bank_availability(1e-3, 0.8)!r}"
    best = model.optimize({"mu": (0.1, 2)}, minimize="mu", subject_to=needed)
    assert best.at["mu"] == close(0.8, rel=1e-6)


def test_derivatives_and_claims_at_an_unavailability_of_1e_15():
    truth = "(lambda/(lambda + mu))^5"
    text = f"{KIND}unit a[5] = Item(lambda), b[900] = Item(mu)\nup when a and b\n".replace(
        "1e-3", "5e-4"
    )
    other = "2^-900"
    exact = f"{truth} + (1 - {truth})*{other}"
    model = sbm.parse(
        f"{text}claim 1 - availability = {exact}\nclaim unavailability = {truth}*(1 + 1e-20)"
    )
    assert [claim.verdict for claim in model.audit().claims] == ["holds", "fails"]
    slopes = model.sensitivity(["availability", "unavailability"]).derivatives
    expected = 5 * (5e-4 / 0.5005) ** 4 * 0.5 / 0.5005**2
    assert slopes["unavailability"]["lambda"] == close(expected, rel=1e-12)
    assert slopes["availability"]["lambda"] == close(-expected, rel=1e-12)
