"""The report as one HTML file. Its mathematics is MathML, which browsers render by themselves."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path

from jinja2 import Environment, StrictUndefined
from latex2mathml.converter import convert
from markupsafe import Markup, escape

from sbm.backends.writers.diagram.dot import state_diagram
from sbm.backends.writers.diagram.plant.in_dot import as_diagram
from sbm.backends.writers.report.text.document import Document, Figure, Illustration, Inline, Math

_TOKEN = re.compile(r"\\left|\\right|\\qquad |\\.|[{}]| [-+=/] ")
_DEFAULT_ATTRIBUTES = ' xmlns="http://www.w3.org/1998/Math/MathML" display="inline"'
_ITALIC_TEXT = re.compile(r'<mtext mathvariant="italic">(?P<word>.*?)</mtext>')
_NEEDLESS_IN_SVG = re.compile(r' xmlns(:xlink)?="[^"]*"|<title>[^<]*</title>')


def as_html(document: Document) -> str:
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {
        "inline": _inline,
        "equation": _equation,
        "picture": _picture,
        "kind": lambda block: type(block).__name__,
    }
    template = Path(__file__).with_name("report.html.jinja").read_text(encoding="utf-8")
    return environment.from_string(template).render(document=document)


def _math(latex: str, is_large: bool = False) -> Markup:
    attributes = ' displaystyle="true"' if is_large else ""
    markup = convert(latex).replace(_DEFAULT_ATTRIBUTES, attributes)
    return Markup(_ITALIC_TEXT.sub(_as_identifier, markup))


def _as_identifier(text: re.Match[str]) -> str:
    """As text, a word would lose the spacing of the operator after it.

    The name of a measure may be an expression, whose comparisons the converter leaves as they are.
    """
    word = text["word"].replace("<", "&lt;").replace(">", "&gt;")
    return f'<mi style="font-style:italic">{word}</mi>'


def _inline(content: Inline) -> Markup:
    pieces = [_math(item.latex) if isinstance(item, Math) else escape(item) for item in content]
    return Markup("").join(pieces)


def _equation(latex: str) -> Markup:
    """Browsers do not break MathML, so each term is a formula of its own."""
    return Markup("<wbr>").join(_math(term, is_large=True) for term in _terms(latex))


def _terms(latex: str) -> Iterator[str]:
    """Cuts after each operator or wide space that is outside all brackets."""
    depth, start = 0, 0
    for match in _TOKEN.finditer(latex):
        token = match.group()
        if token in ("{", r"\left"):
            depth += 1
        elif token in ("}", r"\right"):
            depth -= 1
        elif depth == 0 and token.endswith(" ") and token != "\\ ":
            yield latex[start : match.end()] + "{}"
            start = match.end()
    yield latex[start:]


def _picture(figure: Figure | Illustration) -> Markup:
    if isinstance(figure, Figure):
        diagram = state_diagram(figure.drawing, with_words=False)
    else:
        diagram = as_diagram(figure.sketch)
    svg = diagram.draw("svg").decode()
    without_prolog = svg[svg.index("<svg") :]
    return Markup(_NEEDLESS_IN_SVG.sub("", without_prolog))
