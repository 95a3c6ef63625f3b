"""A language and compiler for stochastic models of repairable systems.

The names in `__all__` are the whole public interface; the submodules are not part of it.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from sbm.dsl.diagnostics import Diagnostic, ModelError, SbmError, UsageError
from sbm.model import Model, examples, load, parse
from sbm.notices import SbmWarning
from sbm.results import Check, Result, States, Transient
from sbm.tables import Table

if TYPE_CHECKING:
    from sbm.formulas import Formulas
    from sbm.studies.breakeven import breakeven
    from sbm.studies.outcomes import Audit, Breakeven, Optimum, Sensitivity, Sweep, Verdict
    from sbm.studies.sweep import sweep

__version__ = "0.1.0"
__all__ = [
    "Audit", "Breakeven", "Check", "Diagnostic", "Formulas", "Model", "ModelError", "Optimum",
    "Result", "SbmError", "SbmWarning", "Sensitivity", "States", "Sweep", "Table", "Transient",
    "UsageError", "Verdict", "breakeven", "examples", "load", "parse", "sweep",
]  # fmt: skip

_HOMES = {"Formulas": "formulas", "breakeven": "studies.breakeven", "sweep": "studies.sweep"}


def __getattr__(name: str) -> Any:
    """The studies load on first use, which keeps `import sbm` quick."""
    if name not in __all__:
        raise AttributeError(f"module 'sbm' has no attribute '{name}'")
    return getattr(importlib.import_module(f"sbm.{_HOMES.get(name, 'studies.outcomes')}"), name)
