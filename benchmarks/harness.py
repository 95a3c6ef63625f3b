"""Timing, and the table that the benchmarks fill."""

import json
import subprocess
import sys
import time
from typing import NamedTuple

_MEASURE = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


class Row(NamedTuple):
    work: str
    ours: str
    peer: str = ""
    ratio: float | None = None
    goal: str = ""
    is_met: bool | None = None

    def __str__(self):
        ratio = "" if self.ratio is None else f"{float(f'{self.ratio:.2g}'):,g}"
        verdict = {True: "met", False: "MISSED", None: ""}[self.is_met]
        return f"| {self.work} | {self.ours} | {self.peer} | {ratio} | {self.goal} | {verdict} |"


HEAD = "| work | sbm | peer | ratio | goal | |\n| --- | --- | --- | --- | --- | --- |"


class Process(NamedTuple):
    seconds: float
    megabytes: float
    output: str

    @property
    def json(self):
        return json.loads(self.output.splitlines()[-1])

    def __str__(self):
        return f"{duration(self.seconds)}, {self.megabytes:,.0f} MB"


def duration(seconds):
    for unit, size in (("s", 1), ("ms", 1e-3), ("µs", 1e-6), ("ns", 1e-9)):
        if seconds >= size or unit == "ns":
            return f"{seconds / size:.3g} {unit}"
    raise AssertionError


def timed(work, repeats=3):
    """The shortest time, and the result."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - began)
    return min(times), result


def python(*arguments, repeats=1):
    """A whole process, from its start to its end: the shortest of some runs."""
    return min(_run([sys.executable, *map(str, arguments)]) for _ in range(repeats))


def _run(command):
    # Through a small go-between: a child's peak memory starts at that of its parent.
    done = subprocess.run(
        [sys.executable, "-S", "-c", _MEASURE, *command],
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    )
    output, _, figures = done.stdout.rstrip().rpartition("\n")
    seconds, peak = map(float, figures.split())
    return Process(seconds, peak / 1024 ** (2 if sys.platform == "darwin" else 1), output)
