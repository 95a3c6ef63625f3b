"""The state graph with the parameters left as symbols."""

from __future__ import annotations

from dataclasses import dataclass

from sbm.compiler.graphs.state_graph import StateGraph
from sbm.dsl.diagnostics import ModelError, Span, error

NUMBERS_STILL_WORK = "'sbm solve' still gives numbers, and 'sbm compile' a Python module"


@dataclass(frozen=True)
class Structure:
    """`fixed` are the parameters that shape the graph, and so are held at their values.

    For a compiled module, `accuracy` is that which its `method` states, or 0.
    """

    graph: StateGraph
    fixed: tuple[str, ...]
    accuracy: float = 0.0
    method: str = ""
    is_whole: bool = True  # else it ends at a goal


def no_formula(reason: str, span: Span | None, hint: str = NUMBERS_STILL_WORK) -> ModelError:
    return error("no-formula", reason, span, hint)
