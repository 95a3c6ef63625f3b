"""Plants of independent parts, against the smallest model, SCRAM, and a tenth of their size."""

import math
import random
import re
import shutil
import subprocess
import tempfile
from contextlib import chdir
from pathlib import Path

from fault_trees import as_open_psa, as_sbm, random_tree
from harness import Row, duration, python, timed

import sbm

# Events, the seed, and the share of inputs that are negated.
TREES = [(60, 1, 0), (280, 2, 0.5), (550, 3, 0), (550, 4, 0.5)]
KIND = """kind Part(mttf, mttr) {
  modes ok, failed
  ok -> failed after exp(mean = mttf)
  failed -> ok after lognormal(mean = mttr, sd = mttr)
  up when ok
}"""


def solved(model, *flags, repeats=7):
    wanted = ["--measure", "unavailability", "--json"]
    process = python("-m", "sbm", "solve", model, *wanted, *flags, repeats=repeats)
    assert process.json["method"] != "simulation"
    return process


def against_the_smallest(work, ours, most):
    smallest = python("-m", "sbm", "solve", "cold_standby", repeats=7).seconds
    peer = f"`sbm solve cold_standby`: {duration(smallest)}"
    ratio = smallest / ours.seconds
    return Row(work, duration(ours.seconds), peer, ratio, f"1/{most} or more", ratio >= 1 / most)


def examples():
    work = "data_centre (50 components): `unavailability`, whole process"
    yield against_the_smallest(work, solved("data_centre"), 2)
    flags = ["--vary", "chiller_mttr=1:100:10000", "--measure", "unavailability", "-o", "t.csv"]
    sweep = python("-m", "sbm", "sweep", "data_centre", *flags, repeats=3)
    yield against_the_smallest("data_centre: a sweep of 10,000 values, whole process", sweep, 10)
    assert round(solved("generation", repeats=1).json["measures"]["unavailability"], 6) == 0.084578
    work = "generation, `areas=10` (320 generators): `unavailability`, whole process"
    yield against_the_smallest(work, solved("generation", "--set", "areas=10"), 5)


def scram(*flags):
    command = ["scram", "--bdd", "--probability", "true", *flags, "tree.xml", "-o", "report.xml"]
    seconds, _ = timed(lambda: subprocess.run(command, check=True, capture_output=True))
    return seconds, float(re.search(r'probability="([^"]+)"', Path("report.xml").read_text())[1])


def trees():
    if not shutil.which("scram"):
        yield Row("fault trees", "not run: `scram` is not installed")
        return
    for events, seed, negated in TREES:
        tree = random_tree(events, seed, negated)
        Path("tree.sbm").write_text(as_sbm(tree))
        Path("tree.xml").write_text(as_open_psa(tree))
        start, ours = solved("cold_standby").seconds, solved("tree.sbm")
        seconds, chance = scram()
        assert math.isclose(ours.json["measures"]["unavailability"], chance, rel_tol=1e-5)
        least, _ = scram("--limit-order", "1")  # it always lists cut sets, and this is the fewest
        inside, _ = timed(lambda: sbm.load("tree.sbm").solve(["unavailability"]))
        work = f"a fault tree of {events} events{', with negations' if negated else ''}"
        peer = f"SCRAM {duration(seconds)}, plus our start {duration(start)}"
        ratio = (seconds + start) / ours.seconds
        yield Row(
            f"{work}: whole process", duration(ours.seconds), peer, ratio, "1 or more", ratio >= 1
        )
        peer = f"SCRAM {duration(seconds)}; {duration(least)} with cut sets of order 1 only"
        yield Row("the same in process", duration(inside), peer, seconds / inside)


def plant(count):
    """Any one of three neighbours keeps a section going, so no component is a module."""
    rng = random.Random(0)
    units = [f"unit c{i} = Part({rng.randint(5000, 90000)}, {1 + i % 40})" for i in range(count)]
    sections = [f"(c{i} or c{i + 1} or c{i + 2})" for i in range(count - 2)]
    Path("plant.sbm").write_text("\n".join([KIND, *units, f"up when {' and '.join(sections)}"]))
    return solved("plant.sbm", "--measure", "failure_frequency", repeats=3)


def growth():
    small, large = plant(1000), plant(10_000)
    ratio = large.seconds / small.seconds
    is_met = ratio <= 10 and large.megabytes <= 10 * small.megabytes
    work = "10,000 different components: `unavailability` and `failure_frequency`"
    yield Row(work, str(large), f"a tenth of them: {small}", 1 / ratio, "0.1 or more", is_met)


def rows():
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        yield from examples()
        yield from trees()
        yield from growth()
