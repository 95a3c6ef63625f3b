"""Channels under proof tests, as text, and their answers by one method."""

import random

import numpy as np

import sbm
from sbm.backends.solvers.methods.table import METHODS
from sbm.backends.solvers.questions.kinds import OverTime, questions_for
from sbm.backends.solvers.questions.problem import Problem
from sbm.inputs.recipe import chosen_measures


def channel(life="exp(3e-7)", detected=1.5e-6, repair="deterministic(8)", every="8760", size=1):
    return f"""
        event test every {every}
        crew fitter
        unit channel[{size}] {{
          modes ok, hidden, repair
          ok -> hidden after {life}
          ok -> repair after exp({detected})
          hidden -> repair on test
          mend: repair -> ok after {repair} by fitter
        }}
        up when ok >= 1
        measure unseen = mean(hidden), mending = mean(repair), repairs = rate(mend)
    """


def random_channel(seed, laws):
    """Its repair, or else its life, has one of the `laws`; `{}` in them is a typical time."""
    rng = random.Random(f"channel {seed}")
    period = rng.choice([10, 24, 100])
    has_general_life = rng.random() < 0.25
    short, long = period * rng.choice([0.05, 0.2, 0.7, 1.5]), period * rng.choice([0.5, 3, 30])
    life = rng.choice(laws).format(long) if has_general_life else f"exp(mean = {long})"
    repair = f"exp(mean = {short})" if has_general_life else rng.choice(laws).format(short)
    size = 1 if has_general_life else rng.choice([1, 1, 2])
    first = rng.choice(["", "", " first 0", f" first {period / 4}", f" first {2.5 * period}"])
    lines = [f"event test every {period}{first}", "crew fitter", f"unit channel[{size}] {{"]
    lines += ["modes ok, hidden, testing, repair", f"ok -> hidden after {life}"]
    lines += [f"ok -> repair after exp({rng.choice([1e-6, 0.1, 1]) / period})"]
    lines += [f"hidden -> {rng.choice(['repair', '{ 0.8: repair, else: hidden }'])} on test"]
    outcome = rng.choice(["ok", "{ 0.9: ok, else: hidden }"])
    lines += [f"mend: repair -> {outcome} after {repair} by fitter"]
    if rng.random() < 0.3:
        lines += ["ok -> testing on test", f"testing -> ok after deterministic({period / 10})"]
    if rng.random() < 0.2:
        lines += [f"repair -> hidden after exp({rng.choice([0.3, 3]) / short})"]
    lines += ["}", "up when ok >= 1", "measure unseen = mean(hidden), repairs = rate(mend)"]
    return "\n".join(lines) + "\n"


def problem_of(text):
    model = sbm.parse(text)._checked
    return Problem(model, chosen_measures(model, None))


def answer_by(name, text, times=None):
    """By that method, whatever the table would prefer."""
    problem = problem_of(text)
    method = next(row for row in METHODS if row.name == name)(problem)
    questions = questions_for(problem.quantities)
    if times is not None:
        questions = [OverTime(np.array(times, float))]
    for question in questions if name != "calendar" else ():  # either of its rows will do
        method.require(question)
    return method.numbers(questions, known={})
