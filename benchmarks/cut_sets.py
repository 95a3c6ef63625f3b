"""Counts the minimal cut sets of random fault trees, and holds each order against SCRAM's count.

    python benchmarks/cut_sets.py

The times are processor seconds within each program. SCRAM's leave out the writing of its report.
"""

import re
import subprocess
import tempfile
import time
import warnings
from pathlib import Path

from fault_trees import as_open_psa, as_sbm, random_tree

import sbm

# Events, the seed, and the share of "and" gates with a negated input.
TREES = [(60, 1, 0), (60, 6, 0.8), (120, 7, 0.5), (280, 2, 0), (280, 3, 0.1), (550, 5, 0.1)]
HIGHEST_ORDER = 12  # SCRAM lists every set that it counts


def by_scram(tree):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "tree.xml").write_text(as_open_psa(tree))
        flags = ["--bdd", "--limit-order", str(HIGHEST_ORDER), "-o", "report.xml"]
        subprocess.run(["scram", *flags, "tree.xml"], check=True, capture_output=True, cwd=folder)
        with Path(folder, "report.xml").open() as report:
            head = report.read(100_000)
    counts = map(int, re.search(r'distribution="([\d ]+)"', head)[1].split())
    seconds = float(re.search(r"<products>([\d.e-]+)<", head)[1])
    return {order: count for order, count in enumerate(counts, 1) if count}, seconds


def main():
    warnings.simplefilter("ignore", sbm.SbmWarning)
    print("events  negated  cut sets    sbm    SCRAM")
    for events, seed, negated in TREES:
        tree = random_tree(events, seed, negated)
        model, began = sbm.parse(as_sbm(tree)), time.process_time()
        found = model.cutsets(order=HIGHEST_ORDER)
        ours = time.process_time() - began
        by_order, theirs = by_scram(tree)
        assert found.by_order == by_order, (found.by_order, by_order)
        print(f"{events:6}  {negated:7}  {found.count:8,}  {ours:5.2f}  {theirs:7.2f}", flush=True)


if __name__ == "__main__":
    main()
