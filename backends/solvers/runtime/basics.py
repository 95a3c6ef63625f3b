"""Names that the whole runtime shares."""

from typing import Any, NamedTuple

import numpy as np

Array = np.ndarray


class AccuracyError(ArithmeticError):
    """A computation could not reach its accuracy."""


class Valuation(NamedTuple):
    """Values with their absolute errors."""

    values: np.ndarray
    errors: np.ndarray

    def with_share(self, share: float) -> "Valuation":
        """With that relative error on top."""
        sizes = np.where(np.isfinite(self.values), np.abs(self.values), 0)
        return Valuation(self.values, self.errors + share * sizes)

    def columns(self) -> list["Valuation"]:
        return list(map(Valuation, self.values.T, self.errors.T))


class Growth(NamedTuple):
    """Just after t a value goes as coefficient/(time since t)^power."""

    power: Any
    coefficient: Any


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
