"""The law of a sum of independent whole numbers, by convolution. Nothing is subtracted."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np


class Addend(NamedTuple):
    """`repeats` independent copies of a law, whose outcomes add these `weights`."""

    law: int
    weights: np.ndarray
    repeats: int
    moves: np.ndarray


class SumLattice(NamedTuple):
    """`outcome_of` gives the outcome for each sum, and -1 for a sum that cannot be.

    `crossings` holds, for each step of the sum, the sums from which it changes the outcome and
    the rows of the result that those flows go to.
    """

    addends: list[Addend]
    outcome_of: np.ndarray
    crossings: dict[int, tuple[np.ndarray, np.ndarray]]
    rows: int


class Masses(NamedTuple):
    """On the sums from `first` on, with a column for each point. Zeros at the ends are left out."""

    first: int
    amounts: np.ndarray


def lattice_law(lattice: SumLattice, laws: Any) -> np.ndarray:
    columns = laws[lattice.addends[0].law].shape[1]
    nothing_yet = Masses(0, np.ones((1, columns)))
    singles = [masses_at(a.weights, laws[a.law][: len(a.weights)]) for a in lattice.addends]
    but_one = [
        repeated(one, a.repeats - 1) for one, a in zip(singles, lattice.addends, strict=True)
    ]
    wholes = [sum_of_two(one, rest) for one, rest in zip(singles, but_one, strict=True)]
    total = sum_of_all(nothing_yet, wholes)
    law = np.zeros((lattice.rows, columns))
    outcomes = lattice.outcome_of[total.first : total.first + len(total.amounts)]
    add_to_rows(law, outcomes[outcomes >= 0], total.amounts[outcomes >= 0])
    if lattice.crossings:
        for place, others in sums_of_the_others(nothing_yet, wholes, 0):
            addend = lattice.addends[place]
            rates = addend.repeats * laws[addend.law][len(addend.weights) :]
            add_crossings(law, lattice, addend, rates, sum_of_two(others, but_one[place]))
    return np.asarray(law / total.amounts.sum(axis=0))  # many factors of nearly 1 drift


def add_crossings(
    law: np.ndarray, lattice: SumLattice, addend: Addend, rates: np.ndarray, others: Masses
) -> None:
    """The flows in which one copy moves, while the `others` stay."""
    before, after = addend.weights[addend.moves].T
    for step in set((after - before).tolist()) & lattice.crossings.keys():
        is_step = after - before == step
        flow = sum_of_two(others, masses_at(before[is_step], rates[is_step]))
        sums, rows = lattice.crossings[step]
        low, high = np.searchsorted(sums, [flow.first, flow.first + len(flow.amounts)])
        add_to_rows(law, rows[low:high], flow.amounts[sums[low:high] - flow.first])


def sums_of_the_others(
    outside: Masses, terms: list[Masses], offset: int
) -> Iterator[tuple[int, Masses]]:
    """For each term, the sum without it. By halves, so that n terms take n log n steps."""
    if len(terms) == 1:
        yield offset, outside
        return
    half = len(terms) // 2
    yield from sums_of_the_others(sum_of_all(outside, terms[half:]), terms[:half], offset)
    yield from sums_of_the_others(sum_of_all(outside, terms[:half]), terms[half:], offset + half)


def sum_of_all(total: Masses, terms: list[Masses]) -> Masses:
    for term in terms:
        total = sum_of_two(total, term)
    return total


def repeated(term: Masses, times: int) -> Masses:
    total = Masses(0, np.ones((1, term.amounts.shape[1])))
    if not term.amounts.any(axis=1).all():  # its gaps would fill, and make squares dear
        return sum_of_all(total, [term] * times)
    for digit in f"{times:b}":
        total = sum_of_two(total, total)
        if digit == "1":
            total = sum_of_two(total, term)
    return total


def sum_of_two(one: Masses, other: Masses) -> Masses:
    short, long = one.amounts, other.amounts
    if len(short) > len(long):
        short, long = long, short
    filled = np.flatnonzero(short.any(axis=1))
    if short.shape[1] == 1 and 4 * len(filled) >= len(short):
        amounts = np.convolve(long[:, 0], short[:, 0])[:, None]
    else:
        amounts = np.zeros((len(short) + len(long) - 1, short.shape[1]))
        for shift in filled.tolist():
            amounts[shift : shift + len(long)] += short[shift] * long
    return without_empty_ends(one.first + other.first, amounts)


def masses_at(sums: np.ndarray, amounts: np.ndarray) -> Masses:
    gathered = np.zeros((sums.max() + 1, amounts.shape[1]))
    add_to_rows(gathered, sums, amounts)
    return without_empty_ends(0, gathered)


def without_empty_ends(first: int, amounts: np.ndarray) -> Masses:
    if amounts[0].any() and amounts[-1].any():
        return Masses(first, amounts)
    filled = np.flatnonzero(amounts.any(axis=1))
    if not len(filled):
        return Masses(first, amounts[:1])
    return Masses(first + int(filled[0]), amounts[filled[0] : filled[-1] + 1])


def add_to_rows(table: np.ndarray, rows: np.ndarray, amounts: np.ndarray) -> None:
    """A row may be named many times."""
    columns = table.shape[1]
    if columns == 1:
        np.add.at(table[:, 0], rows, amounts[:, 0])
    else:  # NumPy is quick at this only along one axis
        places = rows[:, None].astype(np.int64) * columns + np.arange(columns)
        np.add.at(table.reshape(-1), places.ravel(), amounts.ravel())
