"""Random models that fail very seldom, and that an exact method can solve.

Time is in mean repair times. Each sort aims at a given small `chance` of being down, to within
a few powers of ten.
"""

import math
import random
from typing import NamedTuple

import sbm

LEAST_CHANCE, MOST_CHANCE = 1e-14, 1e-5  # of being down, in the long run
_MOST_PLACES_UNDER_A_CLOCK = 14  # with more, exact values over time can take minutes


class Stiff(NamedTuple):
    """`questions` holds the measures to ask for together, under their sort of question."""

    sort: str
    text: str
    questions: dict


def stiff_model(sort, seed):
    rng = random.Random(f"stiff {sort} {seed}")
    while True:
        text = SORTS[sort](rng, spread(rng, LEAST_CHANCE, MOST_CHANCE))
        chance = exact_values(sbm.parse(text), ["unavailability"]).get("unavailability", 0)
        if LEAST_CHANCE <= chance <= MOST_CHANCE:
            return Stiff(sort, text, _questions(rng))


def exact_values(model, measures):
    """Of those that an exact method gives to 0.1%."""
    result = model.solve(list(measures), precision=0.9, budget=1000, workers=1)
    ends = result.intervals or {name: (value, value) for name, value in result.items()}
    return {
        name: result[name]
        for name, (low, high) in ends.items()
        if result.methods[name] != "simulation" and high - low <= 1e-3 * result[name]
    }


def _questions(rng):
    time = round(spread(rng, 5, 3000))
    other = rng.choice(
        [
            f"cumulative(unavailability, {time})",
            f"cumulative(unavailability, {time})",
            f"cumulative(failure_frequency, {time})",
            f"point(unavailability, {time})",
            f"discounted(unavailability, {1 / time:.2g})",
        ]
    )
    to_failure = rng.choice(["sd(mtsf)", "quantile(mtsf, 0.1)", "until(availability, not up)"])
    return {
        "long run": ("unavailability", "failure_frequency"),
        "times to failure": ("mtsf", to_failure),
        "missions": (f"unreliability({time})", other),
    }


def spread(rng, least, most):
    """Evenly on a logarithmic scale."""
    return float(f"{math.exp(rng.uniform(math.log(least), math.log(most))):.3g}")


def _rate(rng, chance, order):
    """So many failures at this rate have about that chance."""
    return f"{chance ** (1 / order) * spread(rng, 0.2, 1):.3g}"


def _phase_type(rng, mean=1):
    rate = 1 / mean
    return rng.choice(
        [f"exp({rate:g})", f"erlang(2, {2 * rate:g})", f"hyperexp(0.8, {2 * rate:g}, {rate / 3:g})"]
    )


def _light_tailed(rng, mean=1):
    return rng.choice(
        [
            _phase_type(rng, mean),
            f"weibull({rng.choice([1.5, 2, 3])}, {mean:g})",
            f"gamma({rng.choice([0.7, 2.5])}, {1.5 / mean:g})",
            f"lognormal({math.log(mean):.3g}, {rng.choice([0.3, 0.6])})",
            f"uniform({0.2 * mean:g}, {1.8 * mean:g})",
            f"inverse_gaussian({mean:g}, {2 * mean:g})",
            f"deterministic({mean:g})",
        ]
    )


def _heavy_tailed(rng):
    sigma = rng.choice([1, 1.5, 2])
    lognormal = f"lognormal({-(sigma**2) / 2:g}, {sigma})"
    return rng.choice([lognormal, lognormal, "weibull(0.5, 0.5)", "hyperexp(0.99, 2, 0.02)"])


def _unit(name, size, *lines):
    return "\n".join([f"unit {name}[{size}] {{", *(f"  {line}" for line in lines), "}\n"])


def _repairable(name, size, life, repair, *more):
    arrows = f"ok -> failed after {life}", f"failed -> ok after {repair}"
    return _unit(name, size, "modes ok, failed", *arrows, *more)


def _cold_standby(size, life, repair):
    return (
        "crew fitter\n"
        + _unit(
            "pump",
            size,
            "modes spare, running, failed",
            "spare -> running when running < 1",
            f"running -> failed after {life}",
            f"failed -> spare after {repair} by fitter",
        )
        + "up when running >= 1\n"
    )


def _redundant(rng, chance, repair, most_order=5):
    order = rng.randint(2, most_order)
    if rng.random() < 0.3:
        return _cold_standby(order, f"exp({_rate(rng, chance, order)})", repair)
    size = order + rng.choice([0, 1, 4, 10])
    life = f"exp({_rate(rng, chance, order)}/{size})"
    unit = _repairable("a", size, life, f"{repair} by fitter")
    return f"crew fitter\n{unit}up when failed < {order}\n"


def redundancy(rng, chance):
    return _redundant(rng, chance, _light_tailed(rng))


def heavy_tails(rng, chance):
    return _redundant(rng, chance / 100, _heavy_tailed(rng), most_order=4)


def several_ways(rng, chance):
    """Groups of different orders, whose chances of failing are alike."""
    text, works = "crew fitter\n", []
    orders = rng.choice([(1, 2), (1, 3), (2, 3), (1, 4), (2, 4), (3, 4), (1, 2, 3), (1, 2, 4)])
    for name, order in zip("abc", rng.sample(orders, len(orders)), strict=False):
        repair = _light_tailed(rng, rng.choice([0.3, 1, 3])) if name == "a" else "exp(1)"
        life = f"exp({_rate(rng, chance, order)})"
        text += _repairable(name, order, life, f"{repair} by fitter")
        works.append(f"{name}.ok >= 1")
    return f"{text}up when {' and '.join(works)}\n"


def rare_branches(rng, chance):
    """A failure that is not covered, and a repair that is botched and then takes long."""
    order = rng.choice([2, 3])
    rate = float(_rate(rng, chance, order))
    uncovered = min(0.1, spread(rng, 0.1, 10) * chance / rate)
    delay = spread(rng, 10, 1000)
    botched = min(0.1, spread(rng, 0.1, 10) / delay ** rng.choice([1, order]))
    unit = _unit(
        "a",
        order,
        "modes ok, failed, uncovered, botched",
        f"ok -> {{ {uncovered:.3g}: uncovered, else: failed }} after exp({rate})",
        f"failed -> {{ {botched:.3g}: botched, else: ok }} after {_light_tailed(rng)} by fitter",
        f"botched -> ok after exp(mean = {delay})",
        f"uncovered -> failed after exp({rng.choice([0.2, 1, 10])})",
    )
    return f"crew fitter\n{unit}up when ok >= 1 and uncovered == 0\n"


def common_cause(rng, chance):
    """Shocks that hit each unit with some chance: seldom and hard, or often and lightly."""
    order = rng.choice([2, 3, 4])
    hit = rng.choice([1, 0.5, 0.05, 1e-3])
    shocks = min(0.5, spread(rng, 0.1, 3) * chance / hit**order)
    unit = _repairable(
        "a",
        order + rng.choice([0, 1]),
        f"exp({_rate(rng, chance, order)})",
        f"{_light_tailed(rng)} by fitter",
        f"ok -> {{ {hit}: failed, else: ok }} on shock",
    )
    return f"crew fitter\nevent shock after exp({shocks:.3g})\n{unit}up when failed < {order}\n"


def fixed_times(rng, chance):
    if rng.random() < 0.5:
        return _redundant(rng, chance, "deterministic(1)")
    shape, age = rng.choice([1, 2, 4]), spread(rng, 5, 500)
    scale = age / (chance * age) ** (1 / shape)
    unit = _unit(
        "a",
        1,
        "modes ok, renewed, failed",
        f"ok -> failed after weibull({shape}, {scale:.3g})",
        f"ok -> renewed after deterministic({age})",
        "renewed -> ok after deterministic(0.5)",
        f"failed -> ok after {_light_tailed(rng)}",
    )
    return f"{unit}up when not failed\n"


def calendars(rng, chance):
    """Hidden failures, found by tests that are together or staggered."""
    order, period = rng.choice([1, 2, 2, 3]), rng.choice([4, 24, 168])
    size = order + rng.choice([0, 0, 1])
    rate, is_staggered = f"{_rate(rng, chance, order)}/{period}", rng.random() < 0.5
    repair = rng.choice(["exp(1)", "deterministic(1)"]) if size < 3 else "exp(1)"
    found = rng.choice([1, 1, 0.9])
    text, names = "", "abcd"[:size]
    for place, name in enumerate(names):
        first = f"{period}*{place + 1}/{size}" if is_staggered else period
        text += f"event test_{name} every {period} first {first}\n"
        text += _unit(
            name,
            1,
            "modes ok, hidden, found",
            f"ok -> hidden after exp({rate})",
            f"hidden -> {{ {found}: found, else: hidden }} on test_{name}",
            f"found -> ok after {repair}",
        )
    return f"{text}up when {' + '.join(f'{name}.ok' for name in names)} > {size - order}\n"


def ageing_lives(rng, chance):
    shape = rng.choice([0.7, 1.12, 2, 3])
    design = rng.choice(["standby", "stages", "array"])
    if design == "standby":  # the spare must fail young
        life = f"weibull({shape}, 1/{_rate(rng, chance, 1 + shape)})"
        return _cold_standby(2, life, _light_tailed(rng))
    order = rng.choice([2, 3])
    rate = _rate(rng, chance, order)
    if design == "stages":
        unit = _repairable("a", order + 1, f"erlang(2, {rate})", _phase_type(rng))
    else:
        size = rng.choice([4, 8, 24])
        unit = _repairable("a", size, f"weibull({shape}, {size}/{rate})", _light_tailed(rng))
    return f"{unit}up when failed < {order}\n"


def crews(rng, chance):
    """Units that matter wait for a crew which is often busy with others."""
    order = rng.choice([2, 3])
    ranks = rng.choice(["", "priority a.failed > b.failed", "priority b.failed > a.failed"])
    preemptive = rng.choice(["", "preemptive"]) if ranks else ""
    policy = rng.choice(["restart", "resume"])
    life, repair = f"exp({_rate(rng, chance, order)})", f"{_phase_type(rng)} by staff {policy}"
    chores = f"exp({spread(rng, 0.003, 0.1)})", f"{_phase_type(rng, 3)} by staff {policy}"
    return (
        f"crew staff[{rng.choice([1, 1, 2])}] {ranks} {preemptive}\n"
        + _repairable("a", order, life, repair)
        + _repairable("b", rng.choice([2, 3]), *chores)
        + "up when a.ok >= 1\n"
    )


def long_lines(rng, chance):
    """No single step is rare: the line must grow against its drift."""
    load = rng.choice([0.3, 0.5, 0.7])
    service = rng.choice(["exp(1)", "exp(1)", "deterministic(1)", "erlang(2, 2)", "uniform(0, 2)"])
    steepness = 1 if service == "exp(1)" else 1.6
    places = round(math.log(chance) / math.log(load) / steepness)
    if places > _MOST_PLACES_UNDER_A_CLOCK:
        service, places = "exp(1)", round(math.log(chance) / math.log(load))
    life = f"exp({load}/max(ok, 1))"
    return f"crew server\n{_repairable('a', places, life, f'{service} by server')}up when ok >= 1\n"


def races(rng, chance):
    """The system fails if a repair outlasts a fixed time, far out in its tail."""
    rate = spread(rng, max(1e-4, 100 * chance), 0.1)
    depth = -math.log(chance / rate)
    repair, grace = rng.choice(
        [
            ("exp(1)", depth),
            ("weibull(2, 1)", math.sqrt(depth)),
            ("weibull(0.5, 0.5)", (depth + 3) ** 2 / 2),
            ("gamma(2.5, 2.5)", (depth + 4) / 2.5),
            ("lognormal(0, 0.5)", math.exp(0.5 * math.sqrt(2 * depth - 4))),
            ("lognormal(-0.5, 1)", math.exp(math.sqrt(2 * depth) - 0.5)),
        ]
    )
    unit = _unit(
        "supply",
        1,
        "modes ok, bridged, dark",
        f"ok -> bridged after exp({rate})",
        f"mend: bridged -> ok after {repair}",
        f"bridged -> dark after deterministic({grace:.3g})",
        f"mend: dark -> ok after {repair}",
    )
    return f"{unit}up when not dark\n"


def discrete_time(rng, chance):
    order = rng.choice([2, 3, 4])
    repair = rng.choice(["geometric(0.4)", "deterministic(3)", "negative_binomial(2, 0.6)"])
    life = f"geometric({_rate(rng, chance, order)}/5)"
    unit = _repairable("a", order + rng.choice([0, 1]), life, f"{repair} by fitter")
    return f"time discrete\ncrew fitter[{rng.choice([1, 2])}]\n{unit}up when failed < {order}\n"


def plants(rng, chance):
    """Stages in series, each of unlike components in parallel that have their own repairs."""
    text, stages = "", []
    is_markov = rng.random() < 0.5
    for stage in "abcd"[: rng.randint(2, 3 if is_markov else 4)]:
        order = rng.choice([1, 2, 2, 3])
        names = [f"{stage}{place}" for place in range(order)]
        for name in names:
            mean = rng.choice([0.2, 1, 5])
            repair = f"exp(mean = {mean})" if is_markov else _light_tailed(rng, mean)
            text += _repairable(name, 1, f"exp({_rate(rng, chance, order)})", repair, "up when ok")
        stages.append(f"({' or '.join(names)})")
    return f"{text}up when {' and '.join(stages)}\n"


SORTS = {
    make.__name__.replace("_", " "): make
    for make in (
        redundancy,
        several_ways,
        rare_branches,
        common_cause,
        fixed_times,
        calendars,
        heavy_tails,
        ageing_lives,
        crews,
        long_lines,
        races,
        discrete_time,
        plants,
    )
}
