"""The table of a model's independent parts, with like ones in one line."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Hashable
from typing import Any

from sbm.dsl.diagnostics import counted, listing
from sbm.outputs.tables import Table

PartFacts = dict[str, Any]

_MOST_LINES, _MOST_UNITS, _MOST_LINKS = 15, 4, 3


def parts_text(parts: list[PartFacts]) -> str:
    alike: dict[Hashable, list[PartFacts]] = defaultdict(list)
    for part in parts:
        alike[_likeness(part)].append(part)
    lines = list(alike.values())
    shown, left_out = lines[:_MOST_LINES], lines[_MOST_LINES:]
    table = Table(
        copies=[f"{_copies(line):,}" for line in shown],
        members=[f"{line[0]['members']:,}" for line in shown],
        states=[f"{line[0]['states']:,}" if line[0]["states"] else "?" for line in shown],
        method=[line[0]["method"] or "none" for line in shown],
        units=[_units(line) for line in shown],
    )
    if any(part["links"] for part in parts):
        table["linked by"] = [_links(line) for line in shown]
    text = f"{counted(_copies(parts), 'independent part')}\n{table}"
    if left_out:
        more = counted(sum(map(_copies, left_out)), "part")
        text += f"\nand {more} no larger than these; --json lists them all"
    return text


def _likeness(part: PartFacts) -> Hashable:
    """Parts of one size that are linked in the same ways, whatever the names."""
    ways = frozenset(re.sub("'[^']*'", "", link) for link in part["links"])
    return part["members"], part["states"], part["method"], len(part["units"]), ways


def _copies(parts: list[PartFacts]) -> int:
    return sum(part["copies"] for part in parts)


def _units(line: list[PartFacts]) -> str:
    first = line[0]["units"]
    if len(first) == 1:
        return listing(dict.fromkeys(part["units"][0] for part in line), most=_MOST_UNITS)
    names = listing(first, most=_MOST_UNITS)
    return names if len(line) == 1 else f"{names}; and others"


def _links(line: list[PartFacts]) -> str:
    links = listing(line[0]["links"], most=_MOST_LINKS)
    return links if len(line) == 1 or not links else f"{links} (in the first)"
