"""What `check` and `states` return."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from sbm.dsl.diagnostics import Diagnostic, counted
from sbm.outputs.tables import Table
from sbm.results.part_tables import parts_text

_FEW_STATES = 100
_RESTARTING = "all start anew after every firing ('clocks restart')"
_RUNNING_ON = "each keeps its age when another fires"


@dataclass(frozen=True)
class Check:
    """`backends` tells for each why it does not apply, or is empty if it does.

    `methods` has for each question its `method`, or None, and `why_not` those before it.
    `parts` has for each independent part its `units`, `members`, `copies`, `states`, `method`
    and `links`.
    """

    diagnostics: list[Diagnostic]
    model_class: str | None
    states: int | None
    backends: dict[str, str]
    methods: dict[str, dict[str, Any]] = field(default_factory=dict)
    clocks_restart: bool = False
    _has_every: bool = field(default=False, repr=False)
    parts: list[dict[str, Any]] = field(default_factory=list)

    def __str__(self) -> str:
        heading = f"class: {self.model_class or 'not known'}"
        if self.states:
            heading += f", {counted(self.states, 'state')}"
        heading += f"\nclocks: {_RESTARTING if self.clocks_restart else _RUNNING_ON}"
        if self.clocks_restart and self._has_every:
            heading += ", but for those of events with 'every'"
        reasons = self._reasons()
        numbered = [
            f"{place}  {self._methods_giving(reason)}: {reason}"
            for place, reason in enumerate(reasons, 1)
        ]
        others = [
            f"no {backend}: {reason}"
            for backend, reason in self.backends.items()
            if reason and not any(reason in given for given in reasons)
        ]
        paragraphs = [heading, self._parts(), self._table(reasons)]
        paragraphs += ["\n".join(numbered), "\n".join(others)]
        return "\n\n".join(filter(None, paragraphs))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle may be older than `methods` and `parts`."""
        vars(self).update({"methods": {}, "parts": []} | state)

    def _parts(self) -> str:
        """Nothing for one small part, which is the model as it stands."""
        are_several = sum(part["copies"] for part in self.parts) > 1
        is_large = not self.states or self.states > _FEW_STATES
        is_linked = any(part["links"] for part in self.parts)
        return parts_text(self.parts) if are_several or (is_large and is_linked) else ""

    def _reasons(self) -> list[str]:
        found = [reason for row in self.methods.values() for reason in _refusals(row)]
        return list(dict.fromkeys(found))

    def _methods_giving(self, reason: str) -> str:
        """They share a line, whichever questions they refuse."""
        for row in self.methods.values():
            if row["method"] is None and len(row["why_not"]) > 2 and _refusals(row) == [reason]:
                return "every method"
        refusals = (item for row in self.methods.values() for item in row["why_not"].items())
        return ", ".join(dict.fromkeys(method for method, given in refusals if given == reason))

    def _table(self, reasons: list[str]) -> str:
        rows = list(self.methods.values())
        table = Table(question=list(self.methods), method=[row["method"] or "none" for row in rows])
        if reasons:
            table["passed over"] = [_numbers(_refusals(row), reasons) for row in rows]
        return str(table) if rows else ""


def _refusals(row: dict[str, Any]) -> list[str]:
    return list(dict.fromkeys(row["why_not"].values()))


def _numbers(chosen: list[str], reasons: list[str]) -> str:
    return ", ".join(str(reasons.index(reason) + 1) for reason in chosen)


@dataclass(frozen=True)
class States:
    states: Table
    transitions: Table

    def __str__(self) -> str:
        return f"{self.states}\n\n{self.transitions}"

    def _repr_html_(self) -> str:
        return self.states._repr_html_() + self.transitions._repr_html_()
