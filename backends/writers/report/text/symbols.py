"""How the report writes its symbols, and mathematics that can break across lines."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from sbm.backends.writers.diagram.drawing import Place
from sbm.backends.writers.notation.latex import LatexPrinter
from sbm.backends.writers.notation.names import split_name
from sbm.backends.writers.report.working.histories import KernelFunction
from sbm.backends.writers.report.working.terms import Symbol
from sbm.dsl.expressions.distributions import name_of
from sbm.dsl.expressions.expr import ONE, Expr, param
from sbm.dsl.expressions.printing import ATOM, POWER, PRODUCT, SIGN, Piece
from sbm.dsl.meaning.checked_model import CheckedModel

LONGEST_IN_ONE_PIECE = 200  # the ink of some three lines
_WIDEST_FRACTION = 56  # letters
_ACCENTS = ("hat", "check", "tilde", "bar", "dot", "breve")
_UNSEEN = re.compile(r"\\(?:left|right|textit|mathrm|frac|,)|[{}_^ ]")
_COMMAND = re.compile(r"\\[a-zA-Z]+")


def width(latex: str) -> int:
    """Roughly, in letters."""
    seen = _UNSEEN.sub("", latex.replace(r"\exp", "exp"))
    letters = _COMMAND.sub("x", seen)
    space_around_signs = latex.count(" + ") + latex.count(" - ")
    return len(letters) + space_around_signs


class ReportPrinter(LatexPrinter):
    """Without `for_tex` the result goes to the MathML converter, which takes words as they are."""

    def __init__(self, model: CheckedModel, places: Sequence[Place], for_tex: bool) -> None:
        super().__init__(model.names)
        self.places, self.for_tex = places, for_tex
        self.params = [param(name) for name in model.params]
        self._histories: dict[KernelFunction, int] = {}  # numbered as they are first printed
        # The letters for times and chances must not look like parameters such as μ1 or p12.
        params = [split_name(name) for name in model.params]
        indexed = {base for base, index in params if index[:1].isdigit()}
        doubly_indexed = {base for base, index in params if len(index) > 1 and index[:2].isdigit()}
        free_letters = [letter for letter in "μψτσν" if letter not in indexed]
        self.stay = self.name(free_letters[0]) if free_letters else "m"
        self.chance = "P" if "p" in doubly_indexed else "p"

    @contextmanager
    def local_names(self) -> Iterator[None]:
        """The names that are remembered inside are forgotten afterwards."""
        before = dict(self.names)
        yield
        self.names = before

    def upright(self, word: str) -> str:
        return super().upright(word) if self.for_tex else f"\\textit{{{word}}}"

    def index(self, *places: int) -> str:
        names = [self.places[place].name for place in places]
        if all(re.fullmatch(r"S\d+′?", place.name) for place in self.places):
            labels = [name.removeprefix("S") for name in names]
        else:
            labels = [self.upright(name.removesuffix("′")) + _prime_of(name) for name in names]
        separator = "" if all(len(label) == 1 for label in labels) else ","
        return separator.join(labels).replace("′", "'")

    def state(self, place: int) -> str:
        name = self.places[place].name
        unprimed = self.name(name.removesuffix("′"))
        return f"{{{unprimed}}}{_prime_of(name)}"

    def symbol(self, symbol: Symbol, letter: str = "", star: str = "") -> str:
        if not letter:
            letter = self.chance if symbol.kind == "p" else self.stay
        if symbol.variant:
            accent = _ACCENTS[(symbol.variant - 1) % len(_ACCENTS)]
            letter = f"\\{accent}{{{letter}}}"
        below = self.index(*symbol.places) if symbol.kind == "p" else self.index(symbol.origin)
        if symbol.branch:
            below += f",\\mathrm{{{symbol.branch}}}"
        above = star + self._superscript(symbol)
        return f"{letter}_{{{below}}}^{{{above}}}" if above else f"{letter}_{{{below}}}"

    def _superscript(self, symbol: Symbol) -> str:
        if symbol.kind == "period":
            return r"\prime"
        if symbol.kind == "later":
            return f"({self.index(symbol.target)})"
        return f"({','.join(map(self.index, symbol.via))})" if symbol.via else ""

    def _function(self, function: KernelFunction, arguments: list[str]) -> str:
        if function.symbol is None:
            number = self._histories.setdefault(function, len(self._histories) + 1)
            return f"{function.letter}_{{{number}}}({', '.join(arguments)})"
        if function.s is None:
            return f"{self.symbol(function.symbol, function.letter)}({arguments[0]})"
        point = arguments[0] if arguments else self(function.s)
        return f"{self.symbol(function.symbol, function.letter, star='*')}({point})"

    def _density(self, expr: Expr, args: list[Piece]) -> str:
        law, *time = (text for text, _ in args)
        function = law if name_of(expr.args[0]) else f"f_{{{law}}}"
        return f"{function}({time[0] if time else 't'})"

    def as_factor(self, expr: Expr) -> str:
        return self.within(self.piece(expr), PRODUCT)

    def coefficient(self, expr: Expr) -> str:
        """To stand before what it multiplies; 1 is not written."""
        return "" if expr is ONE else self.as_factor(expr) + r"\,"

    def combine(self, expr: Expr, args: list[Piece]) -> Piece:
        if isinstance(expr.value, Symbol):
            return self.symbol(expr.value), ATOM
        if isinstance(expr.value, KernelFunction):
            return self._function(expr.value, [text for text, _ in args]), ATOM
        if expr.op == "density":
            return self._density(expr, args), ATOM
        if expr.op == "decay":
            return f"e^{{-{self.within(args[0], PRODUCT)}}}", POWER
        if expr.op == "impulse":
            lag, _ = args[0]
            return f"\\delta({lag})", ATOM
        if expr.op == "ellipsis":
            return r"\dots", ATOM
        if expr.op == "/" and max(width(text) for text, _ in args) > _WIDEST_FRACTION:
            top, bottom = args
            return f"{self.within(top, PRODUCT)} / {self.within(bottom, ATOM)}", PRODUCT
        if expr.op == "sqrt":
            [(square, level)] = args
            if level != SIGN and width(square) > _WIDEST_FRACTION:  # no fraction, so it can break
                return f"({square})^{{1/2}}", POWER
        return super().combine(expr, args)

    def bracket(self, text: str) -> str:
        """`\\left` and `\\right` would forbid a break between them."""
        return super().bracket(text) if width(text) <= _WIDEST_FRACTION else f"({text})"


def _prime_of(name: str) -> str:
    return "'" if name.endswith("′") else ""
