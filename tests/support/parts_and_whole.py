"""A model solved by its parts, however small it is, and by its whole chain."""

import math
from typing import NamedTuple

import sbm
from sbm.backends.solvers.choosing.answers import Answers
from sbm.backends.solvers.choosing.bench import Bench
from sbm.backends.solvers.methods.parts.method import Parts
from sbm.backends.solvers.methods.table import METHODS
from sbm.backends.solvers.questions.kinds import LongRun
from sbm.backends.solvers.questions.method import REFUSALS
from sbm.backends.solvers.questions.problem import Problem

# `ageing` is too slow, and not accurate enough to compare with.
WHOLE = [row for row in METHODS if row.is_exact and row.name not in ("parts", "ageing")]


class EagerParts(Parts):
    def _is_small(self):
        return False


def problem_of(text):
    model = sbm.parse(text)._checked
    return Problem(model, {name: measure.expr for name, measure in model.measures.items()})


def averages_and_rates(problem):
    return [quantity for quantity in problem.quantities if quantity.op != "time_to"]


def by_parts(problem):
    """The long-run value of each quantity that the method does not refuse."""
    method = EagerParts(problem)
    method.colleagues = WHOLE
    taken = []
    for quantity in averages_and_rates(problem):
        try:
            method.require(LongRun((quantity,)))
        except sbm.ModelError as refusal:
            if refusal.code not in REFUSALS:
                raise
        else:
            taken.append(quantity)
    return method.numbers([LongRun(tuple(taken))], {}).values if taken else {}


def by_whole_chain(problem):
    question = LongRun(tuple(averages_and_rates(problem)))
    return Answers(Bench(problem, WHOLE), [question]).joint.values


class Comparison(NamedTuple):
    quantities: int
    differences: dict


def compare(text):
    """To 1e-9 of each value, however small. Nothing is compared where either side refuses."""
    problem = problem_of(text)
    try:
        found = by_parts(problem)
        expected = by_whole_chain(problem_of(text)) if found else {}
    except sbm.ModelError as refusal:
        if refusal.code not in REFUSALS:
            raise
        return Comparison(0, {})
    names = {expr: name for name, expr in problem.measures.items()}
    differences = {}
    for quantity, value in found.items():
        name = names.get(quantity, quantity.op)
        floor = 1e-14 if name == "level" else 0  # gains and losses may cancel in it
        if not math.isclose(value, expected[quantity], rel_tol=1e-9, abs_tol=floor):
            differences[name] = (value, expected[quantity])
    return Comparison(len(found), differences)
