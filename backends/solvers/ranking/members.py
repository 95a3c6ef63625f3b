"""The units whose members are either working or down."""

from __future__ import annotations

from sbm.dsl.diagnostics import error
from sbm.dsl.expressions.expr import Expr, make, node, number, total
from sbm.dsl.meaning.checked_model import CheckedModel

MEASURES = ("birnbaum", "criticality", "raw", "rrw")


def ranked_units(model: CheckedModel, what: str) -> list[int]:
    """Those with an `up when`. `what` cannot be had without one."""
    units = [index for index, unit in enumerate(model.units) if unit.up_modes is not None]
    if units:
        return units
    first = next((unit for unit in model.units if not unit.is_event), None)
    last_mode = model.modes[first.modes[-1]].name if first else "failed"
    raise error(
        "no-up",
        f"no unit says when its members work, which {what}",
        first.span if first else None,
        f"inside each unit or kind, add a line such as 'up when not {last_mode}'",
    )


def down_modes(model: CheckedModel, unit: int) -> list[int]:
    up_modes = model.units[unit].up_modes or ()
    return [mode for mode in model.units[unit].modes if mode not in up_modes]


def members_down(model: CheckedModel, unit: int) -> Expr:
    return total(node("count", (), mode) for mode in down_modes(model, unit))


def at_least_down(model: CheckedModel, unit: int, members: int) -> Expr:
    return make(">=", members_down(model, unit), number(members))


def members_working(model: CheckedModel, unit: int) -> Expr:
    return total(node("count", (), mode) for mode in model.units[unit].up_modes or ())


def cut_text(members: dict[str, int]) -> str:
    """`grid, 2 diesel`."""
    return ", ".join(name if down == 1 else f"{down} {name}" for name, down in members.items())
