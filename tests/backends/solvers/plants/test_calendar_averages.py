"""The long run of parts on calendars, against integrals over their common period."""

import math

import numpy as np
import pytest
from scipy import integrate

import sbm
from sbm.backends.solvers.questions.kinds import LongRun

from support import close
from support.parts_and_whole import answer_by_parts, by_parts, compare_long_run, members, problem_of

RATE = 2e-5


def valves(first, second):
    text = f"event a every {first}\nevent b every {second}\n"
    for test in "ab":
        text += members(f"v{test}", 1, f"exp({RATE})", f"on {test}")
    return text + "up when va.ok or vb.ok\n"


def long_run(text):
    problem = problem_of(text)
    values = by_parts(problem)
    return {name: values[expr] for name, expr in problem.measures.items() if expr in values}


@pytest.mark.parametrize(
    ("first", "second", "shift", "common"),
    [
        (8760, 8760, 0, 8760),
        (8760, 8760, 4380, 8760),
        (730, 1000, 0, 73_000),
        (0.75, 1.25, 0.1, 3.75),
    ],
)
def test_one_out_of_two_with_staggered_tests(first, second, shift, common):
    def down(t):
        return -math.expm1(-RATE * (t % first)), -math.expm1(-RATE * ((t - shift) % second))

    def failing(t):
        one, other = down(t)
        return RATE * (one * (1 - other) + other * (1 - one))

    dates = np.unique([*np.arange(0, common, first), *np.arange(shift, common, second), common])
    found = long_run(valves(first, f"{second} first {shift + second}"))
    curves = {"unavailability": lambda t: math.prod(down(t)), "failure_frequency": failing}
    for name, curve in curves.items():
        pieces = map(integrate.quad, [curve] * len(dates), dates, dates[1:])
        assert found[name] == close(sum(value for value, _ in pieces) / common)


def test_periods_may_be_parameters():
    model = sbm.parse("param T = 100\n" + valves("T", "T first T/2")).set(T=8760)
    pfd = model.solve("unavailability")["unavailability"]
    assert pfd == close(long_run(valves(8760, "8760 first 4380"))["unavailability"])
    assert pfd == pytest.approx(5 / 24 * (RATE * 8760) ** 2, rel=0.2)


def test_tests_that_take_both_valves_out_count_as_one_failure():
    text = "event test every 10\nunit v[2] {\nmodes ok, out\nok -> out on test\n"
    found = long_run(
        text + "out -> ok after exp(0.2)\n}\nup when ok\nmeasure one = entries(out == 1)"
    )
    both_out = math.exp(-4)
    assert found["failure_frequency"] == close((1 - both_out) / 10)
    assert found["unavailability"] == close((1 - both_out) / 4)
    assert found["one"] == close((1 - both_out) / 10)


def test_parts_without_a_calendar_join_in_with_their_settled_laws():
    text = valves(3000, "2000 first 500").replace("up when va.ok or vb.ok", "")
    text += "unit p[2] {\nmodes ok, down\nok -> down after exp(0.001)\n"
    text += "down -> ok after exp(0.01)\n}\nup when va.ok + vb.ok + p.ok >= 3"
    comparison = compare_long_run(text)
    assert comparison.differences == {}
    assert comparison.values == 3


def test_a_common_period_that_is_too_long_is_refused_where_it_is_needed():
    text = valves(730, 730.001) + "measure out = mean(va.down + vb.down)"
    alone = [1 + math.expm1(-RATE * period) / (RATE * period) for period in (730, 730.001)]
    assert long_run(text) == {"out": close(sum(alone))}
    problem = problem_of(text)
    with pytest.raises(sbm.ModelError, match="before they repeat together"):
        answer_by_parts(problem, LongRun((problem.measures["unavailability"],)))
