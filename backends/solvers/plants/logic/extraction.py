"""OxiDD's binary diagram as arrays, with one level for each variable."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from tempfile import mkstemp
from typing import Any, NamedTuple

import numpy as np

from sbm.backends.solvers.plants.logic.variables import Decision, Variable, too_tangled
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
    first_end, function = manager.num_vars(), cases[1]
    if len(cases) > 2:
        function = manager.false()
        for case, end in zip(cases, manager.add_vars(len(cases)), strict=True):
            function |= case & manager.var(end)
    root, bit, children = _exported(manager, function)
    # OxiDD keeps a function and its negation in one node, k. Here they are 2k and 2k + 1.
    signed = np.stack([children, -children], axis=1).reshape(-1, 2)
    bit = np.repeat(bit, 2)
    outcome = bit - first_end
    bit[:2], outcome[:2] = first_end, (1, 0)
    return _Binary(bit, _unsigned(signed), outcome, int(_unsigned(root)))


def _unsigned(nodes: Any) -> Array:
    return np.asarray(2 * (np.abs(nodes) - 1) + np.where(nodes < 0, 1, 0))


def _exported(manager: Any, function: Any) -> tuple[int, Array, Array]:
    """The root, and each node's bit and children, from the node 1 for "true". Negations are < 0.

    A file in the DDDMP format is many times quicker than asking for the nodes one by one.
    """
    try:
        handle, path = mkstemp()
        os.close(handle)
        try:
            manager.export_dddmp(path, [function], ascii=True)
            head, _, body = Path(path).read_bytes().partition(b".nodes")
        finally:
            os.remove(path)
    except OSError as failure:
        raise too_tangled(f"no temporary file can be written ({failure.strerror})") from None
    fields = {key: values for key, *values in map(bytes.split, head.strip().splitlines())}
    numbers = body.replace(b"T", b"0").replace(b".end", b"")
    _, place, high, low = np.fromstring(numbers, np.int64, sep=" ").reshape(-1, 4).T
    bits = np.array([int(bit) for bit in fields[b".ids"]])
    return int(fields[b".rootids"][0]), bits[place], np.column_stack([low, high])
