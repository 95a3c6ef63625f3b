"""Averages from the laws that the stages give."""

from typing import Any

import numpy as np


def mean_of_terms(constant: Any, terms: Any) -> np.ndarray:
    """Each term is a law and a level for each of its outcomes.

    Terms are counted from their likeliest levels, so `mean(3 - ok)` keeps its digits.
    """
    usual, rest = constant, 0.0
    for law, levels in terms:
        chances = law[: len(levels)]
        likeliest = levels[chances.argmax(axis=0)]
        usual = usual + likeliest
        rest = rest + ((levels[:, None] - likeliest) * chances).sum(axis=0)
    return np.asarray(usual + rest)


def mean_of_levels(law: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """The levels have a row for each outcome. One that cannot occur may be undefined."""
    chances = law[: len(levels)]
    return np.asarray(np.where(chances == 0, 0, chances * levels).sum(axis=0))
