"""OxiDD's binary diagram as arrays, with one level for each variable."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sbm.backends.solvers.plants.logic.variables import Decision, Variable
from sbm.compiler.arrays import Array


class BitBlock(NamedTuple):
    """The binary digits of a variable's outcome, the highest first."""

    variable: Variable
    bits: range


class _Binary(NamedTuple):
    """Node i tests `bit[i]`, and goes on to `children[i, digit]`. An end has an `outcome`."""

    bit: Array
    children: Array
    outcome: Array
    root: int


def decision_of(manager: Any, blocks: Sequence[BitBlock], cases: Sequence[Any]) -> Decision:
    """The `cases` exclude each other, and together always hold."""
    binary = _binary(manager, cases)
    block_of = np.searchsorted([block.bits.stop for block in blocks], binary.bit, side="right")
    by_block = np.argsort(block_of, kind="stable")
    starts = np.searchsorted(block_of[by_block], np.arange(len(blocks) + 1))
    is_reached = np.zeros(len(binary.bit), bool)
    is_reached[binary.root] = True
    inputs, tops, levels = [], [], []
    for index, block in enumerate(blocks):
        nodes = by_block[starts[index] : starts[index + 1]]
        nodes = nodes[is_reached[nodes]]
        if len(nodes):
            levels.append(_through(binary, block, nodes))
            is_reached[levels[-1]] = True
            inputs.append(block.variable)
            tops.append(nodes)
    inner = np.concatenate(tops)
    number = len(inner) + binary.outcome
    number[inner] = np.arange(len(inner))
    return Decision(len(cases), tuple(inputs), tuple(number[level] for level in levels))


def _through(binary: _Binary, block: BitBlock, nodes: Array) -> Array:
    """Where each of the nodes leads for each outcome."""
    if len(block.bits) == 1:
        return np.asarray(binary.children[nodes])
    outcomes = np.arange(block.variable.outcomes)
    reached = np.repeat(nodes[:, None], len(outcomes), axis=1)
    for bit in block.bits:
        digit = (outcomes >> (block.bits[-1] - bit)) & 1
        reached = np.where(binary.bit[reached] == bit, binary.children[reached, digit], reached)
    return reached


def _binary(manager: Any, cases: Sequence[Any]) -> _Binary:
    """More than two outcomes are told apart by a new variable for each, below all the others."""
    first_end = manager.num_vars()
    ends = [manager.false(), manager.true()]
    function = cases[1]
    if len(cases) > 2:
        ends = [manager.var(end) for end in manager.add_vars(len(cases))]
        function = manager.false()
        for case, end in zip(cases, ends, strict=True):
            function |= case & end
    numbers = {node: place for place, node in enumerate([*ends, function])}
    nodes, rows = [function], [(first_end, end, end) for end in range(len(ends))]
    for node in nodes:  # grows as it goes
        high, low = node.cofactors()
        for child in (low, high):
            if child not in numbers:
                numbers[child] = len(numbers)
                nodes.append(child)
        rows.append((node.node_level(), numbers[low], numbers[high]))
    table = np.array(rows)
    return _Binary(table[:, 0], table[:, 1:], np.arange(len(rows)), len(ends))
