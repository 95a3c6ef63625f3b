"""Finds panels on which every quantity is smooth, and estimates the error that is left."""

from typing import Any, NamedTuple

import numpy as np

from sbm.backends.solvers.runtime.basics import AccuracyError
from sbm.backends.solvers.runtime.calendar.agenda import Agenda
from sbm.backends.solvers.runtime.calendar.joint_law import JointLaw
from sbm.backends.solvers.runtime.calendar.many_periods import PeriodRun
from sbm.backends.solvers.runtime.calendar.pieces import PieceRule
from sbm.backends.solvers.runtime.calendar.round_trip import PassStore, RoundTrip
from sbm.backends.solvers.runtime.calendar.time_mesh import TimeMesh
from sbm.backends.solvers.runtime.calendar.yardstick import Yardstick

_ACCURACY, _ROUGHNESS, _ROUNDING = 1e-7, 1e-10, 1e-12
_NODES, _MORE_NODES = 16, 20
_MOST_ROUNDS = 30


class SolvedAgenda(NamedTuple):
    """`regime` has the weights at the start of each period of the limit, if that was asked for."""

    run: PeriodRun
    regime: Any
    yardstick: Yardstick
    error: float


def solve_agenda(agenda: Agenda, is_regime: bool, soonest: float = np.inf) -> SolvedAgenda:
    """Values keep their relative accuracy from about `soonest` after an instant."""
    rule = PieceRule(_NODES)
    shortest = min(soonest, max(item.length for item in agenda.items))
    laws = [JointLaw(clocks, shortest, rule) for clocks in agenda.clocks]
    mesh, store = TimeMesh(agenda, laws, soonest), PassStore(laws, rule)
    sample = PeriodRun.regime if is_regime else _some_periods
    for _ in range(_MOST_ROUNDS):
        run = PeriodRun(RoundTrip(agenda, mesh.borders, store))
        rows = sample(run)
        later, log = run.trip.follow(rows)
        yardstick = Yardstick(run.trip, log, mesh.fleeting)
        roughness = yardstick.roughness(log)
        if np.all(roughness <= _ROUGHNESS):
            break
        mesh.cut(run.trip, ~(roughness <= _ROUGHNESS))
    else:
        raise AccuracyError("the values between the firings of the calendar are not smooth")
    error = float(roughness.max())
    if len(laws) > 1:  # roughness says nothing of the ages
        finer = RoundTrip(agenda, mesh.borders, PassStore(laws, PieceRule(_MORE_NODES)))
        run, coarse = PeriodRun(finer, run.has_matrix), log
        rows = sample(run)
        later, log = finer.follow(rows)
        yardstick = Yardstick(finer, log, mesh.fleeting)
        error = yardstick.change(rule, coarse, log)
    error = max(error, float(np.abs((later - rows) @ run.trip.mass).max()), _ROUNDING)
    require_accuracy(error)
    return SolvedAgenda(run, rows if is_regime else None, yardstick, error)


def require_accuracy(error: float) -> None:
    if not error <= _ACCURACY:
        raise AccuracyError(f"the values between the calendar's firings are off by {error:.0e}")


def _some_periods(run: PeriodRun) -> np.ndarray:
    later = 2 ** np.arange(2, 18 if run.has_matrix else 4)
    return run.after(np.concatenate([np.arange(4), later, later + 1]))
