"""Reports of models whose clocks race, end apart or pause."""

import functools
import html
import math
import re
import shutil
import subprocess

import pytest

import sbm
from sbm.backends.writers.report.text.integrals import in_integrals
from sbm.backends.writers.report.text.symbols import ReportPrinter
from sbm.backends.writers.report.working.attempts import derivation_of
from sbm.dsl.expressions.evaluation import to_float
from sbm.dsl.expressions.expr import substitute

from support import close, model_of
from support.kernel_on_a_grid import KernelOnAGrid
from support.overlapping_reports import MODELS

pytestmark = pytest.mark.filterwarnings("ignore::sbm.SbmWarning")


@functools.cache
def derived(name):
    derivation, why_not = derivation_of(sbm.parse(MODELS[name])._checked)
    assert derivation, why_not
    return derivation


@functools.cache
def on_a_grid(name, s):
    return KernelOnAGrid(derived(name), s)


def written(model, path, **options):
    model.report(path, **options)
    return path.read_text(encoding="utf-8")


@pytest.mark.parametrize("name", MODELS)
def test_every_symbol_and_ratio_against_the_solver(name):
    derivation = derived(name)
    evaluate = derivation.evaluator()
    for symbol, value in derivation.numeric_symbols.items():
        assert to_float(evaluate(symbol.expr)) == close(value, 1e-9, 1e-15), symbol
    solved = sbm.parse(MODELS[name]).solve(measures=[m.name for m in derivation.measures])
    for measure in derivation.measures:
        ratio = substitute(measure.expr, derivation.formulas)
        assert to_float(evaluate(derivation.particular(ratio))) == close(solved[measure.name])


@pytest.mark.parametrize("name", MODELS)
def test_each_function_of_the_kernel_integrates_to_its_symbol(name):
    derivation = derived(name)
    grid = on_a_grid(name, 1e-5)
    for symbol in derivation.in_time.functions:
        assert grid.transform(symbol) == close(derivation.numeric_symbols[symbol], 2e-3), symbol


@pytest.mark.parametrize("name", MODELS)
def test_a_period_is_at_each_time_either_under_way_or_over(name):
    derivation, s = derived(name), 0.7
    grid = on_a_grid(name, s)
    for kernel in derivation.kernels:
        for period in kernel.period_terms.values():
            under_way = sum(grid.transform(visit.time) for visit in period.visits)
            assert s * under_way + sum(map(grid.transform, period.exits)) == close(1, 2e-3)


@pytest.mark.parametrize("name", MODELS)
def test_each_formula_is_still_true_as_printed_in_integrals(name):
    derivation = derived(name)
    printer = ReportPrinter(derivation.model, derivation.places, for_tex=True)
    grid = on_a_grid(name, 1e-5)
    for symbol, value in derivation.numeric_symbols.items():
        if symbol.is_closed:
            printed = in_integrals(symbol.formula, printer)
            assert grid.constant(printed) == close(value, 2e-3, 2e-4), symbol


def test_the_kernel_of_a_standby_that_wears_is_the_textbooks(tmp_path):
    page = written(model_of("wearing_standby"), tmp_path / "r.tex")
    assert r"q_{11}^{(2)}(t) = F_{\textit{life}}(t)\,g(t)" in page
    assert r"q_{11}^{(3)}(t) = F_{g}(t)\,\textit{life}(t)" in page
    assert r"p_{12} = \int_{0}^{\infty} \overline{F}_{g}(t)\,\mathrm{d}F_{\textit{life}}(t)" in page
    assert "Euler's gamma function" in page
    assert "largest relative difference" in page
    assert "interval" not in page


def test_a_pause_has_the_transform_of_the_completion_time(tmp_path):
    page = written(sbm.parse(MODELS["a pause"]), tmp_path / "r.tex")
    assert r"g^{*}(b + s - b\,\textit{away}^{*}(s))" in page


def test_a_double_integral_is_left_as_an_integral_of_the_kernel(tmp_path):
    page = written(sbm.parse(MODELS["a double integral"]), tmp_path / "r.tex")
    assert re.search(r"p_\{\d+\}\^\{(\([\d,]+\))\} = \\int_\{0\}\^\{\\infty\} q_", page)
    assert "largest relative difference" in page


def test_ways_that_count_differently_have_symbols_of_their_own():
    derivation = derived("a race with two ways to one state")
    evaluate = derivation.evaluator()
    chances = [to_float(evaluate(s.expr)) for s in derivation.symbols if s.branch]
    assert len(chances) == 3
    assert any(chance == close(math.exp(-0.3 * 1.5 - (1.5 / 2) ** 2)) for chance in chances)


def test_a_state_that_the_fixed_times_rule_out_is_not_listed(tmp_path):
    text = MODELS["a repair that outlasts the interval"].replace("2.5", "0.5")
    derivation, _ = derivation_of(sbm.parse(text)._checked)
    assert derivation.graph.size == 3
    page = html.unescape(written(sbm.parse(text), tmp_path / "r.html"))
    assert "it is assumed that mend < interval" in page


def test_the_time_to_failure_is_derived_though_the_long_run_is_not(tmp_path):
    model = sbm.parse(MODELS["only the time to failure"] + "\nmeasure twice = 2*mtsf")
    page = written(
        model, tmp_path / "r.html", measures=["mtsf", "twice", "availability"], budget=5000
    )
    assert re.search("The derivation of availability is left out, because [^<]*clocks", page)
    checked, _, others = page.partition("The other measures")
    assert "largest relative difference" in checked
    assert "95% interval" not in checked
    assert "availability" in others


def test_the_long_run_is_derived_though_the_time_to_failure_is_not(tmp_path):
    """The cycle of four states has readable roots, but not that of the three which are up."""
    units = [
        f"unit {name} {{\nmodes ok, out\nok -> out after exp({fails})\n"
        f"out -> ok after exp({mended})\nout -> ok on overhaul\n}}"
        for name, fails, mended in (("x", 0.5, 2), ("y", 0.7, 1.3))
    ]
    lines = ["dist g = weibull(2, 1.5)", "event overhaul after g", *units, "up when x.ok or y.ok"]
    page = written(sbm.parse("\n".join(lines)), tmp_path / "r.html")
    assert re.search("The derivation of mtsf is left out, because [^<]*cycle", page)
    assert "largest relative difference" in page


def test_laws_that_tie_are_not_left_arbitrary(tmp_path):
    model = model_of("wearing_standby").set(life="deterministic(3)", g="deterministic(3)")
    assert "largest relative difference" in written(model, tmp_path / "r.html")


def test_a_chance_that_cancels_to_0_is_no_difference(tmp_path):
    text = MODELS["a fixed repair beside a life"].replace("weibull(2, 2)", "uniform(1, 2.3)")
    assert "largest relative difference" in written(sbm.parse(text), tmp_path / "r.html")


def test_a_measure_may_read_the_distributions(tmp_path):
    model = model_of("cold_standby", more="\nmeasure ratio = mtsf/expected(g)")
    assert r"\textit{ratio}$ & $35$ & $35$" in written(model, tmp_path / "r.tex")


def test_numbers_with_an_estimated_error_are_not_called_simulated(tmp_path):
    model = sbm.parse("""
        unit machine[2] {
          modes ok, failed
          ok -> failed after weibull(2, 10)
          failed -> ok after exp(0.5)
        }
        up when ok >= 1""")
    page = written(model, tmp_path / "r.html", measures="availability")
    assert re.search("The derivation is left out, because [^<]*clocks", page)
    assert "Estimated error" in page
    assert "95% interval" not in page
    mean_life = 10 * math.gamma(1.5)
    assert f"{1 - (2 / (2 + mean_life)) ** 2:.10g}"[:7] in page


def test_the_reading_of_the_clocks_is_stated(tmp_path):
    restarting = MODELS["clocks restart"]
    assert "all clocks start anew" in written(sbm.parse(restarting), tmp_path / "r.html")
    assert "keeps its age" in written(model_of("cold_standby"), tmp_path / "r.html")


def test_planned_stops_are_told_from_failures(tmp_path):
    page = written(sbm.parse(MODELS["phases and planned stops"]), tmp_path / "r.html")
    for expected in ("<td>planned stop</td>", "<td>failed</td>", "<h3>Reliability</h3>"):
        assert expected in page
    assert "Share of time in the failed states" in page


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize(
    "name", ["three that start together", "phases and planned stops", "a pause within a pause"]
)
def test_latex_compiles_and_fits_the_page(name, tmp_path):
    sbm.parse(MODELS[name]).report(tmp_path / "r.tex")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "r.tex"]
    ran = subprocess.run(command, cwd=tmp_path, capture_output=True, encoding="latin-1")
    assert ran.returncode == 0, ran.stdout[-1000:]
    assert "Overfull \\hbox" not in ran.stdout


def test_named_laws_stay_arbitrary_though_they_are_declared_exponential():
    model = model_of("wearing_standby").set(life="exp(0.1)", g="exp(1)")
    derivation, _ = derivation_of(model._checked)
    assert derivation.graph.ages is not None
