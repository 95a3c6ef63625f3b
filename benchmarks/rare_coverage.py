"""How often the simulated 95% intervals hold the exact values, on stiff random models.

python benchmarks/rare_coverage.py [--models N] [--seed FIRST] [--sort SORT] [--misses]
"""

import argparse
import math
import statistics
import sys
import warnings
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import sbm

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from support.stiff_models import SORTS, exact_values, stiff_model

PRECISION, BUDGET = 0.1, 4_000_000
DISTRUST = ("the weights are too uneven", "had not settled", "may not have been reached")
TOO_SLOW_TO_SOLVE = {("several ways", 1010)}  # exactly
HEADINGS = (
    "intervals", "hold the value", "too low", "too high", "worst miss", "median width",
    "only bounds", "distrusted",
)  # fmt: skip


class Trial(NamedTuple):
    sort: str
    seed: int
    question: str
    measure: str
    exact: float
    value: float
    low: float
    high: float
    is_distrusted: bool

    @property
    def is_bound(self):
        return math.isnan(self.value) or self.value == 0 or self.high == math.inf

    @property
    def miss(self):
        """How far the exact value is from the estimate, in half-widths on its side; 0 if inside."""
        if self.low * (1 - 1e-6) <= self.exact <= self.high * (1 + 1e-6):
            return 0
        end = self.low if self.exact < self.low else self.high
        if math.isnan(self.value) or end == self.value:
            return math.inf
        return (self.exact - self.value) / (end - self.value)


def trials_of(stiff, seed, exact, precision=PRECISION, budget=BUDGET):
    model = sbm.parse(stiff.text)
    for question, measures in stiff.questions.items():
        if names := [name for name in measures if exact.get(name, 0) > 0]:
            result = model.simulate(names, seed=seed, precision=precision, budget=budget, workers=1)
            is_distrusted = any(words in note for note in result.notes for words in DISTRUST)
            for name in names:
                found = result[name], *result.intervals[name]
                yield Trial(stiff.sort, seed, question, name, exact[name], *found, is_distrusted)


def row(title, trials):
    """Bounds and distrusted intervals are counted apart, each with how many of them missed."""
    distrusted = [trial for trial in trials if trial.is_distrusted]
    bounds = [trial for trial in trials if trial.is_bound and not trial.is_distrusted]
    stated = [trial for trial in trials if not (trial.is_bound or trial.is_distrusted)]
    misses = [trial for trial in stated if trial.miss]
    widths = [(trial.high - trial.low) / 2 / trial.value for trial in stated]
    cells = (
        title,
        len(stated),
        f"{1 - len(misses) / len(stated):.1%}" if stated else "",
        sum(trial.high < trial.exact for trial in misses),
        sum(trial.low > trial.exact for trial in misses),
        f"{max(trial.miss for trial in misses):.1f}" if misses else "",
        f"±{statistics.median(widths):.0%}" if stated else "",
        _with_misses(bounds),
        _with_misses(distrusted),
    )
    return f"| {' | '.join(map(str, cells))} |"


def _with_misses(trials):
    misses = sum(1 for trial in trials if trial.miss)
    return f"{len(trials)} ({misses} missed)" if misses else len(trials)


def table(trials):
    groups = defaultdict(list)
    for field in ("sort", "question"):
        for trial in trials:
            groups[getattr(trial, field)].append(trial)
    groups["all"] = trials
    head = [f"| | {' | '.join(HEADINGS)} |", "|" + " --- |" * (len(HEADINGS) + 1)]
    return "\n".join(head + [row(title, own) for title, own in groups.items()])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--models", type=int, default=16, help="of each sort")
    parser.add_argument("--seed", type=int, default=1000, help="of the first")
    parser.add_argument("--sort", choices=SORTS, action="append")
    parser.add_argument("--misses", action="store_true", help="list them")
    options = parser.parse_args()
    warnings.simplefilter("ignore", sbm.SbmWarning)
    trials = []
    for seed in range(options.seed, options.seed + options.models):
        for sort in options.sort or SORTS:
            if (sort, seed) in TOO_SLOW_TO_SOLVE:
                continue
            stiff = stiff_model(sort, seed)
            measures = [name for names in stiff.questions.values() for name in names]
            for trial in trials_of(stiff, seed, exact_values(sbm.parse(stiff.text), measures)):
                trials.append(trial)
                if options.misses and trial.miss:
                    print(f"{trial.miss:.1f} half-widths: {trial}", flush=True)
    print(table(trials))


if __name__ == "__main__":
    main()
