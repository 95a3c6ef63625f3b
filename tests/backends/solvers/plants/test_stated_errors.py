"""What is said of values that have lost their digits."""

import numpy as np
import pytest

from sbm import ModelError
from sbm.backends.solvers.numeric.stated_errors import (
    LifetimeCurves,
    with_second_try,
    with_stated_errors,
)
from sbm.backends.solvers.runtime.basics import Valuation

TIMES = np.array([1.0, 9, 20])


def stated(values, errors):
    exact = Valuation(np.full(3, 0.5), np.zeros(3))
    lifetime = LifetimeCurves(Valuation(np.array(values), np.array(errors)), exact)
    return with_stated_errors(TIMES, lifetime, {}, {}, names_of=list)


def test_a_value_that_has_lost_its_digits_says_so():
    found = stated([0.5, 3e-17, 0], [1e-12, 1e-18, 1e-25])
    assert found.error == 1
    assert found.notes == [
        "at t = 9 and at 1 more of the times, some values miss the relative tolerance of 1e-06: "
        "the reliability may be off by 1e-18"
    ]


def test_noise_far_below_what_matters_is_0_without_a_note():
    found = stated([0.5, 1e-80, 3e-45], [1e-12, 1e-90, 1e-46])
    assert found.reliability.tolist() == [0.5, 1e-80, 0]
    assert found.doubts.reliability[-1] >= 3e-45
    assert not found.notes


def test_a_useless_curve_is_handed_over():
    with pytest.raises(ModelError, match="t = 9 cannot be trusted"):
        stated([0.5, 0.2, 0.1], [0, 0.01, 0])


def test_a_second_try_takes_only_the_vague_times_and_only_what_is_better():
    def solve(times, is_thorough):
        if not is_thorough:
            return {"curve": Valuation(np.array([1, 2e-9, 3e-9]), np.full(3, 1e-12))}
        assert times.tolist() == [9, 20]
        return {"curve": Valuation(np.array([4e-9, 5e-9]), np.array([1e-20, 1e-10]))}

    assert with_second_try(solve, TIMES)["curve"].values.tolist() == [1, 4e-9, 3e-9]
