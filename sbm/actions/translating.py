"""A model in another language: a Python module, or files for PRISM and Storm."""

from __future__ import annotations

from pathlib import Path
from types import ModuleType

from sbm.dsl.diagnostics import Diagnostic
from sbm.dsl.meaning.checked_model import CheckedModel
from sbm.inputs.recipe import Measures, measure_names
from sbm.outputs.files import PathLike, kind_of, replacing, write
from sbm.outputs.notices import notify


def to_python(
    model: CheckedModel, path: PathLike | None, measures: Measures, most_states: int
) -> tuple[ModuleType, list[Diagnostic | str]]:
    from sbm.backends.writers.python.loading import load_module
    from sbm.backends.writers.python.missions.planning import Allowance, whole_program_for
    from sbm.backends.writers.python.module import write_module

    if path is not None:
        kind_of(path, ("py",))
    names = measure_names(model, measures)
    program, notes = whole_program_for(model, names, Allowance(most_states, not measures))
    source = write_module(program)
    if path is not None:
        write(path, source)
    return load_module(source), [*program.warnings, *notes]


def to_prism(model: CheckedModel, path: PathLike, most_states: int) -> None:
    from sbm.backends.writers.prism.export import export

    kind_of(path, ("prism",))
    program, properties, notes = export(model, most_states)
    with replacing(path) as first, replacing(Path(path).with_suffix(".props")) as second:
        first.write(program.encode())
        second.write(properties.encode())
    notify(notes)
