"""The values that the parts of an expression can take at all, whatever the runs show."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from sbm.backends.solvers.methods.simulation.bounds.arithmetic import (
    ANYTHING,
    Ends,
    image,
    image_of_gamma,
)
from sbm.backends.solvers.questions.measures import operands, operate
from sbm.compiler.arrays import Array
from sbm.dsl.expressions.evaluation import Evaluator, to_float
from sbm.dsl.expressions.expr import CONDITIONS, STATE, Expr, walk
from sbm.dsl.meaning.checked_model import CheckedModel

_CONNECTIVES = ("and", "or", "not")
_MOST_ATOMS = 10  # every combination of their levels is listed


class Ingredients(NamedTuple):
    """Whatever the model does, its quantities are a mixture of some rows, with no negative weight.

    The weights of the rows at which `unit` is 1, the states, sum to 1. The others, at which it is
    0, are events and may have any weight.
    """

    unit: Array
    columns: dict[Expr, Array]

    @classmethod
    def of(
        cls, in_states: dict[Expr, Array], on_edges: dict[Expr, Array], unrelated: list[Expr]
    ) -> Ingredients:
        """Each `unrelated` quantity is known only not to be negative, and gets a row of its own."""
        states = max(map(len, in_states.values()), default=1)
        edges = max(map(len, on_edges.values()), default=0)
        rows = states + edges + len(unrelated)
        columns = {quantity: np.zeros(rows) for quantity in (*in_states, *on_edges, *unrelated)}
        for quantity, values in in_states.items():
            columns[quantity][:states] = values
        for quantity, counts in on_edges.items():
            columns[quantity][states : states + edges] = counts
        for row, quantity in enumerate(unrelated, start=states + edges):
            columns[quantity][row] = 1
        return cls(np.where(np.arange(rows) < states, 1.0, 0.0), columns)


def ranges_of_parts(
    model: CheckedModel, root: Expr, constants: Mapping[Expr, float], ingredients: Ingredients
) -> dict[Expr, Ends]:
    """Of the linear parts, and of their ratios: a ratio of sums lies between those of the terms."""
    linear = _linear_parts(model, root, constants, ingredients.unit, ingredients.columns)
    ranges = {part: _ratios(rows, ingredients.unit) for part, rows in linear.items()}
    for part in walk([root]):
        if part.op == "/" and all(arg in linear for arg in part.args):
            ranges[part] = _ratios(*(linear[arg] for arg in part.args))
    return ranges


def _ratios(top: Array, bottom: Array) -> Ends:
    if np.all(bottom <= 0):
        top, bottom = -top, -bottom
    if np.any(bottom < 0) or not np.any(bottom > 0):
        return ANYTHING
    ratios = top / np.abs(bottom)
    return Ends(np.fmin.reduce(ratios) + 0.0, np.fmax.reduce(ratios) + 0.0)


def _linear_parts(
    model: CheckedModel,
    root: Expr,
    constants: Mapping[Expr, float],
    unit: Array,
    leaves: Mapping[Expr, Array],
) -> dict[Expr, Array]:
    """Each part that is linear in the leaves, as that combination of their vectors and `unit`."""
    linear = dict(leaves)
    for part in walk([root], lambda e: e not in leaves and e not in constants):
        if part in constants:
            if np.isfinite(constants[part]):
                linear[part] = constants[part] * unit
        elif part not in leaves and all(arg in linear for arg in part.args):
            if part.op in ("+", "-", "neg"):
                linear[part] = operate(model, part, *(linear[arg] for arg in part.args))
            elif _is_scaling(part, constants):
                factors = (constants.get(arg, linear[arg]) for arg in part.args)
                linear[part] = operate(model, part, *factors)
    return linear


def _is_scaling(part: Expr, constants: Mapping[Expr, float]) -> bool:
    if part.op == "/":
        return constants.get(part.args[1], 0) != 0
    return part.op == "*" and any(arg in constants for arg in part.args)


def range_by_form(model: CheckedModel, root: Expr) -> Ends:
    """Of an expression in the state, from the sizes of the units and crews alone."""
    parts = list(walk([root], lambda e: e.reads & STATE and e.op not in CONDITIONS))
    evaluate = Evaluator.at(model.values)
    constants = {part: to_float(evaluate(part)) for part in parts if not part.reads & STATE}
    # A vector holds the factor of each mode's count, and last the constant term.
    places = np.arange(len(model.modes) + 1)
    unit = np.where(places == len(model.modes), 1.0, 0.0)
    counts = {e: np.where(places == e.value, 1.0, 0.0) for e in parts if e.op == "count"}
    ends: dict[Expr, Ends] = {}
    with np.errstate(all="ignore"):
        linear = _linear_parts(model, root, constants, unit, counts)
        for part in parts:
            if part in constants:
                ends[part] = Ends(constants[part], constants[part])
            elif part in linear:
                ends[part] = _range_of_counts(model, linear[part])
            elif part.op in ("busy", "waiting"):
                ends[part] = Ends(0, _most_at_crew(model, part))
            elif part.op in CONDITIONS:
                ends[part] = Ends(0, 1)
            elif part.op in ("lst", "expected", "dist"):
                ends[part] = ANYTHING
            elif part.op == "gamma":
                ends[part] = image_of_gamma(ends[part.args[0]])
            else:
                arguments = [ends[arg] for arg in operands(part)]
                ends[part] = image(partial(operate, model, part), arguments)
    return ends[root] if ends[root].low <= ends[root].high else ANYTHING


def _range_of_counts(model: CheckedModel, factors: Array) -> Ends:
    """The units of each kind may all be in its lowest mode, or all in its highest."""
    least = sum(unit.size * factors[unit.modes].min() for unit in model.units)
    most = sum(unit.size * factors[unit.modes].max() for unit in model.units)
    return Ends(factors[-1] + least, factors[-1] + most)


def _most_at_crew(model: CheckedModel, leaf: Expr) -> int:
    modes = [model.modes[mode] for mode in leaf.value]
    units = sum(model.units[unit].size for unit in {mode.unit for mode in modes})
    crews = {mode.crew for mode in modes if mode.crew is not None}
    members = sum(model.crews[crew].size for crew in crews)
    return min(units, members) if leaf.op == "busy" else units


def states_by_form(model: CheckedModel, averages: Sequence[Expr]) -> dict[Expr, Array] | None:
    """The averaged values in stand-ins for the states, or None if those would be too many.

    Conditions are taken apart as far as is affordable, and their parts taken to be unrelated.
    """
    roots = [average.args[0] for average in averages]
    for connectives in (_CONNECTIVES, ("not",)):
        parts = _taken_apart(roots, connectives)
        atoms = [part for part in parts if part.op not in connectives]
        if len(atoms) > _MOST_ATOMS:
            continue
        ranges = [range_by_form(model, atom) for atom in atoms]
        if not np.all(np.isfinite(ranges)):
            return None
        levels = [(low, np.clip(0, low, high), high) for low, high in ranges]
        corners = np.array(list(itertools.product(*map(set, levels))), float)
        values = dict(zip(atoms, corners.T, strict=True))
        for part in parts:
            if part not in atoms:
                values[part] = operate(model, part, *(values[arg] for arg in part.args))
        return {average: values[average.args[0]] for average in averages}
    return None


def _taken_apart(conditions: list[Expr], connectives: tuple[str, ...]) -> list[Expr]:
    return list(walk(conditions, lambda e: e.op in connectives))
