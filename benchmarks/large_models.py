"""Against Storm at its default settings, on sbm's own export. Storm's time omits its start-up."""

import math
import re
import tempfile
from pathlib import Path

from harness import Row, duration, python, timed

import sbm

PEER = Path(__file__).with_name("storm_peer.py")
PREMIUM, MTSF = 'R{"premium"}=? [ S ]', 'R{"time"}=? [ F !"up" ]'
FOURTH_UNIT = """
param l4 = 0.4, m4 = 3
unit d {
  modes ok, failed
  ok -> failed after exp(l4)
  failed -> ok after exp(m4) by fitter
}
"""


def storm(model, wanted, parametric=False):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.prism")
        model.export(path)
        if parametric:
            path.write_text(re.sub(r"(const double \w+) = [^;]*;", r"\1;", path.read_text()))
        return python(PEER, path, wanted, *["parametric"] * parametric).json


def cluster(n):
    return sbm.load("cluster").set(N=n)


def solve(n, *measures, repeats=3):
    flags = [word for measure in measures for word in ("--measure", measure)]
    return python(
        "-m", "sbm", "solve", "cluster", "--set", f"N={n}", "--json", *flags, repeats=repeats
    )


def against_storm():
    cases = (
        (128, "premium", PREMIUM, 10, (0.9979378910, 0.9979378912)),
        (64, "premium", PREMIUM, 5, (0, 1)),
        (16, "mtsf", MTSF, 10, (1916180.2019 * (1 - 1e-9), 1916180.2019 * (1 + 1e-9))),
    )
    for n, measure, wanted, goal, (low, high) in cases:
        ours, theirs = solve(n, measure), storm(cluster(n), wanted)
        value, ratio = ours.json["measures"][measure], theirs["seconds"] / ours.seconds
        assert math.isclose(value, theirs["value"], rel_tol=1e-4)
        yield Row(
            f"cluster, N = {n} ({ours.json['states']:,} states): `{measure}`, whole process",
            f"{ours}; {value:.12g}",
            f"Storm: {duration(theirs['seconds'])}; {theirs['value']:.9g}",
            ratio,
            f"{goal} or more" + ", under 1 GB" * (n == 128),
            ratio >= goal and ours.megabytes < 1000 and low <= value <= high,
        )
    ours, result = timed(lambda: cluster(16).solve("mtsf", at=2000))
    theirs = storm(cluster(16), 'P=? [ F<=2000 !"up" ]')
    assert math.isclose(result.transient.reliability[0], 1 - theirs["value"], rel_tol=1e-6)
    ratio, peer = theirs["seconds"] / ours, f"Storm: {duration(theirs['seconds'])}"
    yield Row(
        "cluster, N = 16: reliability at t = 2000",
        duration(ours),
        peer,
        ratio,
        "3 or more",
        ratio >= 3,
    )


def formulas():
    three = sbm.load("three_in_parallel")
    ours, _ = timed(lambda: three.formulas("mtsf", expand=True))
    theirs = storm(three, MTSF, parametric=True)["seconds"]
    work = "three_in_parallel: the MTSF as one reduced fraction"
    yield Row(
        work,
        duration(ours),
        f"Storm: {duration(theirs)}",
        theirs / ours,
        "50 or more",
        theirs >= 50 * ours,
    )

    text = sbm.examples()["three_in_parallel"].replace("c.ok", "c.ok or d.ok") + FOURTH_UNIT
    ours, _ = timed(lambda: (sbm.parse(text).formulas(), sbm.parse(text).compile()), 1)
    work = "the same with four units (65 states): all formulas in steps, and the module"
    yield Row(work, duration(ours), goal="5 s", is_met=ours <= 5)


def growth():
    for n in (32, 64, 128, 256):
        ours = solve(n, repeats=1)
        work = f"cluster, N = {n} ({ours.json['states']:,} states): every measure, whole process"
        yield Row(
            work,
            str(ours),
            goal="4 GB" * (n == 256),
            is_met=ours.megabytes < 4000 if n == 256 else None,
        )


def long_lines():
    text = sbm.examples()["cold_standby"].replace("pump[2]", "pump[100001]")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "line.sbm")
        path.write_text(text)
        for law in ("exp(0.1)", "deterministic(10)"):
            ours = python("-m", "sbm", "solve", path, "--set", f"g={law}", "--json", repeats=2)
            yield Row(f"a line of 100,000 spares, repair `{law}`: every measure", str(ours))


def rows():
    solve(16)  # so that no figure holds the one compilation after installing
    for part in (against_storm, formulas, growth, long_lines):
        yield from part()
