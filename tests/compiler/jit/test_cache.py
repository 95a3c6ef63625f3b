"""The cache of machine code, with a loop so small that it compiles at once."""

import ast
import errno
import importlib
import sys
from pathlib import Path
from typing import NamedTuple

import numba
import pytest

import sbm
from sbm.compiler.jit import cache, decorators, fingerprint

from support import ROOT

FILES = {
    "tiny_loop": """
from typing import NamedTuple
import tiny_parts
from tiny_parts import replaced
from sbm.compiler.jit.decorators import entry_point

class Pair(NamedTuple):
    first: int
    second: int

def _total(pair):
    return tiny_parts.scaled(pair.first) + replaced(pair.second)

total = entry_point(_total, allocates=False)
""",
    "tiny_parts": """
from tiny_constants import FACTOR
from sbm.compiler.jit.decorators import lean, native_form

@lean
def scaled(x):
    return FACTOR * _shifted(x)

@lean
def _shifted(x):
    return x + 1

def replaced(x):
    return "only in Python"

@native_form(replaced)
def _replacement(x):
    return 100 * x

def elsewhere():
    return "unused"
""",
    "tiny_constants": "FACTOR = 10\nOTHER = 5\n",
}
TOTAL = 10 * (2 + 1) + 100 * 3


class Call(NamedTuple):
    value: int
    was_cached: bool


class Project:
    def __init__(self, folder):
        self.folder = folder
        for name, text in FILES.items():
            (folder / f"{name}.py").write_text(text)

    def edit(self, name, old, new):
        path = self.folder / f"{name}.py"
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new))

    def start(self):
        """As a new process would."""
        for name in FILES:
            sys.modules.pop(name, None)
        importlib.invalidate_caches()
        return importlib.import_module("tiny_loop")

    def call(self, loop=None):
        loop = loop or self.start()
        value = loop.total(loop.Pair(first=2, second=3))
        return Call(value, was_cached=bool(loop.total.stats.cache_hits))

    def kept(self):
        return [path for path in self.folder.rglob("*") if path.is_file() and path.suffix != ".py"]


@pytest.fixture
def project(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(cache, "user_cache_dir", lambda *args, **options: tmp_path / "home")
    return Project(tmp_path)


def flipped(content):
    """One bit of the machine code, so that the pickle around it stays valid."""
    middle = len(content) // 4
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


def test_a_damaged_file_is_replaced(project):
    assert project.call() == Call(TOTAL, was_cached=False)
    [path] = project.kept()
    whole = path.read_bytes()
    for damaged in (b"", whole[: len(whole) // 2], bytes(len(whole)), flipped(whole)):
        path.write_bytes(damaged)
        assert project.call() == Call(TOTAL, was_cached=False)
        assert project.call() == Call(TOTAL, was_cached=True)


@pytest.mark.parametrize("number", [errno.ENOSPC, errno.EROFS, errno.EACCES])
def test_nothing_can_be_written(number, project, monkeypatch):
    def refuse(path, content):
        path.touch()
        raise OSError(number, "refused")

    monkeypatch.setattr(Path, "write_bytes", refuse)
    assert project.call() == Call(TOTAL, was_cached=False)
    assert project.kept() == []


def test_the_first_usable_folder_is_taken(project, monkeypatch):
    blocked = project.folder / "__pycache__"
    blocked.touch()
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(blocked))
    assert [project.call().was_cached for _ in range(2)] == [False, True]
    assert list((project.folder / "home").rglob("*.nbc"))
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(project.folder / "chosen"))
    assert [project.call().was_cached for _ in range(2)] == [False, True]
    assert list((project.folder / "chosen").rglob("*.nbc"))


def test_every_edit_of_what_is_compiled_counts(project):
    project.call()
    edits = [
        ("tiny_constants", "FACTOR = 10", "FACTOR = 20", 20 * 3 + 100 * 3),
        ("tiny_parts", "x + 1", "x + 2", 20 * 4 + 100 * 3),
        ("tiny_parts", "100 * x", "100 - x", 20 * 4 + 100 - 3),
        ("tiny_loop", "first: int\n    second: int", "second: int\n    first: int", 20 * 4 + 97),
    ]
    for name, old, new, total in edits:
        project.edit(name, old, new)
        assert project.call() == Call(total, was_cached=False)


def test_no_other_edit_counts(project):
    project.call()
    project.edit("tiny_constants", "OTHER = 5", "OTHER = 6")
    project.edit("tiny_parts", "unused", "still unused")
    project.edit("tiny_loop", "def _total", "# a comment\n\n\ndef _total")
    assert project.call() == Call(TOTAL, was_cached=True)


def test_an_upgrade_under_a_running_process_leaves_no_old_code(project):
    running = project.start()
    project.edit("tiny_parts", "x + 1", "x + 2")
    assert project.call(running).value == TOTAL
    assert project.call().value == TOTAL + 10


def test_a_compiler_that_is_switched_off(project, monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    with pytest.raises(sbm.UsageError, match="unset NUMBA_DISABLE_JIT"):
        project.call()


def test_the_keys_of_our_loops_reach_all_that_is_compiled():
    from sbm.backends.solvers.methods.simulation.engine import event_loop
    from sbm.backends.solvers.methods.simulation.rare.native import probing
    from sbm.backends.solvers.numeric import native_loops
    from sbm.compiler.jit import reference
    from sbm.compiler.native import search

    reader = fingerprint._CodeReader(decorators._forms)
    loops = (event_loop.simulate, probing.probe, search.search, native_loops.sweep_front)
    facts = [fact for loop in loops for fact in reader.form(loop._cache.entry)]
    registered = {
        function for function in decorators._forms if function.__module__.startswith("sbm.")
    }
    assert registered | {reference._load_field, reference._Fields.generic_resolve} <= reader.seen
    assert not [fact for fact in facts if " at 0x" in fact]  # an address differs in each process


def test_numba_is_reached_only_where_the_keys_look():
    def imports_numba(path):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        names = [node.module or "" for node in nodes if isinstance(node, ast.ImportFrom)]
        names += [node.names[0].name for node in nodes if isinstance(node, ast.Import)]
        return any(name.startswith("numba") for name in names)

    paths = [path for folder in ("compiler", "backends") for path in (ROOT / folder).rglob("*.py")]
    users = {path.name for path in paths if imports_numba(path)}
    assert users == {"background.py", "cache.py", "decorators.py", "reference.py"}
