"""From gates to one variable, module by module from the bottom."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple

from sbm.backends.solvers.plants.logic.folding import of_independent_variables, of_one_variable
from sbm.backends.solvers.plants.logic.gates import Gate, compared_sums, gates_in
from sbm.backends.solvers.plants.logic.modules import find_modules
from sbm.backends.solvers.plants.logic.sums import of_copies, weighted_sum
from sbm.backends.solvers.plants.logic.tables import of_few_variables
from sbm.backends.solvers.plants.logic.variables import OneCopy, Valued, too_tangled, valued
from sbm.dsl.expressions.expr import Exact, Expr


class PartRead(NamedTuple):
    """A part, with the value of each reading for each outcome of one copy."""

    copy: OneCopy
    copies: int
    values: Mapping[Expr, list[Exact]]


def resolved(root: Gate, source_of: Callable[[int], PartRead]) -> Valued:
    modules = find_modules(root)
    gates = list(gates_in(root))
    only_signs = compared_sums(gates)
    known = _readings(gates, source_of)
    for gate in gates:
        if gate.op == "constant":
            known[gate] = Valued(None, [gate.value])
        elif gate.op in ("dist", "lst", "expected"):
            raise too_tangled("a distribution in a measure reads their state")
        elif gate.op not in ("part", "reading"):
            found = _as_one_variable(gate, known, gate in modules, gate in only_signs)
            if found is not None:
                known[gate] = found
    return known[root]


def _readings(gates: list[Gate], source_of: Callable[[int], PartRead]) -> dict[Gate, Valued]:
    by_part: dict[int, list[Gate]] = {}
    for gate in gates:
        if gate.op == "reading":
            by_part.setdefault(gate.inputs[0].value, []).append(gate)
    known: dict[Gate, Valued] = {}
    for part, readings in by_part.items():
        copy, copies, values = source_of(part)
        columns = [values[gate.value] for gate in readings]
        if copies > 1:
            functions = of_copies(copy, columns, copies)
        else:
            functions = [valued(copy, [*column]) for column in columns]
        known.update(zip(readings, functions, strict=True))
    return known


def _as_one_variable(
    gate: Gate, known: dict[Gate, Valued], is_module: bool, only_sign: bool
) -> Valued | None:
    """None for a gate of several variables, some of which are also used elsewhere."""
    inputs = [known[child] for child in gate.inputs if child in known]
    variables = [variable for variable, _ in inputs if variable is not None]
    are_known, distinct = len(inputs) == len(gate.inputs), len(set(variables))
    if are_known and distinct <= 1:
        return of_one_variable(gate, inputs, variables[0] if variables else None)
    if not is_module:
        return None
    if are_known and distinct == len(variables):
        quick = weighted_sum(gate, inputs) if gate.op == "sum" else of_few_variables(gate, known)
        return quick or of_independent_variables(gate, inputs, only_sign)
    if only_sign:  # its comparison has fewer values
        return None
    if (by_table := of_few_variables(gate, known)) is not None:
        return by_table
    from sbm.backends.solvers.plants.logic.diagrams import of_shared_variables

    return of_shared_variables(gate, known)
