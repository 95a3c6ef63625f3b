"""Clocks that start together, keep to a calendar or pause, against closed forms."""

import itertools
import math

import numpy as np
import pytest
from scipy import integrate, stats

import sbm
from sbm.backends.writers.python.program import program_for

from support import as_one_part, cases, close, model_for, model_of


def nested(model, *measures):
    result = model.solve(measures or None)
    assert result.method == "nested"
    return result


def integral(function, *edges):
    pieces = itertools.pairwise(edges)
    return sum(integrate.quad(function, a, b, epsabs=0, epsrel=1e-12)[0] for a, b in pieces)


@pytest.mark.parametrize("case", cases("clocks"))
def test_reference_values_solved_and_compiled(case):
    model = model_for(case)
    result, compiled = model.solve(case["measures"]), model.compile().measures()
    assert result.method != "simulation"
    for name, value in case["measures"].items():
        assert result[name] == close(value, case["rtol"])
        assert compiled[name] == close(value, case["rtol"])


LAWS = {
    "weibull(0.4, 3)": stats.weibull_min(0.4, scale=3),
    "weibull(25, 2)": stats.weibull_min(25, scale=2),
    "lognormal(-3, 0.3)": stats.lognorm(0.3, scale=math.exp(-3)),
    "gamma(0.3, 1)": stats.gamma(0.3),
    "uniform(1, 4)": stats.uniform(1, 3),
    "inverse_gaussian(2, 0.5)": stats.invgauss(4, scale=0.5),
}


@pytest.mark.parametrize("life", LAWS)
@pytest.mark.parametrize("repair", ["weibull(25, 2)", "lognormal(-3, 0.3)", "gamma(0.3, 1)"])
def test_gnedenkos_standby(life, repair):
    f, g = LAWS[life], LAWS[repair]
    edges = [0, 1e-12, 1e-6, 1e-3, 0.05, 0.5, 1, 1.8, 2, 2.3, 4, 40, 400, 1e4, 1e6]
    loses = integral(lambda t: f.pdf(t) * g.sf(t), *edges)
    down = integral(lambda t: f.cdf(t) * g.sf(t), *edges)
    result = nested(model_of("wearing_standby").set(life=life, g=repair))
    assert result["mtsf"] == close(f.mean() * (1 + 1 / loses))
    assert result["unavailability"] == close(down / (f.mean() + down))
    low, high = result.intervals["mtsf"]
    assert low < result["mtsf"] < high < low * (1 + 1e-9)


def test_what_bounded_times_rule_out_never_happens():
    result = nested(model_of("wearing_standby").set(life="uniform(3, 4)", g="uniform(1, 3)"))
    assert (result["mtsf"], result["unavailability"], result.notes) == (math.inf, 0, [])


def test_what_is_only_too_rare_for_floats_gets_a_note():
    result = nested(model_of("wearing_standby").set(life="weibull(50, 1e6)", g="uniform(0, 1)"))
    assert (result["mtsf"], result["unavailability"]) == (math.inf, 0)
    assert "beyond what floats can hold" in result.notes[0]


def test_many_lives_that_start_together():
    text = """
        unit cell[40] {
          modes ok, dead
          ok -> dead after weibull(1.5, 10)
        }
        up when ok >= 5
    """
    model = sbm.parse(as_one_part(text))
    survival = stats.weibull_min(1.5, scale=10).sf
    expected = integral(lambda t: stats.binom.sf(4, 40, survival(t)), 0, 10, 20, 40, 200)
    assert nested(model, "mtsf")["mtsf"] == close(expected)


def test_a_shock_that_strikes_only_between_two_firings():
    """A true double integral: the rate holds after the first clock and until the second."""
    model = sbm.parse("""
        dist f = weibull(2, 1), g = gamma(2.5, 1)
        unit u {
          modes both, second, first, struck, over
          a: both -> second after f
          b: both -> first after g
          a: first -> over after f
          b: second -> over after g
          second -> struck after exp(0.7)
        }
        up when not struck
    """)
    f, g = stats.weibull_min(2), stats.gamma(2.5)

    def struck_after(start):
        return f.pdf(start) * integral(lambda u: math.exp(-u) * g.sf(start + u / 0.7), 0, 5, 40)

    nodes, widths = np.polynomial.legendre.leggauss(30)
    roots = 1.3 * (nodes + 1)  # of the time, which makes the integrand smooth
    expected = sum(2.6 * r * w * struck_after(r * r) for r, w in zip(roots, widths, strict=True))
    assert nested(model, "unavailability")["unavailability"] == close(expected, 1e-8)


@pytest.mark.parametrize("mttr", [8, 8760, 20000])
def test_a_fixed_repair_inside_and_across_tests(mttr):
    """A test that is due as the repair ends comes first in the file, and so finds nothing."""
    rate, interval = 1e-4, 8760
    working = interval - mttr % interval
    found = interval * math.exp(-rate * working) / -math.expm1(-rate * interval)
    cycle = mttr + working + found
    result = nested(model_of("tested_channel").set({"lambda": rate, "mttr": mttr}), "availability")
    assert result["availability"] == close(1 / rate / cycle)


def test_a_second_repair_waits_a_fixed_time_for_the_fitter():
    model = sbm.parse("""
        event test after deterministic(1)
        crew fitter
        unit channel[2] {
          modes ok, hidden, repair
          ok -> hidden after exp(0.8)
          hidden -> repair on test
          repair -> ok after deterministic(1/3) by fitter
        }
        up when ok >= 1
        measure queue = waiting(fitter)
    """)
    # The chain of the number found at a test; the channels work for 1, 2/3 or 1/3 until the next.
    fails = [
        [-math.expm1(-0.8 * t) for t in times] for times in ((1, 1), (1, 2 / 3), (2 / 3, 1 / 3))
    ]
    steps = [[(1 - p) * (1 - q), p + q - 2 * p * q, p * q] for p, q in fails]
    shares = np.linalg.matrix_power(steps, 200)[0]
    assert nested(model, "queue")["queue"] == close(shares[2] / 3)


def test_pauses_within_pauses():
    """Each level of call-outs stretches the work below it by the same factor, whatever its law."""
    model = sbm.parse("""
        unit machine {
          modes ok, failed
          ok -> failed after exp(0.1)
          failed -> ok after weibull(0.7, 2) when present resume
        }
        unit fitter {
          modes present, out
          present -> out after exp(0.4) when failed
          out -> present after deterministic(1.5) when silent resume
        }
        unit phone {
          modes silent, ringing
          silent -> ringing after exp(2) when out
          ringing -> silent after uniform(0, 0.5)
        }
        up when ok
    """)
    work = 2 * math.gamma(1 + 1 / 0.7)
    assert nested(model, "mdt")["mdt"] == close(work * (1 + 0.4 * 1.5 * (1 + 2 * 0.25)))


def test_a_pause_that_never_ends():
    model = sbm.parse("""
        unit machine {
          modes failed, mended
          failed -> mended after deterministic(2) when present resume
        }
        unit fitter {
          modes present, out, gone
          present -> out after exp(0.5) when failed
          out -> { 0.2: gone, else: present } after lognormal(0, 1)
        }
        up when mended
        measure wait = time_to(mended)
    """)
    result = nested(model, "availability", "wait")
    assert (result["availability"], result["wait"]) == (close(math.exp(-0.2)), math.inf)


def test_a_long_line_whose_empty_state_is_too_rare_for_floats():
    """The fitter is then never idle, and mends one machine in each stretched repair time."""
    model = sbm.parse("""
        crew fitter
        unit machine[40] {
          modes ok, failed
          ok -> failed after exp(10)
          mend: failed -> ok after deterministic(2) by fitter when present resume
        }
        unit whereabouts {
          modes present, out
          present -> out after exp(0.25)
          out -> present after exp(1)
        }
        up when ok >= 1
        measure mended = rate(mend)
    """)
    assert nested(model, "mended")["mended"] == close(1 / 2.5)


def test_a_batch_agrees_with_its_points():
    model = model_of("tested_channel")
    module = model.compile()
    # The rates share a batch; a rate of 0 and the fixed times make their points go singly.
    for name, values in (("lambda", [1e-9, 1e-4, 1]), ("lambda", [0, 1e-3]), ("mttr", [0, 8, 9e3])):
        found = module.unavailability(**{name.replace("lambda", "lambda_"): np.array(values)})
        assert found == close([model.set({name: v}).solve()["unavailability"] for v in values])


def test_an_age_that_runs_through_a_calendar_is_passed_on():
    model = sbm.parse("""
        event test after deterministic(1)
        unit u {
          modes ok, hidden
          ok -> hidden after lognormal(1, 1)
          hidden -> ok on test
        }
        up when ok
    """)
    reason = model.check().methods["the long run"]["why_not"]["nested"]
    assert "different ages" in reason
    assert "lognormal(1, 1)" in reason


def test_an_age_that_runs_through_a_calendar_compiles_by_the_next_method():
    model = sbm.parse("""
        event test after deterministic(3)
        unit u {
          modes ok, hidden, repair
          ok -> hidden after weibull(2, 10)
          hidden -> repair on test
          repair -> ok after deterministic(0.5)
        }
        up when ok
    """)
    # A cycle lasts until the first test after the failure, and its life begins at 0.5.
    tests_in_a_cycle = 1 + sum(math.exp(-(((3 * n - 0.5) / 10) ** 2)) for n in range(1, 40))
    availability = 10 * math.gamma(1.5) / (3 * tests_in_a_cycle)
    assert model.compile().availability() == close(availability, 1e-6)


def test_a_study_of_a_fixed_time_does_not_count_on_batches():
    program = program_for(model_of("tested_channel")._recipe.build(), ["availability"], 100)
    assert program.is_vectorised_in(["lambda"])
    assert not program.is_vectorised_in(["lambda", "interval"])


WARRANTY = """
    dist life = weibull(2, 10), g = lognormal(1.2, 0.8)
    crew fitter
    unit cover {
      modes inside, beyond
      inside -> beyond after deterministic(100)
    }
    unit pump[2] {
      modes standby, operating, free, paid
      standby -> operating when operating < 1
      operating -> { inside: free, else: paid } after life
      free -> standby after weibull(2, 1) by fitter
      paid -> standby after g by fitter
    }
    up when operating >= 1
"""


def test_clocks_that_nest_only_after_a_warranty():
    """In the long run this is wearing_standby, whose value is Gnedenko's."""
    model = sbm.parse(WARRANTY)
    assert nested(model, "unavailability")["unavailability"] == close(0.090275739042303)
    formula = str(model.formulas("availability", general=True))
    assert "expected(life)/expected(max(life, g))" in formula


def test_general_spares_named_fixed_times_where_it_must():
    text = sbm.examples()["tested_channel"].replace("deterministic(mttr)", "g")
    model = sbm.parse(text + "dist g = deterministic(mttr)")
    with pytest.warns(sbm.SbmWarning, match="g cannot be left arbitrary"):
        found = model.formulas("availability", general=True)
    assert found.conditions == ["mttr < interval", "g as declared"]
    assert model.check().backends["formula --general"] == ""


def test_lives_that_start_as_a_test_and_a_repair_tie():
    """Both are renewed at each test, and work from 8 hours after it."""
    model = sbm.parse("""
        event test after deterministic(8760)
        unit u[2] {
          modes ok, hidden, repair
          ok -> hidden after weibull(1.5, 1e5)
          hidden -> repair on test
          ok -> repair on test
          repair -> ok after deterministic(8)
        }
        up when ok >= 1
    """)
    curves = model.solve("unavailability", at=[10_000]).transient
    fails = -math.expm1(-(((10_000 - 8768) / 1e5) ** 1.5))
    assert curves.point["unavailability"] == close([fails**2], 1e-6)
