"""Names that the whole runtime shares."""

from typing import Any

import numpy as np

Array = np.ndarray[Any, Any]


class AccuracyError(ArithmeticError):
    """A method could not reach its accuracy."""


def row_starts(rows: Array, size: int) -> Array:
    """Where each value from 0 to `size` begins in the ascending `rows`."""
    return np.searchsorted(rows, np.arange(size + 1, dtype=rows.dtype))
