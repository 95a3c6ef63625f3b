"""The values at which a measure is best, within ranges and under constraints."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from sbm.backends.solvers.questions.problem import Effort
from sbm.dsl.diagnostics import ModelError, UsageError, error, listing
from sbm.dsl.reading import syntax
from sbm.inputs.grids import bounds
from sbm.inputs.recipe import BadValueError, Recipe, expression, measure_names
from sbm.outputs.notices import in_brief, notify
from sbm.results.outcomes import Optimum
from sbm.studies.comparing import VARIABLE
from sbm.studies.lines.axis import VariedRange
from sbm.studies.lines.gauge import Gauge
from sbm.studies.optimum.objective import Objective, Point, Trial
from sbm.studies.optimum.plateau import Plateau, side_of
from sbm.studies.optimum.surroundings import binding, brink, is_feasibility_in_doubt, left_out

_AND_OUTSIDE_BRACKETS = re.compile(r"(?i)\band\b(?![^()]*\))")
_RELATION = re.compile(r"<=|>=|[<>≤≥⩽⩾≦≧]")


def optimize(
    recipe: Recipe,
    vary: Mapping[str, Any],
    minimize: str | None,
    maximize: str | None,
    subject_to: str | Sequence[str],
    effort: Effort,
) -> Optimum:
    if (minimize is None) == (maximize is None):
        raise UsageError("name one measure, either to minimize or to maximize")
    if not vary:
        raise UsageError("say what to vary, as in --vary age=10:200")
    goal = minimize or maximize or ""
    texts = [subject_to] if isinstance(subject_to, str) else list(subject_to)
    constraints = [piece.strip() for text in texts for piece in _AND_OUTSIDE_BRACKETS.split(text)]
    limits = {recipe.settable(name, VARIABLE): bounds(name, value) for name, value in vary.items()}
    aimed = _with_aims(recipe, goal, constraints)
    gauge = Gauge(aimed, [name for name, _ in aimed.extra], limits, effort)
    axes = {name: VariedRange(name, low, high) for name, (low, high) in limits.items()}
    objective = Objective(gauge, axes, sign=1 if minimize else -1)
    plateau = Plateau(objective)
    _require_feasible(plateau.best, constraints, next(iter(objective.reasons.values()), ""))
    found = _as_optimum(goal, constraints, plateau)
    notes = [*left_out(objective), *found._doubts()]
    if is_feasibility_in_doubt(objective, plateau.best):
        notes.append("the accuracy cannot tell whether the constraints really hold there")
    if gauge.is_simulated:
        notes.append("the model is simulated, so the optimum is an estimate from a coarse search")
    notify(in_brief([*gauge.notes, *notes]))
    return found


def _as_optimum(goal: str, constraints: list[str], plateau: Plateau) -> Optimum:
    objective, best = plateau.objective, plateau.best
    brinks = {}
    for name in objective.smooth:
        if plateau.is_simulated and best.point[name] not in plateau.search.landmarks:
            continue  # a coarse search ends at no other brink, and looking is dear
        is_wide = name in plateau.flat and name not in plateau.ridge and not plateau.is_simulated
        if not is_wide and (found := brink(objective, best, objective.axes[name])):
            brinks[name] = found
    point = best.point | {name: found.place for name, found in brinks.items()}
    has_pole = any(found.kind == "pole" for found in brinks.values())
    if brinks and not has_pole and objective.at(point).matches(best):
        best = objective.at(point)
    at = point if has_pole else best.point
    cost = -math.inf if has_pole else best.cost.value
    sides = {name: side_of(axis, at[name]) for name, axis in objective.axes.items()}
    flat = {} if has_pole else plateau.flat
    binds = binding(objective, best, plateau.walls)
    return Optimum(
        measure=goal,
        value=objective.sign * cost + 0.0,  # never -0
        at=_with_whole_numbers(at, objective),
        on_bound={name: side for name, side in sides.items() if side},
        binding=[text for text, is_binding in zip(constraints, binds, strict=True) if is_binding],
        flat={name: flat[name] for name in at if name in flat},
        ridge=[name for name in at if name in plateau.ridge and name in flat],
        ties=[_with_whole_numbers(tie.point, objective) for tie in plateau.ties()],
        edges={name: found.kind for name, found in brinks.items()},
        approached={name: found.approached for name, found in brinks.items() if found.approached},
    )


def _with_whole_numbers(point: Point, objective: Objective) -> Point:
    return point | {name: int(point[name]) for name in objective.whole}


def _require_feasible(best: Trial, constraints: list[str], reason: str) -> None:
    if math.isinf(best.shortfall):
        reason = reason or "the measure is undefined"
        raise error("out-of-range", f"no point in these ranges gives a number: {reason}")
    if best.shortfall > 0:
        broken = listing(
            f"'{text}' by {-slack:.3g}"
            for text, slack in zip(constraints, best.slacks, strict=True)
            if slack < 0
        )
        nearest = ", ".join(f"{name} = {value:.6g}" for name, value in best.point.items())
        message = (
            f"no point in these ranges meets the constraints: the nearest, {nearest}, misses "
            f"{broken}"
        )
        raise error("not-solvable", message, hint="widen the ranges")


def _with_aims(recipe: Recipe, goal: str, constraints: list[str]) -> Recipe:
    """The goal and each constraint's slack become measures of the model."""
    model = recipe.build()
    named = expression(goal, "the goal")
    if isinstance(named, syntax.Name) and named.name not in recipe.kinds:
        goal = measure_names(model, goal.strip())[0]
    extra = [("the goal", goal)]
    extra += [(f"constraint {number}", _slack(text)) for number, text in enumerate(constraints, 1)]
    aimed = replace(recipe, extra=tuple(extra))
    try:
        aimed.build()
    except ModelError as failure:
        raise BadValueError(*failure.diagnostics) from None
    return aimed


def _slack(constraint: str) -> str:
    """The text of an expression that is 0 or more where the constraint holds."""
    tree = expression(constraint, "the constraint")
    relation = tree.operators[0] if isinstance(tree, syntax.Infix) else ""
    signs = [sign for sign in _RELATION.finditer(constraint) if _is_outermost(sign, constraint)]
    if relation not in ("<", "<=", ">", ">=") or len(signs) != 1:
        raise UsageError(
            f"a constraint is an inequality, such as \"availability >= 0.999\"; not '{constraint}'"
        )
    left = constraint[: signs[0].start()].strip()
    right = constraint[signs[0].end() :].strip()
    return f"({left}) - ({right})" if relation.startswith(">") else f"({right}) - ({left})"


def _is_outermost(sign: re.Match[str], text: str) -> bool:
    """Whether the sign stands outside all brackets, and is not the tip of an arrow."""
    start = sign.start()
    return text.count("(", 0, start) == text.count(")", 0, start) and text[start - 1] != "-"
