"""The method `parts` against the whole chain, on seeded random plants with links of every sort.

The arguments are the first seed, the number of seeds and the families; all are optional.
"""

import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

from support.parts_and_whole import COMPARISONS
from support.random_plants import FAMILIES, random_plant
from support.specs import render


def study(family: str, question: str, seeds: range) -> int:
    """Prints each difference and then a row of the table. Returns how many plants differed."""
    began = time.process_time()
    plants = values = wrong = 0
    for seed in seeds:
        comparison = COMPARISONS[question](render(random_plant(seed, family)))
        if comparison.values:
            plants += 1
            values += comparison.values
        if comparison.differences:
            wrong += 1
            print(f"{family}, {question}, seed {seed}: {comparison.differences}", flush=True)
    seconds = time.process_time() - began
    print(f"| {family} | {question} | {plants} | {values} | {wrong} | {seconds:.0f} |", flush=True)
    return wrong


def main(first: str = "0", count: str = "100", *families: str) -> int:
    seeds = range(int(first), int(first) + int(count))
    print("| family | question | plants compared | values | plants that differ | CPU seconds |")
    print("| --- | --- | --- | --- | --- | --- |")
    wrong = [
        study(family, question, seeds)
        for family in families or FAMILIES
        for question in COMPARISONS
    ]
    return 1 if any(wrong) else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
