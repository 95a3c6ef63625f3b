"""A model followed over time by its parts, however small it is, and by its whole chain."""

import numpy as np

import sbm
from sbm.backends.solvers.choosing.answers import Answers
from sbm.backends.solvers.choosing.bench import Bench
from sbm.backends.solvers.questions.kinds import OverTime, Passage
from sbm.backends.solvers.questions.method import REFUSALS

from support.parts_and_whole import WHOLE, Comparison, EagerParts, problem_of


def answer_of_parts(problem, question):
    """None if the method refuses."""
    method = EagerParts(problem)
    method.colleagues = WHOLE
    try:
        method.require(question)
        return method.numbers([question], {})
    except sbm.ModelError as refusal:
        if refusal.code not in REFUSALS:
            raise
        return None


def answer_of_whole(problem, question):
    try:
        return Answers(Bench(problem, WHOLE), [question]).joint
    except sbm.ModelError as refusal:
        if refusal.code not in (*REFUSALS, "not-converged"):
            raise
        return None


def compare_over_time(text, times, rtol=1e-8, floor=0):
    """The curves and mean times that both sides give. `floor` is a share of a curve's size."""
    problem, pairs = problem_of(text), {}
    passages = [Passage(quantity) for quantity in problem.quantities if quantity.op == "time_to"]
    names = {expr: name for name, expr in problem.measures.items()}
    for question in [OverTime(np.array(times, float)), *passages]:
        found = answer_of_parts(problem, question)
        expected = found and answer_of_whole(problem, question)
        if not expected:
            continue
        pairs |= {names.get(q, q): (found.values[q], expected.values[q]) for q in found.values}
        if found.curves:
            ours, theirs = found.curves.of_quantities, expected.curves.of_quantities
            if not np.isnan(ours.reliability).all():
                pairs["reliability"] = ours.reliability, theirs.reliability
            for sort in ("point", "cumulative"):
                own, other = getattr(ours, sort), getattr(theirs, sort)
                pairs |= {(sort, names.get(q, q)): (own[q], other[q]) for q in own if q in other}
    differences = {}
    for name, (value, expected) in pairs.items():
        may_cancel = name in (("point", "level"), ("cumulative", "level"))
        size = np.abs(np.nan_to_num(expected, posinf=0)).max()
        slack = max(floor * size, 1e-12 if may_cancel or floor else 1e-250)
        if not np.allclose(value, expected, rtol=rtol, atol=slack):
            differences[name] = (value, expected)
    return Comparison(len(pairs), differences)
