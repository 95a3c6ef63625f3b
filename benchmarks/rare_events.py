"""The time to ±4% as failures get rarer, against that for the likeliest of each model."""

from harness import Row, duration, timed

import sbm


def standby(rate):
    return sbm.load("cold_standby").set(lambda_=rate, g="lognormal(0, 1.5)")


def array(rebuild):
    return sbm.load("raid").set(disks=48, parity=3, rebuild=f"deterministic({rebuild})")


SERIES = [
    ("cold_standby, with lognormal repairs", "unavailability", map(standby, (1e-4, 1e-6, 1e-8))),
    ("raid, with 48 ageing disks", "loss", map(array, (100, 5, 0.2))),
]


def timed_to_precision(model, measure):
    seconds, result = timed(lambda: model.simulate(measure, precision=0.04))
    low, high = result.intervals[measure]
    assert high - low <= 0.08 * result[measure]
    return seconds, result[measure]


def rows():
    for title, measure, models in SERIES:
        likeliest, *rarer = (timed_to_precision(model, measure) for model in models)
        for seconds, chance in rarer:
            ratio = likeliest[0] / seconds
            yield Row(
                f"{title}: `{measure}` of {chance:.0e} to ±4%",
                duration(seconds),
                f"that of {likeliest[1]:.0e}: {duration(likeliest[0])}",
                ratio,
                "1/3 or more, within a minute",
                ratio >= 1 / 3 and seconds < 60,
            )
