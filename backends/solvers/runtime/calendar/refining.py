"""Finds panels on which every quantity is smooth, and estimates the error that is left."""

from typing import Any, NamedTuple

import numpy as np

from sbm.backends.solvers.runtime.basics import AccuracyError
from sbm.backends.solvers.runtime.calendar.agenda import Agenda, is_cut_short
from sbm.backends.solvers.runtime.calendar.joint_law import JointLaw
from sbm.backends.solvers.runtime.calendar.many_periods import PeriodRun
from sbm.backends.solvers.runtime.calendar.pieces import PieceRule
from sbm.backends.solvers.runtime.calendar.round_trip import PassStore, RoundTrip, TripLog
from sbm.backends.solvers.runtime.calendar.time_mesh import TimeMesh
from sbm.backends.solvers.runtime.calendar.yardstick import Yardstick

_ACCURACY = 1e-7
_ROUGHNESS = 1e-10
_ROUNDING = 1e-12
_NODES = 16
_MORE_NODES = 20
_MOST_ROUNDS = 30


class SolvedAgenda(NamedTuple):
    """`regime` has the weights at the start of each period of the limit, if that was asked for.

    With general clocks, the `coarse` run has fewer nodes, and shows the error of each value.
    """

    run: PeriodRun
    coarse: PeriodRun | None
    regime: Any
    periods: np.ndarray  # those that are in the `log`
    log: TripLog
    yardstick: Yardstick
    error: float


class MeshTrial(NamedTuple):
    """Some periods on one mesh. They begin with the `rows`, and each has `lost` some chance."""

    run: PeriodRun
    rows: np.ndarray
    log: TripLog
    yardstick: Yardstick
    lost: float


def solve_agenda(agenda: Agenda, is_regime: bool, soonest: float = np.inf) -> SolvedAgenda:
    """Values keep their relative accuracy from about `soonest` after an instant."""
    rule = PieceRule(_NODES)
    shortest = min(soonest, max(item.length for item in agenda.items))
    laws = [JointLaw([], 0, 0, rule)]
    for sector, clocks in enumerate(agenda.clocks[1:], 1):
        # Clocks that never grow old have no firings but the early ones, however rare those are.
        rarest = 1e-40 if is_cut_short(agenda, sector) else 1e-12
        laws.append(JointLaw(clocks, shortest, rarest, rule))
    mesh, store = TimeMesh(agenda, laws, soonest), PassStore(laws, rule)
    sample = PeriodRun.regime if is_regime else lambda run: run.after(_some_periods(run))
    run = PeriodRun(RoundTrip(agenda, mesh.borders, store))
    if not run.has_matrix:  # an early period is cheap, and shows most of what is rough
        run = _refined(run, mesh, lambda run: run.after(np.array([2]))).run
    trial = _refined(run, mesh, sample)
    error = float(trial.yardstick.roughness(trial.log).max())
    coarse_run = trial.run if len(laws) > 1 else None
    if coarse_run is not None:  # roughness says nothing of the ages
        finer = RoundTrip(agenda, mesh.borders, PassStore(laws, PieceRule(_MORE_NODES)))
        coarse, trial = trial, _tried(PeriodRun(finer, trial.run.has_matrix), mesh, sample)
        error = trial.yardstick.change(rule, coarse.log, trial.log)
    error = float(np.max([error, trial.lost, _ROUNDING]))
    require_accuracy(error)
    regime = trial.rows if is_regime else None
    periods = np.arange(len(trial.rows)) if is_regime else _some_periods(trial.run)
    return SolvedAgenda(trial.run, coarse_run, regime, periods, trial.log, trial.yardstick, error)


def _refined(run: PeriodRun, mesh: TimeMesh, sample: Any) -> MeshTrial:
    for _ in range(_MOST_ROUNDS):
        trial = _tried(run, mesh, sample)
        is_smooth = trial.yardstick.roughness(trial.log) <= _ROUGHNESS
        if is_smooth.all():
            return trial
        mesh.cut(run.trip, ~is_smooth)
        run = PeriodRun(RoundTrip(run.trip.agenda, mesh.borders, run.trip.store))
    raise AccuracyError("the values between the firings of the calendar are not smooth")


def _tried(run: PeriodRun, mesh: TimeMesh, sample: Any) -> MeshTrial:
    rows = sample(run)
    later, log = run.trip.follow(rows)
    lost = float(np.abs(np.vstack([rows, later]) @ run.trip.mass - 1).max())
    return MeshTrial(run, rows, log, Yardstick(run.trip, log, mesh.fleeting), lost)


def require_accuracy(error: float) -> None:
    if not error <= _ACCURACY:
        raise AccuracyError(f"the values between the calendar's firings are off by {error:.0e}")


def _some_periods(run: PeriodRun) -> np.ndarray:
    later = 2 ** np.arange(2, 18 if run.has_matrix else 4)
    return np.concatenate([np.arange(4), later, later + 1])
