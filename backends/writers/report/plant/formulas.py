"""The plant's measures in the figures of its parts, step by step."""

from __future__ import annotations

from collections.abc import Mapping

from sbm.backends.solvers.symbolic.algebra import Derived
from sbm.backends.writers.notation.labels import typeset
from sbm.backends.writers.notation.names import split_name
from sbm.backends.writers.report.plant.layout import add_table
from sbm.backends.writers.report.text.document import Document, Inline, Math
from sbm.backends.writers.report.text.numbers import Solved, figure, measures_compared
from sbm.backends.writers.report.text.symbols import ReportPrinter
from sbm.dsl.diagnostics import listing
from sbm.dsl.expressions.evaluation import Evaluator, to_float
from sbm.dsl.expressions.expr import Expr, walk
from sbm.dsl.meaning.checked_model import CheckedModel

_MOST_STEPS, _MOST_NODES, _MOST_NODES_IN_A_LINE = 120, 1200, 150
_OF_A_MEMBER = {
    "A": "$A_u$ is the chance that it works",
    "U": "$U_u$ the chance that it is down",
    "f": "$f_u$ how often it fails",
}


def is_readable(derived: Derived) -> bool:
    if not derived.results or len(derived.steps) > _MOST_STEPS:
        return False
    sizes: dict[Expr, int] = {}  # with each step written as its name
    for expr in walk([*derived.steps, *derived.results.values()]):
        sizes[expr] = 1 + sum(1 if arg in derived.steps else sizes[arg] for arg in expr.args)
    lines = [sizes[expr] for expr in {*derived.steps, *derived.results.values()}]
    return sum(lines) <= _MOST_NODES and max(lines) <= _MOST_NODES_IN_A_LINE


def formulas(
    document: Document,
    model: CheckedModel,
    derived: Derived,
    solved: Mapping[str, Solved],
    for_tex: bool,
) -> None:
    """`solved` are the numbers to check them against."""
    printer = ReportPrinter(model, [], for_tex)
    # A step that is a measure takes the measure's name.
    names = derived.steps | {e: name for name, e in derived.results.items() if e in derived.steps}
    lines = []
    for expr, name in names.items():
        lines.append(f"{printer.name(name)} = {printer(expr)}")
        printer.remember(expr, printer.name(name))
    results = derived.results.items()
    lines += [f"{printer.name(n)} = {printer(e)}" for n, e in results if names.get(e) != n]
    evaluate = Evaluator.at(model.values, in_measure=True) if solved else None
    _meanings(document, model, derived, evaluate, printer)
    document.equations(lines, side_by_side=True)
    if derived.conditions:
        document.say(f"This assumes: {'; '.join(derived.conditions)}.")
    if evaluate is None or not solved.keys() & derived.results.keys():
        return
    values = {name: to_float(evaluate(expr)) for name, expr in results if name in solved}
    document.say("At the model’s values, and beside the numerical solver:")
    if not all(check.agrees for check in measures_compared(document, values, solved, printer)):
        document.say(
            "Some values differ. The formulas assume that no rate or weight is 0; where these "
            "values break that, the solver’s column is the right one."
        )


def _meanings(
    document: Document,
    model: CheckedModel,
    derived: Derived,
    evaluate: Evaluator | None,
    printer: ReportPrinter,
) -> None:
    """One sentence serves all the members."""
    of_members = {f"{letter}_{unit.name}" for letter in _OF_A_MEMBER for unit in model.units}
    steps = {name: expr for expr, name in derived.steps.items()}
    letters = set()
    rows: list[list[Inline]] = []
    for name, meaning in derived.meanings:
        if name in of_members and "'" not in meaning:
            letters.add(split_name(name)[0])
        elif name in steps and steps[name] not in derived.results.values():
            value = [] if evaluate is None else [figure(to_float(evaluate(steps[name])))]
            rows.append([[Math(printer.name(name))], value, [typeset(meaning)]])
    if used := [text for letter, text in _OF_A_MEMBER.items() if letter in letters]:
        document.explain(f"For one member of a unit $u$, {listing(used)}.")
    if rows:
        add_table(document, ["Symbol", "Value", "Meaning"], rows, wide=2)
