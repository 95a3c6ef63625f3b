"""Each kind of job at a large size and at ten times that, as a whole process."""

import tempfile
from contextlib import chdir
from pathlib import Path

from harness import Row, python

import sbm

STANDBY = sbm.examples()["cold_standby"]


def ring(count):
    """A paper's diagram with very many states."""
    lines = ["param lambda = 0.1", "unit u {", "modes " + ", ".join(f"s{i}" for i in range(count))]
    lines += [f"s{i} -> s{(i + 1) % count} after exp({i + 1}*lambda)" for i in range(count)]
    return "\n".join([*lines, "}", f"up when not s{count - 1}"])


def doubling(count):
    lets = [f"let x{i + 1} = (x{i} + x{i})/2" for i in range(count)]
    return "\n".join(["param x0 = 0.1", *lets, STANDBY.replace("exp(lambda)", f"exp(x{count})")])


def spares(count):
    return STANDBY.replace("pump[2]", f"pump[{count}]")


def points(count):
    Path("points.csv").write_text("lambda;mu\n" + "".join(f"0,{i + 1};1\n" for i in range(count)))
    return "points.csv"


# What grows, its smaller size, and for a size the model and the command.
JOBS = {
    "modes of one unit: `solve`": (300, lambda n: (ring(n), "solve")),
    "`let` lines that each double the last: `solve`": (2000, lambda n: (doubling(n), "solve")),
    "spares: `solve`": (100_000, lambda n: (spares(n), "solve --set mu=0.1")),
    "spares: `formula`": (100, lambda n: (spares(n), "formula")),
    "spares: `compile`": (1000, lambda n: (spares(n), "compile -o m.py")),
    "spares: `diagram`": (14, lambda n: (spares(n), "diagram -o m.svg")),
    "times: `solve --at`": (10_000, lambda n: (STANDBY, f"solve --at 0:100:{n} -o t.csv")),
    "rows: `sweep --points`": (50_000, lambda n: (STANDBY, f"sweep --points {points(n)} -o t.csv")),
}


def run(job, size):
    text, command = job(size)
    Path("m.sbm").write_text(text, encoding="utf-8")
    name, *flags = command.split()
    return python("-m", "sbm", name, "m.sbm", *flags, repeats=2)


def rows():
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for work, (size, job) in JOBS.items():
            small, large = run(job, size), run(job, 10 * size)
            ratio = large.seconds / small.seconds
            is_met = ratio <= 10 and large.megabytes <= 10 * small.megabytes
            peer = f"a tenth of them: {small}"
            yield Row(f"{10 * size:,} {work}", str(large), peer, 1 / ratio, "0.1 or more", is_met)
