"""How a compiled module feeds the laws of its parts to the stages that combine them."""

import base64
import zlib
from typing import Any, NamedTuple

import numpy as np

from sbm.backends.solvers.runtime.broadcasting import over_points, values_at
from sbm.backends.solvers.runtime.combining.stages import combined_law


class Circuit(NamedTuple):
    """Each of the `taps` is a law for the stages: a part, its first row and the row after."""

    taps: np.ndarray
    stages: list[Any]


def circuit_law(circuit: Circuit, parts: list[np.ndarray]) -> np.ndarray:
    """It has one column if no part that it reads changes from point to point."""
    laws = [parts[part][first:end] for part, first, end in circuit.taps.tolist()]
    if not laws:
        return np.ones((1, 1))
    columns = max(law.shape[1] for law in laws)
    if columns > 1:
        laws = [np.broadcast_to(law, (len(law), columns)) for law in laws]
    return combined_law(circuit.stages, laws)


def linked_law(solve: Any, formula: Any, names: Any, *arguments: Any) -> np.ndarray:
    """The measures of a part as rows. A grid repeats the part's own points, so each goes once."""
    table = np.array(np.broadcast_arrays(np.zeros(1), *arguments))
    varies = [np.size(argument) > 1 for argument in arguments]
    places = None
    if formula is None and any(varies):
        table, places = np.unique(table, axis=1, return_inverse=True)
    points = [
        row if is_varied else row[0] for row, is_varied in zip(table[1:], varies, strict=True)
    ]
    rows = over_points((lambda *_: [], solve), formula, names, *points)  # the ranges are checked
    law = np.array([np.ravel(row) for row in rows.values()])
    return law if places is None else law[:, places.ravel()]


def in_narrow_blocks(formula: Any, width: int) -> Any:
    """A formula for `over_points` that takes only so many points at once, to spare the memory."""

    def in_turn(*values: Any) -> tuple[np.ndarray, int]:
        count = max((np.size(value) for value in values), default=1)
        blocks = []
        for first in range(0, count, width):
            answers, _ = formula(*values_at(list(values), slice(first, first + width)))
            size = min(width, count - first)
            blocks.append([np.broadcast_to(answer, size) for answer in answers])
        return np.hstack(blocks), 0

    return in_turn


def unpacked(kind: str, text: str) -> np.ndarray:
    """A long table. It is kept as the differences of its entries, byte by byte and compressed."""
    planes = np.frombuffer(zlib.decompress(base64.b64decode(text)), np.uint8).reshape(8, -1)
    words = planes.T.copy().view("<i8").ravel().cumsum()
    return words.view(float) if kind == "float" else words
