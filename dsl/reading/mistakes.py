"""Syntax errors in the user's terms: each known slip has a rule here."""

from __future__ import annotations

import unicodedata
from collections.abc import Callable

from sbm.dsl.diagnostics import Diagnostic, Span, listing, nearest
from sbm.dsl.reading.source import GUESSED_ENCODING
from sbm.dsl.reading.stumble import FORMS, KIND_FORM, UNIT_OF_KIND_FORM, Stumble
from sbm.dsl.reading.tokens import (
    RESERVED,
    STATEMENTS,
    Word,
    begins_kind,
    lists_units_of_kinds,
)

_TRIGGER = "on NAME, or for a move between two modes: on (a -> b)"
_EXPECTED = {
    "_ARROW": "'->'", "EQUAL": "'='", "COLON": "':'", "CLOSE": "')'", "RSQB": "']'",
    "LBRACE": "'{'", "RBRACE": "'}'", "NAME": "a name", "NUMBER": "a number",
    "STRING": "a text in quotes", "WHEN": "'when'", "AFTER": "'after'", "BY": "'by'",
    "EVERY": "'every'", "ON": "'on'",
    "COMMA": "','", "CONTINUOUS": "'continuous'", "DISCRETE": "'discrete'",
}  # fmt: skip
_CLAUSES = (
    "after", "by", "on", "once", "when", "restart", "resume", "priority", "preemptive", "every",
    "first",
)  # fmt: skip
_INSTEAD = {
    "&": "write 'and'",
    "|": "write 'or'",
    "!": "write 'not', or != for 'differs from'",
    ";": "end a statement with a new line, and part the entries of a list with commas",
    "%": "a comment starts with #, and 5% is written 0.05",
    "\\": "write a Greek letter as itself or by its name, without the backslash: λ or lambda",
    "$": "leave out LaTeX's dollar signs",
}
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_LONGEST_WORD_SHOWN = 40


def explain(stumble: Stumble) -> Diagnostic:
    for rule in _RULES:
        if diagnostic := rule(stumble):
            return diagnostic
    return _unexpected(stumble)


def _touch(left: Word, right: Word) -> bool:
    end_of_left = left.span.column + left.span.length
    return left.span.line == right.span.line and end_of_left == right.span.column


def _stray(s: Stumble) -> Diagnostic | None:
    word = s.word()
    if word.kind != "STRAY":
        return None
    if word.text in "\"“”„'‘’":
        hint = "close it with a quote on the same line"
        return Diagnostic("missing-quote", "this text is never closed", word.span, hint)
    shown = f"'{word.text}'" if word.text.isprintable() else f"U+{ord(word.text[0]):04X}"
    if not word.text.isascii():
        shown += f" ({unicodedata.name(word.text[0], 'no known character').lower()})"
    hint = _INSTEAD.get(word.text, "remove it, or put it in a comment after #")
    if word.span.source.is_encoding_guessed and not word.text.isascii():
        hint = f"{GUESSED_ENCODING}; if you typed something else here, save it as UTF-8"
    return Diagnostic("syntax", f"{shown} has no meaning in a model", word.span, hint)


def _decimal_comma(s: Stumble) -> Diagnostic | None:
    for offset in (0, -1):
        whole, comma, decimals = s.word(offset - 1), s.word(offset), s.word(offset + 1)
        are_digits = whole.kind == decimals.kind == "NUMBER" and "." not in whole.text
        if are_digits and comma.text == "," and _touch(whole, comma) and _touch(comma, decimals):
            return decimal_comma(whole.text, decimals.text, whole.span.through(decimals.span))
    return None


def decimal_comma(whole: str, decimals: str, span: Span) -> Diagnostic:
    hint = f"write {whole}.{decimals}"
    if len(decimals) == 3 and whole != "0":
        hint += f", or {whole}{decimals} if the comma marks thousands"
    return Diagnostic("decimal-comma", f"{whole},{decimals} has a decimal comma", span, hint)


def _equals_sign(s: Stumble) -> Diagnostic | None:
    word, after = s.word(), s.word(1)
    if word.text == "=" and after.text in ("<", ">") and _touch(word, after):
        wants_arrow = "_ARROW" in s.expected and "OR" not in s.expected
        hint = "write '->'" if wants_arrow else f"write {after.text}="
        return Diagnostic("equals-sign", f"'={after.text}' is no operator", word.span, hint)
    if word.text == "=" and "COMPARE" in s.expected:
        message = "'=' defines a name; it does not compare"
        return Diagnostic("equals-sign", message, word.span, "write == to compare")
    equalities = [w for w in s.line.words if w.text == "=="]
    if equalities and "EQUAL" in s.expected and (word.text == "==" or word.kind in ("END", "AT")):
        message = "'==' compares; here a single '=' is needed"
        return Diagnostic("equals-sign", message, equalities[0].span, s.form)
    return None


def _unclosed(s: Stumble) -> Diagnostic | None:
    bracket = s.line.unclosed
    if bracket is None or not (s.word().kind == "END" or s.word().text.lower() in _CLAUSES):
        return None
    return Diagnostic(
        "missing-brace" if bracket.text == "{" else "missing-bracket",
        f"this '{bracket.text}' is never closed",
        bracket.span,
        f"add the missing '{_CLOSERS[bracket.text]}'",
    )


def _unit_brace(s: Stumble) -> Diagnostic | None:
    what = s.line.words[0].text.lower()
    if what in ("unit", "kind") and s.word().kind == "END" and "LBRACE" in s.expected:
        return Diagnostic("missing-brace", f"the {what}'s '{{' is missing", s.word().span, s.form)
    return None


def _bad_kind(s: Stumble) -> Diagnostic | None:
    words, word = s.line.words, s.word()
    if words[0].text.lower() == "kind" and s.at == 1 and word.kind in ("LPAR", "LBRACE"):
        message, hint = "the kind's name is missing", f"the form is: {KIND_FORM}"
    elif begins_kind(words) and word.kind == "LSQB":
        message = "a kind has no size"
        hint = f"each unit has its own: unit u[2] = {words[1].text}(…)"
    elif begins_kind(words) and word.kind == "STRING":
        message, hint = "a kind takes no description, but its units do", "use a comment after #"
    else:
        return None
    return Diagnostic("syntax", message, word.span, hint)


def _bad_unit_of_kind(s: Stumble) -> Diagnostic | None:
    words, word = s.line.words, s.word()
    if words[0].kind != "UNIT" or s.at < 2:
        return None
    name = words[1].text
    is_complete = "STRING" in s.expected and "EQUAL" not in s.expected  # the kind has been read
    if word.kind == "LPAR" and s.at == 2 and words[-1].kind == "LBRACE":
        message = "a unit takes no arguments, but a kind does"
        hint = f"write 'kind {name}(…) {{', and then 'unit u = {name}(…)'"
    elif word.kind == "LSQB" and is_complete:
        message, hint = "the size follows the unit's name", f"the form is: {UNIT_OF_KIND_FORM}"
    elif word.kind == "LBRACE" and is_complete:
        message = "a unit of a kind has no braces of its own"
        hint = "make what differs an argument of the kind, or write the unit out in full"
    elif word.is_word and is_complete and s.word(1).kind in ("EQUAL", "LSQB"):
        message = f"a comma is missing before '{word.text}'"
        hint = f"the form is: {UNIT_OF_KIND_FORM}"
    elif word.kind == "COMMA" and "EQUAL" in s.expected and lists_units_of_kinds(words):
        message = "each unit names its own kind"
        hint = "write 'unit a = K(…), b = K(…)', or for identical ones 'unit a[2] = K(…)'"
    else:
        return None
    return Diagnostic("syntax", message, word.span, hint)


def _missing_arrow(s: Stumble) -> Diagnostic | None:
    first = s.line.words[0]
    kinds = {word.kind for word in s.line.words}
    has_cause = "AFTER" in kinds or "ON" in kinds
    if s.at != 1 or not s.word().is_word or "_ARROW" in kinds or not has_cause:
        return None
    if nearest(first.text.lower(), ["event"]):
        return None
    return Diagnostic("syntax", f"'->' is missing after '{first.text}'", s.word().span, s.form)


def _missing_after(s: Stumble) -> Diagnostic | None:
    word = s.word()
    if "AFTER" not in s.expected or word.kind != "NAME" or s.word(1).kind != "LPAR":
        return None
    if nearest(word.text.lower(), _CLAUSES):
        return None
    return Diagnostic("syntax", f"'after' is missing before '{word.text}'", word.span, s.form)


def _misspelt_phrase(s: Stumble) -> Diagnostic | None:
    first, second = s.line.words[0].text.lower(), s.word().text.lower()
    is_transition = any(word.kind in ("_ARROW", "AFTER") for word in s.line.words)
    if s.at != 1 or first in FORMS or is_transition or second in ("=", "-", ">"):
        return None
    if first == "clocks" or (second == "restart" and nearest(first, ["clocks"])):
        hint = "write 'clocks restart'; without that line each clock keeps its age"
    elif first == "failed" or (second == "when" and nearest(first, ["failed", "failure", "down"])):
        hint = "write 'failed when COND', for the down states that count as a failure"
    else:
        return None
    span = s.line.words[0].span.through(s.word().span)
    return Diagnostic("syntax", f"'{span.text.strip()}' starts no statement", span, hint)


def _bad_trigger(s: Stumble) -> Diagnostic | None:
    """What follows `on` is neither a name nor one move in brackets."""
    before = s.line.words[: s.at]
    arrow = next((at for at, word in enumerate(before) if word.kind == "_ARROW"), len(before))
    # The word after the arrow is a mode, even if it is called `on`.
    on = next((at for at in range(arrow + 2, len(before)) if before[at].kind == "ON"), None)
    if on is None:
        return None
    kinds = [word.kind for word in before[on + 1 :]]
    if kinds[:1] == ["LPAR"] and "CLOSE" not in kinds:
        message = "the brackets after 'on' hold one move, from a mode to a mode"
    elif s.word().kind == "_ARROW" and "ONCE" in s.expected and "CLOSE" not in kinds:
        message = "a move after 'on' needs brackets"
    else:
        return None
    return Diagnostic("syntax", message, s.word().span, f"the form is: {_TRIGGER}")


def _bad_calendar(s: Stumble) -> Diagnostic | None:
    word, kinds = s.word(), [word.kind for word in s.line.words]
    is_calendar = kinds[0] == "EVENT" and kinds[2:3] == ["EVERY"] and s.at > 3
    if is_calendar and word.kind in ("WHEN", "RESTART", "RESUME"):
        message = f"an event with 'every' fires whatever happens, so it takes no '{word.text}'"
        hint = "remove it"
        if word.kind == "WHEN":
            hint = (
                "put the 'when' on the transitions that follow the event; "
                "for a clock that stops, write 'after deterministic(…) when …'"
            )
    elif word.kind == "EVERY" and "_ARROW" in kinds and "AFTER" in s.expected:
        message = "only an event can have 'every'"
        hint = "declare one, as in 'event test every 168', and write 'on test' here"
    else:
        return None
    return Diagnostic("syntax", message, word.span, hint)


def _unknown_statement(s: Stumble) -> Diagnostic | None:
    first = s.line.words[0]
    if s.at != 1 or not first.is_word or first.text.lower() in FORMS:
        return None
    if s.word().text == "=":
        hint = f"say what it is: param {first.text} = …, or const, let, dist, measure or unit"
        message = f"'{first.text}' is defined without a keyword"
        return Diagnostic("syntax", message, first.span, hint)
    close = nearest(first.text.lower(), [*FORMS, "kind"])
    if s.word().is_word and s.line.words[-1].kind == "LBRACE" and not close:
        close = "the line before '{' starts with 'unit', or with 'kind' for a pattern of many units"
    if not close and s.word().text in ("-", ">"):
        return None
    hint = close or f"a line starts with {listing(STATEMENTS, 'or')}, or is a transition in a unit"
    return Diagnostic("syntax", f"'{first.text}' starts no statement", first.span, hint)


def _reserved_word(s: Stumble) -> Diagnostic | None:
    word, after = s.word(), s.word(1)
    if s.at == 1 and word.kind in ("_ARROW", "COLON"):
        word = s.word(-1)
    elif "NAME" not in s.expected or after.is_word or after.kind == "NUMBER":
        return None
    if not word.is_word or word.text.lower() not in RESERVED:
        return None
    message = f"'{word.text}' is a reserved word and cannot be a name"
    return Diagnostic("reserved-word", message, word.span, f"choose another, such as {word.text}_")


def _missing_operator(s: Stumble) -> Diagnostic | None:
    before, word = s.word(-1), s.word()
    is_operand = word.kind in ("NAME", "NUMBER", "LPAR")
    if not is_operand or "TIMES" not in s.expected:
        return None
    if word.is_word and not _touch(before, word) and nearest(word.text.lower(), _CLAUSES):
        return None
    if before.kind == word.kind == "NUMBER":
        hint = "write a number without spaces, or put an operator or a comma between two"
    else:
        hint = f"to multiply, write {before.text}*{word.text}"
    message = f"an operator is missing between '{before.text}' and '{word.text}'"
    return Diagnostic("missing-operator", message, before.span.through(word.span), hint)


def _unexpected(s: Stumble) -> Diagnostic:
    word = s.word()
    found = "the end of the line" if word.kind == "END" else f"'{word.text[:_LONGEST_WORD_SHOWN]}'"
    if "NUMBER" in s.expected:
        wanted = ["a number, a name or '('"]
    elif "TIMES" in s.expected:
        wanted = []
    else:
        wanted = [text for kind, text in _EXPECTED.items() if kind in s.expected]
    if wanted:
        message = f"expected {listing(wanted, 'or')}, not {found}"
    else:
        message = f"did not expect {found}"
    is_clause = word.text.lower() in _CLAUSES
    close = nearest(word.text.lower(), _CLAUSES) if word.is_word and not is_clause else ""
    if word.text == "/" and s.word(1).text == "/":
        close = "a comment starts with #"
    return Diagnostic("syntax", message, word.span, close or s.form)


_RULES: tuple[Callable[[Stumble], Diagnostic | None], ...] = (
    _stray,
    _decimal_comma,
    _equals_sign,
    _unclosed,
    _unit_brace,
    _bad_kind,
    _bad_unit_of_kind,
    _reserved_word,
    _missing_arrow,
    _missing_after,
    _misspelt_phrase,
    _bad_trigger,
    _bad_calendar,
    _unknown_statement,
    _missing_operator,
)
