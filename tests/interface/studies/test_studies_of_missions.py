"""Sweeps, roots, optima, derivatives and audits of the measures of a mission."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq

import sbm
from sbm.outputs.notices import in_brief
from sbm.studies.points import solved

from support import close
from support.edges import noted

UNIT = """
param l = 0.2, T = 4, r = 0.1, p = 0.25, cost = 5
dist life = exp(l)
unit u {
  modes ok, bad
  ok -> bad after life
}
up when ok
measure risk = unreliability(T), safe = reliability(T), early = quantile(mtsf, p)
measure earned = cumulative(cost*availability, T), worth = discounted(availability, r)
"""
MARKOV = sbm.parse(UNIT)
INVERTED = MARKOV.set(life="weibull(1, 1/l)")
IN_STEPS = sbm.parse("time discrete\n" + UNIT.replace("exp(", "geometric("))
CHANNEL = sbm.parse("""
param l = 1e-5, interval = 1000, life = 10500
event test every interval
unit u {
  modes ok, hidden
  ok -> hidden after exp(l)
  hidden -> ok on test
}
up when ok
measure pfd = cumulative(unavailability, life)/life
""")


def pfd(interval, life=10500, rate=1e-5):
    tests, rest = divmod(life, interval)
    down = [t + math.expm1(-rate * t) / rate for t in (interval, rest)]
    return (tests * down[0] + down[1]) / life


@pytest.fixture
def solutions(monkeypatch):
    problems, numbers = [], solved.numbers
    monkeypatch.setattr(solved, "numbers", lambda own: problems.append(own) or numbers(own))
    return problems


def test_a_markov_sweep_needs_no_solve(solutions):
    table, notes = noted(MARKOV.sweep, {"l": "1e-18:1:7:log", "T": [0, 3]})
    rate, time = table["l"], table["T"]
    assert table["risk"] == close(-np.expm1(-rate * time))
    assert table["early"] == close(-math.log(0.75) / rate)
    assert table["worth"] == close(1 / (rate + 0.1))
    assert table["mtsf"] == close(1 / rate)
    assert (solutions, notes) == ([], "")


def test_horizons_and_costs_share_a_solution(solutions):
    vary = {"l": [0.1, 0.2], "T": "0:30:16", "cost": [1, 2]}
    table, _ = noted(INVERTED.sweep, vary, measures=["risk", "earned", "mtsf"], workers=1)
    risk = -np.expm1(-table["l"] * table["T"])
    assert table["risk"] == close(risk, 1e-6)
    assert table["earned"] == close(table["cost"] * risk / table["l"], 1e-6)
    assert [problem.quantities for problem in solutions] == [[], []]  # the mtsf is compiled


@pytest.mark.parametrize("model", [MARKOV, INVERTED])
def test_a_horizon_out_of_range_spoils_only_its_row(model):
    table, notes = noted(model.sweep, {"T": [1, -1, 2]}, measures="safe")
    assert table["safe"] == close([math.exp(-0.2), math.nan, math.exp(-0.4)], 1e-6)
    assert "must be 0 or more" in table["error"][1]
    assert "1 of the points are invalid" in notes


def test_a_ratio_of_infinite_totals():
    ratio = "discounted(2*unavailability, r)/discounted(1, r)"
    table, _ = noted(MARKOV.sweep, {"r": [0, 0.2]}, measures=ratio)
    assert table[ratio] == close([2, 1])


@pytest.mark.parametrize(
    ("measure", "vary", "target", "root"),
    [
        ("risk", {"l": (0, 1)}, 1e-17, 2.5e-18),
        ("risk", {"T": (0, 100)}, 0.5, 5 * math.log(2)),
        ("early", {"p": (0, 1)}, 5, 1 - 1 / math.e),
        ("worth", {"r": (0, 1)}, 2, 0.3),
    ],
)
def test_roots(measure, vary, target, root):
    found, notes = noted(sbm.breakeven, MARKOV, measure, vary, target=target)
    assert (found.roots, found.kinds, notes) == ([close(root)], ["crossing"], "")


def test_the_longest_interval_that_meets_a_target():
    longest = brentq(lambda interval: pfd(interval) - 0.012, 1000, 5000)
    vary = {"interval": (500, 5000)}
    found, _ = noted(sbm.breakeven, CHANNEL, "pfd", vary, target=0.012)
    assert found.roots == [close(longest, 1e-7)]


def test_an_optimum_that_a_tiny_risk_holds_back():
    model, limit = MARKOV.set(l=1e-18), "risk <= 1e-17"
    best, notes = noted(model.optimize, {"T": (0, 100)}, maximize="earned", subject_to=limit)
    assert (best.value, best.binding, notes) == (close(50), [limit], "")


def test_a_horizon_in_discrete_time_is_whole():
    model = IN_STEPS.set(l=1e-4)
    found, _ = noted(sbm.breakeven, model, "risk", {"T": (0.5, 1e4)}, target=0.5)
    best, _ = noted(model.optimize, {"T": (0, 8000)}, maximize="T", subject_to="risk <= 0.5")
    assert (found.roots, best.at) == ([6932], {"T": 6931})


def test_a_quantile_in_discrete_time_is_a_staircase():
    found, _ = noted(sbm.breakeven, IN_STEPS, "early", {"l": (0.1, 0.2)}, target=2.5)
    assert (found.roots, found.kinds) == ([close(1 - math.sqrt(0.75))], ["jump"])
    slopes, notes = noted(IN_STEPS.sensitivity, measures="early")
    assert slopes.derivatives["early"]["l"] == 0
    assert "its derivatives are 0 between its jumps" in notes


@pytest.mark.parametrize(("model", "rate"), [(MARKOV, 0.2), (MARKOV, 1e-40), (INVERTED, 1e-18)])
def test_derivatives_keep_their_digits_beside_1(model, rate):
    slopes, notes = noted(model.set(l=rate).sensitivity, measures="safe")
    safe = math.exp(-4 * rate)
    assert slopes.derivatives["safe"]["l"] == close(-4 * safe, 1e-6)
    assert slopes.derivatives["safe"]["T"] == close(-rate * safe, 1e-6)
    assert notes == ""


def test_the_derivatives_of_a_quantile():
    slopes, _ = noted(MARKOV.sensitivity, measures="early")
    expected = {"p": 1 / (0.75 * 0.2), "l": math.log(0.75) / 0.2**2, "T": 0, "r": 0, "cost": 0}
    assert slopes.derivatives["early"] == close(expected)


def test_the_mean_pfd_bends_where_a_test_falls_on_the_horizon():
    slopes, notes = noted(CHANNEL.sensitivity, measures="pfd")
    slope = (pfd(1000.1) - pfd(999.9)) / 0.2
    assert (slopes.derivatives["pfd"]["interval"], notes) == (close(slope, 1e-6), "")
    slopes, notes = noted(CHANNEL.set(life=10000).sensitivity, measures="pfd")
    assert math.isnan(slopes.derivatives["pfd"]["interval"])
    assert "in 'interval': it has a kink there" in notes


@pytest.mark.parametrize("life", ["exp(l)", "weibull(1, 1/l)"])
def test_claims(life):
    claims = {
        "risk = 1 - exp(-l*T)": "holds",
        "risk = (1 - exp(-l*T))*1.00001": "fails",
        "risk = 4.000e-18 at l = 1e-18": "holds",
        "risk = 4.100e-18 at l = 1e-18": "fails",
        "early = -log(1 - p)/l": "holds",
        "worth = 1/(l + r)": "holds",
    }
    text = UNIT.replace("exp(l)", life) + "\n".join(f'claim "c" {claim}' for claim in claims)
    audit, _ = noted(sbm.parse(text).audit)
    assert [claim.verdict for claim in audit.claims] == list(claims.values())


def test_notes_that_differ_only_in_their_figures_are_given_once():
    misses = [f"l2 may be off by {size:.0e}" for size in (0.1, 0.01, 0.001, 1e-4)]
    assert in_brief([*misses, "l3 may be off by 1e-01"]) == [
        "l2 may be off by 1e-01 (and the like at 3 more points)",
        "l3 may be off by 1e-01",
    ]
