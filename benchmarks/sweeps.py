"""A sweep, its whole process counted, against calling `solve` in a loop."""

import numpy as np
from harness import Row, duration, python, timed

import sbm

SWEEP = """
import sbm
table = sbm.load("expert_instruction").set({settings}).sweep({vary})
print(len(table["mtsf"]))
"""
CASES = {
    "a million points": ({}, {"lambda": "0.01:0.5:1000", "alpha": "0.5:3:1000"}),
    "10,000 scales of a Weibull repair": ({"g": "weibull(1.5, alpha)"}, {"alpha": "0.5:3:10000"}),
}


def rows():
    for name, (settings, vary) in CASES.items():
        sweep = python("-c", SWEEP.format(settings=settings, vary=vary), repeats=2)
        model, values = sbm.load("expert_instruction").set(settings), np.linspace(0.5, 3, 50)
        loop, _ = timed(lambda: [model.set(alpha=alpha).solve() for alpha in values])  # noqa: B023
        ours, theirs = sweep.seconds / int(sweep.output), loop / len(values)
        yield Row(
            f"expert_instruction: a sweep of {name}",
            f"{duration(ours)} a point; {sweep}",
            f"`solve` in a loop: {duration(theirs)} a point",
            theirs / ours,
            "50 or more, within 1 GB",
            theirs >= 50 * ours and sweep.megabytes < 1000,
        )
