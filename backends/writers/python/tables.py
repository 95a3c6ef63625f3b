"""The arrays of a module, and the records that hold them. Equal ones are written once."""

from __future__ import annotations

import base64
import zlib
from collections.abc import Hashable
from typing import Any

import numpy as np

from sbm.backends.solvers.symbolic.naming import Namer
from sbm.backends.writers.python.code import INDENT, PythonPrinter, listed
from sbm.compiler.arrays import Array

_LONGEST_LISTED = 64  # entries
_PACKED_IN_A_LINE = 92  # characters


class Tables:
    """`lines` define them, each after those that it uses."""

    def __init__(self, printer: PythonPrinter, namer: Namer) -> None:
        self.printer, self.namer, self.numpy = printer, namer, printer.python.numpy
        self.lines: list[str] = []
        self._names: dict[Hashable, str] = {}
        self._circuits: dict[int, str] = {}

    def closing(self) -> list[str]:
        """The end of the module."""
        heading = "# The tables of this model, which need the definitions above."
        return ["\n".join([heading, *self.lines])]

    def record(self, record: Any, stem: str) -> str:
        """The name of one of the runtime's named tuples."""
        kind = self.printer.runtime(type(record).__name__)
        fields = tuple(map(self._value, record))
        if (kind, fields) not in self._names:
            self._names[kind, fields] = name = self.namer.numbered(stem)
            self.lines.append(listed(f"{name} = {kind}(", fields, ")"))
        return self._names[kind, fields]

    def circuit(self, circuit: Any) -> str:
        """Its name. A large one takes long to compare, so each is looked at once."""
        if id(circuit) not in self._circuits:
            self._circuits[id(circuit)] = self.record(circuit, "_circuit")
        return self._circuits[id(circuit)]

    def array(self, array: Array) -> str:
        """Its name."""
        kind = "float" if array.dtype.kind == "f" else "int"
        if array.dtype.kind != "b":
            array = array.astype(float if kind == "float" else np.int64)
        key = (array.dtype.kind, array.shape, array.tobytes())
        if key not in self._names:
            self._names[key] = name = self.namer.numbered("_t")
            self.lines.append(f"{name} = {self._written(array, kind)}")
        return self._names[key]

    def _written(self, array: Array, kind: str) -> str:
        ending = f".reshape{array.shape}" if array.ndim > 1 else ""
        ending += " != 0" if array.dtype.kind == "b" else ""
        entries = array.ravel() if kind == "float" else array.ravel().astype(np.int64)
        if len(entries) <= _LONGEST_LISTED and np.isfinite(entries).all():
            numbers = map(repr, entries.tolist())
            return listed(f"{self.numpy}.array([", numbers, f'], "{kind}64"){ending}')
        steps = np.diff(entries.view(np.int64), prepend=0).astype("<i8")
        planes = steps.view(np.uint8).reshape(-1, 8).T.tobytes()
        text = base64.b64encode(zlib.compress(planes)).decode()
        starts = range(0, len(text), _PACKED_IN_A_LINE)
        rows = "\n".join(INDENT + text[at : at + _PACKED_IN_A_LINE] for at in starts)
        return f'{self.printer.runtime("unpacked")}("{kind}", """\n{rows}\n"""){ending}'

    def _value(self, value: Any) -> str:
        if isinstance(value, np.ndarray):
            return self.array(value)
        if hasattr(value, "_fields"):
            if any(isinstance(field, list | dict) for field in value):
                return self.record(value, f"_{type(value).__name__.lower()}")
            kind = self.printer.runtime(type(value).__name__)
            return f"{kind}({', '.join(map(self._value, value))})"
        if isinstance(value, dict):
            entries = [f"{self._value(key)}: {self._value(own)}" for key, own in value.items()]
            return listed("{", entries, "}", INDENT).lstrip()
        if isinstance(value, list | tuple):
            return listed("[", map(self._value, value), "]", INDENT).lstrip()
        return repr(value.item() if isinstance(value, np.generic) else value)
