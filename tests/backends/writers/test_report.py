import html
import re
import shutil
import subprocess

import pytest

import sbm
from sbm.backends.writers.report.working.attempts import derivation_of
from sbm.dsl.expressions.evaluation import to_float
from sbm.dsl.expressions.expr import substitute

from support import PAPERS, WITH_FORMULAS, close, model_of, moved, other_laws


def written(model, path):
    model.report(path)
    return path.read_text(encoding="utf-8")


@pytest.mark.parametrize("name", WITH_FORMULAS)
def test_every_symbol_and_ratio_against_numbers(name):
    model = model_of(name)
    variants = [model.set(moved(model) | other_laws(model))]
    # The default of `scrap` removes an arrow, and no formula holds there.
    if name != "scrap":
        variants.append(model)
    for variant in variants:
        derivation, why_not = derivation_of(variant._checked)
        assert derivation, why_not
        evaluate = derivation.evaluator()
        for symbol, value in derivation.numeric_symbols.items():
            assert to_float(evaluate(symbol.expr)) == close(value, 1e-8, 1e-14), symbol
        for period in derivation.kernel.period_terms.values():
            if period.exits:
                assert sum(to_float(evaluate(s.expr)) for s in period.exits) == close(1)
        for measure, value in variant.solve().items():
            ratio = substitute(variant._checked.measures[measure].expr, derivation.formulas)
            assert to_float(evaluate(derivation.particular(ratio))) == close(value), measure


def test_the_symbols_of_cold_standby_by_hand():
    derivation, _ = derivation_of(sbm.load("cold_standby")._checked)
    evaluate = derivation.evaluator()
    found = {
        (s.kind, s.places, s.via): to_float(evaluate(s.expr))
        for s in derivation.symbols
        if not s.variant
    }
    assert found["p", (1, 0), ()] == close(5 / 6)
    assert found["p", (1, 1), (2,)] == close(1 / 6)
    assert found["stay", (1,), ()] == close(1 / 0.6)
    assert found["period", (1,), ()] == close(2)


def test_states_are_listed_twice_as_in_the_paper():
    derivation, _ = derivation_of(sbm.load("expert_instruction")._checked)
    assert len(derivation.places) == 10


@pytest.mark.parametrize("name", PAPERS)
def test_html_is_whole_and_needs_no_network(name, tmp_path):
    page = written(sbm.load(name), tmp_path / "r.html")
    for expected in (
        "<svg",
        "<math",
        "Transition probabilities",
        "Renewal equations",
        "largest relative difference",
    ):
        assert expected in page
    assert not re.search(r"<script|<link|\b(src|href)=|@import", page)


def test_a_model_with_too_many_states_gets_the_rest(tmp_path):
    page = written(sbm.load("cluster"), tmp_path / "r.html")
    assert re.search("The derivation is left out, because [^<]*states", page)
    assert "Numbers" in page


def test_the_roots_of_a_cycle_are_written_once(tmp_path):
    model = sbm.parse("""
        param a = 1, b = 2, r_1 = 3
        dist g = weibull(2, 1)
        unit u {
          modes ok, calm, storm
          ok -> calm after exp(1)
          calm -> storm after exp(a)
          storm -> calm after exp(b)
          storm -> ok after exp(r_1)
          mend: calm -> ok after g
          mend: storm -> ok after g
        }
        up when ok""")
    page = written(model, tmp_path / "r.tex").partition("Renewal equations")[0]
    assert page.count(r"\sqrt") == 1
    assert "g^{*}(r_{2})" in page
    assert "g^{*}(r_{1})" not in page


def test_values_at_which_the_formulas_fail_are_pointed_out(tmp_path):
    assert "Some values differ" in written(model_of("scrap"), tmp_path / "r.html")


def test_text_stays_text_in_html(tmp_path):
    model = model_of("awkward_names")
    page = written(model, tmp_path / "r.html")
    assert model.title in html.unescape(page)
    assert not re.search("<b>R|<i>ok", page)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize("name", [*PAPERS, "awkward_names"])
def test_latex_compiles_and_fits_the_page(name, tmp_path):
    model_of(name).report(tmp_path / "r.tex")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "r.tex"]
    ran = subprocess.run(command, cwd=tmp_path, capture_output=True, encoding="latin-1")
    assert ran.returncode == 0, ran.stdout[-1000:]
    assert "Overfull \\hbox" not in ran.stdout
