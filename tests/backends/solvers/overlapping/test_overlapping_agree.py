"""The methods for clocks that overlap, on random models, against phases and the simulator."""

import math

import pytest

import sbm
from sbm.backends.solvers.methods.table import METHODS
from sbm.backends.solvers.questions.kinds import questions_for
from sbm.backends.solvers.questions.problem import Problem
from sbm.inputs.recipe import chosen_measures

from support import close
from support.overlapping_models import overlapping_model


def values_by(name, text):
    """The quantities by that method, whatever the table would prefer."""
    model = sbm.parse(text)._checked
    problem = Problem(model, chosen_measures(model, None))
    method = next(row for row in METHODS if row.name == name)(problem)
    questions = questions_for(problem.quantities)
    for question in questions:
        method.require(question)
    return method.numbers(questions, known={}).values


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("shape", ["together", "pauses"])
def test_nested_agrees_with_the_chain_of_phases(shape, seed):
    text = overlapping_model(seed, shape, "phase")
    assert values_by("nested", text) == close(values_by("phases", text), floor=1e-15)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("shape", ["together", "pauses", "calendar"])
def test_any_laws_agree_with_the_simulator(shape, seed):
    model = sbm.parse(overlapping_model(seed, shape, "general"))
    solved = model.solve(budget=1000, workers=1)
    simulated = model.simulate(budget=400_000, workers=1)
    exact = [name for name, method in solved.methods.items() if method != "simulation"]
    assert exact
    for name in exact:
        low, high = simulated.intervals[name]
        if math.isfinite(solved[name]) and not math.isnan(low):
            slack = (high - low) / 2 + 1e-9  # about four standard errors in all
            assert low - slack <= solved[name] <= high + slack, name
