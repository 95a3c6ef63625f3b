"""How a result shows that it is exact, has an estimated error, or was simulated."""

import math

import pytest

import sbm
from sbm.results.wording import error_texts

from support import model_of


def test_an_exact_result_shows_no_intervals():
    result = model_of("erlang_rejuvenation").solve("availability", at=10)
    assert str(result).startswith("regenerative, exact; 5 states\n")
    for text in (str(result), result._repr_html_()):
        assert not any(word in text for word in ("95%", "low", "events"))


def test_two_ages_show_their_estimated_error():
    text = str(model_of("ageing_pair").solve("unavailability"))
    assert text.startswith("ageing; 3 states\n")
    assert "estimated error" in text
    assert "±" in text
    assert "95%" not in text


def test_each_measure_beside_a_simulation_says_what_it_has():
    result = sbm.Result(
        measures={"a": 1.23456789, "b": 2.5, "c": 3.0},
        method="simulation",
        states=3,
        intervals={"a": (1.23456589, 1.23456989), "b": (2.5 - 1e-9, 2.5 + 1e-9), "c": (2.9, 3.1)},
        methods={"a": "ageing", "b": "nested", "c": "simulation"},
    )
    assert [" ".join(line.split()) for line in str(result).splitlines()[3:]] == [
        "a 1.234568 estimated error ±2e-06 ageing",
        "b 2.5 exact nested",
        "c 3 2.9 to 3.1 simulation",
    ]


@pytest.mark.parametrize(
    ("value", "error", "texts"),
    [
        (29.109244981, 3e-5, ("29.10924", "±3e-05")),
        (6.55797407e-12, 2e-18, ("6.557974e-12", "±2e-18")),
        (29.109244981234, 2e-11, ("29.10924498", "±2e-11")),
        (3.3e-9, 2e-7, ("3e-09", "±2e-07")),
        (0.0, 0.0, ("0", "exact")),
        (math.inf, 0.0, ("inf", "exact")),
    ],
)
def test_no_digit_beyond_the_error_is_shown(value, error, texts):
    assert error_texts(value, value - error, value + error) == texts
