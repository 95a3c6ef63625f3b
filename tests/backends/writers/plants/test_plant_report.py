import html
import math
import re
import shutil
import subprocess

import pytest

import sbm
from sbm.backends.writers.notation.latex import escape

from support import close
from support.drawn_plants import STATION, TESTED, plant_of

LONG_RUN = ["unavailability", "mut"]


def written(model, path, measures=LONG_RUN, **options):
    model.report(path, measures=measures, **options)
    return path.read_text(encoding="utf-8")


def numbers_in_row(latex, name):
    """Of the last row of a table that begins with this text."""
    *_, row = (line for line in latex.splitlines() if line.startswith(f"{{}}{escape(name)} &"))
    cells = re.findall(r"\$([^$]*)\$", row.partition("&")[2])
    return [float(re.sub(r"( \\times )?10\^\{(.*)\}", exponent, cell)) for cell in cells]


def exponent(match):
    return f"e{match[2]}" if match[1] else f"1e{match[2]}"


def measure_in(latex, name):
    return re.findall(rf"^{{}}\$\\textit{{{name}}}\$ & (.*) \\\\$", latex, re.MULTILINE)


@pytest.fixture(scope="module")
def station(tmp_path_factory):
    return written(sbm.parse(STATION), tmp_path_factory.mktemp("station") / "r.tex")


def test_the_sections(station):
    assert re.findall(r"\\section\{(.*)\}", station) == [
        "The plant and its notation",
        "Components",
        "Structure",
        "The parts",
        "How the parts combine",
        "Numbers",
        "Importance and cut sets",
    ]
    assert "13 components, which fall into 11 independent parts" in station
    assert "{}grid & 900 & 2 & utility feed" in station
    assert station.count(r"\begin{tikzpicture}") == 3  # the structure, the kind and the pumps
    assert r"\subsubsection*{Renewal equations}" in station


def test_the_figures_against_closed_forms(station):
    station, _, ranking = station.partition("Importance and cut sets")
    assert numbers_in_row(station, "3 × diesel") == close([180, 20, 0.1, 1 / 200], 1e-5)
    supply = 2 / 902 * (0.1**3 + 3 * 0.1**2 * 0.9)
    assert numbers_in_row(station, "supply") == close([supply], 1e-5)
    ratio = 0.01 / 0.5
    weights = [1, 3 * ratio, 6 * ratio**2, 6 * ratio**3]
    pumps = sum(weights[2:]) / sum(weights)
    valve = 700 / 705
    valves = valve**4 + 4 * valve**3 * (1 - valve)
    plant = 1 - (1 - supply) * (1 - 8 / 4008 * 6 / 3006) * (1 - pumps) * valves
    of_the_pumps, by_formula, of_the_plant = measure_in(station, "unavailability")
    assert of_the_pumps.startswith(f"${pumps:.10g}$")
    assert of_the_plant.startswith(f"${plant:.10g}$")
    assert by_formula.startswith(f"${plant:.10g}$")
    assert of_the_plant.endswith("parts")
    with_board_a_down = 1 - (1 - supply) * (1 - 6 / 3006) * (1 - pumps) * valves
    assert numbers_in_row(ranking, "board_a")[2] == close(with_board_a_down / plant, 1e-3)
    assert "4 minimal cut sets: 3 of order 2 and 1 of order 3" in ranking
    assert f"{{}}${pumps:.4g}$ & 2 pump" in ranking


def test_a_member_with_three_modes_and_a_part_that_is_read_twice(tmp_path):
    lines = """crew fitter
    unit drive { modes ok, worn, stopped
      ok -> { 0.75: worn, else: stopped } after weibull(1, 80)
      worn -> stopped after deterministic(20)
      stopped -> ok after uniform(0, 10) }
    unit x { modes on, off
      on -> off after exp(1)
      off -> on after exp(4) by fitter }
    unit y { modes on, off
      on -> off after exp(1)
      off -> on after exp(4) by fitter }
    up when (x.on and a or y.on and b) and c and d and e and not drive.stopped"""
    latex = written(plant_of("abcde", lines), tmp_path / "r.tex")
    assert numbers_in_row(latex, "drive") == close([80, 0.8])
    assert "{} & worn & $20$ & $0.15$" in latex
    assert "means only the first case: x.on = 1, x.off = 0, y.on = 1, y.off = 0" in latex
    both_off = 2 / 16 / (1 + 2 / 4 + 2 / 16)
    assert f"$P_{{3}}$ & ${both_off:.10g}$" in latex


def test_html_is_whole_and_text_stays_text(tmp_path):
    odd = "<script>feed</script> & $x$"
    page = written(sbm.parse(STATION.replace("utility feed", odd)), tmp_path / "r.html")
    assert page.count("<svg") == 3
    assert odd in html.unescape(page)
    assert not re.search(r"<script|<link|\b(src|href)=|@import", page)


def test_without_values_the_rest_is_still_there(tmp_path):
    latex = written(sbm.parse(STATION.replace("wear = 0.01", "wear")), tmp_path / "r.tex")
    assert "No numbers are given" in latex
    assert numbers_in_row(latex, "grid")[:2] == [900, 2]


def test_a_small_plant_without_a_derivation_keeps_its_states(tmp_path):
    latex = written(plant_of("abc", "up when a + b + c >= 2"), tmp_path / "r.tex")
    assert "The states of the whole" in latex
    assert "The reliability block diagram" in latex


def test_calendars_are_averaged_over_after_the_parts_are_combined(tmp_path):
    latex = written(sbm.parse(TESTED.replace("[9]", "[20]")), tmp_path / "r.tex")
    assert "an average over the calendars' common period" in latex
    [down, *_] = numbers_in_row(latex, "20 × a")
    assert down == close(1 + math.expm1(-720e-5) / 720e-5, 1e-5)


def test_the_mtsf_is_not_the_mean_up_time(tmp_path):
    """Without repair there is no long run to speak of, but the MTSF is exact."""
    kind = "kind Lamp(r) { modes ok, out\nok -> out after exp(r)\nup when ok }"
    model = sbm.parse(f"{kind}\nunit lamp[200] = Lamp(1)\nup when lamp")
    latex = written(model, tmp_path / "r.tex", measures=None)
    [mtsf] = measure_in(latex, "mtsf")
    assert mtsf.startswith(f"${sum(1 / k for k in range(1, 201)):.10g}$")
    assert "Importance" not in latex


def test_powers_and_indices_survive_in_latex():
    assert escape("λ₁·t²") == r"\ensuremath{\lambda}\textsubscript{1}·t\textsuperscript{2}"


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_compiles_and_fits_the_page(station, tmp_path):
    (tmp_path / "r.tex").write_text(station, encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "r.tex"]
    ended = subprocess.run(command, cwd=tmp_path, capture_output=True)
    assert ended.returncode == 0, ended.stdout[-1000:]
    assert b"Overfull" not in ended.stdout
