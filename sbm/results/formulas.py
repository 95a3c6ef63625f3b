"""What `formulas` returns: the same formulas as text, LaTeX and SymPy."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from sbm.backends.writers.notation.latex import LatexPrinter
from sbm.backends.writers.notation.scripts import Lettering
from sbm.dsl.diagnostics import listing
from sbm.dsl.expressions.printing import Printer, text
from sbm.dsl.meaning.checked_model import CheckedModel

if TYPE_CHECKING:
    from sbm.backends.solvers.symbolic.algebra import Derived


class Formulas:
    """`steps` and `measures` hold `.sbm` expressions. A step may use the steps before it.

    The formulas hold where all of `non_zero` are so, and the `conditions` are met. For
    transforms, `variable` is the name of s or z.
    """

    def __init__(self, model: CheckedModel, derived: Derived) -> None:
        self._model, self._derived = model, derived
        steps, results = self._written(Printer)
        self.steps: list[tuple[str, str]] = steps
        self.measures: dict[str, str] = results
        self.non_zero: list[str] = [text(expr) for expr in derived.non_zero]
        self.conditions: list[str] = derived.conditions
        self.variable: str | None = derived.variable

    def sympy(self, measure: str) -> Any:
        """One formula as a SymPy expression, with the steps put in."""
        from sbm.backends.writers.notation.sympy_form import to_sympy

        return to_sympy(self._derived.results[measure])

    def latex(self) -> str:
        """An `align*` environment."""
        return Lettering(self._aligned()).fragment()

    def _aligned(self) -> str:
        printer = self._latex_printer()
        steps, results = self._written(self._latex_printer)
        lines = [f"{printer.name(name)} &= {formula}" for name, formula in steps]
        lines += [
            f"{self._head(printer.name(name), '^*')} &= {formula}"
            for name, formula in results.items()
        ]
        return "\\begin{align*}\n" + " \\\\\n".join(lines) + "\n\\end{align*}"

    def __str__(self) -> str:
        remarks = {name: f"  # {meaning}" for name, meaning in self._derived.meanings}
        lines = [f"let {name} = {formula}{remarks.get(name, '')}" for name, formula in self.steps]
        lines += [f"{self._head(name, '*')} = {formula}" for name, formula in self.measures.items()]
        return "\n".join(lines + [f"# {sentence}" for sentence in assumptions(self)])

    def _repr_latex_(self) -> str:
        return self._aligned()

    def _head(self, name: str, star: str) -> str:
        return f"{name}{star}({self.variable})" if self.variable else name

    def _latex_printer(self) -> LatexPrinter:
        return LatexPrinter([*self._model.names, *self._derived.steps.values()])

    def _written(
        self, new_printer: Callable[[], Printer]
    ) -> tuple[list[tuple[str, str]], dict[str, str]]:
        derived, staged, whole = self._derived, new_printer(), new_printer()
        steps = []
        for expr, name in derived.steps.items():
            steps.append((name, staged(expr)))
            staged.remember(expr, staged.name(name))
        results = {}
        for name, expr in derived.results.items():
            results[name] = staged(expr) if name in derived.staged else whole(expr)
        return steps, results


def assumptions(formulas: Formulas) -> list[str]:
    sentences = []
    if formulas.non_zero:
        sentences.append(f"Assumed to be non-zero: {', '.join(formulas.non_zero)}.")
    if formulas.conditions:
        sentences.append(f"Assumed: {_joined(formulas.conditions)}.")
    return sentences


def _joined(conditions: list[str]) -> str:
    """A condition that lists clocks would run into the one before it."""
    has_a_list = any(" and " in condition for condition in conditions)
    return "; ".join(conditions) if has_a_list else listing(conditions, most=100)
