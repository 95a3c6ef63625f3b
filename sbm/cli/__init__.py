"""The `sbm` command: a thin layer over the Python interface."""

from __future__ import annotations

import os
import sys
import warnings
from typing import Annotated

import typer

import sbm
from sbm.cli import analysis, console, studies
from sbm.compiler.progress import display

app = typer.Typer(
    help="Diagrams, formulas, numbers and Python code from a model of a repairable system.\n\n"
    "MODEL is a file, - for standard input, or a name from 'sbm examples'.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _command in (*analysis.COMMANDS, *studies.COMMANDS):
    app.command(_command.__name__.removesuffix("_"))(_command)


def _show_version(is_asked: bool) -> None:
    if is_asked:
        print(f"sbm {sbm.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def main(arguments: list[str] | None = None) -> None:
    console.forgive_encodings()
    if sys.stderr.isatty():
        display.set(console.progress_bar)
    with warnings.catch_warnings():
        warnings.simplefilter("always", sbm.SbmWarning)
        warnings.showwarning = console.show_warning
        try:
            try:
                app(arguments, prog_name="sbm")
            finally:
                sys.stdout.flush()
        except sbm.SbmError as failure:
            print(
                failure if isinstance(failure, sbm.ModelError) else f"error: {failure}",
                file=sys.stderr,
            )
            sys.exit(2 if isinstance(failure, sbm.UsageError) else 1)
        except MemoryError:
            sys.exit("error: out of memory; ask for fewer states, points or times")
        except OSError as failure:
            # Nothing more can be written, and Python would try again at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            sys.exit(0 if isinstance(failure, BrokenPipeError) else f"error: {failure}")
