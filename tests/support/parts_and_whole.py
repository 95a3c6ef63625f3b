"""A model solved by its parts, however small it is, and by its whole chain."""

import random
from contextlib import contextmanager
from typing import NamedTuple
from unittest import mock

import numpy as np

import sbm
from sbm.backends.solvers.asking import of_plants
from sbm.backends.solvers.choosing.answers import Answers
from sbm.backends.solvers.choosing.bench import Bench
from sbm.backends.solvers.methods.parts.method import Parts
from sbm.backends.solvers.methods.table import METHODS
from sbm.backends.solvers.questions.kinds import LongRun, OverTime, Passage
from sbm.backends.solvers.questions.method import REFUSALS
from sbm.backends.solvers.questions.problem import Problem

# `ageing` is too slow, and not accurate enough to compare with.
WHOLE = [row for row in METHODS if row.is_exact and row.name not in ("parts", "ageing")]
SIGNED = "level"  # the measure of a random plant in which gains and losses may cancel


class EagerParts(Parts):
    def _is_small(self):
        return False


class Comparison(NamedTuple):
    """`differences` has (by parts, by the whole) for each value that differs."""

    values: int
    differences: dict


def problem_of(text):
    model = sbm.parse(text)._checked
    return Problem(model, {name: measure.expr for name, measure in model.measures.items()})


def by_parts(problem):
    """The long-run value of each quantity that the method does not refuse."""
    method = _eager(problem)
    taken = []
    for quantity in _averages_and_rates(problem):
        with _unless_refused():
            method.require(LongRun((quantity,)))
            taken.append(quantity)
    if not taken:
        return {}
    question = LongRun(tuple(taken))
    method.require(question)
    return method.numbers([question], {}).values


def by_whole_chain(problem):
    return answer_by_whole(problem, LongRun(tuple(_averages_and_rates(problem)))).values


def compare_long_run(text):
    """To 1e-9 of each value, however small. Nothing is compared where either side refuses."""
    problem, pairs = problem_of(text), {}
    with _unless_refused():
        found = by_parts(problem)
        expected = by_whole_chain(problem) if found else {}
        pairs = _by_name(problem, found, expected)
    return _compared(pairs, 1e-9)


def compare_mean_times(text):
    problem, pairs = problem_of(text), {}
    for quantity in problem.quantities:
        if quantity.op == "time_to":
            with _unless_refused():
                found = answer_by_parts(problem, Passage(quantity)).values
                pairs |= _by_name(
                    problem, found, answer_by_whole(problem, Passage(quantity)).values
                )
    return _compared(pairs, 1e-8)


def compare_curves(text):
    """To 1e-6, which is their aim. Some of the times are those at which fixed clocks fire."""
    problem, pairs = problem_of(text), {}
    question = OverTime(np.array([0.0, 1, 2, 7] if problem.model.discrete else [0, 0.3, 2, 4.5]))
    with _unless_refused():
        found, expected = (
            answer_by_parts(problem, question).curves,
            answer_by_whole(problem, question).curves,
        )
        if not np.isnan(found.reliability).any():
            pairs["reliability"] = found.reliability, expected.reliability
        for sort in ("point", "cumulative"):
            own, others = getattr(found, sort), getattr(expected, sort)
            pairs |= {f"{sort} {name}": (own[name], others[name]) for name in own.keys() & others}
        # Curves that were inverted are held to an absolute error where they are small.
        return _compared(pairs, 2e-6, floor=1e-16 if expected.error is None else 1e-8)
    return Comparison(0, {})


def compare_module(text):
    """A module that was compiled by parts, at other values. Some of them remove an arrow."""
    model, pairs, rng = sbm.parse(text), {}, random.Random(text)
    values = {name: rng.choice([0, 1, 0.3, 0.05, 1e-5]) for name in model.params}
    moved = model.set(values)._checked
    exprs = {name: measure.expr for name, measure in moved.measures.items()}
    exprs = {name: expr for name, expr in exprs.items() if expr.op not in ("time_to", "/")}
    with _unless_refused(), mock.patch.object(of_plants, "least_states", return_value=10**18):
        module = model.compile(measures=list(exprs))
        try:
            found = module.measures(**values)
        except ValueError as refusal:
            if "keep in step" not in str(refusal):
                raise
            return Comparison(0, {})
        expected = by_whole_chain(Problem(moved, exprs))
        pairs = {name: (found[name], expected[e]) for name, e in exprs.items() if e in expected}
    return _compared(pairs, 1e-9)


COMPARISONS = {
    "the long run": compare_long_run,
    "mean times": compare_mean_times,
    "over time": compare_curves,
    "compiled": compare_module,
}


@contextmanager
def _unless_refused():
    try:
        yield
    except sbm.ModelError as refusal:
        if refusal.code not in (*REFUSALS, "not-converged"):
            raise


def _eager(problem):
    method = EagerParts(problem)
    method.colleagues = WHOLE
    return method


def answer_by_parts(problem, question):
    method = _eager(problem)
    method.require(question)
    return method.numbers([question], {})


def answer_by_whole(problem, question):
    return Answers(Bench(problem, WHOLE), [question]).joint


def _averages_and_rates(problem):
    return [quantity for quantity in problem.quantities if quantity.op != "time_to"]


def _by_name(problem, found, expected):
    names = {expr: name for name, expr in problem.measures.items()}
    return {names.get(q, q.op): (value, expected[q]) for q, value in found.items()}


def _compared(pairs, tolerance, floor=0):
    differences = {}
    for name, (found, expected) in pairs.items():
        least = max(floor, 1e-13) if name.endswith(SIGNED) else floor
        if not np.allclose(found, expected, rtol=tolerance, atol=least, equal_nan=True):
            differences[name] = (found, expected)
    return Comparison(len(pairs), differences)


def members(name, count, life, repair=None):
    """A unit with the modes ok and down. `repair` is all that follows the arrow back."""
    back = f"down -> ok {repair}\n" if repair else ""
    return f"unit {name}[{count}] {{\nmodes ok, down\nok -> down after {life}\n{back}}}\n"
