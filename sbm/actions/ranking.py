"""From a checked model to the importance of its units, and to its cut sets."""

from __future__ import annotations

import numbers

from sbm.backends.solvers.questions.problem import Effort
from sbm.dsl import limits
from sbm.dsl.diagnostics import Diagnostic, UsageError
from sbm.dsl.meaning.checked_model import CheckedModel
from sbm.inputs.times import as_times
from sbm.results.rankings import CutSets, Importance


def importance(
    model: CheckedModel, at: float | None, effort: Effort
) -> tuple[Importance, list[Diagnostic]]:
    """The result, and the warnings about the model."""
    from sbm.backends.solvers.ranking.importance.ranking import rank

    time = _one_time(model, at)
    found = rank(model, time, effort)
    basis = found.basis
    result = Importance(found.measures, basis.method, time, found.intervals or None, basis.notes)
    return result, list(dict.fromkeys([*model.warnings, *basis.warnings]))


def cut_sets(
    model: CheckedModel, at: float | None, order: int | None, top: int, effort: Effort
) -> tuple[CutSets, list[Diagnostic]]:
    from sbm.backends.solvers.ranking.cut_sets.finding import find_cut_sets

    time = _one_time(model, at)
    if order is not None and not (isinstance(order, numbers.Integral) and order >= 1):
        raise UsageError("'order' must be a whole number, 1 or more")
    if not (isinstance(top, numbers.Integral) and 0 <= top <= limits.CUT_SETS_LISTED):
        raise UsageError(f"'top' must be a whole number from 0 to {limits.CUT_SETS_LISTED:,}")
    order = None if order is None else int(order)
    by_order, found = find_cut_sets(model, time, order, int(top), effort)
    listed = []
    for cut, chance in found.chances.items():
        units = {model.units[unit].name: down for unit, down in cut}
        interval = {"interval": found.intervals[cut]} if found.intervals else {}
        listed.append({"units": units, "probability": chance, **interval})
    basis, count = found.basis, sum(by_order.values())
    result = CutSets(count, by_order, listed, basis.method or None, time, order, basis.notes)
    return result, list(dict.fromkeys([*model.warnings, *basis.warnings]))


def _one_time(model: CheckedModel, at: float | None) -> float | None:
    times = as_times(model, at)
    if times is not None and len(times) > 1:
        raise UsageError("a ranking is for one time; ask again for each of the others")
    return None if times is None else float(times[0])
