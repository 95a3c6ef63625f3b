"""The arguments that several commands share, and how they are read."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated, Any

import typer

from sbm.dsl import limits
from sbm.dsl.diagnostics import UsageError
from sbm.dsl.source import read_source
from sbm.dsl.tokens import normal_name
from sbm.model import Model, read_recipe
from sbm.recipe import Recipe

ModelName = Annotated[str, typer.Argument(metavar="MODEL", help="A file, - or a bundled example.")]
ModelNames = Annotated[
    list[str], typer.Argument(metavar="MODEL...", help="One model, or several to compare.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="NAME=VALUE", help="Give a param, const or dist another value. Repeatable."
    ),
]
Measures = Annotated[
    list[str] | None,
    typer.Option("--measure", metavar="NAME", help="Only this measure. Repeatable."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Write JSON.")]
MaxStates = Annotated[
    int, typer.Option(min=1, metavar="N", help="The limit on the number of states.")
]
Times = Annotated[
    str | None,
    typer.Option("--at", metavar="T,T… | LO:HI:COUNT", help="Also the values at these times."),
]
Seed = Annotated[int, typer.Option(metavar="N", help="For simulation.")]
Precision = Annotated[
    float, typer.Option(metavar="R", help="For simulation: the relative 95% half-width.")
]
Budget = Annotated[
    float | None,
    typer.Option(
        min=1000, max=1e18, metavar="EVENTS", help="For simulation: when to stop at the latest."
    ),
]
Workers = Annotated[
    int | None,
    typer.Option(min=1, max=1024, metavar="N", help="How many cores to use; all unless given."),
]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
TableFile = Annotated[
    str | None,
    typer.Option("-o", "--output", metavar="FILE", help="Write the table: .csv, .xlsx or .tex."),
]
PlotFile = Annotated[
    str | None, typer.Option(metavar="FILE", help="Draw a plot: .png, .svg or .pdf.")
]
General = Annotated[bool, typer.Option("--general", help="Leave every named dist arbitrary.")]


def pairs(items: Sequence[str] | None, flag: str, example: str) -> dict[str, str]:
    found = {}
    for item in items or ():
        name, sign, value = item.partition("=")
        name = normal_name(name.strip())
        if not (sign and name and value.strip()):
            raise UsageError(
                f"{flag} takes a name, '=' and a value, as in {flag} {example}; not '{item}'"
            )
        if name in found and flag != "--set":
            raise UsageError(f"{flag} names '{name}' twice")
        found[name] = value.strip()
    return found


def models(names: Sequence[str], settings: Sequence[str] | None) -> list[Model]:
    """A setting goes to each model that has the name; one of them must."""
    recipes = [_recipe(name) for name in names]
    values = pairs(settings, "--set", "lambda=0.2")
    unknown = {name for name in values if not any(name in recipe.kinds for recipe in recipes)}
    return [
        Model(r.with_values({n: v for n, v in values.items() if n in r.kinds or n in unknown}))
        for r in recipes
    ]


def model(name: str, settings: Sequence[str] | None) -> Model:
    return models([name], settings)[0]


def _recipe(name: str) -> Recipe:
    if name == "-":
        return Recipe(read_source(sys.stdin.buffer.read(limits.FILE_BYTES + 1), "<stdin>"))
    return read_recipe(name)


@contextmanager
def cluster(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise UsageError("--scheduler needs Dask: pip install distributed") from None
    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError) as failure:
        raise UsageError(f"cannot reach a Dask scheduler at '{address}': {failure}") from None
    with client:
        yield client
