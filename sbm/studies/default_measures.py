"""The measures of a study for which the user named none."""

from __future__ import annotations

from sbm.backends.solvers.asking.numbers import is_exact
from sbm.backends.solvers.asking.of_plants import (
    Noted,
    is_plant,
    least_states,
    names_beyond_the_long_run,
)
from sbm.backends.solvers.questions.problem import Effort, Problem
from sbm.dsl.diagnostics import ModelError, listing
from sbm.dsl.meaning.checked_model import CheckedModel
from sbm.inputs.recipe import chosen_measures
from sbm.outputs.notices import notify

_FEW_POINTS, _FEW_STATES = 50, 1500


def affordable_measures(model: CheckedModel, points: int, effort: Effort) -> Noted[list[str]]:
    """All, but for a plant's mean times and missions where their simulation would hold it up."""
    problem = Problem(model, chosen_measures(model, None), effort)
    timed = names_beyond_the_long_run(problem)
    others = [name for name in problem.measures if name not in timed]
    everything = Noted(list(problem.measures), [])
    if not is_plant(problem):
        return everything
    is_large = least_states(problem) > _FEW_STATES
    if points <= _FEW_POINTS and not is_large:
        return everything

    def are_exact(names: list[str]) -> bool:
        return is_exact(Problem(model, chosen_measures(model, names), effort))

    try:
        simulated = [name for name in timed if not are_exact([name])]
        if simulated and not are_exact(others):
            return everything
    except ModelError:  # the study itself will say what is wrong, and where
        return everything
    if not simulated:
        if is_large:  # said now, for the end may be long in coming
            slow = f"{listing(timed)} must be solved for point by point"
            notify([f"{slow}; the other measures alone, named with --measure, may be far quicker"])
        return everything
    verb, asked = ("is", "it") if len(simulated) == 1 else ("are", "them")
    note = (
        f"{listing(simulated)} {verb} left out, for that would take a simulation at every point, "
        f"while the other measures are exact; ask for {asked} with --measure"
    )
    return Noted([name for name in problem.measures if name not in simulated], [note])
