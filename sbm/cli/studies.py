"""The commands that vary a model's values."""

from __future__ import annotations

from typing import Annotated

import typer

import sbm
from sbm.cli import options
from sbm.cli.console import show, show_json
from sbm.cli.options import (
    AsJson,
    Measures,
    ModelName,
    ModelNames,
    PlotFile,
    Precision,
    Scheduler,
    Seed,
    Settings,
    TableFile,
    Workers,
)
from sbm.files import PLOT_KINDS, kind_of
from sbm.grids import value_of
from sbm.solving import PRECISION
from sbm.tables import TABLE_KINDS, csv_lines

Bounds = Annotated[
    list[str], typer.Option("--vary", metavar="NAME=LO:HI", help="What to vary, and how far.")
]


def sweep(
    models: ModelNames,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=VALUES", help="LO:HI:COUNT, LO:HI:COUNT:log or V,V…. Repeatable."
        ),
    ] = None,
    points: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="A CSV or xlsx file with a point in each row."),
    ] = None,
    settings: Settings = None,
    measures: Measures = None,
    output: TableFile = None,
    plot: PlotFile = None,
    as_json: AsJson = False,
    seed: Seed = 0,
    precision: Precision = PRECISION,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """A table of the measures over a grid or a list of points; CSV unless -o says otherwise."""
    for path, kinds in ((output, TABLE_KINDS), (plot, PLOT_KINDS)):
        if path is not None:
            kind_of(path, kinds)
    grids, chosen = (
        options.pairs(vary, "--vary", "lambda=0.01:0.1:10"),
        options.models(models, settings),
    )
    with options.cluster(scheduler) as client:
        table = sbm.sweep(
            chosen,
            grids,
            points=points,
            measures=measures,
            seed=seed,
            precision=precision,
            workers=workers,
            executor=client,
        )
    if output is not None:
        table.save(output)
    if plot is not None:
        table.plot(plot)
    if as_json:
        show_json(table)
    elif output is None:
        for piece in csv_lines(table):
            show(piece, end="")


def breakeven(
    models: ModelNames,
    measure: Annotated[str, typer.Option(metavar="NAME", help="The measure to follow.")],
    vary: Bounds,
    target: Annotated[
        str | None, typer.Option(metavar="V", help="The level to cross; 0 unless given.")
    ] = None,
    settings: Settings = None,
    as_json: AsJson = False,
    seed: Seed = 0,
    precision: Precision = PRECISION,
) -> None:
    """Where a measure crosses a level; with several models, where they cross each other."""
    level = None if target is None else float(value_of("--target", target))
    bounds = options.pairs(vary, "--vary", "lambda=0.01:0.1")
    found = sbm.breakeven(
        options.models(models, settings),
        measure,
        bounds,
        target=level,
        seed=seed,
        precision=precision,
    )
    if as_json:
        show_json({"roots": found.roots, "between": found.between, "range": found.range})
    else:
        show(found)


def optimize(
    model: ModelName,
    vary: Bounds,
    minimize: Annotated[
        str | None, typer.Option(metavar="M", help="The measure to make small.")
    ] = None,
    maximize: Annotated[
        str | None, typer.Option(metavar="M", help="The measure to make large.")
    ] = None,
    subject_to: Annotated[
        list[str] | None,
        typer.Option(metavar="COND", help='Such as "availability >= 0.999". Repeatable.'),
    ] = None,
    settings: Settings = None,
    as_json: AsJson = False,
    seed: Seed = 0,
    precision: Precision = PRECISION,
) -> None:
    """The best values of parameters and whole-number constants."""
    found = options.model(model, settings).optimize(
        options.pairs(vary, "--vary", "age=10:200"),
        minimize=minimize,
        maximize=maximize,
        subject_to=subject_to or (),
        seed=seed,
        precision=precision,
    )
    if as_json:
        show_json(
            {
                "at": found.at,
                "value": found.value,
                "on_bound": found.on_bound,
                "binding": found.binding,
            }
        )
    else:
        show(found)


def sensitivity(
    model: ModelName,
    settings: Settings = None,
    measures: Measures = None,
    plot: PlotFile = None,
    as_json: AsJson = False,
    seed: Seed = 0,
    precision: Precision = PRECISION,
) -> None:
    """Derivatives and elasticities, with the parameter that matters most first."""
    if plot is not None:
        kind_of(plot, PLOT_KINDS)
    found = options.model(model, settings).sensitivity(measures, seed=seed, precision=precision)
    if plot is not None:
        found.plot(plot)
    if as_json:
        show_json({"derivatives": found.derivatives, "elasticities": found.elasticities})
    else:
        show(found)


COMMANDS = (sweep, breakeven, optimize, sensitivity)
