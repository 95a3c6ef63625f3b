"""Reliability and mean times where failure cannot be undone, against closed forms."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import sbm
from sbm.backends.solvers.asking.in_symbols import precise_values
from sbm.backends.solvers.questions.kinds import Passage

from support import close
from support.parts_and_whole import answer_by_parts, answer_by_whole, members, problem_of


def mtsf(text, answer=answer_by_parts):
    problem = problem_of(text)
    quantity = problem.measures["mtsf"]
    return answer(problem, Passage(quantity)).values[quantity]


def test_hundreds_of_ageing_members_are_solved_without_simulation():
    times = np.array([0, 300, 600, 1500])
    model = sbm.parse(members("u", 300, "weibull(2, 1000)") + "up when ok >= 200")
    result = model.solve(at=times)

    def reliability(t):
        return stats.binom.sf(199, 300, np.exp(-((t / 1000) ** 2)))

    assert (result.method, result.transient.method) == ("parts", "parts")
    assert result.transient.reliability == close(reliability(times))
    assert result["mtsf"] == close(integrate.quad(reliability, 0, 1500, points=[600])[0])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            members("u", 2, "lognormal(0, 5)") + "up when ok",
            2 * math.exp(12.5) * stats.norm.cdf(12.5**0.5),
        ),
        (members("u", 500, "weibull(0.1, 1)") + "up when down == 0", math.gamma(11) / 500**10),
        (members("u", 9, "uniform(2, 12)") + "up when ok >= 3", 9),
        (members("a", 1, "exp(1e9)") + members("b", 1, "exp(1e-9)") + "up when a.ok or b.ok", 1e9),
        (
            members("a", 1, "deterministic(2)")
            + members("b", 4, "exp(0.25)")
            + "up when a.ok and b.ok == 4",
            -math.expm1(-2),
        ),
        (members("u", 2, "hyperexp(1e-20, 1e-20, 1)") + "up when ok", 3.5),
        (members("u", 4, "exp(1)") + "up when down > 0 or down == 0", math.inf),
        (members("u", 4, "exp(1)") + "up when ok > 9", 0),
        (
            "time discrete\n" + members("u", 2, "geometric(1e-7)") + "up when ok",
            2e7 - 1 / (2e-7 - 1e-14),
        ),
        ("time discrete\n" + members("u", 3, "deterministic(40)") + "up when ok", 40),
    ],
)
def test_the_mean_time_is_the_area_under_the_reliability(text, expected):
    assert mtsf(text) == close(expected)


def test_a_plant_that_may_never_fail_has_an_infinite_mean_time():
    text = "unit u[20] {\nmodes new, sound, down\n"
    text += "new -> { 0.001: sound, else: down } after weibull(2, 1)\n}\nup when down == 0"
    assert mtsf(text) == math.inf


def test_a_standby_pair_is_a_part():
    pair = "unit p[2] {\nmodes spare, on, dead\nspare -> on when on < 1\n"
    pair += "on -> dead after gamma(1.5, 1)\n}\n"
    text = pair + members("u", 3, "exp(0.1)") + "up when on and down == 0"
    assert mtsf(text) == close((1 - 1.3**-3) / 0.3, rel=1e-7)


def test_a_failure_that_a_later_failure_undoes_does_not_factor():
    text = members("a", 1, "exp(1)") + members("b", 1, "exp(2)") + "up when a.ok or not b.ok"
    with pytest.raises(sbm.ModelError, match="does not factor"):
        mtsf(text)


def test_repairs_of_redundant_members_do_not_factor():
    text = members("u", 3, "exp(1)", "after exp(5)") + "up when ok >= 2"
    with pytest.raises(sbm.ModelError, match="does not factor"):
        mtsf(text)


def test_repairable_parts_in_series_multiply_their_reliabilities():
    text = "crew fitter\n" + members("a", 3, "exp(0.1)", "after exp(2) by fitter")
    text += members("b", 4, "exp(0.001)", "after exp(1)") + members("c", 3, "exp(0.01)")
    text += "up when a.ok >= 2 and b.ok == 4 and c.ok"
    assert mtsf(text) == close(mtsf(text, answer_by_whole))


def test_a_tested_pair_in_series_is_stopped_at_its_failure():
    pair = members("a", 2, "exp(0.1*(1 + a.down))", "on test")
    text = "event test every 3\n" + pair + members("b", 2, "exp(0.01)") + "up when a.ok and b.ok"
    assert mtsf(text) == close(mtsf(text, answer_by_whole), rel=1e-8)


def test_the_slopes_of_a_lifetime_come_from_the_parts_and_not_from_long_integrals():
    """All the lives grow with the scale, and so does the system's."""
    model = sbm.parse(
        "param scale = 1000\n"
        "kind Disk(life) {\nmodes ok, dead\nok -> dead after life\nup when ok\n}\n"
        "unit a[8] = Disk(weibull(1.3, scale)), b[8] = Disk(weibull(0.8, 2*scale))\n"
        "up when a >= 5 and b >= 5"
    )
    assert precise_values(model._checked, [model._checked.measures["mtsf"].expr]) is None
    assert model.sensitivity(["mtsf"]).elasticities["mtsf"]["scale"] == close(1, 1e-6)


@pytest.mark.parametrize(
    ("repair", "expected"),
    [
        ("after exp(1)", (3 * 0.01 + 1) / (2 * 0.01**2)),
        # Each test renews the pair: its up time in a period, over its chance of failing in one.
        ("on test", (200 * -math.expm1(-0.5) - 50 * -math.expm1(-1)) / math.expm1(-0.5) ** 2),
    ],
)
def test_a_mean_time_needs_only_the_parts_that_its_goal_reads(repair, expected):
    model = sbm.parse(f"""event test every 50
unit other[30] {{
  modes fine, worn
  fine -> worn after weibull(2, 900)
  worn -> fine after lognormal(1, 1)
}}
unit pair[2] {{
  modes ok, bad
  ok -> bad after exp(0.01)
  bad -> ok {repair}
}}
up when ok and fine >= 28
measure both = time_to(bad == 2)
""")
    result = model.solve(["both"])
    assert (result.method, result["both"]) == ("parts", close(expected))
