"""What several test files share."""

import json
import math
from pathlib import Path

import pytest

import sbm

HERE = Path(__file__).parent
ROOT = HERE.parent.parent
PAPERS = (
    "warm_standby_two_phase",
    "repair_then_replace",
    "random_shocks",
    "server_refreshment",
    "expert_instruction",
)
WITH_AGES = (
    "age_replacement",
    "patience_time",
    "wearing_standby",
    "interrupted_repair",
    "tested_channel",
    "resumed_repair",
    "erlang_rejuvenation",
    "ageing_pair",
    "weibull_throughout",
)
EDGE = tuple(sorted(path.stem for path in (HERE / "edge").glob("*.sbm")))
PLANTS = ("data_centre", "generation")  # too large to be followed state by state
WITH_FORMULAS = tuple(
    name
    for name in (*sbm.examples(), *EDGE)
    if name not in (*WITH_AGES, *PLANTS, "cluster", "mission", "raid")
)
CASES = json.loads((HERE / "expected.json").read_text(encoding="utf-8"))
LAWS = (
    "gamma(2.5, 3)",
    "deterministic(0.7)",
    "weibull(1.6, 0.9)",
    "uniform(0.2, 1.5)",
    "lindley(2)",
)


def text_of(name):
    name = Path(name).stem
    return sbm.examples().get(name) or next(HERE.rglob(f"{name}.sbm")).read_text(encoding="utf-8")


def model_of(name, more=""):
    return sbm.parse(text_of(name) + more)


def three_machines():
    """They age in parallel, so that no exact method applies."""
    return text_of("ageing_pair").replace("machine[2]", "machine[3]")


def as_one_part(text):
    """With a unit that never moves, but reads all the others and so links them."""
    model = sbm.parse(text)._checked
    firsts = [f"{unit.name}.{model.modes[unit.modes[0]].name}" for unit in model.units]
    law = "geometric(0.5)" if model.discrete else "exp(1)"
    move = f"tied -> loose after {law} when {' + '.join(firsts)} < 0"
    return f"{text}\nunit tie {{\nmodes tied, loose\n{move}\n}}\n"


def cases(*groups):
    chosen = [case for case in CASES if case["group"] in groups]
    return [pytest.param(c, id=" ".join([Path(c["model"]).stem, *c["set"]])) for c in chosen]


def model_for(case):
    return model_of(case["model"]).set(dict(item.split("=", 1) for item in case["set"]))


def close(expected, rel=1e-9, floor=0.0):
    """Purely relative unless a floor is given, so that tiny values are really compared."""
    return pytest.approx(expected, rel=rel, abs=floor, nan_ok=True)


def moved(model):
    """Other values for every parameter; chances stay chances."""
    return {
        name: round((value or 0.3) * (0.55 + 0.4 * math.sin(place + 1) ** 2), 12)
        for place, (name, value) in enumerate(model.params.items())
    }


def other_laws(model, turn=0):
    """Another family for each named distribution."""
    return {
        name: LAWS[(place + turn) % len(LAWS)] for place, name in enumerate(model._checked.dists)
    }


def machine(lines, up="ok", more=""):
    """A model of one unit with these modes and transitions."""
    return sbm.parse(f"unit u {{\n{lines}\n}}\nup when {up}\n{more}")
