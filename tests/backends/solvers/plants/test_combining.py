"""The stages that combine parts, against a sum over every joint state, and against closed forms."""

import itertools
import math
import random
from fractions import Fraction

import pytest

import sbm
from sbm.backends.solvers.plants.logic import tables
from sbm.dsl import limits

from support.parts_and_whole import EagerParts, by_parts, problem_of

KIND = """kind Part(q) {
  modes ok, failed
  ok -> failed after exp(q)
  failed -> ok after exp(1 - q)
  up when ok
}
"""


def measures(text):
    problem = problem_of(text)
    values = by_parts(problem)
    return {name: values[expr] for name, expr in problem.measures.items() if expr in values}


def refusal(text):
    problem = problem_of(text)
    with pytest.raises(sbm.ModelError) as caught:
        EagerParts(problem).plant.combination(problem.measures["unavailability"])
    return caught.value


def random_gates(rng, names):
    """Each as text and as a function of the counts. Later ones use earlier ones, many times."""
    gates = [(name, lambda x, i=i: x[i]) for i, name in enumerate(names)]
    lets = []
    for index in range(rng.randint(4, 12)):
        (a, f), (b, g), (c, h) = (
            rng.choice(gates[-6:] if rng.random() < 0.5 else gates) for _ in "abc"
        )
        k, w = rng.randint(1, 3), Fraction(rng.choice([2, 3, 7, 1001]), rng.choice([1, 1, 10]))
        text, function = rng.choice(
            [
                (f"{a} and {b}", lambda x, f=f, g=g: int(bool(f(x) and g(x)))),
                (f"{a} or {b} or {c}", lambda x, f=f, g=g, h=h: int(bool(f(x) or g(x) or h(x)))),
                (f"not {a}", lambda x, f=f: int(not f(x))),
                (f"{a} + {b} + {c} >= {k}", lambda x, f=f, g=g, h=h, k=k: f(x) + g(x) + h(x) >= k),
                (f"{a} + {b} == {k}", lambda x, f=f, g=g, k=k: f(x) + g(x) == k),
                (f"{w}*{a} - {b}", lambda x, f=f, g=g, w=w: w * f(x) - g(x)),
                (f"min({a} + {c}, {b})", lambda x, f=f, g=g, h=h: min(f(x) + h(x), g(x))),
                (f"if({a}, {b}, 2*{c})", lambda x, f=f, g=g, h=h: g(x) if f(x) else 2 * h(x)),
            ]
        )
        lets.append(f"let g{index} = {text}")
        gates.append((f"g{index}", function))
    return lets, gates[-1], gates[-2]


@pytest.mark.parametrize("fewest_for_a_table", [200, 2])
@pytest.mark.parametrize("seed", range(40))
def test_random_expressions_agree_with_a_sum_over_all_states(seed, fewest_for_a_table, monkeypatch):
    monkeypatch.setattr(tables, "_FEWEST_OUTCOMES", fewest_for_a_table)
    rng = random.Random(seed)
    sizes = [rng.choice([1, 1, 1, 2, 3]) for _ in range(5)]
    chances = [Fraction(1, rng.choice([3, 100, 10**9])) for _ in sizes]
    lets, (up, is_up), (level, level_of) = random_gates(rng, [f"u{i}" for i in range(5)])
    units = [f"unit u{i}[{sizes[i]}] = Part({q})" for i, q in enumerate(chances)]
    ending = [f"up when {up} > 0", f"measure level = mean(abs({level}))"]
    found = measures(KIND + "\n".join(units + lets + ending))

    down = frequency = mean = 0
    for x in itertools.product(*(range(size + 1) for size in sizes)):
        chance = math.prod(
            math.comb(n, k) * (1 - q) ** k * q ** (n - k)
            for n, k, q in zip(sizes, x, chances, strict=True)
        )
        mean += chance * abs(level_of(x))
        if is_up(x) <= 0:
            down += chance
            continue
        for i, q in enumerate(chances):
            for step, rate in ((-1, x[i] * q), (1, (sizes[i] - x[i]) * (1 - q))):
                if rate and is_up((*x[:i], x[i] + step, *x[i + 1 :])) <= 0:
                    frequency += chance * rate
    expected = {"unavailability": down, "failure_frequency": frequency, "level": mean}
    for name, value in expected.items():
        assert found[name] == pytest.approx(float(value), rel=1e-12, abs=0), name


def test_a_bridge_keeps_its_digits_however_small_the_result():
    q = Fraction(1, 10**40)
    units = "".join(f"unit {name} = Part(1e-40)\n" for name in "abcde")
    found = measures(KIND + units + "up when a and (b or e and d) or c and (d or e and b)")
    expected = 2 * q**2 + 2 * q**3 - 5 * q**4 + 2 * q**5
    assert found["unavailability"] == pytest.approx(float(expected), rel=1e-13, abs=0)
    assert found["failure_frequency"] == pytest.approx(float(4 * q**2), rel=1e-13, abs=0)


def test_a_rare_way_to_fail_is_not_lost_beside_a_part_that_changes_fast():
    """As a difference of two chances near 1e-3, the flicker's share would be rounding alone."""
    text = """
    unit slow {
      modes ok, failed
      ok -> failed after exp(1e-23)
      failed -> ok after exp(1e-20)
      up when ok
    }
    unit flicker = Part(0.5), rare = Part(1e-22), other = Part(0.5)
    up when slow and (flicker or rare) and (other or flicker or rare)"""
    expected = (1e-23 + 0.25 * 1e-22 + 0.5 * 1e-22) / 1.001
    assert measures(KIND + text)["failure_frequency"] == pytest.approx(expected, rel=1e-12, abs=0)


def test_a_large_group_is_binomial():
    from scipy.stats import binom

    text = "unit u[50000] = Part(0.01)\nup when u >= 49250\nmeasure lost = mean(50000 - u)"
    found = measures(KIND + text)
    assert found["unavailability"] == pytest.approx(binom.sf(750, 50000, 0.01), rel=1e-9, abs=0)
    at_the_edge = binom.pmf(750, 50000, 0.01) * 49250 * 0.01
    assert found["failure_frequency"] == pytest.approx(at_the_edge, rel=1e-9, abs=0)
    assert found["lost"] == pytest.approx(500, rel=1e-11)


def test_the_mean_number_that_are_down_keeps_its_digits():
    text = "unit a[3] = Part(1e-20), b = Part(2e-20)\nup when a\nmeasure lost = mean(4 - a - b)"
    assert measures(KIND + text)["lost"] == pytest.approx(5e-20, rel=1e-13, abs=0)


def test_two_areas_that_help_each_other():
    import numpy as np
    from scipy.stats import binom

    text = """unit a[400] = Part(0.1), b[300] = Part(0.2)
    up when a + min(10, max(b - 235, 0)) >= 355 and b + min(10, max(a - 355, 0)) >= 235"""
    a, b = np.ogrid[:401, :301]
    is_up = (a + np.clip(b - 235, 0, 10) >= 355) & (b + np.clip(a - 355, 0, 10) >= 235)
    expected = (binom.pmf(a, 400, 0.9) * binom.pmf(b, 300, 0.8))[~is_up].sum()
    assert measures(KIND + text)["unavailability"] == pytest.approx(expected, rel=1e-11)


def test_a_ring_of_a_thousand_agrees_with_its_transfer_matrix():
    import numpy as np

    units = "".join(f"unit c{i} = Part(0.01)\n" for i in range(1000))
    pairs = " and ".join(f"(c{i} or c{(i + 1) % 1000})" for i in range(1000))
    transfer = np.linalg.matrix_power(np.array([[0.99, 0.01], [0.99, 0]]), 1000)
    found = measures(f"{KIND}{units}up when {pairs}")
    assert found["availability"] == pytest.approx(np.trace(transfer), rel=1e-11)


def test_a_diagram_that_outgrows_the_limit_is_abandoned(monkeypatch):
    monkeypatch.setattr(limits, "DECISION_NODES", 20_000)
    rng = random.Random(0)
    units = "".join(f"unit c{i} = Part(0.01)\n" for i in range(80))
    clauses = ["c{} or c{} or c{}".format(*rng.sample(range(80), 3)) for _ in range(200)]
    failure = refusal(f"{KIND}{units}up when ({') and ('.join(clauses)})")
    assert failure.code == "too-large"
    assert "decision diagram takes over 20,000 nodes" in failure.reason
