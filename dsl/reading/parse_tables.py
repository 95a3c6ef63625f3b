"""Lark's parser for grammar.lark. Making its tables takes a quarter of a short run.

So they are kept on disk as Python keeps its bytecode, behind a seal: a digest of what they were
made from and of themselves. A file that is stale, damaged or missing costs only that time.
"""

from __future__ import annotations

import hashlib
import io
import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import lark

from sbm.dsl.reading.builder import Builder

_HERE = Path(__file__)
_KEPT = _HERE.with_name("__pycache__") / f"grammar.{sys.implementation.cache_tag}.tables"
_SEAL_BYTES = hashlib.sha256().digest_size


class _KeepLooseTokens:
    """Keeps Lark from dropping the terminals that no rule uses."""

    always_accept = ("COMMENT", "SUPERSCRIPT", "STRAY")

    def process(self, stream: Any) -> Any:
        return stream


@cache
def grammar() -> lark.Lark:
    text = _HERE.with_name("grammar.lark").read_text(encoding="utf-8")
    with suppress(Exception):  # not only OSError: a class in the tables may have moved
        content = _KEPT.read_bytes()
        seal, tables = content[:_SEAL_BYTES], content[_SEAL_BYTES:]
        if seal == _seal(text, tables):
            parser: lark.Lark = lark.Lark.load(io.BytesIO(tables))
            return parser
    parser = lark.Lark(
        text,
        start="line",
        parser="lalr",
        lexer="basic",
        transformer=Builder(),
        postlex=_KeepLooseTokens(),
    )
    with suppress(OSError):
        _keep(parser, text)
    return parser


def _seal(text: str, tables: bytes) -> bytes:
    origin = f"{lark.__version__} {text}".encode() + _HERE.read_bytes()
    return hashlib.sha256(origin + tables).digest()


def _keep(parser: lark.Lark, text: str) -> None:
    """Whole or not at all, even if another process writes the same file."""
    saved = io.BytesIO()
    parser.save(saved)
    _KEPT.parent.mkdir(exist_ok=True)
    draft = _KEPT.with_suffix(f".{os.urandom(4).hex()}.tmp")
    try:
        draft.write_bytes(_seal(text, saved.getvalue()) + saved.getvalue())
        draft.replace(_KEPT)
    finally:
        draft.unlink(missing_ok=True)
