"""Weighted sums of independent variables, and of the copies of a part, on a lattice."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from sbm.backends.solvers.plants.logic.gates import Gate
from sbm.backends.solvers.plants.logic.variables import (
    Valued,
    Variable,
    WeightedSum,
    merged,
    too_tangled,
    valued,
)
from sbm.compiler.arrays import Array
from sbm.dsl import limits
from sbm.dsl.expressions.expr import Exact

_MOST_WORK = 2e10  # multiplications
_WIDEST_SPREAD = 77  # standard deviations: the chances beyond are below the range of floats
_MOST_GAPS = 20  # sums that cannot be, for each that may


def weighted_sum(gate: Gate, inputs: Sequence[Valued]) -> Valued | None:
    """None if a lattice does not suit it."""
    least, variables, rises = gate.value, [], []
    for weight, (variable, values) in zip(gate.weights, inputs, strict=True):
        terms = [weight * value for value in values if not isinstance(value, float)]
        if len(terms) < len(values):
            return None
        least += min(terms)
        if variable is not None and weight:
            variable, terms = merged(variable, terms)
            variables.append(variable)
            rises.append(_above_the_least(terms))
    if not variables:
        return Valued(None, [least])
    step = _common_step([rise for own in rises for rise in own])
    span = sum(map(max, rises)) / step
    if span >= limits.SUM_VALUES or math.log(span / _MOST_GAPS) > sum(map(_log_size, rises)):
        return None
    weights = [np.array([rise // step for rise in own], np.int64) for own in rises]
    total, sums = sum_of(variables, weights, [1] * len(variables))
    return valued(total, [least + step * multiple for multiple in sums.tolist()])


def of_copies(copy: Variable, readings: Sequence[Sequence[Exact]], copies: int) -> list[Valued]:
    """The total of each reading over all the copies, as functions of one variable.

    Several counts are carried as the digits of one number: either the readings themselves, or
    how many copies have each outcome.
    """
    copy, rows = merged(copy, list(zip(*readings, strict=True)))
    columns = [list(column) for column in zip(*rows, strict=True)]
    rises = [_above_the_least(column) for column in columns]
    steps = [_common_step(own) for own in rises]
    by_readings = [[rise // step for rise in own] for own, step in zip(rises, steps, strict=True)]
    by_outcomes = np.eye(len(rows), dtype=int)[1:].tolist()
    digits = min(by_readings, by_outcomes, key=lambda way: math.prod(_bases(way, copies)))
    bases = _bases(digits, copies)
    if math.prod(bases) > limits.SUM_VALUES:
        raise too_tangled(f"a group of like units has over {limits.SUM_VALUES:,} outcomes")
    scales = np.cumprod([1, *bases], dtype=np.int64)[:-1]
    weights = scales @ np.array(digits, np.int64).reshape(len(digits), len(rows))
    total, sums = sum_of([copy], [weights], [copies])
    counts = (sums[:, None] // scales % np.array(bases, np.int64)).astype(object)
    if digits is by_readings:
        totals = counts * steps + [copies * min(column) for column in columns]
    else:
        table = np.array(rows, object)
        totals = counts @ (table[1:] - table[0]) + copies * table[0]
    return [valued(total, column) for column in totals.T.tolist()]


def sum_of(
    inputs: Sequence[Variable], weights: Sequence[Array], repeats: Sequence[int]
) -> tuple[WeightedSum, Array]:
    """With an outcome for each sum that can be; and those sums."""
    is_possible = possible_sums(weights, repeats)
    outcome_of = np.where(is_possible, np.cumsum(is_possible) - 1, -1)
    sums = np.flatnonzero(is_possible)
    return WeightedSum(len(sums), tuple(inputs), tuple(weights), tuple(repeats), outcome_of), sums


def possible_sums(weights: Sequence[Array], repeats: Sequence[int]) -> Array:
    """For each whole number from 0, whether the sum can have it."""
    terms = [
        (sorted(set(own.tolist())), times) for own, times in zip(weights, repeats, strict=True)
    ]
    length = 1 + sum(own[-1] * times for own, times in terms)
    if length > limits.SUM_VALUES or _work(terms) > _MOST_WORK:
        raise too_tangled(f"a sum over them has too many values ({length:,})")
    bits = 1
    for own, times in terms:
        if _is_unbroken(own):
            bits = _smeared(bits, own[-1] * times)
            continue
        for _ in range(times):
            before, bits = bits, 0
            for weight in own:
                bits |= before << weight
    packed = np.frombuffer(bits.to_bytes(length // 8 + 1, "little"), np.uint8)
    return np.unpackbits(packed, bitorder="little")[:length].astype(bool)


def _work(terms: list[tuple[list[int], int]]) -> float:
    work, length = 0.0, 1
    for own, times in terms:
        reach = own[-1] * times
        if times > 1 and _is_unbroken(own):
            work += min(reach, _WIDEST_SPREAD * own[-1] * math.sqrt(times) / 2) ** 2
        else:
            work += len(own) * times * (length + reach / 2)
        length += reach
    return work


def _is_unbroken(weights: list[int]) -> bool:
    return len(weights) == weights[-1] + 1


def _smeared(bits: int, width: int) -> int:
    """With every shift from 0 to `width`."""
    done = 0
    while done < width:
        shift = min(done + 1, width - done)
        bits |= bits << shift
        done += shift
    return bits


def _above_the_least(values: Sequence[Exact]) -> list[Exact]:
    least = min(values)
    return [value - least for value in values]


def _common_step(values: Sequence[Exact]) -> Exact:
    numerator = math.gcd(*(value.numerator for value in values)) or 1
    denominator = math.lcm(*(value.denominator for value in values))
    return numerator if denominator == 1 else Fraction(numerator, denominator)


def _bases(digits: list[list[int]], copies: int) -> list[int]:
    return [copies * max(digit) + 1 for digit in digits]


def _log_size(values: Sequence[Exact]) -> float:
    return math.log(len(values))
