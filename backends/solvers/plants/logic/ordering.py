"""The order of the variables in a decision diagram, which decides its size."""

from __future__ import annotations

from collections.abc import Mapping

from sbm.backends.solvers.plants.logic.gates import Gate, gates_in
from sbm.backends.solvers.plants.logic.variables import Valued, Variable


def variable_order(root: Gate, known: Mapping[Gate, Valued]) -> list[Variable]:
    leaves = (known[g] for g in gates_in(root, lambda gate: gate not in known) if g in known)
    return list(dict.fromkeys(leaf.variable for leaf in leaves if leaf.variable is not None))
