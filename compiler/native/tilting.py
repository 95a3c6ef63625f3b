"""Draws that favour their unlikely outcomes, so that a simulation of rare events meets them.

All the draws of one step read one number, the `mark`, as arithmetic coding does. Each way through
the step thus owns an interval of marks, which is `span` wide and begins at `low`. Its `weight` is
its true chance over that width. Evenly spaced marks find all the ways of a step that has few.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from sbm.compiler.jit.decorators import lean

# Beside 0 and 1, the values of the machine's `is_random`.
TILTED, INSISTENT = 2, 3
WHOLE_REGISTERS = ("draws", "foreseen", "was_surprised", "hits")
REAL_REGISTERS = ("mark", "low", "span")
_SURPRISE = 0.25  # a chance below this
_FINEST_SPAN = 1e-8  # a narrower one has used up the digits of the mark


@lean
def begin_tilted_step(m: Any, mark: float, foreseen: int) -> None:
    """`foreseen` is about how many draws the step will make."""
    now = m.now
    now.is_random, now.mark, now.foreseen = TILTED, mark, foreseen
    now.low, now.span, now.weight = 0.0, 1.0, 1.0
    now.draws, now.was_surprised, now.hits = 0, 0, 0


@lean
def tilted_option(m: Any, options: int, last: int) -> int:
    """Of the `options` that have a chance in `m.odds`. The caller weighs it by that chance."""
    likeliest = 0
    for option in range(last + 1):
        if m.odds[option] > m.odds[likeliest]:
            likeliest = option
    tilt, below = _tilt(m), 0.0
    for option in range(last + 1):
        if m.odds[option] > 0:
            width = (1 - tilt) * m.odds[option]
            if option != likeliest:
                width += tilt / (options - 1)
            if option == last or m.now.mark < below + width:
                _narrow(m, below, width, m.odds[option])
                return option
            below += width
    return last


@lean
def unusual_count(m: Any, trials: int, hit: float, miss: float) -> int:
    """How many of the trials hit, each with the odds of `hit` to `miss`."""
    if m.now.is_random == INSISTENT:
        return _count_at_the_mark(m, trials, hit / (hit + miss))
    fewer = _tilted_count(m, trials, min(hit, miss) / (hit + miss))
    hits = fewer if hit <= miss else trials - fewer
    m.now.hits += hits
    return hits


@lean
def _count_at_the_mark(m: Any, trials: int, chance: float) -> int:
    """All trials miss until their hazards add up to the mark. From that hit on, all is random."""
    hazard = -math.log1p(-chance)
    if m.now.mark >= trials * hazard:
        m.now.mark -= trials * hazard
        return 0
    m.now.is_random = 1
    later = max(trials - 1 - int(m.now.mark / hazard), 0)
    return 1 + int(np.random.binomial(later, chance))


@lean
def _tilted_count(m: Any, trials: int, chance: float) -> int:
    tilt, below = _tilt(m), 0.0
    log_chance = trials * math.log1p(-chance)
    log_odds = math.log(chance) - math.log1p(-chance)
    for count in range(trials + 1):
        true_chance = math.exp(log_chance)
        width = (1 - tilt) * true_chance
        if count > 0:  # half of the tilt goes evenly to all counts, and half to the low ones
            width += tilt * (1 + (trials + 1) / (count * (count + 1))) / (2 * trials)
        if count == trials or m.now.mark < below + width:
            _narrow(m, below, width, true_chance)
            m.now.weight *= true_chance
            return count
        below += width
        log_chance += log_odds + math.log((trials - count) / (count + 1))
    return trials


@lean
def _tilt(m: Any) -> float:
    """Each draw of a step is as likely to be its first surprise. One surprise invites the next."""
    if m.now.was_surprised:
        return 0.5
    return float(1 / (1 + max(m.now.foreseen - m.now.draws, 1)))


@lean
def _narrow(m: Any, below: float, width: float, true_chance: float) -> None:
    now = m.now
    now.low += now.span * below
    now.span *= width
    now.weight /= width
    now.mark = (now.mark - below) / width if now.span > _FINEST_SPAN else np.random.random()
    now.draws += 1
    now.was_surprised = true_chance < _SURPRISE
