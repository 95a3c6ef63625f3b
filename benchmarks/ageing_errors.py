"""How the errors of the method `ageing` compare with its estimates, on seeded random models."""

import statistics
import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

import sbm
from sbm.backends.solvers.methods.phases.method import Phased

from support.two_units import (
    independent_pair,
    misses_against,
    misses_of_closed_forms,
    two_unit_model,
)

STUDIES = {
    "phase-type laws": (30, lambda seed: misses_against(two_unit_model(seed), Phased)),
    "the same, with pauses": (
        10,
        lambda seed: misses_against(two_unit_model(seed, pauses=True), Phased),
    ),
    "independent units": (60, lambda seed: misses_of_closed_forms(independent_pair(seed))),
    "independent, with pauses": (
        12,
        lambda seed: misses_of_closed_forms(independent_pair(seed, pauses=True)),
    ),
}


def row(title, seeds, misses_at):
    misses, seconds, unsolved = [], [], []
    for seed in range(seeds):
        started = time.process_time()
        try:
            misses += [miss for miss in misses_at(seed) if miss.estimate]
        except sbm.ModelError:
            unsolved.append(seed)
        seconds.append(time.process_time() - started)
    cells = [
        f"{title} ({seeds})",
        f"{len(unsolved)} {unsolved or ''}",
        f"{max(miss.error / miss.value for miss in misses):.0e}",
        f"{sum(miss.error > miss.estimate for miss in misses)} of {len(misses)}",
        f"{statistics.median(seconds):.1f}, {max(seconds):.0f}",
    ]
    return f"| {' | '.join(cells)} |"


if __name__ == "__main__":
    print("| models | unsolved | worst error | above the estimate | seconds: median, most |")
    print("| --- | --- | --- | --- | --- |")
    for name in sys.argv[1:] or STUDIES:
        print(row(name, *STUDIES[name]), flush=True)
