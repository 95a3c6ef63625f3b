"""Models whose clocks overlap, against the smallest Markov model and against a simulation."""

import tempfile
from pathlib import Path

from harness import Row, duration, python

TIMES_THE_SMALLEST = {
    "weibull_throughout": 3,
    "wearing_standby": 3,
    "tested_channel": 3,
    "erlang_rejuvenation": 3,
    "interrupted_repair": 3,
    "resumed_repair": 3,
    "ageing_pair": 10,
}
DAILY_TEST = """
event test after deterministic(24)
unit u {
  modes ok, hidden
  ok -> hidden after exp(1e-5)
  hidden -> ok on test
}
up when ok
"""
SWEEP = """
import sbm
text = sbm.examples()["wearing_standby"].replace("weibull(2, 10)", "weibull(2, scale)")
table = sbm.parse(text + "param scale = 10").sweep({"scale": "2:50:1000"})
print(len(table["mtsf"]))
"""


def solved(name, *more):
    return python("-m", "sbm", "solve", name, *more, "--json", repeats=7)


def a_century_of_tests():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "daily_test.sbm"
        path.write_text(DAILY_TEST, encoding="utf-8")
        smallest, ours = solved("cold_standby").seconds, solved(path, "--at", 876_000)
    assert ours.json["transient"]["method"] == "regenerative"
    return Row(
        "a daily test, `--at` a century: the whole `sbm solve`",
        duration(ours.seconds),
        f"that of cold_standby: {duration(smallest)}",
        smallest / ours.seconds,
        "1/3 or more",
        ours.seconds <= 3 * smallest,
    )


def rows():
    for name, most in TIMES_THE_SMALLEST.items():
        smallest, ours = solved("cold_standby").seconds, solved(name)
        assert ours.json["method"] != "simulation"
        yield Row(
            f"{name}: the whole `sbm solve`",
            duration(ours.seconds),
            f"that of cold_standby: {duration(smallest)}",
            smallest / ours.seconds,
            f"1/{most} or more",
            ours.seconds <= most * smallest,
        )
    yield a_century_of_tests()
    sweep = python("-c", SWEEP, repeats=3)
    simulation = python("-m", "sbm", "simulate", "wearing_standby", repeats=3)
    assert int(sweep.output) == 1000
    yield Row(
        "wearing_standby: a sweep of 1,000 Weibull scales, whole process",
        duration(sweep.seconds),
        f"one `sbm simulate` of it: {duration(simulation.seconds)}",
        simulation.seconds / sweep.seconds,
        "above 1",
        sweep.seconds < simulation.seconds,
    )
