"""Formulas in chances and means of several times, as they are printed: in integrals."""

from __future__ import annotations

from sbm.backends.solvers.symbolic.polynomials import ink, tidy
from sbm.backends.writers.notation.integral_form import as_integrals
from sbm.backends.writers.report.text.symbols import ReportPrinter
from sbm.dsl.expressions.contests import is_contest
from sbm.dsl.expressions.expr import ONE, Expr, fold, node, rebuild, substitute, walk

_OF_A_LAW = ("integral", "survival", "cdf")


def in_integrals(formula: Expr, printer: ReportPrinter) -> Expr:
    """Reduced once more, for a transform is 1 minus an integral, and often taken from 1."""

    def written_out(expr: Expr, args: list[Expr]) -> Expr:
        expr = rebuild(expr, args)
        return _with_cdf(as_integrals(expr, printer.variable)) if is_contest(expr) else expr

    written = fold([formula], written_out)[formula]
    if written is formula:
        return formula
    parts = walk([written], lambda part: part.op not in _OF_A_LAW)
    leaves = {part: node("stand-in", (), part) for part in parts if part.op in _OF_A_LAW}
    plain = substitute(written, leaves)
    shortest = min(plain, tidy(plain, printer.params), key=ink)
    return substitute(shortest, {leaf: part for part, leaf in leaves.items()})


def _with_cdf(expr: Expr) -> Expr:
    """The integral of 1 against a law is its distribution function."""
    if expr.op != "integral" or expr.args[0] is not ONE:
        return expr
    _, _, end, *laws = expr.args
    return node("cdf", (laws[0], end)) if laws else end
