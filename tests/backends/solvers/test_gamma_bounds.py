"""The gamma function of an interval, and of the state in a simulation."""

import math

import pytest

from sbm.backends.solvers.methods.simulation.bounds.arithmetic import Ends, image_of_gamma

from support import close
from support.expressions import with_lines

LOWEST = 0.8856031944108887


@pytest.mark.parametrize(
    ("ends", "expected"),
    [
        ((1, 2), (LOWEST, 1)),
        ((3, 5), (2, 24)),
        ((0, 1), (1, math.inf)),
        ((-1, 1), (-math.inf, math.inf)),
        ((-0.5, -0.5), (-2 * math.pi**0.5,) * 2),
    ],
)
def test_the_image_holds_the_lowest_point_and_the_poles(ends, expected):
    assert [float(end) for end in image_of_gamma(Ends(*ends))] == close(list(expected))


def test_simulated_intervals_hold_the_exact_values():
    model = with_lines(
        "measure a = mean(gamma(ok + 0.5)), b = gamma(2*availability)\n"
        "measure c = lst(weibull(2, 1) < lognormal(0, 1), availability)"
    )
    exact, simulated = model.solve(["a", "b", "c"]), model.simulate(["a", "b", "c"], seed=1)
    for name, (low, high) in simulated.intervals.items():
        assert 0 < high - low < 0.01
        assert abs(simulated[name] - exact[name]) < high - low
