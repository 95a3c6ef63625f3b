"""How what flows into a block of states, each of which leads to every other, spreads over it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping

from sbm.backends.solvers.symbolic.cycles import Spillover, spread_in_cycle
from sbm.backends.solvers.symbolic.polynomials import Field
from sbm.compiler.graphs.state_graph import StateGraph
from sbm.dsl.diagnostics import listing
from sbm.dsl.expressions.expr import ONE, Expr

_MOST_TERMS_UNDER_A_ROOT = 10_000


def spread_in_block(
    leaving: Mapping[int, Expr],
    moves: Mapping[tuple[int, int], Expr],
    simplify: Callable[[Expr], Expr],
) -> list[Spillover] | None:
    """`leaving` is the total rate out of each state. None if the block has no readable form."""
    if len(leaving) == 1:
        return [Spillover(state, state, (rate,), ONE) for state, rate in leaving.items()]
    if len(leaving) > 2:
        return spread_in_cycle(leaving, moves, simplify)
    # Two states that lead to each other decay at the two roots of a quadratic.
    (u, out_of_u), (v, out_of_v) = leaving.items()
    there, back = moves[u, v], moves[v, u]
    square = (out_of_u - out_of_v) ** 2 + 4 * there * back
    root = Field([square], _MOST_TERMS_UNDER_A_ROOT).square_root(square)
    slow = simplify((out_of_u + out_of_v - root) / 2)
    fast = simplify((out_of_u + out_of_v + root) / 2)
    return [
        Spillover(u, u, (fast,), ONE),
        Spillover(u, u, (slow, fast), out_of_v - slow),
        Spillover(u, v, (slow, fast), there),
        Spillover(v, v, (fast,), ONE),
        Spillover(v, v, (slow, fast), out_of_u - slow),
        Spillover(v, u, (slow, fast), back),
    ]


def cycle_reason(graph: StateGraph, clock: str, states: Iterable[int]) -> str:
    cycle = listing((f"({graph.describe(state)})" for state in states), most=4)
    return f"while {clock} runs, the system can cycle among {cycle}"
