import numpy as np
import pytest
from scipy import stats

from sbm.backends.solvers.methods.simulation.engine import clocks
from sbm.backends.solvers.methods.simulation.rare.native.hazards import TABLE_ERROR, knots_of

LAWS = [
    ((clocks.WEIBULL, 1.12, 461386, 0), stats.weibull_min(1.12, scale=461386)),
    ((clocks.WEIBULL, 0.4, 1e-9, 0), stats.weibull_min(0.4, scale=1e-9)),
    ((clocks.WEIBULL, 30, 2, 0), stats.weibull_min(30, scale=2)),
    ((clocks.LOGNORMAL, 0, 2.5, 0), stats.lognorm(2.5)),
    ((clocks.LOGNORMAL, 0, 0.001, 0), stats.lognorm(0.001)),
    ((clocks.GAMMA, 0.2, 4, 0), stats.gamma(0.2, scale=0.25)),
    ((clocks.GAMMA, 400, 4, 0), stats.gamma(400, scale=0.25)),
    ((clocks.UNIFORM, 0, 3, 0), stats.uniform(0, 3)),
    ((clocks.UNIFORM, 23, 25, 0), stats.uniform(23, 2)),
    ((clocks.INVERSE_GAUSSIAN, 2, 0.5, 0), stats.invgauss(4, scale=0.5)),
]


@pytest.mark.parametrize(("law", "reference"), LAWS)
def test_small_chances_at_both_ends_keep_their_accuracy(law, reference):
    knots, chances = knots_of(*law), np.geomspace(1e-10, 0.5, 200)
    early, late = reference.ppf(chances), reference.isf(chances)
    ended = -np.expm1(-np.interp(early, knots["age"], knots["total"]))
    running = np.exp(-np.interp(late, knots["age"], knots["total"]))
    assert ended == pytest.approx(reference.cdf(early), rel=TABLE_ERROR, abs=0)
    assert running == pytest.approx(reference.sf(late), rel=TABLE_ERROR, abs=0)
