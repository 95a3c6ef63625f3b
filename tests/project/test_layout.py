"""What docs/architecture.md says of the layout."""

import ast
import re
from collections import Counter

from sbm.backends.writers.python.bundle import definitions, definitions_in

from support import ROOT

PAGE = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
SOURCE = [
    path
    for folder in ("dsl", "compiler", "backends", "sbm")
    for path in (ROOT / folder).rglob("*.py")
    if path.resolve() == ROOT.resolve() / path.relative_to(ROOT)  # not through a link
]


def test_each_room_has_the_file_to_start_at():
    rooms = re.findall(r"^\| `([\w/]+/)` \|.*\| `([\w/]+\.py)` \|$", PAGE, re.MULTILINE)
    assert len(rooms) > 20
    assert [room + name for room, name in rooms if not (ROOT / room / name).is_file()] == []


def test_no_two_classes_share_a_name():
    trees = [ast.parse(path.read_text(encoding="utf-8")) for path in SOURCE]
    classes = [node for tree in trees for node in tree.body if isinstance(node, ast.ClassDef)]
    counts = Counter(node.name.lstrip("_") for node in classes)
    assert [name for name, count in counts.items() if count > 1] == []


def test_the_runtime_can_be_copied_into_one_namespace():
    """A compiled module holds it all side by side, and finds each definition by one plain name."""
    paths = (ROOT / "backends" / "solvers" / "runtime").rglob("*.py")
    names = [name for path in paths for name in definitions_in(path)]
    assert [name for name, count in Counter(names).items() if count > 1] == []
    assert set(names) == set(definitions())
    assert all(name.isidentifier() for name in names)
