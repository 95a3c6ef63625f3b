"""The quantile at the limit of a curve is finite only if the curve ends, however steep its tail."""

import math

import pytest

import sbm

TWO_STAGES = """
unit valve {{
  modes new, worn, failed, safe
  new -> {{ {share}: worn, else: safe }} after deterministic(8760)
  worn -> failed after {last}
}}
up when not failed
measure longest = quantile(mtsf, {share})
"""


@pytest.mark.filterwarnings("ignore::sbm.SbmWarning")
@pytest.mark.parametrize(
    ("time", "last", "share", "expected"),
    [
        ("continuous", "exp(mean = 8)", 1, math.inf),
        ("continuous", "exp(mean = 8)", 0.5, math.inf),
        ("continuous", "deterministic(8)", 1, 8768),
        ("continuous", "deterministic(8)", 0.5, 8768),
        ("continuous", "uniform(0, 8)", 1, 8768),
        ("continuous", "deterministic(sqrt(2))", 1, 8760 + math.sqrt(2)),
        ("discrete", "geometric(0.5)", 1, math.inf),
        ("discrete", "geometric(0.999999)", 1, math.inf),
        ("discrete", "deterministic(8)", 1, 308),
    ],
)
def test_a_short_tail_after_a_long_fixed_time(time, last, share, expected):
    text = TWO_STAGES.format(last=last, share=share)
    if time == "discrete":
        text = "time discrete" + text.replace("8760", "300")
    assert sbm.parse(text).solve("longest")["longest"] == pytest.approx(expected, rel=1e-8)
