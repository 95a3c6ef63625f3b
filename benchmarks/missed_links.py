"""The method `parts` against the whole chain, on seeded random plants with links of every sort.

The arguments are the first seed, the number of seeds and the families; all are optional.
"""

import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

from support.parts_and_whole import compare
from support.random_plants import FAMILIES, random_plant
from support.specs import render


def study(family: str, seeds: range) -> int:
    """Prints each difference and then a row of the table. Returns how many plants differed."""
    began = time.process_time()
    plants = quantities = wrong = 0
    for seed in seeds:
        comparison = compare(render(random_plant(seed, family)))
        if comparison.quantities:
            plants += 1
            quantities += comparison.quantities
        if comparison.differences:
            wrong += 1
            print(f"{family}, seed {seed}: {comparison.differences}", flush=True)
    seconds = time.process_time() - began
    print(f"| {family} | {plants} | {quantities} | {wrong} | {seconds:.0f} |", flush=True)
    return wrong


def main(first: str = "0", count: str = "300", *families: str) -> int:
    seeds = range(int(first), int(first) + int(count))
    print("| family | plants compared | values | plants that differ | CPU seconds |")
    print("| --- | --- | --- | --- | --- |")
    wrong = [study(family, seeds) for family in families or FAMILIES]
    return 1 if any(wrong) else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
