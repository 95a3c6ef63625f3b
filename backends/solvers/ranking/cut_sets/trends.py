"""Which way a gate can move when one more member goes down, as far as its form tells."""

from __future__ import annotations

from collections.abc import Callable

from sbm.backends.solvers.plants.logic.gates import Gate, gates_in
from sbm.backends.solvers.plants.surveys import PartSurvey
from sbm.dsl.expressions.expr import CONDITIONS

RISES, FALLS = 1, -1
_EITHER = frozenset({RISES, FALLS})


def trends_of(root: Gate, survey_of: Callable[[int], PartSurvey]) -> frozenset[int]:
    """Of its truth. The moves of the surveys are those by which a member goes down."""
    trends: dict[Gate, frozenset[int]] = {}
    never_negative: set[Gate] = set()  # only these are true the more, the larger they are

    def of_truth(gate: Gate) -> frozenset[int]:
        return trends[gate] if gate in never_negative else _EITHER

    for gate in gates_in(root):
        if gate.op == "reading":
            survey = survey_of(gate.inputs[0].value)
            place = survey.readings.index(gate.value)
            values = [row[place] for row in survey.rows]
            steps = (values[end] - values[origin] for origin, end in survey.moves.tolist())
            trends[gate] = frozenset(RISES if step > 0 else FALLS for step in steps if step)
            if min(values) >= 0:
                never_negative.add(gate)
        elif (signs := _signs(gate)) is None:
            trends[gate] = _EITHER
        else:
            of_input = of_truth if gate.op in ("and", "or", "not") else trends.__getitem__
            pairs = zip(signs, gate.inputs, strict=True)
            trends[gate] = frozenset(sign * way for sign, own in pairs for way in of_input(own))
            is_plain_sum = gate.op == "sum" and gate.value >= 0 and FALLS not in signs
            if gate.op in CONDITIONS or (is_plain_sum and never_negative.issuperset(gate.inputs)):
                never_negative.add(gate)
    return of_truth(root)


def _signs(gate: Gate) -> list[int] | None:
    """Whether it rises or falls with each input. None if it may do both."""
    if gate.op in ("and", "or", "min", "max", "constant", "part"):
        return [RISES] * len(gate.inputs)
    if gate.op == "sum":
        return [RISES if weight >= 0 else FALLS for weight in gate.weights]
    return {
        "not": [FALLS],
        ">": [RISES, FALLS],
        ">=": [RISES, FALLS],
        "<": [FALLS, RISES],
        "<=": [FALLS, RISES],
    }.get(gate.op)
