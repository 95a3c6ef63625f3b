"""Totals by one chosen method, and small plants whose lifetimes factor."""

import random

import sbm
from sbm.backends.solvers.methods.table import METHODS
from sbm.backends.solvers.questions.kinds import questions_for
from sbm.backends.solvers.questions.problem import Problem

from support.parts_and_whole import WHOLE, EagerParts


def problem_with(text, measures):
    lines = [f"measure asked{place} = {measure}" for place, measure in enumerate(measures)]
    model = sbm.parse("\n".join([text, *lines]))._checked
    asked = {name: own.expr for name, own in model.measures.items() if name.startswith("asked")}
    return Problem(model, asked)


def totals_by(name, text, measures):
    """By quantity, whatever the table would prefer. An infinite total comes as its slope."""
    problem, found = problem_with(text, measures), {}
    row = EagerParts if name == "parts" else next(row for row in METHODS if row.name == name)
    method = row(problem)
    method.colleagues = WHOLE
    for question in questions_for(problem.missions):
        method.require(question)
        answer = method.numbers([question], known={})
        found |= answer.values
        for quantity, growth in answer.growth.items():
            found[quantity, "slope"] = growth.coefficient
    return found


def factoring_plant(seed, discrete=False):
    """Units that are never repaired, in series with a repairable pair. All have phases."""
    rng = random.Random(f"factoring {seed}")

    def law(mean):
        mean *= rng.choice([1, 2, 5])
        if discrete:
            return rng.choice([f"geometric(1/{mean})", f"negative_binomial(2, 1/{mean})"])
        return rng.choice([f"exp(1/{mean})", f"erlang(2, 2/{mean})", f"lindley(1/{mean})"])

    life = rng.choice([4, 50] if discrete else [4, 1e3, 1e7])
    redundancy = rng.choice(
        ["a.ok or b.ok", "a.ok + 2*b.ok + c.ok >= 2", "a.ok and (b.ok or c.ok)"]
    )
    return f"""
        {"time discrete" if discrete else ""}
        crew fitter
        unit a {{
          modes ok, dead
          ok -> {{ 0.3: ok, else: dead }} after {law(life)}
        }}
        unit b {{
          modes ok, dead
          wear: ok -> dead after {law(life)}
        }}
        unit c {{
          modes ok, dead
          ok -> dead after {law(life)}
        }}
        unit pump[2] {{
          modes running, failed
          running -> failed after {"geometric" if discrete else "exp"}(1/{life})
          mend: failed -> running after {law(2)} by fitter
        }}
        up when ({redundancy}) and running >= 1
    """
