"""What difference quotients tend to as their steps shrink: a slope, infinity or nothing."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sbm.compiler.arrays import Floats


class Derivative(NamedTuple):
    """`cause` tells why the value is no ordinary number, and `error` how far it may be off."""

    value: float
    cause: str = ""
    error: float = 0.0


JUMP = Derivative(math.nan, "it jumps there")
UNDEFINED = Derivative(math.nan, "it is undefined beside that value")
ERRATIC = Derivative(math.nan, "its differences do not settle as the step shrinks")


def one_sided(quotients: Sequence[float], ratio: float, noise: float, slack: float) -> Derivative:
    """From three quotients, the shortest step first and each next one `ratio` times as long.

    `noise` is that of the first. `slack` is the relative error in the way that they change.
    """
    nearest, middle, farthest = quotients
    if math.isnan(nearest):
        return UNDEFINED
    if math.isinf(nearest):
        return JUMP
    near, far = nearest - middle, middle - farthest
    if abs(near) <= 1e-9 * abs(nearest):
        return Derivative(nearest)
    if abs(near) <= 2 * noise:
        return Derivative(nearest if abs(nearest) > noise else 0.0, error=abs(near))
    growth = near / far if far else math.nan
    if not growth > 0:
        return ERRATIC
    if growth > 0.99 * ratio:  # the difference itself does not shrink
        return JUMP
    if growth > 1 - slack:
        return Derivative(math.copysign(math.inf, near))
    limit = nearest + near * growth / (1 - growth)  # Aitken's, exact for one power of the step
    if abs(limit) <= slack * abs(nearest) + noise:
        return Derivative(0.0)
    return Derivative(limit, error=abs(limit - nearest) * slack)


def joined(sides: Sequence[Derivative], noise: float, slack: float) -> Derivative:
    """The slope from below and from above, or from the one side on which there are values."""
    known = [side for side in sides if side is not UNDEFINED]
    if not known:
        return UNDEFINED
    for side in known:
        if math.isnan(side.value):
            return side
    below, above = known[0].value, known[-1].value
    if not math.isclose(below, above, rel_tol=slack, abs_tol=2 * noise):
        cause = f"it has a kink there, with slopes of {below:.6g} below and {above:.6g} above"
        return Derivative(math.nan, cause)
    return Derivative((below + above) / 2, error=max(side.error for side in known))


def extrapolated(quotients: Floats, ratio: int) -> Derivative:
    """Ridders' method: of all extrapolations from the halved steps, the one that changed least."""
    best, factor = Derivative(float(quotients[0]), error=math.inf), ratio
    while len(quotients) > 1:
        better = (factor * quotients[1:] - quotients[:-1]) / (factor - 1)
        changes = np.abs(better - quotients[1:])
        place = int(changes.argmin())
        if changes[place] < best.error:
            best = Derivative(float(better[place]), error=float(changes[place]))
        quotients, factor = better, factor * ratio
    return best
