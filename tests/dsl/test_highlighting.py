import json
import re

import pytest
from pygments.lexers import get_lexer_by_name, get_lexer_for_filename
from pygments.token import Error, Keyword, Name

import sbm
from sbm.dsl import highlighting
from sbm.dsl.meaning.checked_model import BUILT_IN_MEASURES
from sbm.dsl.reading.parse_tables import grammar

from support import ROOT

KEYWORDS = {t.pattern.value for t in grammar().terminals if t.pattern.value.isalpha()}
PATTERNS = json.loads((ROOT / "editors" / "sbm.tmLanguage.json").read_text(encoding="utf-8"))[
    "patterns"
]


def textmate_words(scope):
    matches = " ".join(
        pattern["match"] for pattern in PATTERNS if pattern["name"].startswith(scope)
    )
    return set("|".join(re.findall(r"\(([a-z_|]+)\)", matches)).split("|"))


def test_the_keywords_are_those_of_the_grammar():
    assert {*highlighting.STATEMENTS, *highlighting.RESERVED, *highlighting.CLAUSES} == KEYWORDS
    assert textmate_words("keyword") == {*KEYWORDS, *highlighting.PHRASES, "kind"}
    assert textmate_words("support") == {*highlighting.CALLED, *BUILT_IN_MEASURES}


@pytest.mark.parametrize("name", sbm.examples())
def test_the_examples_are_read_whole(name):
    text = sbm.examples()[name]
    tokens = list(get_lexer_for_filename(f"{name}.sbm").get_tokens(text))
    assert "".join(word for _, word in tokens) == text
    assert Error not in dict(tokens)


def test_a_keyword_can_be_a_name():
    tokens = get_lexer_by_name("sbm").get_tokens("up -> on on resume once")
    assert [kind for kind, word in tokens if word.isalpha()] == [Name, Name, Keyword, Name, Keyword]


@pytest.mark.parametrize(
    ("line", "kinds"),
    [
        ("failed when failed", [Keyword, Keyword, Name]),
        ("Clocks restart", [Keyword, Keyword]),
        ("failed -> clocks when failed restart", [Name, Name, Keyword, Name, Keyword]),
        ("a -> b on (c -> d) once", [Name, Name, Keyword, Name, Name, Keyword]),
    ],
)
def test_statements_of_two_words_and_moves(line, kinds):
    tokens = get_lexer_by_name("sbm").get_tokens(line)
    assert [kind for kind, word in tokens if word.isalpha()] == kinds
    [phrase] = [p["match"] for p in PATTERNS if p["name"] == "keyword.other.phrase.sbm"]
    assert bool(re.match(phrase, line)) == (kinds[0] is Keyword)


@pytest.mark.parametrize(
    ("line", "sort"),
    [
        ("kind Pump(a) {", Keyword),
        ("  Kind λ {", Keyword),
        ("kind -> other", Name),
        ("kind and other)", Name),
        ("kind = 2", Name),
    ],
)
def test_kind_is_a_keyword_only_before_a_name(line, sort):
    tokens = get_lexer_by_name("sbm").get_tokens(line)
    assert [kind for kind, word in tokens if word.lower() == "kind"] == [sort]
    [pattern] = [p["match"] for p in PATTERNS if p["name"] == "keyword.other.kind.sbm"]
    assert bool(re.match(pattern, line)) == (sort is Keyword)
