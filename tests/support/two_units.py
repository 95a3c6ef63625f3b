"""Seeded models of two units that age, and the values that one given method finds for a model."""

import random
from typing import NamedTuple

import sbm
from sbm.backends.solvers.methods.ageing.method import Ageing
from sbm.backends.solvers.questions.kinds import questions_for
from sbm.backends.solvers.questions.measures import measure_values
from sbm.backends.solvers.questions.problem import Problem
from sbm.inputs.recipe import chosen_measures


def answer_of(text, method=Ageing, measures=None):
    checked = sbm.parse(text)._checked
    problem = Problem(checked, chosen_measures(checked, measures))
    solver, questions = method(problem), questions_for(problem.quantities)
    for question in questions:
        solver.require(question)
    return solver.numbers(questions, known={})


class Miss(NamedTuple):
    """Of one quantity: the true error, the estimated one, and the true value."""

    error: float
    estimate: float
    value: float


def misses_against(text, method):
    found, expected = answer_of(text), answer_of(text, method).values
    return [
        Miss(
            0.0 if value == expected[q] else abs(value - expected[q]), found.errors[q], expected[q]
        )
        for q, value in found.values.items()
    ]


def misses_of_closed_forms(text):
    """Of each measure that has a namesake `expected_…`."""
    checked = sbm.parse(text)._checked
    exprs = chosen_measures(checked, None)
    forms = {n.removeprefix("expected_"): e for n, e in exprs.items() if n.startswith("expected_")}
    found = answer_of(text, measures=list(forms))
    return [
        Miss(abs(found.values[exprs[name]] - value), found.errors[exprs[name]], value)
        for name, value in measure_values(checked, forms, {}).items()
    ]


def phase_law(rng, mean):
    if rng.random() < 0.6:
        stages = rng.choice([2, 2, 3, 5])
        return f"erlang({stages}, {stages / mean:.4g})"
    if rng.random() < 0.3:
        return f"lindley({1.5 / mean:.4g})"
    return f"hyperexp(0.8, {rng.choice([2, 30]) / mean:.4g}, {0.3 / mean:.4g})"


def awkward_law(rng, mean):
    return rng.choice(
        [
            f"deterministic({mean:.2g})",
            f"uniform({mean / 2:.2g}, {mean * 1.5:.2g})",
            f"uniform(0, {mean * 2:.2g})",
            f"weibull({rng.choice([0.5, 0.8, 1.5, 3, 12])}, {mean:.2g})",
            f"gamma(0.4, {0.4 / mean:.2g})",
            f"lognormal(mean = {mean:.2g}, sd = {mean * rng.choice([0.05, 0.5, 4]):.2g})",
            f"inverse_gaussian({mean:.2g}, {mean * 2:.2g})",
        ]
    )


def _unit(rng, law, name, other, life, crew, pauses):
    """It may stand by, wear in two steps, be maintained, and share its crew."""
    working = rng.choice(["", "", "", f" when not {other}.ok resume", f" when {other}.ok resume"])
    if name == "first" and "not" in working:
        working = ""
    ending = rng.choice(["restart", "resume"])
    served = f"{crew}{' when present' if pauses else ''} {ending}"
    modes = ["ok", "failed"]
    lines = [f"ok -> failed after {law(rng, life)}{working}"]
    extra = rng.choice(["none", "none", "timer", "shock", "hidden", "retry"])
    fixed = "{ 0.7: ok, else: failed }" if extra == "retry" else "ok"
    repair = law(rng, rng.uniform(0.5, 2)) if rng.random() < 0.8 else "exp(0.8)"
    lines.append(f"failed -> {fixed} after {repair}{served}")
    if extra == "timer":
        modes.append("serviced")
        lines.append(f"ok -> serviced after {law(rng, life * 0.8)}{working}")
        lines.append(f"serviced -> ok after {law(rng, 0.3)}{crew}")
    elif extra == "shock":
        lines.append(f"ok -> failed after exp({0.5 / life:.3g})")
    elif extra == "hidden":
        modes.append("unseen")
        lines.append(f"ok -> unseen after exp({0.5 / life:.3g})")
        lines.append("unseen -> failed after exp(0.6)")
    return "\n".join([f"unit {name} {{", f"modes {', '.join(modes)}", *lines, "}"])


def two_unit_model(seed, law=phase_law, pauses=False):
    """With `pauses`, the fitter is called away at a rate, while the other unit ages."""
    rng = random.Random(seed)
    life = rng.choice([2, 5, 20, 300, 1e4, 1e6])
    order = rng.choice(["", "", " priority first.failed > second.failed preemptive"])
    crew = rng.choice(["", " by fitter", " by fitter"])
    parts = [
        f"crew fitter{order}",
        _unit(rng, law, "first", "second", life, crew, pauses),
        _unit(rng, law, "second", "first", life * rng.choice([0.4, 1, 3]), crew, False),
        "up when first.ok or second.ok",
        "measure second_down = prob(not second.ok), repairs = rate(first.failed -> first.ok)",
    ]
    if pauses:
        away = ["present -> away after exp(0.4)", "away -> present after exp(1.5)"]
        parts += ["unit server {", "modes present, away", *away, "}"]
    return "\n".join(parts)


def independent_pair(seed, pauses=False):
    """Each unit's long run depends on its mean times alone. `expected_…` are the closed forms.

    With `pauses`, work on the first unit stops at the rate 0.4, for a mean time of 1/2.
    """
    rng = random.Random(seed)
    life = rng.choice([2, 5, 20, 300, 1e4, 1e6])
    laws = [awkward_law(rng, mean) for mean in (life, 1, life * rng.choice([1, 1.7]), 1.5)]
    if all(law.startswith("deterministic") for law in laws):
        laws[0] = f"weibull(2, {life})"
    breaks = "present -> away after exp(0.4) when first.failed\naway -> present after exp(2)"
    return f"""
        dist life1 = {laws[0]}, repair1 = {laws[1]}, life2 = {laws[2]}, repair2 = {laws[3]}
        unit first {{
          modes ok, failed
          ok -> failed after life1
          failed -> ok after repair1 when present resume
        }}
        unit second {{
          modes ok, failed
          ok -> failed after life2
          failed -> ok after repair2
        }}
        unit server {{
          modes present, away
          {breaks if pauses else ""}
        }}
        up when first.ok or second.ok
        let down1 = expected(repair1)*{1.2 if pauses else 1}, down2 = expected(repair2)
        let cycles = (expected(life1) + down1)*(expected(life2) + down2)
        measure expected_unavailability = down1*down2/cycles
        measure expected_failure_frequency = (down1 + down2)/cycles
    """
