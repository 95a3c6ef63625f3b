"""Names that the whole runtime shares."""

from typing import Any

import numpy as np


class AccuracyError(ArithmeticError):
    """A computation could not reach its accuracy."""


def row_starts(rows: np.ndarray, size: int) -> np.ndarray:
    """Where each value from 0 to `size` begins in the ascending `rows`."""
    return np.searchsorted(rows, np.arange(size + 1, dtype=rows.dtype))


def unit_vector(size: int, index: int = 0) -> np.ndarray:
    vector = np.zeros(size)
    vector[index] = 1.0
    return vector


def euler_gamma(x: Any) -> Any:
    """Undefined at its poles."""
    from scipy.special import gamma

    return np.where((x <= 0) & (x == np.floor(x)), np.nan, gamma(x))
