"""A model's formulas, with a note where its own values break their assumptions."""

from __future__ import annotations

from sbm.backends.solvers.asking.in_symbols import derive, derive_transforms
from sbm.dsl.diagnostics import Diagnostic, UsageError, listing
from sbm.dsl.expressions.evaluation import Evaluator
from sbm.dsl.expressions.expr import ARBITRARY, Expr, params_in
from sbm.dsl.expressions.printing import text
from sbm.dsl.meaning.checked_model import CheckedModel
from sbm.inputs.recipe import Measures, chosen_measures
from sbm.results.formulas import Formulas


def formulas(
    model: CheckedModel,
    measures: Measures,
    general: bool,
    expand: bool,
    transform: bool,
    most_terms: int,
) -> tuple[Formulas, list[Diagnostic | str]]:
    if transform and measures:
        raise UsageError(
            "the transforms are those of reliability and availability; name no measure"
        )
    if transform:
        derived = derive_transforms(model, general, expand, most_terms)
    else:
        derived = derive(model, chosen_measures(model, measures), general, expand, most_terms)
    notes: list[Diagnostic | str] = [*derived.warnings, *derived.notes]
    if zeros := [text(factor) for factor in derived.non_zero if _is_zero(model, factor)]:
        notes.append(
            f"at the model's values {listing(zeros)} = 0, where the formulas may not hold; "
            "'solve' and 'compile' do"
        )
    return Formulas(model, derived), notes


def _is_zero(model: CheckedModel, factor: Expr) -> bool:
    if factor.reads & ARBITRARY or not set(params_in([factor])) <= set(model.values):
        return False
    return Evaluator.at(model.values)(factor) == 0
