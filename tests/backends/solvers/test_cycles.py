import itertools

import numpy as np
import pytest
from scipy.linalg import expm

from sbm.backends.solvers.symbolic.cycles import spread_in_cycle
from sbm.backends.solvers.symbolic.polynomials import tidy as tidy_in_order
from sbm.dsl.expressions.evaluation import Evaluator, from_float, to_float
from sbm.dsl.expressions.expr import ZERO, number, param, total, walk

a, b, c, d, e, f, out = map(param, ["a", "b", "c", "d", "e", "f", "out"])
APART = {"a": 0.3, "b": 1.1, "c": 0.7, "d": 1.9, "e": 0.2, "f": 0.45, "out": 0.15}
EQUAL = dict.fromkeys(APART, 0.5)


def tidy(expr):
    return tidy_in_order(expr, [a, b, c, d, e, f, out])


def independent(*units):
    """The moves of units with two states each, from their rates there and back."""
    moves = {}
    for state in range(2 ** len(units)):
        for place, (there, back) in enumerate(units):
            moves[state, state ^ 2**place] = back if state & 2**place else there
    return moves


def line(ups, downs):
    moves = {(i, i + 1): rate for i, rate in enumerate(ups)}
    return moves | {(i + 1, i): rate for i, rate in enumerate(downs)}


def leaving_of(moves, exits):
    states = sorted({state for state, _ in moves})
    inner = {i: total(rate for (j, _), rate in moves.items() if i == j) for i in states}
    return {i: tidy(inner[i] + exits.get(i, ZERO)) for i in states}


def everywhere(rate):
    return dict.fromkeys(range(12), rate)


CYCLES = {
    "two units": (independent((a, b), (c, d)), everywhere(out)),
    "two units, no way out": (independent((a, b), (c, d)), {}),
    "three units": (independent((a, b), (c, d), (e, f)), everywhere(out)),
    "mean times": (independent((1 / a, 1 / b), (c, 1 / d)), everywhere(out / 2)),
    "four alike": (line([4 * a, 3 * a, 2 * a, a], [b, 2 * b, 3 * b, 4 * b]), everywhere(out)),
    "a line": (line([a, c], [b, d]), everywhere(out)),
    "a line in mean times": (line([1 / a, c], [b, 1 / d]), {}),
    "a star": ({(0, 1): a, (0, 2): c, (0, 3): e, (1, 0): b, (2, 0): b, (3, 0): b}, {0: out}),
    "a ring both ways": (dict.fromkeys(itertools.permutations(range(3), 2), a), everywhere(out)),
    "a common reset": (line([a, c], [b, ZERO]) | {(2, 0): b}, {}),
    "a repeated root": (line([a, a], [b, ZERO]) | {(2, 0): b, (2, 1): ZERO}, {}),
    "numbers": (line([number(1) / 10, number(2)], [number(3), number(1) / 7]), {}),
}


def convolution(rates, t):
    return expm(t * (np.eye(len(rates), k=1) - np.diag(rates)))[0, -1]


@pytest.mark.parametrize("values", [APART, EQUAL], ids=["apart", "equal"])
@pytest.mark.parametrize("name", CYCLES)
def test_the_terms_add_up_to_the_matrix_exponential(name, values):
    moves, exits = CYCLES[name]
    leaving = leaving_of(moves, exits)
    evaluate = Evaluator.at({key: from_float(value) for key, value in values.items()})
    generator = -np.diag([to_float(evaluate(rate)) for rate in leaving.values()])
    for pair, rate in moves.items():
        generator[pair] = to_float(evaluate(rate))
    found = np.zeros_like(generator)
    for source, state, rates, weight in spread_in_cycle(leaving, moves, tidy):
        decays = [to_float(evaluate(rate)) for rate in rates]
        found[source, state] += to_float(evaluate(weight)) * convolution(decays, 1.3)
    assert found == pytest.approx(expm(1.3 * generator), rel=1e-10)


def test_independent_units_need_no_convolution_and_no_root():
    moves, exits = CYCLES["two units"]
    terms = spread_in_cycle(leaving_of(moves, exits), moves, tidy)
    assert {term.rates for term in terms} == {
        (tidy(out + more),) for more in (ZERO, a + b, c + d, a + b + c + d)
    }
    assert all(part.op != "sqrt" for part in walk(term.weight for term in terms))


@pytest.mark.parametrize(
    ("moves", "exits"),
    [
        ({(0, 1): a, (1, 2): a, (2, 0): a}, {}),
        ({(0, 1): a, (1, 2): b, (2, 0): c}, {}),
        (line([a, c], [b, d]), {2: out}),
    ],
    ids=["complex roots", "roots that may be complex", "a cubic"],
)
def test_other_cycles_have_no_readable_form(moves, exits):
    assert spread_in_cycle(leaving_of(moves, exits), moves, tidy) is None
