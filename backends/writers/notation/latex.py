"""Expressions and plain text as LaTeX that pdflatex takes."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable

from sbm.backends.writers.notation.integral_form import as_integrals, free_variable
from sbm.backends.writers.notation.names import GREEK, ambiguous, split_name
from sbm.dsl.expressions.contests import is_contest
from sbm.dsl.expressions.distributions import name_of
from sbm.dsl.expressions.expr import ONE, Exact, Expr
from sbm.dsl.expressions.printing import (
    ATOM,
    NOT,
    POWER,
    PRODUCT,
    SIGN,
    SUM,
    Piece,
    Printer,
    decimal_text,
    left_level,
)

MATH_COMMANDS = {letter: f"\\{name}" for name, letter in GREEK.items()}
MATH_COMMANDS |= dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))
MATH_COMMANDS |= {
    "≤": r"\le",
    "≥": r"\ge",
    "≠": r"\ne",
    "→": r"\to",
    "×": r"\times",
    "−": "-",
    "∞": r"\infty",
    "≈": r"\approx",
    "′": "{}'",
    "●": r"\bullet",
    "○": r"\circ",
}
_ESCAPES = {
    **{c: f"\\{c}" for c in "&%$#_{}"},
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}",
    "`": r"\textasciigrave{}", "…": r"\dots{}", "–": "--", "—": "---", "“": "``", "”": "''",
    "‘": "`", "’": "'", "-": "-{}", "€": r"\texteuro{}", "•": r"\textbullet{}",
    "‰": r"\textperthousand{}", "⁄": "/", "‐": "-{}",
}  # fmt: skip
# Three Greek letters in a row, or an accent, are a word and no product of symbols.
_GREEK_WORD = re.compile("[Α-Ωα-ω]{3}|[Ά-ΐΪ-ΰϊ-ώ]")
_RAISED_OR_LOWERED = re.compile(
    "(?P<textsuperscript>[⁰¹²³⁴-⁹]+)|(?P<textsubscript>[₀-₉]+)|[^⁰¹²³⁴-⁹₀-₉]+"
)
_MOST_PRIMES = 3
_RELATIONS = {"<=": r"\le", ">=": r"\ge", "==": "=", "!=": r"\ne", "and": r"\land", "or": r"\lor"}
_FENCES = {"floor": (r"\lfloor", r"\rfloor"), "ceil": (r"\lceil", r"\rceil"), "abs": ("|", "|")}


def escape(text: str) -> str:
    """Text that stays text. Letters beyond Latin stay too, and need `scripts.Lettering`."""
    is_greek = _GREEK_WORD.search(unicodedata.normalize("NFKC", text)) is not None
    pieces = []
    for run in _RAISED_OR_LOWERED.finditer(text):
        plain = unicodedata.normalize("NFKC", run[0])  # which would make x2 of x²
        piece = "".join(_escaped(character, is_greek) for character in plain)
        pieces.append(f"\\{run.lastgroup}{{{piece}}}" if run.lastgroup else piece)
    return "".join(pieces)


def _escaped(character: str, is_greek: bool) -> str:
    if character in _ESCAPES:
        return _ESCAPES[character]
    if character in MATH_COMMANDS and not (is_greek and character.isalpha()):
        return f"\\ensuremath{{{MATH_COMMANDS[character]}}}"
    return character if character.isprintable() else " "


class LatexPrinter(Printer):
    """`all_names` are those that could be mistaken for each other."""

    def __init__(self, all_names: Iterable[str] = ()) -> None:
        names = list(all_names)
        self.verbatim = ambiguous(names)
        self.variable = free_variable(names)  # of integration
        super().__init__()

    def name(self, name: str) -> str:
        base, index = (name, "") if name in self.verbatim else split_name(name)
        if not index:
            return self._word(base)
        return f"{self._word(base)}_{{{self._word(index)}}}"

    def _word(self, word: str) -> str:
        if word in MATH_COMMANDS:
            return MATH_COMMANDS[word] + " "
        is_letter = len(word) == 1 and word != "_"
        if word.isascii() and (is_letter or word.replace(",", "").isdigit()):
            return word
        return self.upright(word)

    def upright(self, word: str) -> str:
        return f"\\textit{{{escape(word)}}}"

    def combine(self, expr: Expr, args: list[Piece]) -> Piece:
        op = expr.op
        if op == "/":
            (numerator, _), (denominator, _) = args
            return _frac(numerator, denominator), SIGN
        if op == "neg":
            return f"-{self.within(args[0], PRODUCT)}", PRODUCT
        if op == "not":
            return f"\\lnot {self.within(args[0], NOT)}", NOT
        if is_contest(expr):
            return self.piece(as_integrals(expr, self.variable))
        if op in ("survival", "cdf"):
            (law, _), (time, _) = args
            return f"{self.law_function(op, law)}({time})", ATOM
        if op == "integral":
            return self._integral(expr, args)
        if op == "expected":
            law, _ = args[0]
            return f"\\mathrm{{E}}[{law}]", ATOM
        if op == "lst":
            (law, _), (point, _) = args
            if not name_of(expr.args[0]):
                law = f"[{law}]"
            order = expr.value
            primes = r"\prime" * order if order <= _MOST_PRIMES else f"({order})"
            return f"{law}^{{*{primes}}}({point})", ATOM
        return super().combine(expr, args)

    def law_function(self, kind: str, law: str) -> str:
        """The symbol for the `survival` or the `cdf` of a law."""
        letter = r"\overline{F}" if kind == "survival" else "F"
        return f"{letter}_{{{law}}}"

    def _integral(self, expr: Expr, args: list[Piece]) -> Piece:
        integrand, (variable, _), (end, _), *laws = args
        against = f"{self.law_function('cdf', laws[0][0])}({variable})" if laws else variable
        inside = "" if expr.args[0] is ONE else self.within(integrand, PRODUCT) + r"\,"
        return f"\\int_{{0}}^{{{end}}} {inside}\\mathrm{{d}}{against}", PRODUCT

    def number(self, value: Exact) -> Piece:
        text = decimal_text(value)
        if text is None:
            sign = "-" if value < 0 else ""
            return sign + _frac(abs(value.numerator), value.denominator), SIGN
        level = PRODUCT if "e" in text or value < 0 else ATOM
        return scientific(text), level

    def infinity(self) -> Piece:
        return r"\infty", ATOM

    def power(self, base: Piece, exponent: Piece) -> Piece:
        raised, _ = exponent
        return f"{{{self.within(base, ATOM)}}}^{{{raised}}}", POWER

    def infix(self, op: str, left: Piece, right: Piece) -> Piece:
        if op == "*":
            return self._product(left, right)
        text, level = super().infix(op, left, right)
        if level in (SUM, PRODUCT):
            return text, level
        first = self.within(left, left_level(level))
        second = self.within(right, level + 1)
        return f"[{first} {_RELATIONS.get(op, op)} {second}]", ATOM

    def _product(self, left: Piece, right: Piece) -> Piece:
        right_text, _ = right
        second = self.within(right, ATOM if right_text.startswith("-") else PRODUCT)
        # Without a dot, 2·3 would read as 23, and 2·½ as two and a half.
        needs_dot = second.lstrip("{")[0].isdigit() or second.startswith(r"\frac")
        joint = r" \cdot " if needs_dot else r"\,"
        return f"{self.within(left, PRODUCT)}{joint}{second}", PRODUCT

    def call(self, function: str, args: list[Piece]) -> Piece:
        inner = ", ".join(text for text, _ in args)
        if function == "exp" and len(args) == 1:
            return f"\\exp{self.bracket(inner)}", POWER
        if function == "gamma" and len(args) == 1:
            return f"\\Gamma{self.bracket(inner)}", ATOM
        if function == "sqrt":
            return f"\\sqrt{{{inner}}}", POWER
        if function in _FENCES:
            opening, closing = _FENCES[function]
            return f"\\left{opening} {inner} \\right{closing}", ATOM
        name = function.replace("_", r"\_")
        return f"\\mathrm{{{name}}}{self.bracket(inner)}", ATOM

    def bracket(self, text: str) -> str:
        is_tall = r"\frac" in text or r"\int_" in text
        return f"\\left({text}\\right)" if is_tall else f"({text})"


def _frac(numerator: str | int, denominator: str | int) -> str:
    return f"\\frac{{{numerator}}}{{{denominator}}}"


def scientific(number: str) -> str:
    """`2e-05` as mathematics."""
    if number.lstrip("-") in ("inf", "nan"):
        return number.replace("inf", r"\infty").replace("nan", r"\textrm{undefined}")
    mantissa, _, exponent = number.partition("e")
    if not exponent:
        return number
    power = f"10^{{{int(exponent)}}}"
    return power if mantissa == "1" else f"{mantissa} \\times {power}"
